"""Studies that are valid TOML with known keys, and still not what was meant."""

import math

import pytest
from cases import cantilever
from support import EXAMPLES, backforce

import backforce as bf


def analysed(*settings):
    changes = [word for setting in settings for word in ("--set", setting)]
    return backforce("analyse", EXAMPLES / "cantilever.toml", "--no-report", "--json", *changes)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("sensor.d4.at=0", "only noise reaches d4, on a support"),
        ("structure.length=1000", "check that the structure is in SI units"),
        ('force.p.at="0.9"', "give metres from 0 to 1, without quotes"),
        ("structure.modes=[1, 4]", "write a range as { from = 1, to = 4 }"),
        ("target.a11.fatigue=4", "expected a table, not 4; write { slope = ... }"),
        ("force.p.prior=4", 'write { type = "white", ... }'),
        ("sensor.a9.filter=2.5", "with any of type, order, highpass"),
        ("estimate.bands=calibrated", '`backforce tune` writes with tune.against = "reference"'),
        ("ambient=[{at=0.5, psd=0.1}]", 'write a constant PSD as the formula "0.1"'),
        ('estimator={method="latent-force", smoothness=0}', "estimator: a Matérn smoothness"),
        (
            "estimator.dummy_displacements={at=[5], std=1}",
            "estimator.dummy_displacements.at: 5 is not on the beam",
        ),
        (
            'force.p.signal={type="pulse", amplitude=9, start=0.1, duration=1e-4}',
            "is zero at every sample: make it last 0.0005 s",
        ),
    ],
)
def test_the_cause_is_named(here, setting, words):
    analysed(setting).refused("cantilever.toml", words)


def test_a_modulus_in_gigapascals_is_suspected(here):
    assert "SI units" in analysed("structure.youngs_modulus=210").err


def test_aliased_modes_of_the_truth_are_told(here):
    assert "a mode of the truth at" in analysed("truth.modes=9").succeeded().err


def test_a_truth_that_drifts_leaves_what_the_filter_believes(here):
    force = analysed('truth.supports="free"').succeeded().summary["quantities"]["p"]
    assert force["drifts"]
    assert force["filter_variance"] == pytest.approx(5.181337e-2)


def test_python_refuses_what_it_would_ignore():
    with pytest.raises(bf.InputError, match="sort the modes"):
        bf.modal([5.5, 2, 3], [[1, 1, 1]], 0.01, modes=2)
    with pytest.raises(bf.InputError, match="walk_std must be positive"):
        bf.DualKalman(walk_std={"p": 0})


def test_a_layout_that_the_dual_filter_cannot_use_fails_the_check(here):
    changes = ["--set", 'estimator.method="dkf"', "--set", 'sensor.a9.measures="velocity"']
    finished = backforce("check", EXAMPLES / "cantilever.toml", "--no-report", "--json", *changes)
    assert finished.status == 1
    assert "add an accelerometer at each force" in finished.summary["reasons"][0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bf.Force("p", 1, signal=5.0), "signal of force p must be a White"),
        (lambda: bf.Force("p", 1, prior=bf.Sine(1, 1)), "prior of force p must be a White"),
        (lambda: bf.Ambient([1], psd="1 / (1 + f)"), "must be a Spectrum"),
        (lambda: bf.Kalman(prior=100), "the prior must be a White"),
        (lambda: bf.JointInputState(delay=1.5), "whole"),
        (lambda: bf.Rayleigh(-1, 0), "zero or more"),
        (lambda: bf.chain([1, 1], [9, 9], [[1, 0], [0, 1]]), "DampingMatrix"),
        (lambda: bf.chain([1, 1], [9, 9], 0.02, modes=[1, 2]), "a pair"),
        (lambda: bf.build_estimator(cantilever(), "akf"), "give a method"),
        (lambda: bf.analyse(cantilever(), "jis"), "method"),
    ],
)
def test_python_names_the_object_that_it_needs(call, words):
    with pytest.raises(bf.InputError, match=words):
        call()


def test_a_rigid_mode_that_rounding_splits_is_no_natural_frequency():
    split = bf.state_space(
        [[0, 1, 0, 0], [-1e-14, 0, 0, 0], [0, 0, 0, 1], [0, 0, -100, 0]], [[1]] * 4, [[1] * 4]
    )
    assert split.frequencies == pytest.approx([10 / (2 * math.pi)])


def test_a_sensor_of_the_ambient_test_may_measure_what_any_other_does():
    tilt = '{name="t", measures="rotation", at=1.0, noise_std=1e-9}'
    study = bf.load_study(EXAMPLES / "cantilever.toml", [f"noise.sensor=[{tilt}]"])
    assert study.spec.noise.sensor[0].measures == "rotation"


def test_lags_that_a_simulation_leaves_out_are_told(here):
    def simulated(*settings):
        changes = [
            word for each in ("simulate.duration=0.1", *settings) for word in ("--set", each)
        ]
        quiet = ("--no-report", "--json", "--force")
        return backforce("simulate", EXAMPLES / "cantilever.toml", *quiet, *changes).succeeded()

    assert simulated("sensor.d4.lag=0.001").summary["warnings"] == []
    (warning,) = simulated("record.lag=0.001", "target.a11.lag=0.002").summary["warnings"]
    assert "leave out target[1].lag and record.lag" in warning
