from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from cases import (
    D4,
    TENTHS,
    accelerometers,
    cantilever,
    coloured_cantilever,
    dense_response,
    five_sensors,
    four_masses,
    run_system,
    steel_beam,
)
from hypothesis import given, strategies as st
from scipy import integrate

from backforce.analysis.error_analysis import analyse
from backforce.analysis.resonances import antiresonances
from backforce.analysis.transfer import transfer_functions
from backforce.errors import InputError
from backforce.estimators.methods import AugmentedKalman, JointInputState, Kalman, LatentForce
from backforce.models.ambient import Ambient
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.damping import Rayleigh
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.models.sensors import Sensor
from backforce.models.signals import Pulse, Sine, White
from backforce.models.spectra import Spectrum
from backforce.models.systems import LinearSystem
from backforce.montecarlo.ensemble import analyse_ensemble
from backforce.parallel.monitor import Monitor

JIS = JointInputState()


def errors_of(problem, method=JIS, **options):
    return analyse(problem, method.build(problem), **options)


def error_gains(problem, estimator, hertz):
    """Eqs. 59-61 by dense solves: from each of the plant's inputs to the errors."""
    z = np.exp(2j * np.pi * np.asarray(hertz) / problem.sample_rate)
    plant, system, data = problem.plant, estimator.system, len(problem.data)
    H = dense_response(plant.A, plant.B[0], plant.C, plant.D[0], z)
    T = sum(
        z[:, None, None] ** j * dense_response(system.A, system.B[j], system.C, system.D[j], z)
        for j in range(system.delay + 1)
    )
    return H[:, data:] - T[:, : H.shape[1] - data] @ H[:, :data]


def test_the_true_variances_of_the_cantilever():
    assert errors_of(cantilever()).error_variance == pytest.approx(
        [5.181337e-2, 2.692374e-2], abs=5e-9
    )
    force, target = errors_of(coloured_cantilever()).error_variance
    assert (round(force, 3), round(target, 4)) == (12.808, pytest.approx(2.6704, abs=1.1e-4))


def test_assumed_statistics_that_differ_from_the_true_ones():
    assert errors_of(coloured_cantilever(assumed_std=0.1)).error_variance[0] == pytest.approx(
        16.500, abs=1e-3
    )
    assert errors_of(coloured_cantilever(assumed_std=1.57)).error_variance[0] == pytest.approx(
        12.8055, abs=5e-4
    )


def test_the_static_gain_from_d4_to_the_force_is_the_stiffness():
    assert JIS.build(cantilever()).system.response([0.0])[0, 0, 1] == pytest.approx(
        5.5337e4, abs=0.5
    )


@pytest.mark.parametrize(
    "method", [JIS, JointInputState(variant="published"), JointInputState(delay=6)]
)
@pytest.mark.parametrize("hold", ["zero-order", "first-order"])
def test_with_right_white_statistics_the_filter_knows_its_errors(method, hold):
    errors = errors_of(five_sensors(hold=hold), method, states=True)
    assert len(errors.quantities) == 10
    assert errors.error_variance / errors.filter_variance == pytest.approx(1, rel=1e-9)
    assert errors.autocovariance(40)[0] / errors.filter_variance == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("method", [JIS, LatentForce(std=5.0, delay=3)])
@pytest.mark.parametrize("truth", [None, steel_beam(modes=6, youngs_modulus=200e9)])
def test_spectra_by_source_follow_the_papers_equations(method, truth):
    correlation = np.exp(-np.abs(np.subtract.outer(TENTHS, TENTHS)) / 0.3)
    problem = cantilever(
        forces=[Force("p", 0.9, signal=White(5.0))],
        sensors=[Sensor("a", "acceleration", 0.9, noise_psd=Spectrum("1e-6 / (1 + f)")), D4],
        ambient=[Ambient(TENTHS, psd=Spectrum("1 / (4 + f)"), correlation=correlation)],
        truth=truth,
    )
    estimator, f = method.build(problem), np.array([0.3, 21.0, 114.8, 700.0, 1999.0])
    E = error_gains(problem, estimator, f)[:, :2]
    loads = np.einsum("fqi,ij,fqj->fq", E[..., 1:11], correlation, E[..., 1:11].conj()).real
    expected = np.array(
        [
            np.abs(E[..., 0]) ** 2 * 25 / 2000,
            loads / (4 + f[:, None]),
            np.abs(E[..., 11]) ** 2 * 1e-6 / (1 + f[:, None]),
            np.abs(E[..., 12]) ** 2 * 1e-12 / 2000,
        ]
    )
    errors = analyse(problem, estimator)
    total = expected.sum(axis=0)
    assert errors.psd_by_source(f) / total == pytest.approx(expected / total, abs=1e-8)
    assert errors.by_kind(errors.psd_by_source(f))[2] / total == pytest.approx(
        expected[2:].sum(0) / total
    )


