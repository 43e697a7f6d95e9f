"""The command, with SIGUSR1 at one moment: `python signalled.py MOMENT RANK ARGUMENTS...`."""

import importlib
import os
import signal
import sys

from backforce.cli.main import main
from backforce.launcher import find_launcher


def send(kill=os.kill, process=os.getpid(), number=signal.SIGUSR1):  # noqa: B008
    kill(process, number)


class Last:
    """Collected after Python has dropped its signal handlers."""

    def __del__(self, send=send):
        send()


class HalfBuilt:
    """Like the compiler's objects, it cannot be finalised unless it was initialised."""

    def __init__(self):
        send()
        self.parts = []

    def __del__(self):
        self.parts.clear()


def before(function, act=send):
    module, _, name = function.rpartition(".")
    module = importlib.import_module(f"backforce.{module}")
    original = getattr(module, name)

    def signalled(*arguments):
        act()
        return original(*arguments)

    setattr(module, name, signalled)


if __name__ == "__main__":
    moment, rank = sys.argv.pop(1), int(sys.argv.pop(1))
    if find_launcher().rank == rank:
        if moment == "exit":
            sys.last = Last()
        elif moment == "building":
            before("verbs.run_study.run_verb", HalfBuilt)
        else:
            before(moment)
    main()
