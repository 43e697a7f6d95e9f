"""Join the other ranks, or end the whole job with one message.

Ranks that reach MPI_Init wait there for all the others, and an MPICH-family mpirun lets them wait
for ever. So a rank that cannot join may not simply exit.
"""

import atexit
import signal
import socket
import sys
import time

from backforce.errors import InputError
from backforce.launcher import HYDRA, OPEN_MPI, Launcher
from backforce.parallel.mpi.library import load_mpi, start_mpi
from backforce.parallel.mpi.mpich_exit import end_job
from backforce.parallel.signals import killable, was_signalled

# Usually every rank fails alike, and rank 0 ends the job with its message within this time.
_PATIENCE_SECONDS = 10.0


def join(launcher: Launcher, silence_seconds: float) -> bool:
    """Whether this rank is now part of the job. If rank 0 is not, it raises InputError."""
    try:
        _start_within(launcher, silence_seconds)
    except InputError as error:
        if launcher.rank == 0:
            atexit.register(end_job, error.exit_status)
            raise
        if launcher.name in (HYDRA, OPEN_MPI):  # srun has a time-out of its own.
            time.sleep(min(_PATIENCE_SECONDS, silence_seconds / 2))
            where = f"rank {launcher.rank} on {socket.gethostname()}"
            print(f"backforce: {where}: {error}", file=sys.stderr)
            end_job(error.exit_status)
            raise SystemExit(error.exit_status) from None
        return False
    if _same_arguments_everywhere():
        return True
    if launcher.rank == 0:
        raise InputError(
            f"the processes that {launcher.name} started were given different arguments, but they "
            "form one job; to run separate commands, start each with its own launcher or with none"
        )
    return False


def _start_within(launcher: Launcher, seconds: float) -> None:
    """MPI_Init keeps Python's threads and handlers from running, so only SIGALRM can end it."""
    if not hasattr(signal, "setitimer"):
        return start_mpi(launcher)
    previous = signal.setitimer(signal.ITIMER_REAL, max(seconds, _PATIENCE_SECONDS))
    try:
        load_mpi()
        with killable():
            if was_signalled():  # That signal may have killed a rank that started later.
                signal.setitimer(signal.ITIMER_REAL, _PATIENCE_SECONDS)
            start_mpi(launcher)
    finally:
        signal.setitimer(signal.ITIMER_REAL, *previous)


def _same_arguments_everywhere() -> bool:
    from mpi4py import MPI

    world, own = MPI.COMM_WORLD, sys.argv[1:]
    return bool(world.allreduce(world.bcast(own) == own, MPI.LAND))
