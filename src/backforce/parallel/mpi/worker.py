"""What every rank but the first does: run the tasks that it is sent until the job ends."""

import functools
import pickle
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from backforce.parallel.mpi import messages
from backforce.parallel.mpi.messages import Done, FormTeams, Notice, Signalled, Stop, Task, Work
from backforce.parallel.mpi.teams import MpiTeam
from backforce.parallel.mpi.transport import Transport
from backforce.parallel.notices import notices_to
from backforce.parallel.pool import Team
from backforce.parallel.runner import Runner
from backforce.parallel.signals import catch_stop_signals, release_held_signal


class Worker:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._runner = Runner()
        self._works: dict[int, Callable[[], Any]] = {}
        self._pieces: list[bytes] = []
        self._teams: dict[int, MpiTeam] = {}
        self._queued: deque[Task] = deque()
        self._running: deque[Future[Done]] = deque()
        self._news: deque[Signalled | Notice] = deque()

    def serve(self) -> None:
        # Rank 0 decides what a signal means, and needs the others alive to end the job cleanly.
        undo = catch_stop_signals(lambda number: self._news.append(Signalled(number)))
        try:
            release_held_signal()
            self._serve()
        finally:
            undo()

    def _serve(self) -> None:
        with self._runner, notices_to(lambda *notice: self._news.append(Notice(*notice))):
            while self._read_messages():
                self._start_tasks()
                while self._news:
                    self._transport.send(self._news.popleft(), 0)
                while self._running and self._running[0].done():
                    self._transport.send(self._running.popleft().result(), 0)
                self._runner.wait(self._transport.pause(computing=bool(self._running)))
        for team in self._teams.values():
            team.disband()
        self._transport.close()

    def _read_messages(self) -> bool:
        for message in self._transport.receive():
            match message:
                case Task():
                    self._queued.append(message)
                case Work(number, piece, keep):
                    self._transport.relay(message)
                    self._pieces.append(piece)
                    if keep is not None:
                        self._works = {n: work for n, work in self._works.items() if n in keep}
                        self._works[number] = _unpacker(self._pieces)
                        self._pieces = []
                        # An idle rank gets ready now. Any failure is the first task's to report.
                        self._runner.submit(self._works[number])
                case FormTeams(size):
                    self._teams[size] = MpiTeam(self._transport.comm, size)
                case Stop():
                    return False
        return True

    def _start_tasks(self) -> None:
        # A task comes straight from rank 0, and can overtake its work, which is relayed.
        while self._queued and self._queued[0].work in self._works:
            task = self._queued.popleft()
            team = self._teams.get(task.team_size, Team())
            self._running.append(self._runner.submit(self._run, task, self._works[task.work], team))

    def _run(self, task: Task, unpack_work: Callable[[], Any], team: Team) -> Done:
        try:
            result = unpack_work()(pickle.loads(task.packed_item), team)
            return Done(task.ticket, False, messages.pack(result) if team.rank == 0 else b"")
        except BaseException as error:
            return Done(task.ticket, True, messages.pack_failure(error, self._transport.rank))


def _unpacker(pieces: list[bytes]) -> Callable[[], Any]:
    @functools.cache
    def unpacked() -> Any:
        work = pickle.loads(b"".join(pieces))
        pieces.clear()
        return work

    return unpacked
