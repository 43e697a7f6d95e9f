from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from cases import (
    D4,
    TENTHS,
    accelerometers,
    cantilever,
    coloured_cantilever,
    five_sensors,
    four_masses,
    run_system,
    steel_beam,
)
from scipy import stats

from backforce.analysis.error_analysis import analyse
from backforce.estimators.methods import (
    AugmentedKalman,
    DualKalman,
    JointInputState,
    Kalman,
    LatentForce,
)
from backforce.kernels.random import fill_normals
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.ambient import Ambient
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.problem import Problem
from backforce.models.random_streams import lane_states
from backforce.models.sensors import Sensor
from backforce.models.signals import Pulse, Sine, White
from backforce.models.spectra import Spectrum
from backforce.montecarlo.from_rest import input_mixing
from backforce.montecarlo.verification import verify

JIS = JointInputState()
SHAKEN = [Force("p", 0.9, signal=White(5.0))]
TRUTH = steel_beam(modes=6, youngs_modulus=200e9)


def run(problem, method=JIS, **settings):
    settings = {"realisations": 32, "duration": 4.0, "segment": 512, "seed": 1, **settings}
    return verify(problem, method.build(problem), **settings)


@pytest.mark.parametrize(
    ("segment", "overlap", "delay", "change_basis"),
    [(256, 0.66, 0, True), (375, 0.0, 3, True), (2048, 0.5, 21, False), (16, 0.95, 0, False)],
)
def test_the_kernels_equal_a_plain_loop_and_scipys_welch(
    segment, overlap, delay, change_basis, monkeypatch
):
    if not change_basis:
        monkeypatch.setattr("backforce.montecarlo.sparse_step._WORST_CONDITION", 0)
    coupled = replace(TRUTH, damping=TRUTH.damping + 5.0)
    problem, method = cantilever(forces=SHAKEN, truth=coupled), JointInputState(delay=delay)
    samples, settling = 5000, 40
    found = run(
        problem,
        method,
        realisations=3,
        duration=1.25,
        segment=segment,
        overlap=overlap,
        settling=0.01,
    )

    mixing, count = input_mixing(problem.sources, problem.plant.B.shape[2])
    normals = aligned_zeros((settling + delay + samples, count, LANES))
    fill_normals(lane_states(1, range(LANES), "white"), normals, normals.size // LANES // 2)
    errors = []
    for lane in range(3):
        signals = run_system(problem.plant, normals[:, :, lane] @ mixing.T)
        early = np.pad(signals[:, :2], ((delay, 0), (0, 0)))
        estimates = run_system(method.build(problem).system, early)[delay:, :2]
        errors.append((signals[: len(estimates), 2:] - estimates)[settling:])
    squares = np.mean(np.square(errors), axis=1)
    _, psd = scipy.signal.welch(
        np.array(errors),
        4000,
        nperseg=segment,
        noverlap=int(overlap * segment),
        detrend=False,
        axis=1,
    )
    assert found.variance.mean == pytest.approx(squares.mean(axis=0), rel=1e-8)
    assert found.variance.standard_error == pytest.approx(stats.sem(squares), rel=1e-6)
    assert found.psd.mean == pytest.approx(psd.mean(axis=0), rel=1e-7)
    assert found.psd.standard_error == pytest.approx(stats.sem(psd), rel=1e-5)


ESTIMATORS = {
    "jis": (five_sensors(forces=SHAKEN), JIS),
    "published": (five_sensors(forces=SHAKEN), JointInputState(variant="published")),
    "prior": (
        cantilever(forces=SHAKEN, sensors=accelerometers(0.9)),
        JointInputState(prior=White(3.0)),
    ),
    "smoother": (cantilever(forces=SHAKEN), JointInputState(delay=5)),
    "no feedthrough": (
        cantilever(forces=SHAKEN, sensors=[D4, Sensor("v", "velocity", 0.8, 1e-4)]),
        JointInputState(delay=3),
    ),
    "first-order hold": (cantilever(forces=SHAKEN, hold="first-order"), JIS),
    "kalman": (cantilever(forces=[replace(SHAKEN[0], known=True)]), Kalman()),
    "akf": (cantilever(forces=SHAKEN), AugmentedKalman()),
    "akf, drifting": (
        cantilever(forces=SHAKEN, sensors=accelerometers(0.5, 0.9)),
        AugmentedKalman(),
    ),
    "akf, dummy": (
        cantilever(forces=SHAKEN, sensors=accelerometers(0.5, 0.9)),
        AugmentedKalman(dummy_displacements={0.9: 1e-4}),
    ),
    "dkf": (cantilever(forces=SHAKEN, sensors=accelerometers(0.2, 0.5, 0.7, 0.9)), DualKalman()),
    "matern 1/2": (cantilever(forces=SHAKEN), LatentForce(smoothness=0.5)),
    "matern 5/2": (cantilever(forces=SHAKEN), LatentForce(smoothness=2.5, length=0.001)),
    "shaping": (replace(coloured_cantilever(shaping_order=3), forces=SHAKEN), JIS),
    "sine": (cantilever(forces=[Force("p", 0.9, Sine(50, 113.0))]), LatentForce(std=1.0)),
    "pulse": (
        cantilever(forces=[Force("p", 0.9, Pulse(900, 0.2, 0.004))]),
        LatentForce(std=1.0, delay=2),
    ),
}


@pytest.mark.parametrize("truth", [None, TRUTH], ids=["right model", "wrong model"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_passes(name, truth):
    problem, method = ESTIMATORS[name]
    found = run(
        replace(problem, truth=truth),
        method,
        realisations=64,
        band=(20, 1500),
        level=0.001 / (2 * len(ESTIMATORS)),
    )
    assert found.verdict.passed, found.verdict.worst
    for sampled in (found.band_variance, found.autocovariance):
        scores = np.abs(sampled.mean - sampled.expected) / sampled.standard_error
        assert np.nanmax(scores) < 6


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_model_error_that_the_analysis_lacks_fails(name):
    problem, method = ESTIMATORS[name]
    softer = replace(problem, truth=steel_beam(youngs_modulus=200e9))
    assert not run(problem, method, simulated=softer).verdict.passed


def test_the_four_masses_pass():
    assert run(four_masses(), duration=600.0, segment=2048).verdict.passed


def test_a_free_body_passes_with_drifting_targets():
    problem = Problem(
        chain([1, 2, 1], [0, 900, 700], 0.02),
        100,
        [Force("p", 1, White(4.0), White(4.0))],
        [Sensor(f"a{at}", "acceleration", at, 0.01) for at in (1, 3)],
        [Target(kind, kind, 2) for kind in ("velocity", "displacement")],
        [Ambient([3], std=0.2)],
    )
    found = run(problem, duration=100.0)
    assert found.verdict.passed
    assert np.isnan(found.variance.mean).tolist() == [False, True, True]
    assert found.psd.mean[20:-1, 2] / found.analysis.psd(found.frequencies[20:-1])[
        :, 2
    ] == pytest.approx(1, abs=0.3)


def test_a_noise_free_pulse_passes_at_rounding_level():
    silent = [replace(s, noise_std=0.0, assumed_std=s.noise_std) for s in cantilever().sensors]
    found = run(
        cantilever(forces=[Force("p", 0.9, Pulse(100, 0.2, 0.004))], sensors=silent, ambient=[])
    )
    assert found.verdict.passed
    assert 0 < found.variance.mean[0] < 1e-22


@pytest.mark.parametrize(
    "problem", [cantilever(), coloured_cantilever()], ids=["white", "coloured"]
)
@pytest.mark.parametrize("scale", [0.98, 1.02])
def test_an_ambient_level_two_percent_off_fails(problem, scale):
    louder = replace(problem, ambient=[replace(problem.ambient[0], scale=scale)])
    assert not run(problem, simulated=louder).verdict.passed


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_one_twenty_hertz_band_ten_percent_off_fails_and_is_named(factor):
    psd = Spectrum(f"0.1**2 / 2000 * where(1000 < f < 1020, {factor}, 1)")
    simulated = cantilever(ambient=[Ambient(TENTHS, psd=psd)])
    verdict = run(cantilever(), simulated=simulated, duration=20.0, segment=2048).verdict
    assert not verdict.passed
    assert verdict.worst.band[0] < 1020 and verdict.worst.band[1] > 1000


@pytest.mark.parametrize(
    "problem", [cantilever(), coloured_cantilever()], ids=["white", "coloured"]
)
def test_a_right_study_fails_about_as_often_as_the_level_says(problem):
    estimator, level, seeds = JIS.build(problem), 0.1, 200
    settings = {"realisations": 16, "duration": 0.5, "segment": 128, "level": level}
    failures = sum(
        not verify(problem, estimator, seed=s, **settings).verdict.passed for s in range(seeds)
    )
    assert (
        stats.binom.ppf(0.002, seeds, level / 2) <= failures <= stats.binom.isf(0.002, seeds, level)
    )


def test_the_sampled_autocovariance_needs_no_correction():
    found = run(cantilever(), segment=2048)
    exact = analyse(cantilever(), JIS.build(cantilever())).autocovariance(257)
    assert found.autocovariance.expected == pytest.approx(exact, abs=1e-8)
