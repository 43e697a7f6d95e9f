"""Join the other ranks, and end the whole job when one cannot go on.

An MPICH-family mpirun does not go by its ranks' exit statuses. It lets the ranks in MPI_Init wait
for ever for one that left, so a rank that cannot join may not simply exit. After passing on a
signal it often reports 0, whatever the ranks returned. And it kills the others when a rank leaves
without signing off.
"""

import atexit
import contextlib
import os
import select
import signal
import socket
import stat
import sys
import time
from typing import TextIO

from backforce.errors import InputError
from backforce.launcher import HYDRA, OPEN_MPI, SERIAL_MEND, Launcher, find_launcher
from backforce.parallel.mpi.library import load_mpi, start_mpi
from backforce.parallel.signals import killable, was_signalled

# Usually every rank fails alike, and rank 0 ends the job with its message within this time.
_PATIENCE_SECONDS = 10.0


def join(launcher: Launcher, silence_seconds: float) -> None:
    """Become part of the job. If that fails, rank 0 raises InputError and the others exit."""
    try:
        _start_within(launcher, silence_seconds)
    except InputError as error:
        if launcher.rank == 0:
            atexit.register(end_job, error.exit_status)
            raise
        time.sleep(min(_PATIENCE_SECONDS, silence_seconds / 2))
        where = f"rank {launcher.rank} on {socket.gethostname()}"
        if launcher.name in (HYDRA, OPEN_MPI):
            print(f"backforce: {where}: {error}", file=sys.stderr)
        else:  # These let the job go on after rank 0 has explained, so every rank comes here.
            print(f"{where} could not join rank 0, and did nothing. {SERIAL_MEND}", file=sys.stderr)
        end_job(error.exit_status)
        raise SystemExit(error.exit_status) from None
    if _same_arguments_everywhere():
        return
    if launcher.rank > 0:  # MPI_Finalize holds it until rank 0 has explained.
        raise SystemExit(InputError.exit_status)
    raise InputError(
        f"the processes that {launcher.name} started were given different arguments, but they "
        f"form one job. {SERIAL_MEND}"
    )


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


def end_job(status: int) -> None:
    """Say what MPI_Abort would, without its noise or a library. Other launchers need no telling."""
    if (line := _launcher_descriptor()) is None:
        return
    with contextlib.suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
        let_output_drain()
        os.write(line, f"cmd=abort exitcode={status}\n".encode())
        time.sleep(1)  # An exit before it acts would race with it for the status.


def let_output_drain() -> None:
    """A launcher that ends a job drops the output that it has not yet read."""
    deadline = time.monotonic() + 5
    while any(map(_unread_bytes, (sys.stdout, sys.stderr))) and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(0.2)


def sign_off() -> None:
    """Say what MPICH leaves to its exit handler, which `os._exit` skips."""
    if (line := _launcher_descriptor()) is None:
        return
    with contextlib.suppress(OSError):  # Older MPICH signs off in MPI_Finalize, and hangs up.
        os.write(line, b"cmd=finalize\n")
        if select.select([line], [], [], 5)[0]:
            os.read(line, 1024)


def _unread_bytes(stream: TextIO) -> int:
    try:
        import fcntl
        import termios

        descriptor = stream.fileno()
        if not stat.S_ISFIFO(os.fstat(descriptor).st_mode):
            return 0
        return int.from_bytes(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)
    except (ImportError, OSError):
        return 0


def _launcher_descriptor() -> int | None:
    launcher, descriptor = find_launcher(), os.environ.get("PMI_FD", "")
    if launcher is None or launcher.name != HYDRA or not descriptor.isdecimal():
        return None
    return int(descriptor)
