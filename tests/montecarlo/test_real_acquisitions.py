"""`verify` on what is made of spectral lines: continuous truths, imperfect sensors, coherence."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from cases import TENTHS, accelerometers, cantilever, coloured_cantilever
from support import EXAMPLES, assert_same_bits, backforce, on_ranks

from backforce.estimators.methods import AugmentedKalman, JointInputState, Kalman, LatentForce
from backforce.models.ambient import Ambient
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.models.sensors import Sensor
from backforce.models.signals import Constant, Pulse, Sine, White
from backforce.models.spectra import Spectrum
from backforce.montecarlo.verification import verify

pytestmark = pytest.mark.filterwarnings("ignore::backforce.errors.BackforceWarning")

JIS, SMOOTHER = JointInputState(), LatentForce(std=1.0, delay=2)
HOLDS = ["zero-order", "first-order", "band-limited"]
SHAKEN = cantilever(forces=[Force("p", 0.9, White(5.0))], hold="band-limited")
REAL = replace(SHAKEN, truth_hold="continuous")
FREE = Problem(
    chain([1, 2, 1], [0, 900, 700], 0.02),
    100,
    [Force("p", 1, White(4.0), White(4.0))],
    [Sensor(f"a{at}", "acceleration", at, 0.01) for at in (1, 3)],
    [Target(kind, kind, 2) for kind in ("velocity", "displacement")],
    [Ambient([3], std=0.2)],
    truth_hold="continuous",
)
TRACKED = replace(FREE, sensors=[*FREE.sensors, Sensor("u", "displacement", 2, 1e-4)])


def run(problem, method=JIS, **settings):
    usual = {"realisations": 32, "duration": 16_000 / problem.sample_rate, "segment": 256}
    return verify(problem, method.build(problem), **{**usual, "level": 1e-4, **settings})


def faulty(problem, **errors):
    return replace(problem, sensors=[replace(problem.sensors[0], **errors), *problem.sensors[1:]])


def noise_free(problem, signal):
    sensors = [replace(s, noise_std=0.0, assumed_std=s.noise_std) for s in problem.sensors]
    return replace(problem, forces=[Force("p", 0.9, signal)], sensors=sensors, ambient=[])


@pytest.mark.parametrize("hold", HOLDS)
def test_a_continuous_truth_passes_and_fails_if_only_the_simulation_has_it(hold):
    assumed, real = replace(SHAKEN, hold=hold), replace(REAL, hold=hold)
    assert run(assumed).verdict.passed
    found = run(real)
    assert found.verdict.passed
    assert found.verdict.variance_resolution.max() < 0.08
    assert not run(assumed, simulated=real).verdict.passed


PASSING = {
    "another hold": (replace(SHAKEN, truth_hold="first-order"), JIS),
    "smoother": (REAL, JointInputState(delay=5)),
    "known force": (replace(REAL, forces=[replace(REAL.forces[0], known=True)]), Kalman()),
    "drifting": (replace(REAL, sensors=accelerometers(0.5, 0.9)), AugmentedKalman()),
    "free": (FREE, JIS),
    "free and late": (faulty(TRACKED, timing_error=0.003), JIS),
    "free, held and late": (faulty(replace(TRACKED, truth_hold=None), timing_error=0.013), JIS),
    "undamped": (replace(TRACKED, structure=chain([1, 2, 1], [500, 900, 700], 0.0)), JIS),
    "critically damped": (replace(TRACKED, structure=chain([1, 2, 1], [500, 900, 700], 1.0)), JIS),
    "sizes twelve decades apart": (
        replace(
            TRACKED,
            structure=chain([7e4] * 3, [1e12] * 3, 0.02),
            sample_rate=4000,
            forces=[Force("p", 3, White(1e5), White(1e5))],
            sensors=[Sensor("a", "acceleration", 3, 1e-2), Sensor("u", "displacement", 2, 1e-12)],
            targets=[Target("u2", "displacement", 2)],
        ),
        JIS,
    ),
    "pulse": (replace(REAL, forces=[Force("p", 0.9, Pulse(900, 0.0, 0.004))]), SMOOTHER),
    "pulse across two stretches": (
        replace(coloured_cantilever(), forces=[Force("p", 0.9, Pulse(900, 1.35, 0.004))]),
        SMOOTHER,
    ),
}


@pytest.mark.parametrize("name", PASSING)
def test_it_passes(name, monkeypatch):
    monkeypatch.setattr("backforce.montecarlo.steady_state._PERIOD", 2**13)
    verdict = run(*PASSING[name]).verdict
    assert verdict.passed, verdict.worst


@pytest.mark.parametrize(
    "errors",
    [
        {"gain_error": 0.02},
        {"timing_error": -2e-5},
        {"offset": 0.05},
        {"drift": 0.1, "drift_time": 1.0},
    ],
    ids=lambda errors: next(iter(errors)),
)
def test_a_sensors_error_passes_and_fails_if_only_the_simulation_has_it(errors):
    real = faulty(SHAKEN, **errors)
    assert run(real).verdict.passed
    assert not run(SHAKEN, simulated=real).verdict.passed


@pytest.mark.parametrize(
    "signal", [Sine(50, 125.0), Constant(50), Pulse(900, 0.2, 0.004, "rectangle")], ids=repr
)
def test_an_error_without_noise_is_right_to_seven_digits_from_the_first_sample(signal):
    found = run(noise_free(REAL, signal), LatentForce(std=1.0), realisations=8, duration=1.024)
    assert found.verdict.passed
    assert found.variance.mean == pytest.approx(found.variance.expected, rel=1e-7)


def test_a_filter_with_no_diagonal_form_starts_steady_too(monkeypatch):
    monkeypatch.setattr("backforce.montecarlo.sparse_step._WORST_CONDITION", 0)
    monkeypatch.setattr("backforce.models.state_bases._WORST_CONDITION", 0)
    problem = noise_free(REAL, Sine(50, 125.0))
    found = run(problem, LatentForce(std=1.0), realisations=8, duration=1.024)
    assert found.variance.mean == pytest.approx(found.variance.expected, rel=1e-7)


def test_a_pole_that_the_structure_cancels_starts_without_an_offset():
    accelerated = cantilever(sensors=accelerometers(0.9), hold="first-order")
    found = run(noise_free(accelerated, Spectrum("0.01 / (1 + f / 100)")), AugmentedKalman())
    assert found.verdict.passed
    assert np.isfinite(found.variance.mean).all()


@pytest.mark.parametrize("load", [{"std": 1e3}, {"psd": Spectrum("1e6 / (1 + 30 * f)**(5/3)")}])
def test_a_filter_that_takes_millions_of_samples_to_settle_needs_none(load):
    problem = Problem(
        chain([1e3], [1e4], 0.02),
        100,
        [Force("p", 1, Spectrum("1e6 / (1 + (2e4 * w)**2)") if "psd" in load else None)],
        [Sensor("a", "acceleration", 1, 1e-5)],
        ambient=[Ambient([1], **load, assumed_std=0.01)],
    )
    found = run(
        problem, LatentForce(std=1e3, length=2e3, smoothness=0.5), realisations=256, duration=10
    )
    assert found.analysis.settling_samples > 10**6
    assert found.verdict.passed
    assert found.verdict.variance_resolution[0] < 0.8


@pytest.mark.parametrize("level", [{"std": 0.1}, {"psd": Spectrum("1e-4 / (1 + f / 50)")}])
def test_coherent_loads_pass_and_fail_against_another_coherence(level):
    def windy(length):
        return cantilever(ambient=[Ambient(TENTHS, coherence=f"exp(-f * d / {length})", **level)])

    assert run(windy(100)).verdict.passed
    assert not run(windy(100), simulated=windy(120)).verdict.passed


def test_members_of_a_scatter_pass_each_against_its_own_analysis():
    scatter = Scatter(frequencies=0.01, gain=0.02, timing=1e-5, offset={"displacement": 1e-6})
    found, estimator = run(SHAKEN, scatter=scatter, seed=3), JIS.build(SHAKEN)
    assert found.verdict.passed
    members = [run(scatter.member(SHAKEN, 3, n), realisations=2, duration=0.1) for n in range(4)]
    wanted = np.mean([member.analysis.error_variance for member in members], axis=0)
    assert found.variance.expected == pytest.approx(wanted, rel=1e-9)
    assert (wanted > 1.3 * np.diag(estimator.covariance)[:2]).all()
    assert found.verdict.variance_resolution.max() < 0.1
    louder = replace(SHAKEN, forces=[Force("p", 0.9, White(5.5))])
    assert not run(SHAKEN, scatter=scatter, seed=3, simulated=louder).verdict.passed


def test_a_longer_realisation_takes_no_more_memory():
    def peak(duration):
        tracemalloc.start()
        run(
            replace(coloured_cantilever(), truth_hold="continuous"),
            realisations=2,
            duration=duration,
        )
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(14.0) * 1.1 > peak(200.0)


def test_two_ranks_give_the_bits_of_one(here):
    settings = [
        "truth={ hold = 'continuous' }",
        "scatter={ gain = 0.01, offset = { displacement = 1e-6 } }",
        "verify={ realisations = 20, duration = 1 }",
        "target.a11.fatigue={ slope = 3 }",
    ]
    options = [word for setting in settings for word in ("--set", setting)]
    command = ("verify", EXAMPLES / "cantilever-coloured.toml", "--no-report", "--json", *options)
    assert backforce(*command, "-o", "one.h5").succeeded().summary["members"] == 3
    on_ranks(2, *command, "-o", "two.h5").succeeded()
    assert_same_bits("one.h5", "two.h5")
