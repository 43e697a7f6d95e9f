"""Loads that are smooth between samples, against records made from the continuous equations."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from nonlinear import frames
from nonlinear.frames import DAMPERS, LOAD, MASSES, RATE, SPRINGS, assert_close
from scipy.integrate import solve_ivp

import backforce as bf
from backforce.models.priors import Coloured, Periodic, Resonant

# Four times as fast as `frames.duffing`, so that the highest mode has 9 samples a period.
STIFF = 16 * SPRINGS
CHAIN = bf.NonlinearChain(MASSES, STIFF, dampers=4 * DAMPERS)


def between(values):
    return (
        np.diff(np.eye(3), axis=0, prepend=0).T
        @ np.diag(values)
        @ np.diff(np.eye(3), axis=0, prepend=0)
    )


def exact_record(samples, highest, seed):
    """A periodic load on storey 3, and the displacements, velocities and accelerations."""
    rng, hertz = np.random.default_rng(seed), np.fft.rfftfreq(samples, 1 / RATE)
    lines = np.fft.rfft(rng.standard_normal(samples)) * (hertz < highest)
    lines *= LOAD / np.fft.irfft(lines).std()
    s = 2j * np.pi * hertz[:, None]
    dynamic = np.diag(MASSES) * s[..., None] ** 2 + between(4 * DAMPERS) * s[..., None]
    moved = np.linalg.inv(dynamic + between(STIFF))[:, :, 2] * lines[:, None]
    return np.fft.irfft(lines), *(np.fft.irfft(moved * s**n, axis=0) for n in range(3))


@pytest.mark.parametrize(("hold", "tolerance"), [("band-limited", 2e-5), ("continuous", 2e-5)])
def test_a_simulation_follows_the_continuous_equations(hold, tolerance):
    sine = bf.Sine(2e4, 23.0)
    problem = frames.duffing(parameters=[], substeps=8, truth_hold=hold)
    problem = replace(problem, forces=[bf.Force("p", 3, sine)])
    states, times = bf.simulate_nonlinear(problem, 1).quantities[:, 1:], np.arange(100) / RATE

    def rates(t, x):
        return np.r_[x[3:], frames.accelerations(np.r_[SPRINGS[1:], x], sine(t))]

    exact = solve_ivp(rates, (0, 1), np.zeros(6), "DOP853", times, rtol=1e-10, atol=1e-14)
    assert_close(states, exact.y.T, tolerance)


@pytest.mark.parametrize("structure", [CHAIN, bf.chain(MASSES, STIFF, bf.dampers(4 * DAMPERS))])
@pytest.mark.parametrize("prior", [None, bf.White(LOAD)])
def test_a_first_order_hold_gives_the_linear_filter(structure, prior):
    forces = [bf.Force("p", 3, bf.White(LOAD), prior), bf.Force("u", 1, bf.White(500), known=True)]
    sensors = [*frames.accelerometers(), bf.Sensor("d", "displacement", 1, 1e-4)]
    case = (RATE, forces, sensors, [bf.Target("v", "velocity", 3)], [bf.Ambient([2], 40)])
    linear = bf.Problem(bf.chain(MASSES, STIFF, bf.dampers(4 * DAMPERS)), *case, "first-order")
    data = bf.simulate(linear, 20).data
    ours = bf.track(bf.NonlinearProblem(structure, *case, hold="first-order", substeps=20), data)
    theirs = bf.estimate(linear, data)
    assert_close(ours.values[-100:, :2], theirs.values[-100:, :2], 1e-5)
    assert_close(ours.std[-100:, :2], theirs.std[-100:, :2], 1e-5)


@pytest.mark.parametrize(
    ("prior", "measures"),
    [
        (None, "acceleration"),
        (bf.White(3 * LOAD), "velocity"),
        (bf.RandomWalk(3 * LOAD), "velocity"),
        (Coloured(bf.Spectrum([[0, 6e5], [18, 6e5], [22, 0]])), "velocity"),
    ],
)
def test_an_unknown_smooth_force_has_the_stated_error(prior, measures):
    force, *motion = exact_record(4096, 15, 0)
    sensors = [
        bf.Sensor("a3", "acceleration", 3, 0.02),
        bf.Sensor("d3", "displacement", 3, 2e-5),
        bf.Sensor("other", measures, 3, {"velocity": 1e-3, "acceleration": 0.02}[measures]),
    ]
    clean = np.c_[motion[2][:, 2], motion[0][:, 2], motion[1 + (measures != "velocity")][:, 2]]
    data = clean + np.random.default_rng(1).normal(0, [s.noise_std for s in sensors], clean.shape)
    problem = bf.NonlinearProblem(CHAIN, RATE, [bf.Force("p", 3, prior=prior)], sensors)

    def real_over_stated(hold):
        found = bf.track(replace(problem, hold=hold), data)[500:]
        errors = (found.values - np.c_[force, motion[0], motion[1]][500:]) / found.std
        return np.sqrt(np.mean(errors**2, axis=0))

    smooth = real_over_stated("band-limited")
    assert smooth[0] == pytest.approx(1, abs=0.15)
    # A force without a prior leaves out a small term of the velocity where it acts.
    assert smooth[1 : 6 + bool(prior)].max() < 1.3
    with pytest.warns(bf.BackforceWarning, match='"band-limited" explains the record better'):
        assert real_over_stated("zero-order")[0] > 5


@pytest.mark.parametrize("known", [True, False])
def test_stiffnesses_are_unbiased_on_a_continuous_record(known):
    force, _, _, accelerations = exact_record(8192, 15, 2)
    data = accelerations + np.random.default_rng(3).normal(0, frames.NOISE, accelerations.shape)
    problem = bf.NonlinearProblem(
        CHAIN,
        RATE,
        [bf.Force("p", 3, prior=None if known else bf.White(2 * LOAD), known=known)],
        frames.accelerometers(),
        parameters=[frames.stiffness(i, start=0.95 * STIFF[i - 1], std=1e5) for i in (2, 3)],
        hold="band-limited",
    )
    found = bf.track(problem, np.c_[data, force] if known else data)
    errors, std = found.values[-1, -8:-6] - STIFF[1:], found.std[-1, -8:-6]
    assert (np.abs(errors) < 3 * std).all()
    assert (std < 5e-4 * STIFF[1:]).all()


def test_modes_near_half_the_sample_rate_leave_the_bands_honest():
    """The modes are at 0.3, 0.7 and 1.05 times half the sample rate."""
    load = bf.White(LOAD)
    problem = bf.NonlinearProblem(
        CHAIN,
        20,
        [bf.Force("p", 3, load, load)],
        frames.accelerometers(),
        parameters=[frames.stiffness(2, start=0.97 * STIFF[1], std=5e4)],
        hold="band-limited",
    )
    assert not bf.verify_nonlinear(problem, duration=40, realisations=4).reasons()


def test_the_dual_filter_gains_by_smooth_loads_too():
    force, _, _, data = exact_record(2048, 15, 4)
    problem = bf.NonlinearProblem(CHAIN, RATE, [bf.Force("p", 3)], frames.accelerometers())
    method, errors = bf.DualUnscented(walk_std=LOAD, process_std=1e-6), []
    for hold in ("zero-order", "band-limited"):
        found = bf.track(replace(problem, hold=hold), data, method)
        errors.append(np.diff(found.values[500:, 0] - force[500:], 2).std())  # Without its drift.
    assert errors[1] < errors[0] / 3


def test_a_matern_force_is_sampled_jointly_with_the_structure():
    """0.0515 N is what a Kalman filter on Van Loan's discretisation states, and has."""
    structure = bf.chain([2, 2, 1, 1], [1000, 1000, 1500, 1500], 0.02)
    sensors = [bf.Sensor(f"a{i}", "acceleration", i, 0.02) for i in (4, 2)]
    sensors.append(bf.Sensor("d2", "displacement", 2, 1e-4))
    A, B, C, D = structure.matrices([4], [(s.measures, s.at) for s in sensors])
    rate = np.sqrt(3) / 0.05
    joint = scipy.linalg.block_diag(A, [[0, 1], [-(rate**2), -2 * rate]])
    joint[:8, 8:9], noise = B, np.diag([0] * 9 + [4 * rate**3 * 3**2])
    block = scipy.linalg.expm(np.block([[-joint, noise], [0 * joint, joint.T]]) / RATE)
    step, rng = block[10:, 10:].T, np.random.default_rng(0)
    states = rng.multivariate_normal(
        np.zeros(10), step @ block[:10, 10:], 6000, check_valid="ignore"
    )
    for k in range(1, len(states)):
        states[k] += step @ states[k - 1]
    data = states[:, :9] @ np.c_[C, D].T + rng.normal(0, [0.02, 0.02, 1e-4], (6000, 3))
    force = bf.Force("p", 4, prior=bf.Matern(3, 0.05))
    found = bf.track(
        bf.NonlinearProblem(structure, RATE, [force], sensors, hold="band-limited"), data
    )
    assert found.std[-1, 0] == pytest.approx(0.0515, rel=0.01)
    assert np.std((found.values[:, 0] - states[:, 8])[500:]) == pytest.approx(0.0515, rel=0.05)


