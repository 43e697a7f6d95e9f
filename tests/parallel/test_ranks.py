"""The pool on real ranks, with each MPI library that is installed."""

import signal
import sys

import numpy as np
import pytest
from parallel.launching import PROGRAMS, Mpi, Running
from parallel.programs import rows
from support import BACKFORCE, run

from backforce.parallel.campaign import summed
from backforce.parallel.mpi.library import uses_mpich_wheel


@pytest.mark.parametrize("ranks", [2, 3])
def test_results_are_those_of_one_rank_to_the_bit(mpi, ranks):
    found = mpi.run(ranks, *PROGRAMS, "agreement").succeeded().summary
    assert found["ranks"] == list(range(ranks))
    assert found["interleaved"] == [[item**power for power in range(7)] for item in range(40)]
    assert found["empty"] == []
    assert found["unpacked"] == 1
    assert found["sum"] == found["team"] == summed(rows, 333).values.tolist()
    assert found["few"] == rows(0, 2).sum(axis=0).tolist()
    assert found["rows"] == rows(0, 37).tolist()


def test_a_map_waits_while_every_rank_has_its_hands_full(default_mpi):
    assert default_mpi.run(2, *PROGRAMS, "after_an_abandoned_map").succeeded().summary == [0, 1, 2]


def test_rank_0_only_dispatches_in_a_large_job(default_mpi):
    assert default_mpi.run(3, *PROGRAMS, "dispatch_only").succeeded().summary == [1, 2]


def test_a_stuck_rank_holds_up_neither_the_others_nor_the_exit(mpi):
    ranks = mpi.run(3, *PROGRAMS, "stuck_rank", timeout=60).succeeded().summary
    assert len(ranks) == 150
    assert set(ranks) == {0, 2}


def test_a_rank_that_abandons_its_task_does_not_hide_the_exit_status(mpi):
    ended = mpi.run(3, *PROGRAMS, "failure_beside_a_stuck_rank", timeout=60)
    ended.refused("it diverged", status=3)


def test_work_with_side_effects_runs_once_however_late_it_is(default_mpi, here):
    default_mpi.run(3, *PROGRAMS, "side_effects").succeeded()
    assert len(list(here.glob("ran-*"))) == 6


def test_idle_ranks_sleep(mpi):
    cpu_seconds = mpi.run(3, *PROGRAMS, "idle_cost").succeeded().summary
    assert max(cpu_seconds) < 0.3  # Spinning would take the whole 1.5 s.


@pytest.mark.parametrize("kind", ["alone", "team"])
def test_an_error_on_one_rank_ends_the_job_with_one_message(mpi, kind):
    mpi.run(3, *PROGRAMS, "failure", kind, timeout=60).refused("it diverged", status=3)


def test_an_exception_that_cannot_travel_arrives_as_text(default_mpi):
    ended = default_mpi.run(2, *PROGRAMS, "failure", "odd", timeout=60)
    ended.refused("Unpicklable: this and that", status=70)


@pytest.mark.parametrize("rank", [0, 1])
def test_the_death_of_a_rank_ends_the_job(mpi, here, rank):
    with Running(mpi.command(2, *PROGRAMS, "endless"), mpi.environment) as job:
        job.wait_for("started")
        job.ranks()[rank].kill()
        assert job.finish().status != 0


@pytest.mark.parametrize("rank", [0, 1])
def test_a_silent_rank_ends_the_job_although_the_launcher_sees_nothing(default_mpi, here, rank):
    command = default_mpi.command(2, *PROGRAMS, "endless")
    with Running(command, {"BACKFORCE_SILENCE_SECONDS": "2"}) as job:
        job.wait_for("started")
        job.ranks()[rank].suspend()
        ended = job.finish()
    assert ended.status != 0
    assert f"rank {rank} has been silent for 2 s" in ended.err


def test_a_large_work_is_relayed_in_pieces_through_other_ranks(default_mpi):
    assert default_mpi.run(5, *PROGRAMS, "large", 9_000_000).succeeded().summary == [True] * 5


def test_messages_longer_than_the_library_sends_at_once(mpi):
    assert mpi.run(2, *PROGRAMS, "large", 30_000_000).succeeded().summary == [True, True]


@pytest.mark.parametrize(
    ("target", "number"),
    [("launcher", signal.SIGUSR1), (0, signal.SIGTERM), (1, signal.SIGINT)],
)
def test_a_signal_saves_during_long_tasks_and_the_run_resumes(mpi, here, target, number):
    command = mpi.command(2, *PROGRAMS, "campaign")
    with Running(command, {**mpi.environment, "STALL_AT": "40"}) as job:
        job.wait_for("toy.h5.checkpoint")
        (job.process if target == "launcher" else job.ranks()[target]).send_signal(number)
        job.finish().refused("--resume", status=4)
    found = run(*PROGRAMS, "campaign", "--resume").succeeded().summary
    assert 0 < found["resumed"] < 64
    np.testing.assert_array_equal(found["sum"], summed(rows, 64).values)
    assert [path.name for path in here.iterdir()] == ["toy.h5"]


