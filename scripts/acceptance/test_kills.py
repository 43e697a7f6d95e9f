"""Fifty kills at random moments, of one rank or of the whole job, over every kind of campaign."""

import random

import pytest
from parallel.killing import kill_and_resume
from support import EXAMPLES

# The verb, the example, the table that sets the checkpoints, further settings, and the kills.
CAMPAIGNS = {
    "white": ("verify", "cantilever", "verify", ["verify.realisations=100"], 7),
    "coloured": ("verify", "cantilever-coloured", "verify", ["verify.realisations=48"], 3),
    "place": ("place", "place-beam-fine", "place", ["place.trials=24", 'place.front="none"'], 5),
    "tune": ("tune", "cantilever-coloured", "tune", ["tune.trials=32"], 4),
    "ensemble": (
        "analyse",
        "cantilever",
        "analyse",
        ["scatter.frequencies=0.01", "scatter.members=100"],
        3,
    ),
    "nonlinear": ("verify", "duffing", "verify", ["verify.realisations=64"], 3),
}


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_killed_campaigns_resume_to_the_same_bits(mpi, name):
    verb, example, table, settings, kills = CAMPAIGNS[name]
    arguments = [verb, EXAMPLES / f"{example}.toml"]
    for setting in (*settings, f"{table}.checkpoint_seconds=0"):
        arguments += ["--set", setting]
    print(name, kill_and_resume(mpi, arguments, kills, random.Random(f"{name} {mpi.launcher[0]}")))
