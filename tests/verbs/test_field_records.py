"""`estimate` and `tune` on records with faults, wrong models and fatigue."""

import json

import numpy as np
import pytest
import rainflow
from recorded_chain import run, save, settings, simulated_record
from support import assert_explains_itself, backforce, datasets

SHORT = "record.stop=60"


@pytest.fixture(autouse=True)
def record(here):
    simulated_record(here)


def mends(summary):
    keys = {key: value for each in summary["suspects"] for key, value in each["keys"].items()}
    return [f"{key}={json.dumps(value)}" for key, value in keys.items()]


def test_the_keys_of_the_suspects_mend_the_record(here):
    rows = datasets("s.simulate.h5")["record"][:3000]
    file = save(rows[:, [1, 0, 2, 3, 4]] * [1, 1, -1e3, 1, 1], "a3,a1,u2 [mm],F,a2")
    finished = backforce("estimate", "s.toml", "--json", *settings(file))
    found = {each["fault"]: each["sensors"] for each in finished.summary["suspects"]}
    assert found == {"exchanged": ["a3", "a1"], "reversed": ["u2"]}
    assert len(finished.summary["warnings"]) == 1
    assert "sensor[3].scale = -0.001" in (here / "s.estimate.html").read_text()
    assert_explains_itself("s.estimate.h5")
    mended = run("estimate", file, *mends(finished.summary)).summary
    assert (mended["finding"]["verdict"], mended["suspects"]) == ("sound", [])


def test_assuming_too_much_is_harmless():
    summary = run("estimate", SHORT, "ambient[1].assumed_std=8").summary
    assert (summary["finding"]["verdict"], summary["warnings"]) == ("harmless", [])
    assert summary["quantities"]["p"]["coverage"][1] > 0.95


def test_an_unstable_estimator_does_not_stop_a_comparison():
    both = 'estimator=[{ method = "jis" }, { method = "akf", walk_std = 20 }]'
    summary = run(
        "estimate",
        SHORT,
        both,
        'sensor=[{ name = "u2", measures = "displacement", at = 2, noise_std = 1e-5 }]',
    ).summary
    assert any("jis is left out" in text for text in summary["warnings"])
    assert summary["quantities"]["p"]["std"] > 0


def test_fatigue_is_summed_over_records(here):
    save(datasets("s.simulate.h5")["record"][:1000])
    keys = [
        'record.file=["s.simulate.h5", "r.csv"]',
        "target[1].fatigue={ slope = 3, strength = 2 }",
    ]
    summary = backforce("estimate", "s.toml", "--json", *settings(SHORT, *keys)).summary
    stored, figures = datasets("s.estimate.h5"), summary["quantities"]["<b>a2</b>"]["fatigue"]
    for side, key in (("estimate", "equivalent_range"), ("reference", "reference_range")):
        cycles = [
            c for n in (1, 2) for c in rainflow.count_cycles(stored[f"runs/{n}/{side}"][:, 1])
        ]
        total = sum(count * size**3 for size, count in cycles)
        assert figures[key] == pytest.approx((total / 80) ** (1 / 3))
    assert figures["reference_damage"] == pytest.approx(total / 2**3 / 2e6)
    assert "Fatigue over all records" in (here / "s.estimate.html").read_text()
    assert_explains_itself("s.estimate.h5")


def test_a_calibrated_study_covers_a_later_stretch_without_a_reference(here):
    wrong = "structure.stiffnesses=[1.2e5, 0.9e5, 1e5]"
    tuned = run(
        "tune",
        wrong,
        SHORT,
        'tune.against="reference"',
        "tune.trials=4",
        'tune.vary=["model_error"]',
    ).summary
    assert tuned["objective"] < tuned["objective_before"]
    later = ["record.start=100", "record.stop=200", "estimate.suspects=false"]
    before = run("estimate", wrong, *later).summary["quantities"]["p"]
    backforce("estimate", "s.tune.toml", "-o", "later.h5", *settings(*later)).succeeded()
    stored = datasets("later.h5")
    assert stored["nrmse"][0] < before["nrmse"]
    np.testing.assert_allclose(stored["coverage"], [[0.683, 0.954, 0.997]] * 2, atol=0.04)
    assert "measured error in s.simulate.h5" in (here / "later.html").read_text()
    assert_explains_itself("later.h5")


def test_blind_tuning_leaves_the_sensors_and_a_right_model_alone():
    finished = run("tune", "record.stop=30", "tune.trials=2").succeeded()
    values = {name: each["value"] for name, each in finished.summary["assumptions"].items()}
    assert values["sensor.a3"] == 0.002
    assert values["ambient.1"] == pytest.approx(2, rel=0.1)
    assert values["model_error"] ** 2 < 0.1 * 2**2 / 100  # A tenth of a load on one mass.
    assert not finished.summary["warnings"]


def test_mistakes_name_their_key():
    run("estimate", 'estimate.bands="scatter"').refused("estimate.bands", "[scatter]")
    unmeasured = ['force=[{ name = "p", at = 3 }]', "target=[]", 'tune.against="reference"']
    run("tune", *unmeasured).refused("tune.against", "`reference`")


def test_a_reversed_sensor_is_found_in_spite_of_the_f16_s_model(shared):
    summary = run("estimate", "sensor[2].scale=-1", study=shared / "studies" / "f16.toml").summary
    assert [(each["fault"], each["keys"]) for each in summary["suspects"]] == [
        ("reversed", {"sensor[2].scale": 1.0})
    ]


def test_the_shake_table_s_faults(shared):
    study = shared / "studies" / "shake-table.toml"
    summary = run("estimate", study=study).summary
    found = {(each["fault"], *each["sensors"]): each["size"] for each in summary["suspects"]}
    assert found == {
        ("exchanged", "a1", "a2"): [],
        ("reversed", "a3"): [],
        ("late", "a2"): [pytest.approx(4.1 / 120, abs=0.1 / 120)],
        ("late", "a3"): [pytest.approx(3.2 / 120, abs=0.1 / 120)],
    }
    mended = run("estimate", *mends(summary), "record.lag=0.00833", study=study).summary
    assert mended["quantities"]["ground"]["nrmse"] < 0.2
    assert not mended["suspects"]
