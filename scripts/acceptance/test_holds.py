"""Real against stated errors on records from the exact frequency response. About 15 s."""

import numpy as np
import pytest
from cases import cantilever
from continuous import SAMPLES, SMOOTH, low_pass, random_problem, real_and_stated

import backforce as bf


@pytest.mark.parametrize("samples_a_period", [3, 4, 10])
def test_the_cantilever_under_each_hold(samples_a_period):
    rate = 731.633 * samples_a_period
    force = low_pass(SAMPLES, rate, 50, 800, np.random.default_rng(1))[:, None]
    for hold in ("zero-order", "first-order", SMOOTH):
        problem = cantilever(sample_rate=rate, hold=hold)
        real, stated = real_and_stated(problem, bf.JointInputState(), force)
        print(f"\n{samples_a_period} samples, {hold}: {real[0]:.2f} / {stated[0]:.2f} N", end="")
    assert real[0] == pytest.approx(stated[0], rel=0.15)


@pytest.mark.parametrize(("least", "most", "held"), [(6, 12, 4), (4, 6, 1), (3, 4, 1)])
def test_forty_random_structures(least, most, held):
    """The first `held` of force, acceleration, velocity and displacement are within 15 %."""
    cases = (random_problem(seed, least, most) for seed in range(40))
    pairs = [real_and_stated(problem, bf.JointInputState(), force) for problem, force in cases]
    ratios = np.array([real[:4] / stated[:4] for real, stated in pairs])
    print(f"\n{least} to {most} samples: {ratios.min(0).round(2)} to {ratios.max(0).round(2)}")
    assert ratios[:, :held] == pytest.approx(1, abs=0.15)
