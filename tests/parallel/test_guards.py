"""Launchers, threads, memory and time limits."""

import io
import os
import subprocess
import sys

import pytest
from support import run

from backforce import limits
from backforce.errors import InputError
from backforce.launcher import HYDRA, OPEN_MPI, SRUN, Launcher, find_launcher
from backforce.parallel.threads import oversubscription, usable_cores
from backforce.verbs.resume.progress import Progress
from backforce.verbs.resume.stopping import parse_time_limit

STEP = {"SLURM_PROCID": "5", "SLURM_STEP_NUM_TASKS": "80", "SLURM_STEP_TASKS_PER_NODE": "32(x2),16"}
ORTE = {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}
PMI = {"PMI_RANK": "2", "PMI_SIZE": "6", "MPI_LOCALRANKID": "0", "MPI_LOCALNRANKS": "2"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "64"}, None),  # A batch script itself.
        ({**STEP, "SLURM_PTY_PORT": "4000"}, Launcher(SRUN, 5, 80, 32)),  # Only inherited.
        ({**STEP, **ORTE, "BACKFORCE_SERIAL": "1"}, None),
        (STEP, Launcher(SRUN, 5, 80, 32)),
        ({**STEP, **ORTE}, Launcher(OPEN_MPI, 1, 8, 4)),
        ({**STEP, **PMI}, Launcher(HYDRA, 2, 6, 2)),
    ],
)
def test_the_launcher_is_read_from_the_environment(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert find_launcher() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_command_in_the_interactive_shell_itself_runs_alone(monkeypatch, terminal):
    ends = os.openpty() if terminal else os.pipe()
    with subprocess.Popen(["sleep", "60"], stdin=ends[terminal]) as task:
        shell = {"SLURM_PTY_PORT": "4000", "SLURM_TASK_PID": str(task.pid), "PMIX_RANK": "0"}
        monkeypatch.setattr(os, "environ", STEP | shell)
        found = find_launcher()
        task.kill()
    for end in ends:
        os.close(end)
    assert found == (None if terminal else Launcher(SRUN, 5, 80, 32))


@pytest.mark.parametrize("before", ["", "import scipy.linalg"])
@pytest.mark.parametrize(("variable", "threads"), [("MKL", 1), ("OPENBLAS", 2), ("OMP", 2)])
def test_a_variable_lifts_the_limit_of_its_own_library_alone(variable, threads, before):
    unset = [word for name in os.environ if name.endswith("_THREADS") for word in ("-u", name)]
    program = (
        f"{before}\nfrom backforce.parallel.threads import limit_threads; limit_threads()\n"
        "import scipy.linalg, threadpoolctl\n"
        "print(*{each['num_threads'] for each in threadpoolctl.threadpool_info()})"
    )
    ended = run("env", *unset, f"{variable}_NUM_THREADS=2", sys.executable, "-c", program)
    assert int(ended.out) == min(threads, len(usable_cores()))


def test_more_threads_than_cores_draw_a_warning(monkeypatch):
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": "1"})
    assert oversubscription(10_000) is None
    os.environ["NUMBA_NUM_THREADS"] = "2"
    assert "unset NUMBA_NUM_THREADS" in oversubscription(10_000)


def test_the_ranks_of_a_host_share_its_memory(monkeypatch):
    monkeypatch.setattr(limits, "host_memory", lambda: 10e9)
    monkeypatch.setattr(os, "environ", ORTE)
    limits.require_memory(2e9, "it", "shrink it")
    limits.require_memory(9e9, "it", "shrink it", ranks=1)
    message = "it needs about 3 GB .* 4 ranks, but there is only 10 GB: shrink it, or start fewer"
    with pytest.raises(InputError, match=message):
        limits.require_memory(3e9, "it", "shrink it")


@pytest.mark.parametrize("size", [1e15, 10**400, float("inf"), float("nan")])
def test_absurd_sizes_are_refused(size):
    with pytest.raises(InputError, match="needs about"):
        limits.require_memory(size, "it", "shrink it")


def test_limits_are_found_in_both_kinds_of_control_group(here):
    (here / "groups").write_text("0::/job/step\n4:memory:/batch\n3:cpu:/other\n")
    for name, text in {
        "job/step/memory.max": "max",
        "job/memory.max": "4000",
        "memory/batch/memory.limit_in_bytes": "3000",
    }.items():
        (here / name).parent.mkdir(parents=True, exist_ok=True)
        (here / name).write_text(text + "\n")
    assert sorted(limits.cgroup_limits(here / "groups", here)) == [3000, 4000]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("0.5", 0.5), ("45m", 2700), ("2.5h", 9000), ("4:30", 270), ("1-01:00:05", 90005)],
)
def test_time_limits(text, seconds):
    assert parse_time_limit(text) == seconds


@pytest.mark.parametrize("text", ["", "0", "-5", "soon", "nan", "1:2:3:4", "1-2:30", "5 weeks"])
def test_unclear_time_limits_are_refused(text):
    with pytest.raises(InputError, match="--time-limit"):
        parse_time_limit(text)


def test_a_log_gets_few_plain_lines():
    log, now = io.StringIO(), [0]
    progress = Progress("verify", "realisations", log, lambda: now[0])
    for now[0] in range(3601):
        progress.show(400 + now[0], 4000)
    progress.close()
    lines = log.getvalue().split("\n")
    assert lines[0] == "verify: 400/4000 realisations (10%)"
    assert lines[1] == "verify: 405/4000 realisations (10%), 0:00:05 elapsed, about 0:59:55 left"
    assert lines[-2] == "verify: 4000/4000 realisations (100%), 1:00:00 elapsed"
    assert 12 < len(lines) < 40


def test_a_terminal_gets_a_bar(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    with open(terminal, "w") as stream:
        progress = Progress("verify", "realisations", stream)
        progress.show(5, 10)
        progress.close()
        shown = os.read(screen, 10_000).decode()
    os.close(screen)
    assert shown.startswith("\rverify:  50% |")
    assert "5/10 realisations" in shown
