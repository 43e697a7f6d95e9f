"""A search that release 0.1.0 saved goes on without running its trials again."""

import gzip
import shutil
from pathlib import Path

import pytest
from support import backforce

from backforce.placement import local_search, strategy

STORED = Path(__file__).parents[1] / "formats" / "version1"
SEARCHED = ["place.enumerate=false"]
CASES = {
    "place-enumerated": [],
    "place-searched": SEARCHED,
    "place-robust": [*SEARCHED, "place.draws=4", "scatter={ damping = 0.1 }"],
}


@pytest.mark.parametrize("name", CASES)
def test_no_stored_trial_is_run_again(here, monkeypatch, name):
    for file in ("linear.toml", "linear.csv"):
        shutil.copy(STORED / file, here)
    Path("now.h5").write_bytes(gzip.decompress((STORED / f"{name}.h5.gz").read_bytes()))
    again = []
    monkeypatch.setattr(local_search.Trial, "__call__", lambda *given: again.append(given))
    monkeypatch.setattr(strategy, "_score_share", lambda *given: again.append(given))
    settings = [word for setting in CASES[name] for word in ("--set", setting)]
    options = ["-o", "now.h5", "--resume", "--json", "--no-report"]
    summary = backforce("place", "linear.toml", *settings, *options).succeeded().summary
    assert not again
    assert summary["trials"] == (6 if CASES[name] else 0)
