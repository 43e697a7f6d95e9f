"""The joint input-state filter on plain matrices, against the paper's equations."""

import numpy as np
import pytest
from cases import cantilever, five_sensors, paper_matrices
from hypothesis import given, strategies as st
from recursions import paper_filter

from backforce.errors import InputError
from backforce.estimators.joint_input_state import joint_input_state

MATRICES, NOISES = ("A", "B", "G", "J", "Ge", "Je"), ("Q", "R", "S", "Re", "Rc")


def random_system(rng, steps, n, m, p, t):
    shapes = {"A": (n, n), "B": (n, p), "G": (m, n), "J": (m, p), "Ge": (t, n), "Je": (t, p)}
    system = {name: rng.normal(size=(steps, *shape)) for name, shape in shapes.items()}
    system["A"] *= 0.5 / np.sqrt(n)
    root = rng.normal(size=(steps, n + m + t, n + m + t + 2))
    joint, w, v, e = root @ root.mT, slice(n), slice(n, n + m), slice(n + m, None)
    blocks = {"Q": (w, w), "R": (v, v), "S": (w, v), "Re": (e, e), "Rc": (e, v)}
    return system | {name: joint[:, *block] for name, block in blocks.items()}


def everything(found):
    covariances = found.force_covariance, found.state_covariance, found.target_covariance
    return found.forces, found.states, found.targets, *covariances


@pytest.mark.parametrize("variant", ["optimal", "published"])
@given(seed=st.integers(0, 999), n=st.integers(1, 6), p=st.integers(1, 2), spare=st.integers(1, 7))
def test_every_matrix_may_change_at_every_step(variant, seed, n, p, spare):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 20, n, p + spare, p, 2)
    d, x, P = rng.normal(size=(20, p + spare)), rng.normal(size=n), np.diag(rng.random(n))
    found = joint_input_state(d, **system, initial_state=x, initial_covariance=P, variant=variant)
    expected = paper_filter(
        d,
        lambda k: [system[name][k] for name in MATRICES],
        lambda k: [system[name][k] for name in NOISES],
        *(x, P, variant),
    )
    for ours, theirs in zip(everything(found), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9 * np.abs(theirs).max())


@pytest.mark.parametrize(
    ("problem", "variant", "force", "target"),
    [
        (cantilever, "published", 5.181337e-2, 2.692374e-2),
        (five_sensors, "published", 3.475749e-2, 2.69954e-3),
        (five_sensors, "optimal", 3.290585e-2, 8.01459e-5),
    ],
)
def test_the_cantilever_settles_at_the_reference_values(problem, variant, force, target):
    matrices, noise = paper_matrices(problem())
    system = dict(zip((*MATRICES, *NOISES), (*matrices, *noise), strict=True))
    d = np.zeros((6000, len(system["G"])))
    found = joint_input_state(d, **system, initial_covariance=np.zeros((8, 8)), variant=variant)
    assert found.force_covariance[-1, 0, 0] == pytest.approx(force, rel=1e-6)
    assert found.target_covariance[-1, 0, 0] == pytest.approx(target, rel=3e-6)


def test_a_system_that_varies_late_is_followed_after_a_long_calm():
    rng = np.random.default_rng(1)
    system = {name: stack[0] for name, stack in random_system(rng, 1, 3, 3, 1, 1).items()}
    G = np.where(np.arange(400)[:, None, None] < 300, system["G"], 2 * system["G"])
    d, P = rng.normal(size=(400, 3)), np.eye(3)
    found = joint_input_state(d, **{**system, "G": G}, initial_covariance=P)
    expected = paper_filter(
        d,
        lambda k: [G[k] if name == "G" else system[name] for name in MATRICES],
        lambda k: [system[name] for name in NOISES],
        *(np.zeros(3), P, "optimal"),
    )
    np.testing.assert_allclose(found.forces, expected[0], atol=1e-9)


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"A": np.eye(2)}, "A must have the shape"),
        ({"R": np.zeros((3, 3)), "S": None, "Rc": None}, "R must be positive definite"),
        ({"Q": -np.eye(3)}, "positive semidefinite"),
        ({"G": np.full((3, 3), np.nan)}, "G holds NaN"),
        ({"J": np.zeros((3, 1))}, "J must have full column rank"),
        ({"variant": "best"}, "optimal"),
    ],
)
def test_wrong_matrices_are_named(change, phrase):
    system = {k: v[0] for k, v in random_system(np.random.default_rng(0), 1, 3, 3, 1, 1).items()}
    with pytest.raises(InputError, match=phrase):
        joint_input_state(np.zeros((5, 3)), **{**system, **change}, initial_covariance=np.eye(3))
