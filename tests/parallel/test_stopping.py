"""A signal outside a campaign stops the command cleanly, wherever it lands."""

import signal
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, backforce

from backforce.cli import commands
from backforce.errors import Interrupted
from backforce.results.full_disk import ErrorDeferringFile
from backforce.verbs import run_study

SIMULATE = ("simulate", EXAMPLES / "cantilever.toml", "--set", "simulate.duration=1000")
SIGNALLED = (sys.executable, Path(__file__).with_name("signalled.py"))


@pytest.fixture(autouse=True)
def handlers():
    """A command that was signalled keeps its handlers, since its process is about to end."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
    before = [signal.getsignal(number) for number in numbers]
    hook = sys.unraisablehook
    yield
    sys.unraisablehook = hook
    for number, handler in zip(numbers, before, strict=True):
        signal.signal(number, handler)


def test_inside_a_write_of_hdf5(here, monkeypatch):
    remembering, writes = ErrorDeferringFile._remembering, []

    def signalled_once(sink):
        writes.append("begun")
        if len(writes) == 1:
            signal.raise_signal(signal.SIGUSR1)
        writes.append("ended")
        return remembering(sink)

    monkeypatch.setattr(ErrorDeferringFile, "_remembering", signalled_once)
    backforce(*SIMULATE).refused("stopped by SIGUSR1", status=4)
    assert writes.count("begun") == writes.count("ended")
    assert not list(here.iterdir())


class Finalised:
    def __del__(self):
        signal.raise_signal(signal.SIGUSR1)


def disguised():
    try:
        signal.raise_signal(signal.SIGUSR1)
    except Interrupted as error:
        raise ImportError("initialisation failed") from error


@pytest.mark.parametrize("signalled", [Finalised, disguised])
def test_where_python_drops_or_disguises_the_exception(here, monkeypatch, signalled):
    run_verb = run_study.run_verb

    def run_signalled(job):
        signalled()
        return run_verb(job)

    monkeypatch.setattr(run_study, "run_verb", run_signalled)
    backforce(*SIMULATE).refused("stopped by SIGUSR1", status=4)
    assert not list(here.iterdir())


@pytest.mark.parametrize("rank", [0, 1])
def test_while_the_ranks_start(mpi, here, rank):
    verify = ("verify", EXAMPLES / "cantilever.toml", "--set", "verify.realisations=100000")
    ended = mpi.run(2, *SIGNALLED, "parallel.mpi.startup.start_mpi", rank, *verify, timeout=120)
    ended.refused("stopped by SIGUSR1", status=4)


@pytest.mark.parametrize(
    ("moment", "rank"), [("verbs.run_study.write_page", 0), ("cli.main._print", 0), ("exit", 1)]
)
def test_once_the_result_is_whole_the_verdict_stands(default_mpi, here, moment, rank):
    check = ("check", EXAMPLES / "cantilever.toml", "--set", "sensor.a9.measures=displacement")
    ended = default_mpi.run(2, *SIGNALLED, moment, rank, *check, "--json")
    assert (ended.status, ended.summary["verdict"]) == (1, "fail")
    assert {path.suffix for path in here.iterdir()} == {".h5", ".html"}


def test_while_an_object_is_half_built(default_mpi, here):
    ended = default_mpi.run(2, *SIGNALLED, "building", 0, *SIMULATE)
    ended.refused("stopped by SIGUSR1", status=4)


def test_in_a_verb_without_a_study(here, monkeypatch):
    monkeypatch.setattr(
        commands, "write_report", lambda *_, **__: signal.raise_signal(signal.SIGUSR1)
    )
    backforce("report", "any.h5").refused("stopped by SIGUSR1", status=4)
