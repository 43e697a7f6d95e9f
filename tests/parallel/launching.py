"""Start programs on real ranks, and meddle with them while they run."""

import contextlib
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest
from support import Finished, run

PROGRAMS = (sys.executable, str(Path(__file__).with_name("programs.py")))


@dataclass(frozen=True)
class Mpi:
    launcher: tuple
    environment: dict

    def command(self, ranks, *words):
        return [*self.launcher, "-n", str(ranks), *map(str, words)]

    def run(self, ranks, *words, env=None, **options):
        return run(*self.command(ranks, *words), env={**self.environment, **(env or {})}, **options)


class Running:
    """A job in the background, which does not outlive the test."""

    def __init__(self, command, environment=None):
        self.process = psutil.Popen(
            [str(word) for word in command],
            env={**os.environ, **(environment or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._family = {self.process}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.communicate()

    def wait_for(self, path):
        deadline = time.monotonic() + 200
        while not Path(path).exists():
            if self.process.poll() is not None:
                pytest.fail(f"the job ended before {path} appeared: {self.finish()}")
            assert time.monotonic() < deadline, f"{path} never appeared"
            time.sleep(0.01)
        self.family()

    def family(self):
        """The launcher and all that it has started."""
        with contextlib.suppress(psutil.Error):
            self._family.update(self.process.children(recursive=True))
        return list(self._family)

    def ranks(self):
        """The living ranks by number."""
        found = {}
        for process in self.family():
            with contextlib.suppress(psutil.Error, KeyError):
                variables = process.environ()
                found[int(variables.get("OMPI_COMM_WORLD_RANK") or variables["PMI_RANK"])] = process
        return found

    def finish(self, timeout=60):
        out, err = self.process.communicate(timeout=timeout)
        return Finished(self.process.returncode, out, err)
