"""Groups of consecutive ranks that exchange arrays at every step of a task."""

import os
import time
from typing import Any

from mpi4py import MPI

from backforce.parallel.pool import Team

# Windows has no sched_yield, and there a sleep of no time does the same.
_yield_core = getattr(os, "sched_yield", lambda: time.sleep(0))


class Disbanded(Exception):
    """The job ended while this rank was waiting for its team."""


class MpiTeam(Team):
    def __init__(self, world: MPI.Intracomm, size: int) -> None:
        """Collective over `world`."""
        self._comm = world.Split(world.rank // size, world.rank)
        self.rank = self._comm.rank
        self.size = self._comm.size
        self._disbanded = False
        self._request = MPI.REQUEST_NULL
        self._buffer: Any = None

    def allgather(self, buffer: Any) -> None:
        if self._disbanded:
            raise Disbanded
        if buffer.size % self.size or not buffer.flags.c_contiguous:
            raise ValueError(f"allgather needs a C-contiguous array of {self.size} equal parts")
        self._buffer = buffer  # MPI may still write to it after an exchange was given up.
        request = self._request = self._comm.Iallgather(MPI.IN_PLACE, buffer)
        polls = 0
        while not request.Test():
            polls += 1
            if self._disbanded:
                raise Disbanded
            # Spin for the usual microseconds; then a team mate needs this core, or is far behind.
            if polls > 2000:
                time.sleep(1e-4)
            elif polls > 20:
                _yield_core()

    def disband(self) -> None:
        """Make the task's exchanges fail instead of waiting for ranks that have stopped."""
        self._disbanded = True
