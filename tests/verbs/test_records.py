"""`simulate`, `noise` and `estimate` as a user runs them."""

import re
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
from recorded_chain import EXPECTED, STUDY, run, save, settings, simulated_record
from support import assert_explains_itself, assert_same_bits, backforce, datasets, on_ranks

import backforce as bf


@pytest.fixture
def record(here):
    return simulated_record(here)


def estimates(*pairs):
    run("estimate", *pairs).succeeded()
    return datasets("s.estimate.h5")["estimate"]


def test_a_simulated_record_is_read_back_with_honest_bands(record, here):
    finished = backforce("estimate", "s.toml", "--json", *settings("estimate.csv=true")).succeeded()
    stored, summary = datasets("s.estimate.h5"), finished.summary
    errors = stored["estimate"] - record[:, 3:]
    for i, figures in enumerate(summary["quantities"].values()):
        assert figures["nrmse"] == pytest.approx(errors[:, i].std() / record[:, 3 + i].std())
        np.testing.assert_allclose(figures["coverage"], EXPECTED, atol=0.02)
    assert "warning" not in finished.err
    assert_explains_itself("s.estimate.h5")
    assert_explains_itself("s.simulate.h5")
    table = np.loadtxt("s.estimate.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(
        table[:, 1:3], np.c_[stored["estimate"][:, 0], stored["std"][:, 0]]
    )
    page = (here / "s.estimate.html").read_text()
    assert "as white and as large as the filter expects" in page
    assert "<b>a2</b>" not in page
    np.testing.assert_array_equal(estimates('record.file="s.simulate.csv"'), stored["estimate"])
    python = bf.estimate(bf.build_problem(bf.load_study("s.toml")), record[:, :3])
    np.testing.assert_array_equal(python.values, np.c_[stored["estimate"], stored["states"]])


def test_an_offset_shows_as_a_bias(record):
    record[:, 2] += 1e-4
    figures = run("estimate", save(record)).summary["quantities"]["p"]
    errors = datasets("s.estimate.h5")["estimate"][:, 0] - record[:, 3]
    assert figures["bias"] == pytest.approx(errors.mean())
    assert figures["bias"] == pytest.approx(1e-4 * 1e5 / 2, rel=0.03)  # Two springs in series.
    with_mean = np.sqrt(np.mean(errors**2) / np.mean(record[:, 3] ** 2))
    assert figures["nrmse_with_mean"] == pytest.approx(with_mean)
    assert with_mean > 4 * figures["nrmse"]


def test_wrong_assumptions_are_noticed(record):
    assert "larger than the filter expects" in run("estimate", "ambient[1].assumed_std=0.5").err
    assert "are not white" in run("estimate", "structure.stiffnesses=1.1e5").err


def test_units_scales_and_means_are_undone(record):
    expected = estimates("record.remove_mean=true")
    raw = record / [9.80665, 4.0, 1e-3, 1e3, 1] + [0.1, 0.2, 0.3, 0.4, 0.5]
    keys = ["record.remove_mean=true", "sensor[2].scale=4", 'force[1].unit="kN"']
    found = estimates(save(raw, "A3 [g],a1 [V],u2 (mm),F,a2"), *keys)
    np.testing.assert_allclose(found, expected, atol=1e-8)
    np.testing.assert_allclose(
        datasets("s.estimate.h5")["reference"][:, 0], record[:, 3] - record[:, 3].mean(), atol=1e-9
    )


def test_a_faster_record_is_refused_until_it_is_decimated(record):
    times = np.arange(4000) / 200
    tone = np.sin(2 * np.pi * 3 * times)
    file = save(
        np.c_[times, np.tile(tone + np.sin(2 * np.pi * 47 * times), (5, 1)).T], "t,a3,a1,u2,F,a2"
    )
    run("estimate", file).refused("200 Hz", "50 Hz", "record.decimate = 4")
    run("estimate", file, "record.decimate=4").succeeded()
    np.testing.assert_allclose(
        datasets("s.estimate.h5")["reference"][20:-20, 0], tone[::4][20:-20], atol=3e-4
    )


