"""Files that release 0.1.0 wrote must keep opening. Never make them again: add a new folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import backforce, datasets

from backforce.results.hdf5 import open_result, read_summary

STORED = Path(__file__).with_name("version1")


def test_the_result_still_gives_its_report(here):
    backforce("report", STORED / "result.h5", "-o", "r.html").succeeded()
    page = (here / "r.html").read_text("utf-8")
    lowest_hertz = np.sqrt(10 * (3 - np.sqrt(5)) / 2) / (2 * np.pi)
    assert "Pass: the simulation agrees" in page
    assert f">{lowest_hertz:.4f}<" in page


@pytest.mark.parametrize("resolved", [False, True])
def test_the_study_still_means_the_same_and_nothing_stored_was_renamed(here, resolved):
    shutil.copy(STORED / "study.toml", "s.toml")
    with open_result(STORED / "result.h5") as file:
        then = read_summary(file)
        if resolved:
            (here / "s.toml").write_text(file.attrs["study"])
    now = backforce("verify", "s.toml", "--json", "--no-report").succeeded().summary
    assert then.keys() <= now.keys()
    assert then["quantities"]["p"].keys() <= now["quantities"]["p"].keys()
    assert now["quantities"]["p"]["parts"] == pytest.approx(then["quantities"]["p"]["parts"])
    assert datasets(STORED / "result.h5").keys() <= datasets("s.verify.h5").keys()


@pytest.mark.parametrize(
    ("name", "copy"), [("stopped.checkpoint", "r.h5.checkpoint"), ("result.h5", "r.h5")]
)
def test_the_saved_campaign_still_goes_on(here, name, copy):
    shutil.copy(STORED / name, copy)
    command = ("verify", STORED / "study.toml", "--json", "--no-report")
    longer = ("--set", "verify.realisations=96")
    resumed = backforce(*command, *longer, "-o", "r.h5", "--resume").succeeded().summary
    unbroken = backforce(*command, *longer).succeeded().summary
    assert resumed["resumed_realisations"] > 0
    for key in ("sample_variance", "standard_error"):
        assert resumed["quantities"]["p"][key] == pytest.approx(unbroken["quantities"]["p"][key])
