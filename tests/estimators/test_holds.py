"""Filters on records that follow no hold, because they come from the exact frequency response."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from cases import cantilever, run_system
from continuous import (
    SAMPLES,
    SMOOTH,
    exact_response,
    floor,
    low_pass,
    periodic_record,
    random_problem,
    real_and_stated,
    real_errors,
)
from hypothesis import given, settings, strategies as st

import backforce as bf
from backforce.models.discretise import sampled


@pytest.mark.parametrize(
    "method",
    [
        bf.JointInputState(),
        bf.JointInputState(variant="published"),
        bf.JointInputState(delay=5),
        bf.JointInputState(dummy_displacements={"P4": 1.0}),
        bf.Kalman(prior=bf.White(1400)),
        bf.AugmentedKalman(),
        bf.LatentForce(),
    ],
    ids=lambda method: method.label,
)
def test_the_floors_real_error_is_the_stated_one(shared, method):
    problem, force = floor(shared)
    real, stated = real_and_stated(problem, method, force)
    assert real == pytest.approx(stated, rel=0.05)


def test_the_floor_under_the_other_holds_and_the_dual_filter(shared):
    problem, force = floor(shared)
    for hold, expected in [("zero-order", (176, 7.7)), ("first-order", (9.8, 7.9))]:
        real, stated = real_and_stated(replace(problem, hold=hold), bf.JointInputState(), force)
        assert (real[0], stated[0]) == pytest.approx(expected, rel=0.03)
    assert real_and_stated(problem, bf.DualKalman(), force)[0][0] < 9


@pytest.mark.parametrize(("samples_a_period", "expected"), [(3, 0.29), (4, 0.26), (10, 0.22)])
def test_the_cantilever_down_to_three_samples_a_period(samples_a_period, expected):
    problem = cantilever(sample_rate=731.633 * samples_a_period, hold=SMOOTH)
    force = low_pass(SAMPLES, problem.sample_rate, 50, 800, np.random.default_rng(1))
    real, stated = real_and_stated(problem, bf.JointInputState(), force[:, None])
    assert stated[0] == pytest.approx(expected, abs=0.01)
    assert real[0] == pytest.approx(stated[0], rel=0.08)


@pytest.mark.parametrize("seed", range(10))
def test_random_structures_with_every_kind_of_sensor(seed):
    problem, force = random_problem(seed)
    real, stated = real_and_stated(problem, bf.JointInputState(), force)
    assert real == pytest.approx(stated, rel=0.15)


def two_masses(**changes):
    kinds = ["acceleration", "velocity", "displacement"]
    problem = bf.Problem(
        bf.chain([1, 2], [900, 700], 0.03),
        100,
        [bf.Force("p", 1)],
        [bf.Sensor(kind, kind, 1, 1e-3) for kind in kinds],
        hold=SMOOTH,
    )
    return replace(problem, **changes)


def misfit(problem, frequencies):
    """Of each sensor's response to the force, as a share of its size."""
    exact = exact_response(problem, frequencies)[:, :3, 0]
    return np.abs(problem.plant.response(frequencies)[:, :3, 0] / exact - 1)


def test_the_misfit_of_a_velocity_falls_with_the_third_power_of_the_step():
    coarse, fine = (misfit(two_masses(sample_rate=rate), [12.0])[0] for rate in (200, 400))
    assert coarse.max() < 4e-4
    assert (coarse / fine > 7.5).all()


def test_at_low_frequencies_an_acceleration_keeps_its_double_zero():
    assert misfit(two_masses(), [1e-3, 1e-2]).max() < 1e-4


def test_a_mode_above_half_the_sample_rate_does_not_alias():
    # The upper mode, at 90 Hz, would resonate at 10 Hz.
    problem = two_masses(structure=bf.chain([1, 0.05], [900, 15200], 0.002))
    assert problem.structure.frequencies[1] == pytest.approx(90, abs=0.1)
    assert misfit(problem, np.linspace(9, 11, 101)).max() < 0.01