def test_gaps_widen_the_bands(record):
    record[3000:3200, 1] = np.nan
    assert "lacks 200 of 10,000 samples" in run("estimate", save(record)).succeeded().err
    std = datasets("s.estimate.h5")["std"][:, 1]
    problem = bf.build_problem(bf.load_study("s.toml"))
    without = bf.build_estimator(replace(problem, sensors=problem.sensors[::2]))
    assert std[3199] == pytest.approx(without.covariance[1, 1] ** 0.5, rel=1e-3)
    assert std[3199] > 1.1 * std[2900]
    assert std[-1] == pytest.approx(std[2900])


def test_without_a_measured_force_each_sensor_is_left_out(record, here):
    (here / "s.toml").write_text(STUDY.replace(', reference = "F"', ""))
    folds = backforce("estimate", "s.toml", "--json").succeeded().summary["cross_validation"]
    np.testing.assert_allclose(folds["a1"]["coverage"], EXPECTED, atol=0.02)
    assert "static" in folds["u2"]["obstacle"]
    assert "Cross-validation" in (here / "s.estimate.html").read_text()
    record[:, 1] *= 1.5
    spoilt = run("estimate", save(record)).summary["cross_validation"]["a1"]
    assert spoilt["nrmse"] == pytest.approx(1 / 3, abs=0.1)
    assert spoilt["coverage"][1] < 0.9


def test_a_known_force_is_read_from_its_column(record):
    known = 'force=[{ name = "p", at = 3, known = true, column = "F" }]'
    figures = run("estimate", known, 'estimator.method="kalman"').summary["quantities"]
    assert list(figures) == ["<b>a2</b>"]
    np.testing.assert_allclose(figures["<b>a2</b>"]["coverage"], EXPECTED, atol=0.02)


def test_records_and_estimators_share_the_ranks_to_the_same_bits(record, here):
    save(record[:2000])
    keys = settings(
        'record.file=["s.simulate.h5", "r.csv"]',
        'estimator=[{ method = "jis" }, { method = "akf", delay = 2 }]',
        "estimate.csv=true",
        "target=[]",
    )
    summary = backforce("estimate", "s.toml", "--json", "-o", "one.h5", *keys).summary
    on_ranks(2, "estimate", "s.toml", "--no-report", "-o", "two.h5", *keys).succeeded()
    assert_same_bits("one.h5", "two.h5")
    assert_explains_itself("two.h5")
    assert (here / "one.4.csv").read_bytes() == (here / "two.4.csv").read_bytes()
    assert not list(here.glob(".*"))
    alone = estimates('record.file="r.csv"', 'estimator={ method = "akf", delay = 2 }', "target=[]")
    np.testing.assert_array_equal(datasets("two.h5")["runs/4/estimate"], alone)
    assert list(summary["estimators"]) == ["jis", "akf, delay 2"]
    assert summary["quantities"] == summary["estimators"]["jis"]["quantities"]
    assert "Comparison" in (here / "one.html").read_text()


@pytest.mark.parametrize("keys", [[], ["estimate.smooth=true", "record.filter.highpass=1"]])
def test_memory_does_not_grow_with_the_record(record, monkeypatch, keys):
    monkeypatch.setattr("backforce.series._BLOCK_VALUES", 2**14)
    monkeypatch.setattr("backforce.series._KEPT_IN_MEMORY", 2**16)
    monkeypatch.setattr("backforce.records.conditioning._BLOCK", 2**12)
    peaks = []
    for copies in (1, 8, 32):
        with h5py.File("r.h5", "w") as file:
            for name, column in zip(("a3", "a1", "u2", "F", "a2"), record.T, strict=True):
                file[name] = np.tile(column, copies)
        tracemalloc.start()
        run("estimate", 'record.file="r.h5"', "estimate.states=false", *keys).succeeded()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 8 * 24 * len(record) / 2  # Half of one added column.


