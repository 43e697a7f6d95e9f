"""Ends a job that has lost a rank, for the launchers that do not.

Each rank sends a beat to the next in a ring, so the traffic is the same at any rank count.
"""

import os
import sys
import threading
from typing import Self

from mpi4py import MPI

from backforce.parallel.mpi.startup import let_output_drain

LOST_RANK_STATUS = 5
_BEATS_MISSED = 20


class Watchdog:
    def __init__(self, world: MPI.Intracomm, silence_seconds: float) -> None:
        """Collective over `world`."""
        self._comm = world.Dup()
        self._silence_seconds = silence_seconds
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._exchange_beats, daemon=True)

    def __enter__(self) -> Self:
        if MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()

    def _exchange_beats(self) -> None:
        comm = self._comm
        before, after = (comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size
        # Beats are counted, not seconds, so that suspending the whole job does no harm.
        missed = 0
        while missed < _BEATS_MISSED:
            if self._closed.wait(self._silence_seconds / _BEATS_MISSED):
                return
            missed += 1
            try:
                comm.Isend(b"", after).Free()
                while comm.Iprobe(before) or comm.Iprobe(before):
                    comm.Recv(bytearray(), before)
                    missed = 0
            except MPI.Exception:
                continue  # Which rank is gone is for the one after it to say.
        abort(
            f"backforce: rank {before} has been silent for {self._silence_seconds:g} s, so the job "
            "ends; --resume continues from the last checkpoint"
        )


def abort(message: str) -> None:
    """End every rank at once."""
    print(message, file=sys.stderr, flush=True)
    let_output_drain()
    try:
        MPI.COMM_WORLD.Abort(LOST_RANK_STATUS)
    finally:
        os._exit(LOST_RANK_STATUS)
