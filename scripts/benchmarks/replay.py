"""A pool whose ranks only keep a clock, to project a run onto more ranks than there are.

Every task is run once and timed. The real code hands the tasks out, so the projection has their
true dependencies and all that rank 0 does alone. It leaves out the launcher's start-up.
"""

import hashlib
import heapq
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from backforce.parallel.mpi.leader import PIECE_BYTES
from backforce.parallel.mpi.pool import DISPATCH_ONLY_FROM
from backforce.parallel.pool import Alone, Pool, Team

# What rank 0 spends on one answer, as `scaling.py` measures it, and the network's speed.
ANSWER_SECONDS, BYTES_A_SECOND = 2e-4, 1e9
# The first work makes a rank import Numba, and its first task load the cached kernels.
IMPORT_SECONDS, KERNEL_SECONDS = 0.5, 0.2


class Timed(NamedTuple):
    result: Any
    seconds: float


@dataclass(frozen=True)
class _Clocked:
    work: Callable[[Any], Any]

    def __call__(self, item: Any) -> Timed:
        began = time.thread_time()
        return Timed(self.work(item), time.thread_time() - began)


class RecordingPool(Pool):
    """Passes work to a real pool, and keeps the answers of a search with their times."""

    def __init__(self, pool: Pool) -> None:
        self.size, self.timed, self._pool, self._clocked = pool.size, [], pool, _Clocked(print)

    def team_map(self, work: Any, items: Iterable[Any], team_size: int, **options) -> Iterator[Any]:
        if self._clocked.work is not work.work:
            self._clocked = _Clocked(work.work)
        for timed in self._pool.team_map(Alone(self._clocked), items, team_size, **options):
            self.timed += [timed] * (type(timed.result) is tuple and len(timed.result) == 4)
            yield timed.result


class ReplayPool(Pool):
    """`now` is the projected wall time, `work` the tasks' time on one rank, and `serial` what rank
    0 does alone. The tasks in `known` are not run again."""

    def __init__(self, size: int, known: dict[bytes, Timed]) -> None:
        self.size, self.known, self.now, self.work, self.serial = size, known, 0.0, 0.0, 0.0
        self._mark, self._sent, self._works = time.process_time(), None, 0
        self._ready, self._fresh = 0.0, set(range(1, size))

    def tick(self) -> None:
        """Rank 0's own work since the last call."""
        spent = time.process_time() - self._mark
        self.now, self.serial = self.now + spent, self.serial + spent
        self._mark += spent

    def timed(self, work: Any, item: Any) -> Timed:
        began = time.process_time()
        return Timed(work(item, Team()), time.process_time() - began)

    def team_map(
        self, work: Any, items: Iterable[Any], team_size: int, *, waiting=None, ordered=True
    ) -> Iterator[Any]:
        self.tick()
        numbered, free = enumerate(items), list(range(self.size >= DISPATCH_ONLY_FROM, self.size))
        running: list[tuple[float, int, int, Any]] = []
        finished: dict[int, Any] = {}
        following = 0
        while True:
            while free and (drawn := next(numbered, None)):
                self.tick()
                self._publish(work)
                rank = heapq.heappop(free)
                ended, result = self._run(work, drawn[1], rank)
                heapq.heappush(running, (ended, drawn[0], rank, result))
            if not running:
                return
            ended, number, rank, result = heapq.heappop(running)
            self.tick()
            heapq.heappush(free, rank)
            size = len(pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
            self.now = max(self.now, ended) + (ANSWER_SECONDS + size / BYTES_A_SECOND) * (rank > 0)
            finished[number if ordered else following] = result
            self._mark = time.process_time()
            while following in finished:
                yield finished.pop(following)
                following += 1

    def _publish(self, work: Any) -> None:
        """New work is packed, and relayed in pieces down a binary tree."""
        if (identity := work.work if isinstance(work, Alone) else work) is self._sent:
            return
        self._sent, self._works, began = identity, self._works + 1, time.process_time()
        packed = pickle.dumps(work, pickle.HIGHEST_PROTOCOL)
        middle = time.process_time()
        pickle.loads(packed)
        unpacking = time.process_time() - middle + IMPORT_SECONDS * (self._works == 1)
        self.now += middle - began
        hops = self.size.bit_length() * min(len(packed), PIECE_BYTES)
        arrival = self.now + min(self.size - 1, 2) * (len(packed) + hops) / BYTES_A_SECOND
        self._ready = max(arrival, self._ready) + unpacking

    def _run(self, work: Any, item: Any, rank: int) -> tuple[float, Any]:
        packed = pickle.dumps((self._works, item), pickle.HIGHEST_PROTOCOL)
        if (key := hashlib.sha1(packed).digest()) not in self.known:
            self.known[key] = self.timed(work, item)
        result, seconds = self.known[key]
        self.now += len(packed) / BYTES_A_SECOND * (rank > 0)
        self.work, self._mark = self.work + seconds, time.process_time()
        began = max(self.now, self._ready) if rank else self.now
        began += KERNEL_SECONDS * (rank in self._fresh)
        self._fresh.discard(rank)
        return began + seconds, result
