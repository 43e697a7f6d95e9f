"""Messages between ranks that never block and never spin.

MPI's blocking calls burn a core while they wait, so ranks poll, and sleep in between. `pkl5`
carries messages of any size, also on libraries that count bytes in 32 bits.
"""

import time
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI
from mpi4py.util import pkl5

_RELAY_FAN_OUT = 2


class Transport:
    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = pkl5.Intracomm(comm)
        self.rank = comm.rank
        self.size = comm.size
        self._sending: list[Any] = []
        self._receiving: list[tuple[int, Any]] = []
        self._last_activity = time.monotonic()

    def send(self, message: object, rank: int) -> None:
        request = self.comm.isend(message, rank)
        if not request.test()[0]:
            self._sending.append(request)
        self.note_activity()

    def relay(self, message: object) -> None:
        """Pass a message for all ranks down a tree, so that no rank sends more than a few."""
        first = self.rank * _RELAY_FAN_OUT + 1
        for child in range(first, min(first + _RELAY_FAN_OUT, self.size)):
            self.send(message, child)

    def receive(self) -> Iterator[Any]:
        """The messages that have arrived whole, each sender's in the order of sending."""
        self._sending = [request for request in self._sending if not request.test()[0]]
        status = MPI.Status()
        # A probe that finds nothing may itself bring a message in, which only the next one sees.
        while arrival := self.comm.improbe(status=status) or self.comm.improbe(status=status):
            self._receiving.append((status.source, arrival.irecv()))
            self.note_activity()
        arrived, unfinished, held_up = [], [], set()
        for source, request in self._receiving:
            whole, message = (False, None) if source in held_up else request.test()
            if whole:
                arrived.append(message)
            else:
                held_up.add(source)
                unfinished.append((source, request))
        self._receiving = unfinished
        return iter(arrived)

    def note_activity(self) -> None:
        self._last_activity = time.monotonic()

    def pause(self, computing: bool) -> float:
        """How long to sleep: a small share of the quiet so far, so that little time is lost."""
        if self._sending or self._receiving:
            return 2e-4  # A long message moves only while both of its ends poll.
        shortest = 1e-3 if computing else 5e-5
        return min(max((time.monotonic() - self._last_activity) / 16, shortest), 0.02)

    def close(self) -> None:
        """Discard messages until every rank has finished sending and has called this."""
        barrier = None
        while barrier is None or self._receiving or not barrier.Test():
            self.receive()
            if barrier is None and not self._sending:
                barrier = self.comm.Ibarrier()
            time.sleep(0.002)
