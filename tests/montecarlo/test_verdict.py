from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import backforce

from backforce.estimators.methods import JointInputState
from backforce.models.ambient import Ambient
from backforce.models.chain import chain
from backforce.models.components import Force
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.spectra import Spectrum
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.plan import Plan
from backforce.montecarlo.verification import verify

STUDY = """
sample_rate = 50
hold = "zero-order"
structure = { type = "chain", storeys = 3, masses = 100, stiffnesses = 1e5, damping_ratio = 0.02 }
force = [{ name = "p", at = 3, signal = { type = "white", std = 20 } }]
sensor = [
  { name = "a3", measures = "acceleration", at = 3, noise_std = 2e-2 },
  { name = "u2", measures = "displacement", at = 2, noise_std = 1e-5 },
]
target = [{ name = "acc3", measures = "acceleration", at = 3 }]
ambient = [{ at = [1], psd = "4e2 * (3 < f < 3.01)" }]
verify = { realisations = 16, duration = 20 }
"""


def storeys(ambient, **errors):
    sensors = [
        Sensor("a3", "acceleration", 3, 2e-3),
        Sensor("u2", "displacement", 2, 1e-5, **errors),
    ]
    return Problem(chain([100] * 3, [1e5] * 3, 0.02), 50, [Force("p", 3)], sensors, [], [ambient])


def small_campaigns(problem, count, realisations, factor=1.0):
    """The verdicts of many campaigns, drawn from one stock of realisations scaled by `factor`."""
    plan = Plan(problem, JointInputState().build(problem), Welch(50, 1000, 16, 0.5))
    rows, rng = plan.rows(0, 2048), np.random.default_rng(0)
    rows *= np.repeat([factor, factor**2], rows.shape[1] // 2)
    sums = (rng.choice(rows, realisations, replace=False).sum(axis=0) for _ in range(count))
    return [plan.judged(each, realisations, 0.001)[1] for each in sums]


@pytest.mark.parametrize(
    "problem",
    [
        storeys(Ambient([1], psd=Spectrum("2e3 * (3 < f < 3.002)"))),
        storeys(Ambient([1], std=1), drift=1e-5, drift_time=1000),
    ],
    ids=["narrow load", "slow drift"],
)
def test_a_right_study_with_a_narrow_peak_fails_no_more_often_than_the_level(problem):
    p_values = np.array([each.p_value for each in small_campaigns(problem, 600, 8)])
    for level in (0.1, 0.01):
        assert np.sum(p_values < level) <= stats.binom.isf(0.002, len(p_values), level)


def test_the_least_fault_that_is_stated_is_noticed_and_a_fifth_of_it_is_not():
    problem = storeys(Ambient([1], std=1))

    def verdicts(excess):
        return small_campaigns(problem, 100, 32, 1 + excess)

    least = np.median([verdict.variance_resolution[0] for verdict in verdicts(0)])
    assert sum(verdict.passed for verdict in verdicts(least)) <= 10
    assert sum(verdict.passed for verdict in verdicts(least / 5)) >= 80


def test_an_error_that_is_zero_to_rounding_has_no_least_fault(recwarn):
    problem = storeys(Ambient([1], std=0.0))
    silent = [replace(s, noise_std=0.0, assumed_std=s.noise_std) for s in problem.sensors]
    problem = replace(problem, sensors=silent)
    found = verify(problem, JointInputState().build(problem), realisations=2, duration=2)
    assert found.verdict.passed and np.isnan(found.verdict.variance_resolution).all()
    assert not [each for each in recwarn if "weak" in str(each.message)]


def test_a_pass_names_the_one_quantity_that_it_tests_weakly(here):
    (here / "s.toml").write_text(STUDY)
    summary = backforce("verify", "s.toml", "--json").succeeded().summary
    faults = {name: entry["least_fault"] for name, entry in summary["quantities"].items()}
    assert faults["acc3"] < 0.25 < faults["p"]
    assert summary["least_fault"] == {"estimator": "jis", "quantity": "p", "excess": faults["p"]}
    (warning,) = summary["warnings"]
    assert f"{100 * faults['p']:.0f} % for p" in warning and "acc3" not in warning
    assert f"{100 * faults['p']:.0f} % for p" in (here / "s.verify.html").read_text("utf-8")


def test_a_drifting_error_that_a_tiny_campaign_passes_is_called_weak(here):
    (here / "s.toml").write_text(STUDY)
    settings = [
        'sensor=[{ name = "a3", measures = "acceleration", at = 3, noise_std = 2e-3 }]',
        'estimator={ method = "akf", walk_std = 5 }',
        "verify={ realisations = 2, duration = 2, ambient_scale = 3 }",
    ]
    options = [word for setting in settings for word in ("--set", setting)]
    finished = backforce("verify", "s.toml", "--no-report", *options).succeeded()
    assert "over 1000 % for p" in finished.err and "over 1000 %" in finished.out
