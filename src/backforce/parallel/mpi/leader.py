"""Rank 0's side of the conversation: send a task to a team of ranks, and collect the answer."""

import itertools
import pickle
import signal
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from backforce.parallel.mpi.messages import (
    Done,
    FormTeams,
    Notice,
    Signalled,
    Stop,
    Task,
    Work,
    pack,
)
from backforce.parallel.mpi.teams import MpiTeam
from backforce.parallel.mpi.transport import Transport
from backforce.parallel.notices import LOGGER
from backforce.parallel.pool import Alone, Team
from backforce.parallel.runner import Runner

TeamWork = Callable[[Any, Team], Any]

_WORKS_KEPT = 4
# A rank passes on one piece of a large work while it receives the next.
PIECE_BYTES = 2**22


@dataclass(eq=False)
class PendingTask:
    """One item on its way through one team. Its outcome is appended to `inbox`."""

    index: int
    item: Any
    ranks: range
    inbox: deque["PendingTask"]
    sent: float = field(default_factory=time.monotonic)
    work: int = -1
    answers: int = 0
    result: Any = None
    error: BaseException | None = None


class Leader:
    """`load[rank]` counts that rank's unfinished tasks."""

    def __init__(self, transport: Transport) -> None:
        self.load = [0] * transport.size
        self._transport = transport
        self._runner = Runner()
        self._tickets = itertools.count()
        self._pending: dict[int, PendingTask] = {}
        self._own: deque[tuple[int, Future[Any]]] = deque()
        self._works: dict[int, object] = {}
        self._teams: dict[int, MpiTeam] = {}
        self._signalled = False

    def send(self, work: TeamWork, pending: PendingTask) -> None:
        size = len(pending.ranks)
        if size > 1 and size not in self._teams:
            self._tell_all(FormTeams(size))
            self._teams[size] = MpiTeam(self._transport.comm, size)
        ticket = next(self._tickets)
        pending.work = self._publish(work)
        task = Task(ticket, pending.work, size, pack(pending.item))
        self._pending[ticket] = pending
        for rank in pending.ranks:
            self.load[rank] += 1
            if rank:
                self._transport.send(task, rank)
            else:
                team = self._teams.get(size, Team())
                self._own.append((ticket, self._runner.submit(work, pending.item, team)))

    def collect(self) -> None:
        """Take in every answer that has arrived."""
        for message in self._transport.receive():
            match message:
                case Done(ticket, True, packed):
                    self._answer(ticket, error=pickle.loads(packed))
                case Done(ticket, False, packed):
                    if packed:
                        self._pending[ticket].result = pickle.loads(packed)
                    self._answer(ticket)
                case Notice(level, text):
                    LOGGER.log(level, "%s", text)
                case Signalled(number) if not self._signalled:
                    self._signalled = True  # Launchers signal all ranks; once is enough.
                    signal.raise_signal(number)
        while self._own and self._own[0][1].done():
            ticket, future = self._own.popleft()
            if future.exception() is None:
                self._pending[ticket].result = future.result()
            self._answer(ticket, future.exception())
            self._transport.note_activity()

    def sleep(self) -> None:
        self._runner.wait(self._transport.pause(computing=bool(self._own)))

    def close(self) -> None:
        """End the job on all ranks, giving up any tasks that still run."""
        self._runner.close()
        for team in self._teams.values():
            team.disband()
        self._tell_all(Stop())
        self._transport.close()

    def _tell_all(self, message: object) -> None:
        for rank in range(1, self._transport.size):
            self._transport.send(message, rank)

    def _answer(self, ticket: int, error: BaseException | None = None) -> None:
        pending = self._pending[ticket]
        pending.answers += 1
        complete = pending.answers == len(pending.ranks)
        if complete:
            del self._pending[ticket]
            for rank in pending.ranks:
                self.load[rank] -= 1
        # A failure is reported at once: the rest of the team may be waiting for the failed rank.
        if pending.error is None and (error is not None or complete):
            pending.error = error
            pending.inbox.append(pending)

    def _publish(self, work: TeamWork) -> int:
        """The number by which the ranks know this work, after sending it if it is new."""
        identity = work.work if isinstance(work, Alone) else work
        for number, known in self._works.items():
            if known is identity:
                return number
        number = next(self._tickets)
        packed = pack(work)
        self._works = dict([*self._works.items(), (number, identity)][-_WORKS_KEPT:])
        keep = frozenset(self._works) | {pending.work for pending in self._pending.values()}
        for start in range(0, len(packed), PIECE_BYTES):
            last = start + PIECE_BYTES >= len(packed)
            piece = packed[start : start + PIECE_BYTES]
            self._transport.relay(Work(number, piece, keep if last else None))
        return number
