"""A signal outside a campaign stops the command cleanly, wherever it lands."""

import signal

import pytest
from support import EXAMPLES, backforce

from backforce.cli import commands
from backforce.errors import Interrupted
from backforce.io.sink import Sink

SIMULATE = ("simulate", EXAMPLES / "cantilever.toml", "--set", "simulate.duration=1000")


@pytest.fixture(autouse=True)
def handlers():
    """A command that was signalled keeps its handlers, since its process is about to end."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
    before = [signal.getsignal(number) for number in numbers]
    yield
    for number, handler in zip(numbers, before, strict=True):
        signal.signal(number, handler)


def test_inside_a_write_of_hdf5(here, monkeypatch):
    remembering, writes = Sink._remembering, []

    def signalled_once(sink):
        writes.append("begun")
        if len(writes) == 1:
            signal.raise_signal(signal.SIGUSR1)
        writes.append("ended")
        return remembering(sink)

    monkeypatch.setattr(Sink, "_remembering", signalled_once)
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
    run_verb = commands.run_verb

    def run_signalled(job):
        signalled()
        return run_verb(job)

    monkeypatch.setattr(commands, "run_verb", run_signalled)
    backforce(*SIMULATE).refused("stopped by SIGUSR1", status=4)
    assert not list(here.iterdir())
