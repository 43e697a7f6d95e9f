"""Estimates from data, for every linear method."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import TENTHS, accelerometers, cantilever, coloured_cantilever, five_sensors, run_system
from filterpy.kalman import KalmanFilter
from hypothesis import given, strategies as st
from recursions import all_at_once

from backforce.errors import HopelessLayout, InputError
from backforce.estimators import recursion
from backforce.estimators.methods import (
    AugmentedKalman,
    DualKalman,
    JointInputState,
    Kalman,
    LatentForce,
)
from backforce.estimators.recursion import Estimates
from backforce.models.ambient import Ambient
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.signals import Pulse, Sine, White
from backforce.models.simulation import simulate
from backforce.records.estimate import Estimator, estimate

SENSORS = [
    Sensor("a3", "acceleration", 3, 0.05),
    Sensor("a1", "acceleration", 1, 0.05),
    Sensor("u2", "displacement", 2, 0.01),
]
PUSH = Force("p", 3, White(2.0))
FRAME = Problem(
    chain([2, 1.5, 1], [90, 70, 50], 0.05),
    10,
    [PUSH],
    SENSORS,
    [Target("a2", "acceleration", 2)],
    [Ambient([1, 2], std=0.3)],
)
WITH_PRIOR = replace(FRAME, forces=[replace(PUSH, prior=White(2.0))])
WITH_KNOWN = replace(FRAME, forces=[Force("k", 1, White(1.0), known=True), PUSH])
NO_FEEDTHROUGH = replace(FRAME, sensors=[SENSORS[2], Sensor("v3", "velocity", 3, 0.01)])


def assert_alike(found, values, std, tolerance=1e-6):
    np.testing.assert_allclose((found.values - values) / std, 0, atol=tolerance)
    np.testing.assert_allclose(found.std, std, rtol=tolerance)


def record(problem, samples, gaps=()):
    data = simulate(problem, samples / problem.sample_rate, seed=1).data
    for rows, column in gaps:
        data[rows, column] = np.nan
    return data


@pytest.mark.parametrize("lag", [0, 3, "all"])
@pytest.mark.parametrize(
    ("problem", "gaps"),
    [
        (FRAME, []),
        (FRAME, [(slice(5, 9), 1), (slice(7, 12), 2)]),
        (WITH_PRIOR, [(slice(4, 8), 0), (slice(14, 17), slice(None)), (0, 2)]),
        (WITH_KNOWN, []),
        (replace(WITH_PRIOR, hold="first-order"), [(9, 0)]),
    ],
    ids=["unbiased", "gaps", "prior", "known force", "first-order hold"],
)
def test_filter_delay_and_smoother_equal_one_least_squares(problem, gaps, lag):
    data = record(problem, 24, gaps)
    method = JointInputState(delay=0 if lag == "all" else lag)
    found = estimate(problem, data, method, smooth=lag == "all", initial_covariance=0.5)
    assert_alike(found, *all_at_once(problem, data, 0.5, 24 if lag == "all" else lag))


def test_a_gap_in_a_known_force_makes_it_unknown_there():
    data = record(WITH_KNOWN, 24, [(slice(8, 11), 3)])
    found = estimate(WITH_KNOWN, data, initial_covariance=0.5)
    assert_alike(found, *all_at_once(WITH_KNOWN, data, 0.5, 0))


def test_a_delay_recovers_a_force_that_no_sensor_feels_at_once():
    data = record(NO_FEEDTHROUGH, 24)
    found = estimate(NO_FEEDTHROUGH, data, JointInputState(delay=2), initial_covariance=0.5)
    values, std = all_at_once(NO_FEEDTHROUGH, data, 0.5, 2)
    assert_alike(found[:-1], values[:-1], std[:-1], 1e-5)
    assert found.std[-1, 0] > 1e4 * found.std[-2, 0]


def test_a_force_is_unknown_while_its_accelerometer_is_out_and_recovers_after():
    problem = cantilever(forces=[Force("p", 0.9, White(5.0))])
    truth = simulate(problem, 3.0, seed=2)
    data = truth.data.copy()
    data[2000:2100, 0] = np.nan
    found, whole = estimate(problem, data), estimate(problem, truth.data)
    assert found.std[2000:2100, 0].min() > 1e3 * whole.std[-1, 0]
    assert np.abs((found.values - truth.quantities) / found.std)[:, 0].max() < 5
    assert_alike(found[-100:], whole.values[-100:], whole.std[-100:], 1e-4)


@pytest.mark.parametrize("method", [Kalman(), AugmentedKalman(walk_std=0.7)], ids=["kalman", "akf"])
def test_filter_and_smoother_match_filterpy(method):
    # Without accelerometers the noises are uncorrelated, which is all that FilterPy covers.
    walks = int(isinstance(method, AugmentedKalman))
    problem = replace(NO_FEEDTHROUGH, forces=[PUSH] * walks, targets=[])
    model, data, n = problem.model, record(problem, 300), 6 + walks
    theirs, loads = KalmanFilter(dim_x=n, dim_z=2), model.B[:, walks:]
    theirs.F = np.vstack([np.c_[model.A, model.B[:, :walks]], np.eye(n)[6:]])
    theirs.Q = scipy.linalg.block_diag(0.3**2 * loads @ loads.T, 0.7**2 * np.eye(walks))
    theirs.H, theirs.R = np.pad(model.G, ((0, 0), (0, n - 6))), 0.01**2 * np.eye(2)
    theirs.x, theirs.P = np.zeros(n), 0.5 * np.eye(n)
    filtered = theirs.batch_filter(data, update_first=True)[:2]
    order = np.roll(np.arange(n), walks)
    for smooth, (means, P) in ((False, filtered), (True, theirs.rts_smoother(*filtered)[:2])):
        found = estimate(problem, data, method, smooth=smooth, initial_covariance=0.5 * np.eye(n))
        assert_alike(found, means[:, order], np.sqrt(np.einsum("kii->ki", P))[:, order])


def test_the_kalman_filter_settles_at_scipys_covariance_under_correlated_noise():
    problem = replace(FRAME, forces=[replace(PUSH, known=True)], targets=[])
    A, G, B, J = problem.model.A, problem.model.G, problem.model.B[:, 1:], problem.model.J[:, 1:]
    R = 0.09 * J @ J.T + np.diag([0.05, 0.05, 0.01]) ** 2
    P = scipy.linalg.solve_discrete_are(A.T, G.T, 0.09 * B @ B.T, R, s=0.09 * B @ J.T)
    after = P - P @ G.T @ np.linalg.solve(G @ P @ G.T + R, G @ P)
    found = estimate(problem, record(problem, 600), Kalman(), initial_covariance=1.0)
    np.testing.assert_allclose(found.std[-1] ** 2, np.diag(after), rtol=1e-8)


SHAKEN = five_sensors(forces=[Force("p", 0.9, Sine(3.0, 50.0))])
METHODS = [
    (SHAKEN, JointInputState()),
    (SHAKEN, JointInputState(variant="published")),
    (SHAKEN, JointInputState(delay=5)),
    (SHAKEN, Kalman(prior=White(3.0))),
    (SHAKEN, AugmentedKalman(delay=2)),
    (SHAKEN, DualKalman()),
    (SHAKEN, LatentForce(smoothness=2.5)),
    (replace(SHAKEN, sensors=accelerometers(0.5, 0.9)), JointInputState(prior=White(3.0))),
    (
        replace(SHAKEN, sensors=accelerometers(0.5, 0.9)),
        AugmentedKalman(dummy_displacements={0.9: 1e-3}),
    ),
    (coloured_cantilever(shaping_order=2), JointInputState()),
    (cantilever(sensors=[*accelerometers(*TENTHS), SHAKEN.sensors[-1]]), JointInputState()),
]


@pytest.mark.parametrize(
    ("problem", "method"), METHODS, ids=lambda item: getattr(item, "label", "")
)
def test_from_the_steady_covariance_it_is_the_steady_filter(problem, method):
    data, steady = record(problem, 300), method.build(problem)
    found = estimate(problem, data, method, initial_covariance=steady.gains.P)
    values = run_system(steady.system, data)
    np.testing.assert_allclose((found.values[: len(values)] - values) / found.std[0], 0, atol=1e-5)
    if not isinstance(method, DualKalman):
        np.testing.assert_allclose(found.std[100] ** 2, np.diag(steady.covariance), rtol=1e-6)


@given(cuts=st.lists(st.integers(0, 700), max_size=6), delay=st.sampled_from([0, 4]))
def test_how_the_data_are_cut_changes_no_bit(cuts, delay):
    data, method = record(FRAME, 700, [(slice(400, 420), 1)]), JointInputState(delay=delay)
    estimator, whole = Estimator(FRAME, method), estimate(FRAME, data, method)
    parts = [estimator.feed(block) for block in np.split(data, sorted(cuts))]
    joined = Estimates.joined([*parts, estimator.finish()])
    for name in ("values", "std", "innovations", "log_likelihood"):
        values = getattr(whole, name)
        np.testing.assert_array_equal(getattr(joined, name), values, err_msg=name)


def test_a_caller_may_reuse_its_buffer():
    data, estimator, buffer, parts = record(FRAME, 600), Estimator(FRAME), np.empty((100, 3)), []
    for block in np.split(data, 6):
        buffer[:] = block
        parts.append(estimator.feed(buffer))
    np.testing.assert_array_equal(Estimates.joined(parts).values, estimate(FRAME, data).values)


def test_the_smoother_gives_the_same_in_many_blocks(monkeypatch):
    data = record(FRAME, 900, [(slice(300, 600, 7), 1)])
    whole = estimate(FRAME, data, smooth=True)
    monkeypatch.setattr(recursion, "block_length", lambda width: 70)
    monkeypatch.setattr(recursion, "_TRACED_VALUES", 1)
    assert_alike(estimate(FRAME, data, smooth=True), whole.values, whole.std, 1e-9)


def test_a_noise_free_pulse_is_recovered_to_rounding():
    problem = cantilever(forces=[Force("p", 0.9, Pulse(100.0, 0.01, 0.01))])
    truth = simulate(problem, 0.5, noise=False)
    found = estimate(problem, truth.data)
    assert truth.quantities[:, 0].max() == pytest.approx(100)
    np.testing.assert_allclose(found.values[:, 0], truth.quantities[:, 0], rtol=0, atol=1e-9)


def test_a_white_prior_tends_to_the_unbiased_filter():
    data = record(FRAME, 400)
    unbiased = estimate(FRAME, data, initial_covariance=0.1).values
    distances = [
        np.abs(
            estimate(FRAME, data, JointInputState(prior=White(std)), initial_covariance=0.1).values
            - unbiased
        ).max()
        for std in (1e2, 1e3, 1e4, 1e9)
    ]
    np.testing.assert_allclose(np.divide(distances[:2], distances[1:3]), 100, rtol=0.05)
    assert distances[-1] < 1e-10


def test_a_record_that_starts_in_motion_has_honest_bands_from_its_first_sample():
    problem = five_sensors(forces=[Force("p", 0.9, White(300.0))])
    truth = simulate(problem, 0.5, seed=4)
    found = estimate(problem, truth.data[1000:])
    assert np.abs((found.values - truth.quantities[1000:]) / found.std).max() < 5


def test_leaving_out_the_states_of_a_free_body_changes_no_force():
    free = replace(WITH_PRIOR, structure=chain([2, 1.5, 1], [0, 70, 50], 0.05), sensors=SENSORS[:2])
    data = record(free, 3000, [(slice(2000, 2010), 1)])
    full, found = estimate(free, data), Estimator(free, states=False).feed(data)
    assert full.std[-1, 2] > 2 * full.std[1000, 2]
    assert_alike(found, full.values[:, :2], full.std[:, :2])


def test_millimetres_give_the_same_force():
    small = Problem(
        chain([2e-3, 1.5e-3, 1e-3], [90e-3, 70e-3, 50e-3], 0.05),
        10,
        [PUSH],
        [replace(sensor, noise_std=1e3 * sensor.noise_std) for sensor in SENSORS],
        ambient=FRAME.ambient,
    )
    data = record(FRAME, 400, [(slice(100, 105), 0)])
    ours, theirs = estimate(small, 1e3 * data), estimate(FRAME, data)
    np.testing.assert_allclose(
        (ours.values - theirs.values[:, :1])[:, 0] / ours.std[:, 0], 0, atol=1e-6
    )


@pytest.mark.parametrize(
    ("call", "error", "phrase"),
    [
        (lambda: estimate(FRAME, np.zeros((9, 2))), InputError, "a3, a1, u2"),
        (lambda: estimate(FRAME, np.full((9, 3), np.inf)), InputError, "infinite"),
        (lambda: estimate(FRAME, np.ones((9, 3)), initial_covariance=-1), InputError, "semidef"),
        (lambda: estimate(FRAME, np.ones((9, 3)), DualKalman(), smooth=True), InputError, "akf"),
        (lambda: Estimator(replace(FRAME, sensors=SENSORS[:2])), HopelessLayout, "static"),
    ],
)
def test_mistakes_are_explained(call, error, phrase):
    with pytest.raises(error, match=phrase):
        call()
