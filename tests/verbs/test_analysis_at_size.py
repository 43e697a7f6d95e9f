"""`analyse` with fields, imperfect sensors, too little memory, and an estimator that fails."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, assert_explains_itself, backforce, datasets

from backforce.verbs.shared import analysis_size

pytestmark = pytest.mark.usefixtures("here")

FIELD = """
[[target]]
name = "strain"
measures = "strain"
at = { from = 0.0, to = 0.975, step = 0.025 }
"""


@pytest.fixture
def study(here):
    text = (EXAMPLES / "cantilever.toml").read_text()
    Path("beam.toml").write_text(text + FIELD)
    return "beam.toml"


def run(study, *changes, verb="analyse", report=False):
    sets = [word for change in ("analyse.frequencies=64", *changes) for word in ("--set", change)]
    options = [] if report else ["--no-report"]
    return backforce(verb, study, "--json", "--force", "-o", "out.h5", *options, *sets)


def test_totals_are_those_of_the_full_result_and_keep_the_worst_in_detail(study):
    summary = run(study).succeeded().summary
    full = datasets("out.h5")
    run(study, 'analyse.detail="totals"', report=True).succeeded()
    assert_explains_itself("out.h5")
    totals, variances = datasets("out.h5"), full["errors/error_variance"][0, 2:]
    assert not {"errors/psd_by_source", "transfer/filter"} & set(totals)
    for name in ("psd", "variance_by_source", "autocorrelation"):
        assert np.array_equal(totals[f"errors/{name}"], full[f"errors/{name}"])
    index = totals["selected/index"]
    assert index[:3].tolist() == [0, 1, 2 + variances.argmax()]
    shares = full["errors/psd_by_source"][..., index]
    assert totals["selected/psd_by_source"] == pytest.approx(shares, rel=1e-6, abs=0)
    assert totals["selected/filter"] == pytest.approx(full["transfer/filter"][:, :, index])

    assert summary["fields"]["strain"] == {
        "targets": 40,
        "unit": "m/m",
        "mean_variance": pytest.approx(variances.mean(), abs=0),
        "worst_variance": variances.max(),
        "worst": list(summary["quantities"])[index[2]],
    }
    page = Path("out.html").read_text("utf-8")
    assert "Over the 40 targets of strain" in page
    assert "RMS error (m/m)" in page


def test_each_error_of_the_sensors_has_its_share():
    changes = ["sensor.d4.offset=2e-5", "sensor.a9.gain_error=0.02", "sensor.d4.gain_error=0.02"]
    changes += ['force.p.signal={type="white", std=50}']
    force = run(EXAMPLES / "cantilever.toml", *changes).succeeded().summary["quantities"]["p"]
    assert_explains_itself("out.h5")
    bias = 5.5337e4 * 2e-5
    assert force["bias"] == pytest.approx(bias, rel=1e-4)
    expected = {"none": 5.181337e-2, "gain": (0.02 * 50) ** 2, "offset": bias**2}
    assert force["sensor_errors"] == pytest.approx(expected, rel=3e-3)
    assert force["error_variance"] == pytest.approx(sum(force["sensor_errors"].values()))
    by_sensor = datasets("out.h5")["errors/variance_by_faulty_sensor"][0, :, 0]
    alone = run(EXAMPLES / "cantilever.toml", changes[1], changes[3]).summary["quantities"]["p"]
    assert by_sensor[0] == pytest.approx(alone["error_variance"] - alone["filter_variance"])


def test_an_ensemble_of_sensors_has_the_mean_that_their_scatter_gives():
    changes = ["scatter.offset={d4=2e-5}", "scatter.gain=1e-3", "scatter.members=100"]
    finished = run(EXAMPLES / "cantilever.toml", *changes, "analyse.frequencies=16")
    ensemble = finished.succeeded().summary["quantities"]["p"]["ensemble"]
    assert ensemble["matters_most"] == "offset"
    # The mean of 100 squared normal numbers has a standard deviation of 14 %.
    assert ensemble["mean"] - 5.18e-2 == pytest.approx((5.5337e4 * 2e-5) ** 2, rel=0.45)


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        (['analyse.detail="full"', "analyse.frequencies=40000"], 'analyse.detail = "totals"'),
        (["analyse.frequencies=300000"], "analyse.frequencies = "),
        (["analyse.lags=100000"], "analyse.lags = "),
    ],
)
def test_the_memory_guards_advice_fits_in_the_memory_left(study, monkeypatch, changes, advice):
    left = 260 * 2**20
    monkeypatch.setattr(analysis_size, "memory_left", lambda: left)
    refused = run(study, *changes)
    refused.refused(advice)
    mends = re.findall(r'(analyse\.\w+) = ("\w+"|\w+)', refused.err)
    tracemalloc.start()
    try:
        run(study, *changes, *map("=".join, mends)).succeeded()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert left / 5 < peak < left


def test_an_estimator_without_a_stable_filter_is_left_out_of_a_comparison():
    text = (EXAMPLES / "cantilever.toml").read_text()
    methods = [
        'method = "jis"',
        'method = "akf"\nwalk_std = 1.0',
        'method = "latent-force"\nstd = 1.0',
    ]
    Path("three.toml").write_text(text + "".join(f"\n[[estimator]]\n{m}\n" for m in methods))
    changes = 'sensor.d4.measures="acceleration"', "sensor.d4.noise_std=0.01"
    summary = run("three.toml", *changes).succeeded().summary
    assert list(summary["estimators"]) == ["akf", "latent-force"]
    assert any(text.startswith("jis is left out") for text in summary["warnings"])