@pytest.mark.parametrize("prior", [Resonant(LOAD, 4.0), Periodic(LOAD, 2.0, 2)])
@pytest.mark.parametrize("hold", ["zero-order", "band-limited"])
def test_process_priors_state_what_the_linear_filter_does(prior, hold):
    case = (bf.chain(MASSES, SPRINGS, 0.02), RATE, [bf.Force("p", 3, prior=prior)])
    data, sensors = np.zeros((3000, 3)), frames.accelerometers()
    ours = bf.track(bf.NonlinearProblem(*case, sensors, hold=hold), data)
    theirs = bf.estimate(bf.Problem(*case, sensors, hold=hold), data)
    assert ours.std[-1, 0] == pytest.approx(theirs.std[-1, 0], rel=0.01)


@given(st.lists(st.integers(1, 99), max_size=4, unique=True), st.integers(0, 30))
def test_blocks_of_any_length_give_the_same_bits(cuts, delay):
    problem = frames.duffing(known=True, hold="band-limited")
    method = bf.UnscentedJointInputState(initial_std=0.0, delay=delay)
    data, tracker, parts = bf.simulate_nonlinear(problem, 1).data, bf.Tracker(problem, method), []
    for block in np.split(data, sorted(cuts)):
        parts.append(tracker.advance(block))
        memory, tracker = tracker.memory(), bf.Tracker(problem, method)
        tracker.recall(memory)
    ours, whole = bf.Estimates.joined([*parts, tracker.finish()]), bf.track(problem, data, method)
    np.testing.assert_array_equal(np.c_[ours.values, ours.std], np.c_[whole.values, whole.std])
    with pytest.raises(bf.InputError, match="finished"):
        tracker.advance(data)


