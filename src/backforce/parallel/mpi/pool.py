"""The pool of an MPI job: rank 0 hands items to whichever ranks are free."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from backforce.parallel.mpi.leader import Leader, PendingTask, TeamWork
from backforce.parallel.pool import Item, Pool, Result, Team, Waiting

# From this many ranks on, rank 0 gains more by answering promptly than by computing.
DISPATCH_ONLY_FROM = 64


class MpiPool(Pool):
    def __init__(self, leader: Leader, teams_possible: bool) -> None:
        self.size = len(leader.load)
        self._leader = leader
        self._largest_team = self.size if teams_possible else 1

    def team_map(
        self,
        work: Callable[[Item, Team], Result],
        items: Iterable[Item],
        team_size: int,
        *,
        waiting: Waiting = None,
        ordered: bool = True,
    ) -> Iterator[Result]:
        size = max(1, min(team_size, self._largest_team))
        teams = [range(first, first + size) for first in range(0, self.size - size + 1, size)]
        if size == 1 and self.size >= DISPATCH_ONLY_FROM:
            del teams[0]
        return _MapProgress(self._leader, work, items, teams, ordered).results(waiting)

    def on_every_rank(self, work: Callable[[], Result]) -> list[Result]:
        inbox: deque[PendingTask] = deque()
        call = _WithoutItem(work)
        tasks = [PendingTask(rank, None, range(rank, rank + 1), inbox) for rank in range(self.size)]
        for pending in tasks:
            self._leader.send(call, pending)
        while len(inbox) < self.size:
            self._leader.sleep()
            self._leader.collect()
        return [_outcome(pending) for pending in tasks]


@dataclass(frozen=True)
class _WithoutItem:
    work: Callable[[], Any]

    def __call__(self, item: None, team: Team) -> Any:
        return self.work()


def _outcome(pending: PendingTask) -> Any:
    if pending.error is not None:
        raise pending.error
    return pending.result


class _MapProgress:
    """The progress of one map."""

    def __init__(
        self,
        leader: Leader,
        work: TeamWork,
        items: Iterable[Any],
        teams: list[range],
        ordered: bool,
    ) -> None:
        self._leader = leader
        self._work = work
        self._repeatable = getattr(work, "repeatable", True)
        self._items = enumerate(items)
        self._teams = teams
        self._ordered = ordered
        self._backlog: deque[tuple[int, Any]] = deque()
        self._out: dict[int, PendingTask] = {}
        self._inbox: deque[PendingTask] = deque()
        self._finished: dict[int, Any] = {}
        self._yielded = 0
        self._longest = 0.0

    def results(self, waiting: Waiting) -> Iterator[Any]:
        while True:
            self._leader.collect()
            self._take_answers()
            self._hand_out()
            key = self._yielded if self._ordered else next(iter(self._finished), None)
            if key in self._finished:
                self._yielded += 1
                yield self._finished.pop(key)
            elif self._out or self._draw(1):  # Other maps' tasks may have kept every team busy.
                if waiting is not None:
                    waiting()
                self._leader.sleep()
            else:
                return

    def _take_answers(self) -> None:
        while self._inbox:
            pending = self._inbox.popleft()
            if self._out.pop(pending.index, None) is not None:  # Otherwise its twin was first.
                self._finished[pending.index] = _outcome(pending)
                self._longest = max(self._longest, time.monotonic() - pending.sent)

    def _hand_out(self) -> None:
        load = self._leader.load
        for team in [team for team in self._teams if load[team.start] == 0]:
            if self._draw(1):
                self._send(*self._backlog.popleft(), team)
            elif self._repeatable and (late := self._overdue()):
                self._send(late.index, late.item, team)
            else:
                return
        # A second task in hand hides the wait for the next one. Near the end it would be better
        # given to whichever team is free first.
        for team in [team for team in reversed(self._teams) if load[team.start] == 1]:
            if not self._draw(len(self._teams)):
                return
            self._send(*self._backlog.popleft(), team)

    def _draw(self, count: int) -> bool:
        """Whether `count` items are at hand. Results that wait for a late one are bounded."""
        if len(self._finished) < 64 + 8 * len(self._teams):
            self._backlog.extend(itertools.islice(self._items, max(count - len(self._backlog), 0)))
        return len(self._backlog) >= count

    def _overdue(self) -> PendingTask | None:
        """The oldest task, if it has taken far longer than any that finished."""
        oldest = next(iter(self._out.values()), None)
        if oldest and self._longest and time.monotonic() - oldest.sent > 1 + 3 * self._longest:
            return oldest
        return None

    def _send(self, index: int, item: Any, team: range) -> None:
        self._out.pop(index, None)  # Keeps `_out` in the order of sending.
        self._out[index] = pending = PendingTask(index, item, team, self._inbox)
        self._leader.send(self._work, pending)
