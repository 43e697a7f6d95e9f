"""The placement studies on two ranks, five seeds each: about five minutes on two quiet cores."""

import resource
import time
from pathlib import Path

import pytest
from support import REPOSITORY, backforce, on_ranks

STUDIES = REPOSITORY.parent / "shared" / "studies"
# The best known objective, the excess over it that is allowed, and the seconds.
BARS = {
    "place-beam": (3.338746e-2, 1e-6, 30),
    "place-beam-fine": (5.104004e-2, 1e-6, 30),
    "place-block": (1.788008e-2, 1e-2, 300),
}


@pytest.mark.skipif(not STUDIES.is_dir(), reason="needs the outside studies in ../shared")
@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("name", BARS)
def test_the_best_known_layout_is_reached_and_verified(name, seed):
    best, excess, seconds = BARS[name]
    began = time.monotonic()
    placed = on_ranks(2, "place", STUDIES / f"{name}.toml", "--set", f"seed={seed}", "--json")
    summary, took = placed.succeeded().summary, time.monotonic() - began
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    verified = backforce("verify", Path(summary["study_file"]), "--json", "--no-report").summary
    sampled = sum(each["sample_variance"] for each in verified["quantities"].values())
    doubt = sum(each["standard_error"] for each in verified["quantities"].values())
    print(
        f"\n{name}, seed {seed}: {summary['objective']:.6e} "
        f"({summary['objective'] / best - 1:+.2%}) in {took:.1f} s, at most {megabytes:.0f} MB a "
        f"rank; verify: {verified['verdict']}, {sampled:.4e} ± {doubt:.0e}"
    )
    assert summary["objective"] <= best * (1 + excess)
    assert verified["verdict"] == "pass"
    assert abs(sampled - summary["objective"]) < 4 * doubt
    assert megabytes < 1000
    assert took < seconds