def test_autocovariance_is_the_correlation_of_the_impulse_responses():
    problem, method = cantilever(), JointInputState(delay=2)
    estimator, expected = method.build(problem), np.zeros((50, 2))
    for column, std in enumerate([*[0.1] * 10, 1e-2, 1e-6], 1):
        inputs = np.zeros((2500, 13))
        inputs[5, column] = std
        signals = run_system(problem.plant, inputs)
        error = signals[:-2, 2:4] - run_system(estimator.system, signals[:, :2])[:, :2]
        expected += [np.sum(error[lag:] * error[: len(error) - lag], axis=0) for lag in range(50)]
    assert analyse(problem, estimator).autocovariance(50) == pytest.approx(expected, abs=1e-11)


def test_a_sine_and_a_pulse_bias_an_estimator_with_a_prior():
    method = LatentForce(std=1.0)
    sine = cantilever(forces=[Force("p", 0.9, signal=Sine(30, 111.0))])
    errors = errors_of(sine, method)
    gain = error_gains(sine, method.build(sine), [111.0])[0, :2, 0]
    assert errors.variance_by_source[0] == pytest.approx(450 * np.abs(gain) ** 2)

    pulse = Pulse(100, 0.01, 0.004)
    problem = cantilever(forces=[Force("p", 0.9, signal=pulse)])
    signals = run_system(problem.plant, np.outer(pulse(np.arange(600) / 4000), np.eye(13)[0]))
    expected = signals[:, 2:4] - run_system(method.build(problem).system, signals[:, :2])[:, :2]
    first, history = errors_of(problem, method).pulse_errors(600)
    assert history[: 600 - first] == pytest.approx(expected[first:], abs=1e-7)


def test_drift_is_named_and_has_a_variance_within_a_band():
    problem = cantilever(
        sensors=accelerometers(0.5, 0.9),
        targets=[Target("a", "acceleration", 0.55), Target("d", "displacement", 0.55)],
    )
    estimator = AugmentedKalman(walk_std=3.0).build(problem)
    errors = analyse(problem, estimator)
    assert errors.drift_orders.tolist() == [1, 0, 1]
    assert (
        np.isinf(
            [errors.error_variance, errors.filter_variance, errors.band_variance((0, 9))]
        ).tolist()
        == [[True, False, True]] * 3
    )
    f = np.geomspace(0.5, 300, 6001)
    variances = np.square([0, *[0.1] * 10, 1e-2, 1e-2])
    psd = np.abs(error_gains(problem, estimator, f)[:, :3]) ** 2 @ variances / 2000
    expected = integrate.simpson(psd, x=f, axis=0)
    assert errors.band_variance((0.5, 300)) / expected == pytest.approx(1, rel=1e-6)


def free_chain(sensors, **changes):
    targets = [Target(kind, kind, 2) for kind in ("acceleration", "velocity", "displacement")]
    structure = chain([1, 2, 1], [0, 900, 700], 0.02)
    problem = Problem(structure, 100, [Force("p", 1)], sensors, targets, [Ambient([3], std=0.2)])
    return replace(problem, **changes)


def test_a_free_body_is_ordinary_with_a_displacement_sensor_and_drifts_without():
    moving = [Sensor(f"a{at}", "acceleration", at, 0.01) for at in (1, 3)]
    held = free_chain([*moving, Sensor("d", "displacement", 2, 1e-4)])
    errors = errors_of(held, states=True)
    assert errors.error_variance / errors.filter_variance == pytest.approx(1, rel=1e-8)
    loose = free_chain(moving, forces=[Force("p", 1, White(4.0), White(4.0))])
    errors = errors_of(loose)
    assert errors.drift_orders.tolist() == [0, 0, 1, 2]
    assert errors.error_variance[:2] == pytest.approx(errors.filter_variance[:2], rel=1e-8)


