"""A result of every verb and a checkpoint of every kind of campaign, as release 0.1.0 left them."""

import gzip
import shutil
import tomllib
from pathlib import Path

import pytest
from support import backforce, datasets

from backforce.results.checkpoint import load_campaigns
from backforce.results.hdf5 import open_result, read_summary

STORED = Path(__file__).with_name("version1")
CASES = tomllib.loads((STORED / "cases.toml").read_text())
CAMPAIGNS = [name for name in CASES if (STORED / f"{name}.checkpoint.gz").exists()]


@pytest.fixture(autouse=True)
def studies(here):
    for pattern in ("*.toml", "*.csv"):
        for path in STORED.glob(pattern):
            shutil.copy(path, here)


def unpack(name, copy):
    Path(copy).write_bytes(gzip.decompress((STORED / f"{name}.gz").read_bytes()))
    return Path(copy)


def stored_summary(name):
    with open_result(unpack(f"{name}.h5", "then.h5")) as file:
        return read_summary(file)


def run_case(name, *options):
    verb, study, *settings = CASES[name]
    overrides = [word for setting in settings for word in ("--set", setting)]
    finished = backforce(verb, study, *overrides, "-o", "now.h5", "--json", "--no-report", *options)
    assert finished.status in (0, 1), finished.err
    return finished.summary


def keys(summary, prefix=""):
    for key, value in summary.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def figures(summary):
    """What a campaign is run for."""
    for case in summary.get("cases", [summary]):
        yield case.get("objective", 0)
        yield from case.get("frequencies_hz", ())
        for each in (*case.get("quantities", {}).values(), *case.get("parameters", {}).values()):
            yield from (each.get(key, 0) for key in ("error_variance", "rmse"))
            yield each.get("ensemble", {}).get("mean", 0)


@pytest.mark.parametrize("name", CASES)
def test_the_result_still_gives_its_report(here, name):
    backforce("report", unpack(f"{name}.h5", "then.h5"), "-o", "r.html").succeeded()
    page = (here / "r.html").read_text("utf-8")
    assert "A stored " in page
    assert "<table" in page


@pytest.mark.parametrize("name", CASES)
def test_the_same_command_still_stores_every_key_and_dataset(name):
    then, now = stored_summary(name), run_case(name)
    assert set(keys(then)) <= set(keys(now))
    assert datasets("then.h5").keys() <= datasets("now.h5").keys()


@pytest.mark.parametrize("finished", [False, True])
@pytest.mark.parametrize("name", CAMPAIGNS)
def test_the_saved_campaign_still_goes_on(name, finished):
    if finished:
        unpack(f"{name}.h5", "now.h5")
    else:
        saved = load_campaigns(unpack(f"{name}.checkpoint", "now.h5.checkpoint"))
        assert any(values.size for each in saved for values in each.state.values())
    then, now = stored_summary(name), run_case(name, "--resume")
    assert list(figures(now)) == pytest.approx(list(figures(then)), rel=1e-4)
    first = now.get("cases", [now])[0]
    assert all(count > 0 for key, count in first.items() if key.startswith("resumed_"))
