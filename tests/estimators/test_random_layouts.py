"""Kalman filters exist for any layout, also where errors drift or the noise has unstable zeros."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import backforce as bf


def random_problem(seed, hold):
    rng = np.random.default_rng(seed)
    storeys = int(rng.integers(2, 7))
    structure = bf.chain(rng.uniform(0.5, 2, storeys), rng.uniform(500, 2000, storeys), 0.05)
    loaded = 1 + rng.permutation(storeys)[: rng.integers(1, 4)]
    spots = [("acceleration", at) for at in loaded] + [
        (rng.choice(["velocity", "displacement"]), rng.integers(1, storeys + 1))
        for _ in range(rng.integers(3))
    ]
    return bf.Problem(
        structure,
        2.5 * structure.frequencies.max(),
        [bf.Force(f"p{at}", at) for at in loaded],
        [bf.Sensor(f"s{i}", *spot, 10 ** rng.uniform(-3, -1)) for i, spot in enumerate(spots)],
        ambient=[bf.Ambient("modes", std=0.05)],
        hold=hold,
    )


def plain_gain(model, steps):
    """The predictor's gain after so many steps of the textbook recursion."""
    A, G = model.A, model.G
    R, S, P = model.N @ model.N.T, model.E @ model.N.T, np.zeros_like(A)
    for _ in range(steps):
        gain = np.linalg.solve(G @ P @ G.T + R, (A @ P @ G.T + S).T).T
        closed, noise = A - gain @ G, model.E - gain @ model.N
        P = closed @ P @ closed.T + noise @ noise.T
    return gain


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["zero-order", "first-order"]),
    st.sampled_from([bf.AugmentedKalman(walk_std=0.3), bf.LatentForce(std=1, smoothness=2.5)]),
)
def test_the_steady_gain_is_the_limit_of_the_recursion(seed, hold, method):
    estimator = bf.build_estimator(random_problem(seed, hold), method)
    radii = np.abs(estimator.system.poles)
    slowest = radii[radii < 1 - 1e-7].max()
    steps = 100 + int(-25 / np.log(slowest))
    if steps < 5000:
        expected = plain_gain(estimator.design, steps)
        scale = np.abs(expected).max(axis=0)
        assert estimator.gains.L / scale == pytest.approx(expected / scale, abs=1e-4)
    assert radii.max() < 1 + 1e-7
