from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from cases import run_system
from support import backforce

from backforce.estimators.methods import LatentForce
from backforce.models.chain import chain
from backforce.models.components import Force, Target
from backforce.models.fatigue import Fatigue
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.signals import Sine, White
from backforce.montecarlo.verification import verify

rainflow = pytest.importorskip("rainflow")
pytestmark = pytest.mark.filterwarnings("ignore::backforce.errors.BackforceWarning")

METHOD = LatentForce(std=1.0, length=0.05, smoothness=0.5)
TOWER = Problem(
    chain([1, 1], [400, 400], 0.03),
    40,
    [Force("p", 2, White(1.0))],
    [Sensor("a", "acceleration", 2, 1.0)],
    [Target("top", "displacement", 2), Target("base", "displacement", 1, Fatigue(4))],
)


def test_bias_and_scatter_are_those_of_plain_records_counted_by_the_rainflow_package():
    estimator, rng, count = METHOD.build(TOWER), np.random.default_rng(0), 48
    found = verify(TOWER, estimator, realisations=512, duration=25, segment=64).fatigue
    plant, sums = TOWER.plant, []
    for _ in range(count):
        system = plant.A, plant.B[0], plant.C, plant.D[0], 1
        outputs = scipy.signal.dlsim(system, rng.standard_normal((1400, 2)))[1]
        histories = outputs[400:, 3], run_system(estimator.system, outputs[:, :1])[400:, 2]
        sums.append([sum(n * size**4 for size, n in rainflow.count_cycles(x)) for x in histories])
    true, estimated = np.transpose(sums)
    errors, ratios = found["base"], estimated / true
    assert list(found) == ["base"]
    assert abs(errors.damage_bias) > 5 * errors.damage_standard_error
    slack = 3.5 * ratios.std() / count**0.5
    assert errors.damage_bias == pytest.approx(ratios.mean() - 1, abs=slack)
    assert errors.damage_scatter == pytest.approx(ratios.std(), rel=0.35)
    assert errors.range_bias == pytest.approx(np.mean(ratios**0.25) - 1, abs=slack / 3)
    assert errors.true_range == pytest.approx(np.mean((true / 25) ** 0.25), rel=0.08)


@pytest.mark.parametrize("settling", [None, 60.0])
def test_a_sine_through_a_wrong_gain_has_the_closed_form(settling):
    sensors = [Sensor("u", "displacement", 1, 0.0, 1e-9, gain_error=-0.1)]
    targets = [Target("base", "displacement", 1, Fatigue(3, strength=1.0))]
    problem = replace(
        TOWER, forces=[Force("p", 2, Sine(4.0, 0.1))], sensors=sensors, targets=targets
    )
    found = verify(problem, METHOD.build(problem), realisations=8, duration=1000, settling=settling)
    errors = found.fatigue["base"]
    assert errors.true_range == pytest.approx(2 * 4.0 / 400 * 0.1 ** (1 / 3), rel=0.01)
    assert (errors.range_bias, errors.damage_bias) == pytest.approx((-0.1, 0.9**3 - 1), abs=1e-5)


def test_the_verb_reports_it(here):
    (here / "s.toml").write_text("""
sample_rate = 40
hold = "band-limited"
structure = { type = "chain", storeys = 2, masses = 1, stiffnesses = 400, damping_ratio = 0.03 }
estimator = { method = "latent-force" }
sensor = [{ name = "a", measures = "acceleration", at = 2, noise_std = 1 }]
target = [{ name = "base", measures = "displacement", at = 1, fatigue = { slope = 4 } }]
verify = { realisations = 16, duration = 50 }

[[force]]
name = "p"
at = 2
signal = { type = "psd", psd = "0.1 / (1 + f)" }
prior = { type = "matern", std = 1, length = 0.05 }
""")
    summary = backforce("verify", "s.toml", "--json").succeeded().summary
    assert "fatigue" not in summary["quantities"]["p"]
    bias = summary["quantities"]["base"]["fatigue"]["damage_bias"]
    assert f"{100 * bias:+.1f} %" in (here / "s.verify.html").read_text("utf-8")
    again = backforce("verify", "s.toml", "--resume", "--no-report").succeeded()
    assert f"{100 * bias:+.1f} % ±" in again.out