@pytest.mark.parametrize("samples", [1, 2, 17])
def test_a_record_shorter_than_the_interpolation_gives_every_row(samples):
    problem = frames.duffing(known=True, hold="band-limited", parameters=[])
    assert len(bf.track(problem, np.zeros((samples, 4)))) == samples


def test_a_displacement_sensor_does_not_pass_for_an_accelerometer():
    sensors = [bf.Sensor("d", "displacement", 3, 1e-5)]
    problem = frames.duffing(prior=None, sensors=sensors, hold="band-limited")
    with pytest.raises(bf.InputError, match="put an accelerometer"):
        bf.track(problem, np.zeros((5, 1)))


def test_an_unstated_hold_warns_only_where_it_matters():
    def found(rate, **hold):
        force = bf.Force("p", 3, bf.Spectrum([[0, 6e5], [15, 6e5], [16, 0]]), bf.White(LOAD))
        problem = bf.NonlinearProblem(CHAIN, rate, [force], frames.accelerometers(), **hold)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            bf.verify_nonlinear(problem, duration=200 / rate, realisations=2)
        return [str(each.message) for each in caught]

    (text,) = found(RATE)
    assert "the error of p would be" in text
    assert 'hold = "band-limited"' in text
    assert not found(RATE, hold="zero-order")
    assert not found(100 * RATE)