def test_a_launcher_of_another_library_is_refused(default_mpi, open_mpi):
    if not uses_mpich_wheel():
        pytest.skip("needs the mpich wheel as the default library")
    wheel_library = {**open_mpi.environment}
    del wheel_library["MPI4PY_LIBMPI"]
    for crossed, library in (
        (Mpi(open_mpi.launcher, wheel_library), "MPICH"),
        (Mpi(default_mpi.launcher, open_mpi.environment), "Open MPI"),
    ):
        ended = crossed.run(2, *PROGRAMS, "agreement", timeout=60)
        ended.refused(f"does not match the MPI library, {library}", "rank 0 of 1")
        assert ended.out == ""


def test_tasks_of_srun_that_mpi_does_not_join_are_refused(default_mpi):
    step = {"SLURM_STEP_NUM_TASKS": "4"}
    run(*PROGRAMS, "agreement", env={**step, "SLURM_PROCID": "0"}).refused("srun started 4")
    soon = {"BACKFORCE_SILENCE_SECONDS": "0.1"}
    other = run(*PROGRAMS, "agreement", env={**step, **soon, "SLURM_PROCID": "3"})
    assert (other.status, other.out) == (2, "")
    assert "BACKFORCE_SERIAL=1" in other.err


def test_open_mpi_under_srun_without_pmix_is_refused(open_mpi):
    step = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0", **open_mpi.environment}
    run(*PROGRAMS, "agreement", env=step).refused("srun started 2", "pmix for Open MPI")


def test_what_pmix_left_in_the_environment_does_not_stop_mpirun(default_mpi):
    left = {"PMIX_NAMESPACE": "slurm.pmix.1.0", "PMIX_RANK": "0"}
    assert default_mpi.run(2, *PROGRAMS, "agreement", env=left).summary["ranks"] == [0, 1]


def test_independent_commands_run_inside_one_job(mpi, here):
    first, second = ((*BACKFORCE, "example", name) for name in ("cantilever", "duffing"))
    mpi.run(1, *first, ":", "-n", 1, *second).refused("different arguments", "BACKFORCE_SERIAL=1")
    assert not list(here.iterdir())
    mpi.run(1, *first, ":", "-n", 1, *second, env={"BACKFORCE_SERIAL": "1"}).succeeded()
    assert {path.stem for path in here.iterdir()} == {"cantilever", "duffing"}


def test_a_command_that_an_mpi4py_rank_starts_runs_alone(mpi, here):
    program = (
        "import subprocess, sys; from mpi4py import MPI\n"
        "name = ['cantilever', 'duffing'][MPI.COMM_WORLD.rank]\n"
        "subprocess.run(f'{sys.executable} -m backforce example {name}; exit', shell=True, check=1)"
    )
    mpi.run(2, sys.executable, "-c", program).succeeded()
    assert {path.stem for path in here.iterdir()} == {"cantilever", "duffing"}


def test_every_rank_gets_its_signals_back(default_mpi):
    program = (
        "import signal, sys, backforce as bf; bf.run_on_ranks(lambda pool: None)\n"
        "sys.exit(signal.getsignal(signal.SIGTERM) != signal.SIG_DFL)"
    )
    default_mpi.run(2, sys.executable, "-c", program).succeeded()


def test_without_a_library_one_process_runs_and_several_are_refused(default_mpi, here):
    missing = {"MPI4PY_LIBMPI": str(here / "libmpi.so")}
    run(*PROGRAMS, "campaign", env=missing).succeeded()
    default_mpi.run(2, *PROGRAMS, "agreement", env=missing).refused("no MPI library")


@pytest.mark.parametrize("rank", [0, 1])
def test_one_rank_without_a_library_ends_the_job(mpi, here, rank):
    programs = [[*PROGRAMS, "agreement"], [*PROGRAMS, "agreement"]]
    programs[rank][:0] = ["env", f"MPI4PY_LIBMPI={here}/libmpi.so"]
    soon = {"BACKFORCE_SILENCE_SECONDS": "1"}
    ended = mpi.run(1, *programs[0], ":", "-n", 1, *programs[1], env=soon, timeout=60)
    ended.refused("no MPI library", "rank 1 on" * rank)


def test_ranks_with_different_arguments_are_refused(default_mpi):
    ended = default_mpi.run(1, *PROGRAMS, "agreement", ":", "-n", 1, *PROGRAMS, "notices")
    ended.refused("different arguments")


def test_a_notice_from_other_ranks_is_shown_once(default_mpi):
    assert default_mpi.run(3, *PROGRAMS, "notices").succeeded().summary == ["compiling"]


def test_a_plain_command_never_loads_mpi_and_takes_one_blas_thread():
    program = (
        "import os; [os.environ.pop(name) for name in list(os.environ) if 'THREADS' in name]\n"
        "import sys, numpy, threadpoolctl\n"
        "from backforce.parallel.ranks import run_on_ranks\n"
        "print(run_on_ranks(lambda pool: pool.size), 'mpi4py' in sys.modules,\n"
        "      {library['num_threads'] for library in threadpoolctl.threadpool_info()})"
    )
    assert run(sys.executable, "-c", program).succeeded().out == "1 False {1}\n"
