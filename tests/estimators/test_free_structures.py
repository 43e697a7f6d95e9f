"""Modes that never decay, where no load drives them or no sensor sees them."""

import numpy as np
import pytest
import scipy.linalg
from cases import D4, accelerometers, paper_matrices, steel_beam

import backforce as bf

METHODS = [
    bf.JointInputState(),
    bf.JointInputState(variant="published"),
    bf.JointInputState(delay=3),
    bf.Kalman(prior=bf.White(1.0)),
    bf.AugmentedKalman(),
    bf.LatentForce(),
]


def struck(at, sensors, targets, ambient=()):
    force = bf.Force("p", at, signal=bf.White(1.0))
    sensors = [*accelerometers(at), *sensors]
    return bf.Problem(
        steel_beam(supports="free", modes=5), 4000, [force], sensors, targets, ambient
    )


def hammer_test(at, ambient=()):
    sensors = [D4, bf.Sensor("d1", "displacement", 0.15, 1e-6)]
    return struck(at, sensors, [bf.Target("u", "displacement", 0.4)], ambient)


def recursion_variance(problem, std, steps):
    """The force variance of the textbook Kalman filter, from rest, with the force as a state."""
    (A, B, G, J, *_), (_, R, *_) = paper_matrices(problem)
    F, H = np.vstack([np.hstack([A, B]), np.zeros(len(A) + 1)]), np.hstack([G, J])
    P = Q = scipy.linalg.block_diag(0 * A, std**2)
    for _ in range(steps):
        K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
        rest = np.eye(len(F)) - K @ H
        updated = rest @ P @ rest.T + K @ R @ K.T
        P = F @ updated @ F.T + Q
    return updated[-1, -1]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.label)
@pytest.mark.parametrize("at", [0.1, 0.3, 0.7, 1.0])
def test_a_free_beam_under_one_force_has_a_filter_and_no_drift(at, method):
    for ambient in ([], [bf.Ambient([at], std=0.1)]):
        problem = hammer_test(at, ambient)
        diagnosis = bf.check(problem, method)
        assert "no unknown load drives a rigid-body motion" in diagnosis.texts("warning")[0]
        assert np.isfinite(bf.analyse(problem, diagnosis.estimator).error_variance).all()


def test_that_filter_is_the_limit_of_the_recursion_and_passes_monte_carlo():
    problem = hammer_test(0.3)
    estimator = bf.build_estimator(problem, bf.Kalman(prior=bf.White(1.0)))
    expected = recursion_variance(problem, 1.0, 8000)
    assert bf.analyse(problem, estimator).error_variance[0] == pytest.approx(expected, rel=1e-6)
    assert bf.verify(problem, estimator, realisations=16, duration=1.0).verdict.passed


@pytest.mark.parametrize("gauge", [0.2, 0.45, 0.8])
def test_a_strain_gauge_sees_no_rigid_motion_and_its_estimate_does_not_drift(gauge):
    sensors, targets = [bf.Sensor("e", "strain", gauge, 1e-7)], [bf.Target("t", "strain", 0.6)]
    problem = struck(0.9, sensors, targets, [bf.Ambient([0.1, 0.5, 0.7], std=0.1)])
    assert not problem.model.G[1, :2].any()
    diagnosis = bf.check(problem, bf.Kalman(prior=bf.White(1.0)))
    assert "a rigid-body motion is not detectable" in diagnosis.texts("warning")[0]
    assert np.isfinite(bf.analyse(problem, diagnosis.estimator).error_variance).all()


def test_an_undamped_mode_that_loads_drive_is_not_detectable_from_its_node():
    problem = bf.Problem(
        steel_beam(supports="simply-supported", modes=3, damping=0.0),
        4000,
        [bf.Force("p", 0.5)],
        [*accelerometers(0.5), bf.Sensor("d", "displacement", 0.5, 1e-6)],
        ambient=[bf.Ambient([0.15, 0.6], std=0.1)],
    )
    assert "every sensor lies on one of its nodes" in bf.check(problem).texts("warning")[0]


@pytest.mark.parametrize(
    "method",
    [bf.JointInputState(), bf.JointInputState(variant="published")],
    ids=["optimal", "published"],
)
def test_a_rigid_position_that_no_sensor_sees_leaves_the_force_its_wide_prior_limit(method):
    structure = bf.beam(
        length=1,
        width=0.05,
        height=0.025,
        density=7750,
        youngs_modulus=210e9,
        modes=4,
        damping=0.02,
        supports="free",
    )
    sensors, ambient = [*accelerometers(0.9), D4], [bf.Ambient([0.1, 0.4, 0.7], std=0.1)]
    problem = bf.Problem(structure, 8000, [bf.Force("p", 0.9)], sensors, ambient=ambient)
    diagnosis = bf.check(problem, method)
    errors = bf.analyse(problem, diagnosis.usable_estimator())
    assert errors.error_variance == pytest.approx(errors.filter_variance, rel=1e-6)
    if method.variant == "optimal":
        assert errors.error_variance[0] == pytest.approx(5.03241e-3, abs=5e-9)


def test_an_unstable_zero_that_no_noise_drives_is_mirrored():
    """x[k+1] = 0.5 x + p, read as -1.5 x + p, has the zero 2; the other sensor reads x."""
    structure = bf.state_space([[0.5]], [[1]], [[-1.5], [1]], [[1], [0]], sample_rate=1)
    sensors = [bf.Sensor("a", "acceleration", 1, 1e-30), bf.Sensor("d", "displacement", 2, 1.0)]
    estimator = bf.build_estimator(bf.Problem(structure, 1, [bf.Force("p", 1)], sensors))
    assert estimator.system.poles == pytest.approx([0.5])
    assert estimator.gains.P[0, 0] == pytest.approx(2**2 - 1)