def test_a_shaping_filter_knows_and_lowers_the_error_of_an_autoregressive_load():
    psd = Spectrum("1e-4 / (1 - 2 * 0.95 * cos(w / 4000) + 0.95**2)")
    white, shaped = (
        errors_of(cantilever(ambient=[Ambient(TENTHS, psd=psd, shaping_order=order)]))
        for order in (0, 1)
    )
    assert shaped.error_variance == pytest.approx(shaped.filter_variance, rel=1e-5)
    assert (shaped.error_variance < 0.999 * white.error_variance).all()


@pytest.mark.parametrize(
    ("noise", "distortion", "variance"),
    [
        ((1e-3, 1e-3), [0.84123, 0.85228, 1.84932, 0.90739, 0.94595], 2.05757e-3),
        ((1e-6, 1e-3), [0.91988, 0.47127, 1.76934, 0.90640, 0.94589], 7.19969e-5),
        ((1e-3, 1e-6), [0.85179, 1.14701, 8.28048, 1.01826, 0.95040], 1.19921e-3),
    ],
)
def test_the_force_distortion_of_the_four_masses(noise, distortion, variance):
    problem = four_masses(*noise)
    t = transfer_functions(problem, JIS, np.array([0.5, 2, 3, 5, 8]) / (2 * np.pi))
    assert np.abs(t.force_to_estimate[:, 0, 0]) == pytest.approx(distortion, abs=6e-6)
    assert errors_of(problem).filter_variance[0] == pytest.approx(variance, rel=5e-6)
    eq35 = 1 - t.estimate_difference[:, 0, 0]
    eq36 = 1 + (t.filter @ (t.true_structure - t.structure))[:, 0, 0]
    assert eq35 == pytest.approx(eq36, abs=1e-9)
    assert (t.true_filter @ t.true_structure)[:, 0, 0] == pytest.approx(1, abs=1e-9)


def test_the_force_is_inflated_at_the_true_resonances():
    problem = four_masses()
    gain = transfer_functions(problem, JIS, problem.truth.frequencies).force_to_estimate
    assert (np.abs(gain[:, 0, 0]) > 1.5).all()


def test_antiresonances_are_the_dips_and_the_modes_with_the_loaded_mass_held():
    problem, omega = four_masses(), np.linspace(1.5, 6.2, 9401)
    gain = np.abs(transfer_functions(problem, JIS, omega / (2 * np.pi)).true_structure[:, 0, 0])
    assert omega[scipy.signal.argrelmin(gain)] == pytest.approx([2.00, 3.65, 5.92], abs=5e-3)
    # Sampling moves the dips a little from the structure's own zeros, which are what is marked.
    held = scipy.linalg.eigvalsh([[20, -10, 0], [-10, 25, -15], [0, -15, 30]], np.diag([2, 2, 1]))
    (accelerometer,), (gauge,) = antiresonances(problem, problem.truth)
    assert 2 * np.pi * accelerometer == pytest.approx(np.sqrt(held))
    assert 2 * np.pi * gauge == pytest.approx([3.16], abs=5e-3)


def test_a_kalman_filter_without_process_noise_only_runs_its_wrong_model():
    problem = four_masses()
    problem = replace(problem, forces=[replace(problem.forces[0], known=True)])
    hertz = np.array([0.1, 0.3, 0.9])
    z = np.exp(2j * np.pi * hertz / 50)
    true, wrong = (
        dense_response(m.A, m.B, m.Ge, m.Je, z) for m in (problem.true_model, problem.model)
    )
    assert transfer_functions(problem, Kalman(), hertz).estimate_difference == pytest.approx(
        true - wrong
    )


def test_the_static_correction_removes_the_static_distortion_of_a_truncated_model():
    plain, corrected = (
        transfer_functions(
            cantilever(
                structure=steel_beam(modes=2, static_correction=correct),
                truth=steel_beam(modes=40),
                forces=[Force("p", 0.5)],
                sensors=[*accelerometers(0.5), Sensor("s", "strain", 0.45, 1e-7)],
            ),
            JIS,
            [0.0],
        ).force_to_estimate[0, 0, 0]
        for correct in (False, True)
    )
    assert abs(plain - 1) > 0.2
    assert abs(corrected - 1) < 0.005


def test_an_ensemble_gives_percentiles_of_its_members_and_names_what_matters():
    problem = replace(four_masses(), truth=None)
    estimator, scatter = JIS.build(problem), Scatter(frequencies=0.03, damping=0.01)
    ensemble = analyse_ensemble(problem, estimator, scatter, [0.2, 0.5], members=9, seed=3)
    members = [
        analyse(replace(problem, truth=scatter.draw(problem.structure, 3, m)), estimator)
        for m in range(9)
    ]
    assert ensemble.variance_percentiles[2] == pytest.approx(
        np.median([m.error_variance for m in members], axis=0)
    )
    assert ensemble.psd_percentiles[2] == pytest.approx(
        np.median([m.psd([0.2, 0.5]) for m in members], axis=0)
    )
    assert (ensemble.shares[ensemble.kinds.index("frequencies")] > 0.99).all()