@pytest.mark.parametrize("damping", [0.0, 1.0, 30.0])
def test_rigid_undamped_and_overdamped_modes(damping):
    stiffness = 400 * np.array([[1.0, -1], [-1, 1]])
    motion = np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness, -stiffness * damping / 14.142]])
    outputs = np.vstack([motion[2], np.eye(4)[[2, 0]]])
    structure = bf.state_space(motion, np.eye(4, 1, -2), outputs, np.eye(3, 1))
    sensors = [bf.Sensor(f"s{n}", "velocity", n, 1.0) for n in (1, 2, 3)]
    problem = two_masses(structure=structure, sensors=sensors)
    assert misfit(problem, [0.1, 1.0, 2.5]).max() < 1e-3


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(-2, 1.5), st.floats(-3, 1), st.integers(-6, 6))
def test_static_gains_are_exact_at_any_rate_and_in_any_units(seed, speed, damping, power):
    rng = np.random.default_rng(seed)
    rates = 10**speed * rng.uniform(0.3, 1, 3)
    coupled = np.diag(2 * 10**damping * rates) + 0.1 * 10**damping * rates.min()
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-np.diag(rates**2), -coupled]])
    B, units = np.pad(rng.normal(size=(3, 2)), ((3, 0), (0, 0))), 10.0 ** (power * rng.random(6))
    model = sampled(A * units[:, None] / units, B * units[:, None], 1.0, SMOOTH, forces=1)
    rest = model.Gx @ np.linalg.solve(np.eye(7) - model.A, model.B) + model.Jx
    found = rest / units[:, None] * np.append(rates**2, rates)[:, None]
    assert found == pytest.approx(np.roll(B, 3, axis=0), abs=1e-8)


def test_the_states_are_the_physical_ones():
    problem = two_masses(sample_rate=200)
    A, B, _, _ = problem.structure.matrices([1], [])
    exact = np.linalg.solve(2j * np.pi * 8 * np.eye(4) - A, B[:, 0])
    assert len(problem.plant.C) == len(problem.data) + len(problem.quantities)
    assert problem.plant.response([8.0])[0, 4:, 0] == pytest.approx(exact, rel=2e-4)
    estimator = bf.JointInputState().build(problem)
    readings = exact_response(problem, [8.0])[0, :3, 0]
    assert estimator.system.response([8.0])[0, 1:] @ readings == pytest.approx(exact, rel=2e-3)


def test_a_jointly_sampled_prior_does_not_alias_either():
    problem = two_masses(structure=bf.chain([1, 0.05], [900, 15200], 0.002))
    hertz, estimator = np.linspace(9, 11, 101), bf.LatentForce(std=10).build(problem)
    found = estimator.system.response(hertz)[:, :1] @ exact_response(problem, hertz)[:, :3]
    assert np.abs(found - 1).max() < 0.005


def test_a_measured_force_is_smooth_too():
    problem, force = random_problem(3)
    data, truth = periodic_record(problem, force, np.random.default_rng(0))
    estimator = bf.Kalman().build(replace(problem, forces=[replace(problem.forces[0], known=True)]))
    real = real_errors(estimator, np.hstack([data, force]), truth[:, 1:])
    assert real == pytest.approx(estimator.variances[:3] ** 0.5, rel=0.1)


def test_a_matern_force_in_continuous_time():
    problem = bf.Problem(
        bf.chain([2, 2, 1, 1], [1000, 1000, 1500, 1500], 0.02),
        100,
        [bf.Force("p", 4, prior=bf.Matern(3, 0.05))],
        [
            bf.Sensor("a4", "acceleration", 4, 0.02),
            bf.Sensor("a2", "acceleration", 2, 0.02),
            bf.Sensor("d2", "displacement", 2, 1e-4),
        ],
        hold=SMOOTH,
    )
    # Van Loan's sampling of the force, in companion form, with the structure.
    A, B, C, D = problem.structure.matrices([4], [(s.measures, s.at) for s in problem.sensors])
    rate = 3**0.5 / 0.05
    F = scipy.linalg.block_diag(A, [[0, 1], [-(rate**2), -2 * rate]])
    F[:8, 8:9] = B
    intensity = np.diag([0] * 9 + [4 * rate**3 * 9])
    block = scipy.linalg.expm(np.block([[-F, intensity], [0 * F, F.T]]) / 100)
    step = block[10:, 10:].T
    covariance = step @ block[:10, 10:]
    rng = np.random.default_rng(0)
    states = rng.multivariate_normal(np.zeros(10), covariance, 8000, check_valid="ignore")
    for k in range(1, len(states)):
        states[k] += step @ states[k - 1]
    data = states[:, :9] @ np.hstack([C, D]).T + rng.normal(size=(8000, 3)) * [0.02, 0.02, 1e-4]

    def real_and_stated(hold):
        estimator = bf.Kalman().build(replace(problem, hold=hold))
        error = run_system(estimator.system.outputs([0]), data)[:, 0] - states[:, 8]
        return error[200:].std(), estimator.variances[0] ** 0.5

    real, stated = real_and_stated(SMOOTH)
    assert stated == pytest.approx(0.0515, abs=1e-4)
    assert real == pytest.approx(0.0515, rel=0.05)
    assert real_and_stated("zero-order") == pytest.approx((0.515, 0.033), rel=0.1)