@pytest.mark.parametrize(
    ("keys", "phrases"),
    [
        (['sensor[1].column="a33"'], ['no channel "a33"', 'did you mean "a3"']),
        (['sensor[1].unit="mm"'], ["sensor[1].unit", "not a unit of acceleration"]),
        (['sensor[3].column="a1"'], ["sensor[3]", "integrate = true"]),
        (["sensor[1].integrate=true"], ["sensor[1].integrate"]),
        (["record.start=500"], ["record.start", "lasts 200 s"]),
        (["record.score_from=500"], ["record.score_from"]),
        (["record.filter.lowpass=30"], ["record.filter", "25 Hz"]),
        (["sample_rate=64"], ["50 Hz", "64 Hz"]),
        (['record.file="t.simulate.h5"'], ["`backforce simulate` writes it"]),
        (['estimate.noise="s.simulate.h5"'], ["not the result", "noise"]),
        (["estimate.smooth=true", 'estimator.method="dkf"'], ["estimate.smooth", "akf"]),
    ],
)
def test_mistakes_are_explained_and_leave_nothing(record, here, keys, phrases):
    run("estimate", *keys).refused(*phrases)
    assert not list(here.glob("*estimate*"))


def test_the_footbridge_example(here):
    backforce("example", "footbridge").succeeded()
    path = here / "footbridge.toml"
    assert "synthetic" in path.read_text()

    def coverage():
        run("simulate", study=path).succeeded()
        covariance = run("noise", study=path).summary["covariance"]
        std = np.array([8, 10, 12, 7, 8, 14, 18, 22, 12, 14])
        true = np.outer(std, std) * (0.3 + 0.7 * np.eye(10))
        assert np.linalg.norm(covariance - true) < 0.1 * np.linalg.norm(true)
        forces = run("estimate", study=path).summary["quantities"].values()
        assert max(force["nrmse"] for force in forces) < 0.2
        return np.mean([force["coverage"] for force in forces], axis=0)

    np.testing.assert_allclose(coverage(), EXPECTED, atol=0.03)
    assert_explains_itself("footbridge.noise.h5")
    for verb, phrase in (("noise", "Which frequencies counted"), ("simulate", "is simulated")):
        backforce("report", f"footbridge.{verb}.h5").succeeded()
        assert phrase in (here / f"footbridge.{verb}.html").read_text()
    path.write_text(re.sub(r"(?m)^(column|integrate|filter) = .*\n", "", path.read_text()))
    np.testing.assert_allclose(coverage(), EXPECTED, atol=0.03)


def test_a_study_takes_identified_loads_as_its_own(record):
    run("simulate", "simulate.forces=false", "simulate.duration=600").succeeded()
    run("noise").succeeded()
    stated = run("analyse").summary["quantities"]["p"]["error_variance"]
    found = run("analyse", 'ambient=[{ noise = "s.noise.h5" }]').summary["quantities"]["p"]
    assert found["error_variance"] == pytest.approx(stated, rel=0.1)


@pytest.mark.parametrize(("level", "most"), [("Level2_Validation", 0.105), ("Level1", 0.075)])
def test_the_f16_shaker_force(shared, here, level, most):
    file = shared / "data" / "f16" / f"F16Data_FullMSine_{level}.csv"
    finished = run("estimate", f"record.file='{file}'", study=shared / "studies" / "f16.toml")
    assert 0.05 < finished.summary["quantities"]["shaker"]["nrmse"] < most


def test_a_name_that_ends_in_a_unit_gets_a_warning(record, here):
    (here / "s.toml").write_text(STUDY.replace('name = "a3"', 'name = "a3_g"'))
    assert 'unit = "g"' in run("estimate", save(record, "a3_g,a1,u2,F,a2")).succeeded().err


def test_another_verbs_result_is_no_record(record):
    run("noise").succeeded()
    assert "result of `noise`" in run("estimate", 'record.file="s.noise.h5"').err


def test_noise_warns_of_a_force_that_acts_in_the_record(record):
    assert f"force p varies by {np.ptp(record[:, 3]):.3g} N" in run("noise").succeeded().err
    assert "varies" not in run("noise", save(record[:, :3], "a3,a1,u2")).succeeded().err
    run("simulate", "simulate.forces=false").succeeded()
    assert "varies" not in run("noise").succeeded().err
