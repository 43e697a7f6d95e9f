"""The real command under a launcher."""

import os
import subprocess
import sys

import pytest
from support import BACKFORCE, EXAMPLES, assert_same_bits, backforce, mpirun, on_ranks, run

VERIFY = ("verify", EXAMPLES / "cantilever.toml", "--set", "verify.duration=2", "--no-report")


@pytest.mark.parametrize(("ranks", "realisations"), [(2, 45), (3, 45), (3, 2)])
def test_verify_gives_the_bits_of_one_rank(mpi, here, ranks, realisations):
    arguments = (*VERIFY, "--set", f"verify.realisations={realisations}")
    backforce(*arguments, "-o", "one.h5").succeeded()
    many = mpi.run(ranks, *BACKFORCE, *arguments, "-o", "many.h5").succeeded()
    assert_same_bits("one.h5", "many.h5")
    assert many.out.count("verdict") == 1
    assert "\r" not in many.err


def test_verify_runs_without_any_mpi_library(here):
    missing = {"MPI4PY_LIBMPI": str(here / "libmpi.so")}
    assert run(*BACKFORCE, *VERIFY, "--json", env=missing).succeeded().summary["verdict"] == "pass"
    assert run(*BACKFORCE, "doctor", "--json", env=missing).succeeded().summary["mpi"] is None


@pytest.mark.skipif(not os.path.isdir("/proc"), reason="finds the launcher's terminal in /proc")
def test_the_bar_is_drawn_although_the_launcher_gives_its_ranks_pipes(here):
    screen, terminal = os.openpty()
    subprocess.run(
        [*mpirun(2), *BACKFORCE, *VERIFY],
        env={**os.environ, "TERM": "xterm"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        timeout=200,
        check=True,
    )
    shown = os.read(screen, 100_000).decode(errors="replace")
    os.close(screen)
    os.close(terminal)
    assert "\rverify:   0% |" in shown


def test_what_a_library_prints_stays_out_of_the_json(default_mpi, here):
    program = (
        "import atexit, os; from backforce.cli.main import main\n"
        "atexit.register(os.write, 1, b'noise'); main()"
    )
    check = ("check", EXAMPLES / "cantilever.toml", "--json", "--no-report")
    ended = default_mpi.run(2, sys.executable, "-c", program, *check).succeeded()
    assert ended.summary["verdict"] == "pass"
    assert ended.err.count("noise") == 2


def test_doctor_reports_what_the_ranks_find():
    found = on_ranks(2, "doctor", "--json").succeeded().summary
    assert found["ranks"] == found["hosts"][0]["ranks"] == 2
    assert found["mpi"].startswith(("MPICH", "Open MPI"))
    assert found["vector_bits"] in (128, 256, 512)
