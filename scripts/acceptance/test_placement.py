"""The placement studies on two ranks, five seeds each: about five minutes on two quiet cores.

The large ones (`-k large`) take about an hour.
"""

import os
import resource
import runpy
import shutil
import time
from dataclasses import replace
from pathlib import Path

import pytest
from support import REPOSITORY, backforce, on_ranks

import backforce as bf
from backforce.study.methods import build_method
from backforce.study.searches import build_candidates, build_objective

STUDIES = REPOSITORY.parent / "shared" / "studies"
# The best known objective, the excess over it that is allowed, and the seconds.
BARS = {
    "place-beam": (3.338746e-2, 1e-6, 30),
    "place-beam-fine": (5.104004e-2, 1e-6, 30),
    "place-block": (1.768206e-2, 1e-6, 300),
}


VARIANTS = ["coloured", "scatter", "lose_one", "truth", "latent", "delay", "band", "coloured_delay"]
VARIANTS += ["latent_delay", "scatter_lose_one", "everything"]
pytestmark = pytest.mark.skipif(not STUDIES.is_dir(), reason="needs the studies in ../shared")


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


def placed(study, *settings):
    """The summary, the wall time and the processor time of a run on two ranks."""
    options = [word for setting in settings for word in ("--set", setting)]
    began, before = time.monotonic(), sum(os.times()[2:4])
    summary = (
        on_ranks(2, "place", study, *options, "--json", "--no-report", timeout=1800)
        .succeeded()
        .summary
    )
    took, used = time.monotonic() - began, sum(os.times()[2:4]) - before
    print(f"\n{study} {settings}: {summary['objective']:.6e} in {took:.0f} s, {used:.0f} CPU s")
    assert summary["converged"]
    assert all(
        value is None or summary["objective"] < value for value in summary["baselines"].values()
    )
    return summary, took, used


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_large_bridge(seed):
    runpy.run_path(STUDIES / "large" / "bridge.py")
    summary, _, used = placed("place.toml", f"seed={seed}", 'place.front="none"')
    assert summary["objective"] < 1.001 * 7.69417e8
    assert used < 120


def test_the_large_bridge_with_triaxial_sensors_in_coherent_wind():
    runpy.run_path(STUDIES / "large" / "bridge.py")
    study = Path(shutil.copy(Path(__file__).with_name("large-bridge.toml"), "."))
    assert len(study.read_text().splitlines()) < 40
    summary = placed(study)[0]
    assert len(summary["sensors"]) == 24
    verified = on_ranks(2, "verify", summary["study_file"], "--json", "--no-report").summary
    assert verified["verdict"] == "pass"


def test_the_large_panel():
    runpy.run_path(STUDIES / "large" / "panel.py")
    assert placed("place.toml")[1] < 900
    assert resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss < 3e6


@pytest.fixture(scope="module")
def plain_winner():
    study = bf.load_study(STUDIES / "place-block.toml")
    problem = bf.build_problem(study)
    kinds = build_candidates(study, problem)
    return bf.place(problem, kinds, sensors=12, search=bf.Search(1)).problem.sensors


@pytest.mark.parametrize("name", VARIANTS)
def test_a_large_block_variant_beats_the_plain_winner(name, plain_winner):
    runpy.run_path(STUDIES / "large" / "block.py")
    summary, took, _ = placed(f"{name}.toml")
    study = bf.load_study(f"{name}.toml")
    problem = replace(bf.build_problem(study), sensors=plain_winner)
    criterion = build_objective(study, "place").criterion(problem, study.spec.seed)
    ratio = summary["objective"] / criterion(problem, build_method(study))
    print(f"  {ratio:.5f} times the plain study's winner")
    assert ratio <= 1 + 1e-6
    assert took < 600
