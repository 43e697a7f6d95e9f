"""Ends a job under an MPICH-family mpirun, which does not go by its ranks' exit statuses.

It waits for ever for a rank that left before MPI_Init. And after passing on a signal it often
reports 0, whatever the ranks returned.
"""

import contextlib
import os
import sys
import time

from backforce.launcher import HYDRA, find_launcher


def end_job(status: int) -> None:
    """Say what MPI_Abort would, without its noise or a library. Other launchers need no telling."""
    launcher, descriptor = find_launcher(), os.environ.get("PMI_FD", "")
    if launcher is None or launcher.name != HYDRA or not descriptor.isdecimal():
        return
    with contextlib.suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # It drops the output that it has not yet read.
        os.write(int(descriptor), f"cmd=abort exitcode={status}\n".encode())
        time.sleep(1)  # An exit before it acts would race with it for the status.
