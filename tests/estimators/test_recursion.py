"""The compiled recursion on models of many row groups, against a plain covariance filter."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import backforce as bf


def covariance_filter(model, covariance, data):
    """Forces and targets with their std, for a model with no free force or known one."""
    x, P, rows = np.zeros(len(model.A)), covariance, []
    for y in data:
        seen = ~np.isnan(y)
        G, N = model.G[seen], model.N[seen]
        F, E = np.vstack([model.A, model.C]), np.vstack([model.E, model.Ne])
        cross = F @ P @ G.T + E @ N.T
        gain = np.linalg.solve(G @ P @ G.T + N @ N.T, cross.T).T
        mean, joint = F @ x + gain @ (y[seen] - G @ x), F @ P @ F.T + E @ E.T - gain @ cross.T
        x, P = mean[: len(x)], (joint + joint.T)[: len(x), : len(x)] / 2
        rows.append(np.r_[mean[len(x) :], np.sqrt(np.diag(joint)[len(x) :])])
    return np.array(rows)


@settings(max_examples=25)
@given(
    st.integers(1, 21),
    st.integers(1, 19),
    st.sampled_from(["zero-order", "band-limited"]),
    st.booleans(),
    st.integers(0, 99),
)
def test_any_size_with_gaps_gives_the_covariance_filter(modes, sensors, hold, coupled, seed):
    rng = np.random.default_rng(seed)
    shapes = rng.standard_normal((sensors + 1, modes))
    structure = bf.modal(np.linspace(2, 30, modes), shapes, 0.05)
    if coupled:
        structure = type(structure)(
            structure.frequencies, structure.damping + 0.1, shapes, structure.geometry
        )
    problem = bf.Problem(
        structure,
        100,
        [bf.Force("p", 1, prior=bf.Matern(1.0, 0.1))],
        [bf.Sensor(f"a{i}", "acceleration", i, 0.3) for i in range(1, sensors + 1)],
        [bf.Target("v", "velocity", sensors + 1)],
        [bf.Ambient("modes", std=0.5)],
        hold,
    )
    data = rng.standard_normal((40, sensors))
    data[rng.random(data.shape) < 0.1] = np.nan
    steady = bf.build_estimator(problem)
    ours = bf.estimate(problem, data, steady, initial_covariance=steady.gains.P)
    theirs = covariance_filter(steady.design, steady.gains.P, data)
    size = np.abs(theirs).max(axis=0)
    assert np.c_[ours.values, ours.std] / size == pytest.approx(theirs / size, abs=1e-7)
