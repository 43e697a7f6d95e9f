"""Ways to run the command in tests, and checks on what it writes."""

import contextlib
import io
import json
import os
import shlex
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

from backforce.cli.main import run_command

REPOSITORY = Path(__file__).resolve().parents[1]
EXAMPLES = REPOSITORY / "src" / "backforce" / "examples"
BACKFORCE = (sys.executable, "-m", "backforce")


@dataclass(frozen=True)
class Finished:
    status: int
    out: str
    err: str

    @property
    def summary(self):
        """Standard output under --json, which must be strict JSON and nothing else."""
        assert self.out, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))

    def succeeded(self):
        assert self.status == 0, self.err + self.out
        return self

    def refused(self, *phrases, status=2):
        """Assert one clear message that holds all the phrases."""
        assert self.status == status, self.err + self.out
        assert "Traceback" not in self.err
        assert self.err.count("backforce: ") == 1, self.err
        for phrase in phrases:
            assert phrase in self.err
        return self


def backforce(*arguments):
    """Run the command in this process. The fixture `here` gives it a folder to write in."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = run_command([str(argument) for argument in arguments])
    return Finished(status, out.getvalue(), err.getvalue())


def mpirun(ranks):
    """The launcher in BACKFORCE_TEST_MPIRUN, which may have options, or the one beside Python."""
    launcher = shlex.split(os.environ.get("BACKFORCE_TEST_MPIRUN", ""))
    if not launcher:
        beside = Path(sys.executable).with_name("mpirun")
        if not beside.exists():
            pytest.skip("needs the mpich extra, or a launcher in BACKFORCE_TEST_MPIRUN")
        launcher = [str(beside)]
    return [*launcher, "-n", str(ranks)]


def run(*command, cwd=None, env=None, timeout=300):
    """Run a program to its end. `env` adds to the environment. A hang fails the test."""
    with subprocess.Popen(
        [str(word) for word in command],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            pytest.fail(f"still running after {timeout} s: {command}")
    return Finished(process.returncode, out, err)


def on_ranks(ranks, *arguments, **options):
    """Run the command on real MPI ranks, with the options of `run`."""
    return run(*mpirun(ranks), *BACKFORCE, *arguments, **options)


def datasets(path):
    """Every dataset of a result by its path, apart from the state kept for --resume."""
    found = {}
    with h5py.File(path, "r", locking=False) as file:
        for name, dataset in _walk(file):
            found[name] = dataset[()]
    return found


def assert_same_bits(first, second):
    """Two result files hold the same datasets."""
    ours, theirs = datasets(first), datasets(second)
    assert ours.keys() == theirs.keys()
    for name, values in ours.items():
        np.testing.assert_array_equal(values, theirs[name], err_msg=name, strict=True)


def assert_explains_itself(path):
    """Every dataset has a unit, a description and a scale on each axis."""
    with h5py.File(path, "r", locking=False) as file:
        assert {"format_version", "verb", "summary", "study", "seed", "versions"} <= set(file.attrs)
        for name, dataset in _walk(file):
            assert dataset.attrs["description"], name
            if dataset.is_scale:
                assert "unit" in dataset.attrs, name
                continue
            assert dataset.attrs["unit"] or dataset.dtype.kind in "Ob", name
            for dimension, length in zip(dataset.dims, dataset.shape, strict=True):
                assert dimension.label, name
                assert len(dimension[0]) == length, name


def _walk(group, prefix=""):
    for name, member in group.items():
        if isinstance(member, h5py.Dataset):
            yield prefix + name, member
        elif prefix + name != "checkpoint":
            yield from _walk(member, f"{prefix}{name}/")
