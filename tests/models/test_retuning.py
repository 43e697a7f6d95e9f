"""Structures with other natural frequencies and damping."""

import numpy as np
import pytest
import scipy.signal

import backforce as bf
from backforce.models.retuning import retuned

FREQUENCY, RATIO = np.array([1.05, 0.97, 1.02]), np.array([2.0, 0.5, 1.0])


@pytest.mark.parametrize("rate", [None, 50.0])
def test_a_state_space_structure_keeps_its_static_gains(rate):
    chain = bf.chain([100] * 3, [1e5] * 3, damping=0.02)
    system = chain.matrices([3], [("acceleration", 3), ("displacement", 2)])
    if rate:
        system = scipy.signal.cont2discrete(tuple(system), 1 / rate)[:4]
    moved = retuned(bf.state_space(*system, sample_rate=rate), FREQUENCY, RATIO)
    np.testing.assert_allclose(moved.frequencies, chain.frequencies * FREQUENCY)
    np.testing.assert_allclose(moved.damping_ratios, 0.02 * RATIO)
    A, B, C, D = moved.system
    static = D + C @ np.linalg.solve(np.eye(6) * bool(rate) - A, B)
    np.testing.assert_allclose(static[:, 0], [0, 2 / 1e5], atol=1e-13)