def test_members_stored_with_their_spectra_are_resumed_without_them():
    class Keeper(Monitor):
        state = None

        def restore(self):
            return self.state

        def finish(self, state):
            self.state = state

    problem, watch = replace(four_masses(), truth=None), Keeper()
    study = problem, JIS.build(problem), Scatter(frequencies=0.03)
    analyse_ensemble(*study, [0.2, 0.5], members=2, watch=watch)
    resumed = analyse_ensemble(*study, [], members=3, watch=watch)
    assert resumed.resumed_members == 2
    assert np.array_equal(resumed.variance, analyse_ensemble(*study, [], members=3).variance)
    with pytest.raises(InputError, match="have no spectra"):
        analyse_ensemble(*study, [0.2], members=4, watch=watch)


@given(st.integers(0, 10**6), st.integers(1, 70), st.integers(0, 3))
def test_the_response_equals_dense_solves_however_the_states_are_scaled(seed, states, delay):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((states, states)) / (3 * np.sqrt(states))
    inputs, outputs = rng.integers(1, 4, 2)
    B, C = rng.standard_normal((delay + 1, states, inputs)), rng.standard_normal((outputs, states))
    D, scale = rng.standard_normal((delay + 1, outputs, inputs)), 10 ** rng.uniform(-8, 8, states)
    z = np.exp(2j * np.pi * np.array([0, 0.13, 0.5]))
    expected = sum(
        z[:, None, None] ** j * dense_response(A, B[j], C, D[j], z) for j in range(delay + 1)
    )
    system = LinearSystem(A * scale / scale[:, None], B / scale[:, None], C * scale, D, 1.0)
    assert system.response([0, 0.13, 0.5]) == pytest.approx(expected, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize(
    ("sensor", "tiny", "small"),
    [(0, 1e-9, 1e-6), (0, 1e-14, 1e-6), (1, 1e-15, 1e-12), (1, 1e-20, 1e-12)],
)
def test_a_nearly_noise_free_sensor_gives_the_limit_and_no_drift(sensor, tiny, small):
    found = []
    for std in (tiny, small):
        sensors = list(cantilever().sensors)
        sensors[sensor] = replace(sensors[sensor], noise_std=std)
        problem = cantilever(sensors=sensors)
        found.append(analyse(problem, JIS.build(problem)))
    assert found[0].error_variance == pytest.approx(found[1].error_variance, rel=1e-5)
    assert found[0].filter_variance == pytest.approx(found[0].error_variance, rel=1e-6)
    assert found[0].settling_samples < 10**4


@pytest.mark.parametrize("measures", ["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize(("sensor", "force"), [(3, 3), (3, 5), (2, 7), (4, 9), (1, 9)])
def test_a_chains_antiresonances_are_the_modes_of_the_parts_outside_the_path(
    measures, sensor, force
):
    random = np.random.default_rng(sensor + force)
    masses, springs = random.uniform(1, 2, 9), random.uniform(10, 20, 9)
    K = np.diag(springs + np.append(springs[1:], 0))
    K -= np.diag(springs[1:], 1) + np.diag(springs[1:], -1)
    outside = np.r_[: sensor - 1, force:9]
    expected = np.sqrt(np.linalg.eigvals(K[outside][:, outside] / masses[outside]).real)
    structure = chain(masses, springs, Rayleigh(1e-2, 3e-3))
    problem = Problem(structure, 50, [Force("p", force)], [Sensor("y", measures, sensor, 1.0)])
    ((found,),) = antiresonances(problem, structure)
    assert 2 * np.pi * found == pytest.approx(np.sort(expected), rel=1e-5)


def test_a_scatter_that_moves_the_variance_both_ways_matters_on_every_seed():
    """Without a signal, more mass lowers the error about as much as less mass raises it."""
    problem, scatter = cantilever(), Scatter(masses=0.05, damping=0.01)
    for seed in range(6):
        found = analyse_ensemble(problem, JIS.build(problem), scatter, [1], members=4, seed=seed)
        assert (found.shares[found.kinds.index("masses")] > 0.5).all()
