"""Ends a job under an MPICH-family mpirun, which does not go by its ranks' exit statuses.

It waits for ever for a rank that left before MPI_Init. After passing on a signal it often reports
0, whatever the ranks returned. And it kills the others when a rank leaves without signing off.
"""

import contextlib
import os
import select
import stat
import sys
import time
from typing import TextIO

from backforce.launcher import HYDRA, find_launcher


def end_job(status: int) -> None:
    """Say what MPI_Abort would, without its noise or a library. Other launchers need no telling."""
    if (line := _line_to_launcher()) is None:
        return
    with contextlib.suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
        _let_output_drain()
        os.write(line, f"cmd=abort exitcode={status}\n".encode())
        time.sleep(1)  # An exit before it acts would race with it for the status.


def _let_output_drain() -> None:
    """A launcher that ends a job drops the output that it has not yet read."""
    deadline = time.monotonic() + 5
    while any(map(_unread_bytes, (sys.stdout, sys.stderr))) and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(0.2)


def sign_off() -> None:
    """Say what MPICH leaves to its exit handler, which `os._exit` skips."""
    if (line := _line_to_launcher()) is None:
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


def _line_to_launcher() -> int | None:
    launcher, descriptor = find_launcher(), os.environ.get("PMI_FD", "")
    if launcher is None or launcher.name != HYDRA or not descriptor.isdecimal():
        return None
    return int(descriptor)
