"""Projects measured times to jobs that are larger than the machine at hand."""

import heapq
import itertools
import random
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from backforce.kernels.simd import LANES
from backforce.parallel.campaign import summed
from backforce.parallel.monitor import Monitor, State
from backforce.parallel.pool import Pool
from backforce.parallel.tree_sum import TreeSum

# The ranks' speeds are taken to differ by up to this share.
UNEVEN = 0.1


@dataclass(frozen=True)
class Costs:
    """Seconds: before and after the shared work, and on rank 0 for an answer and a checkpoint."""

    serial: float
    answer: float
    checkpoint: float
    checkpoint_per_sum: float
    checkpoint_interval: float


@dataclass(frozen=True)
class Projected:
    efficiency: float
    answers_per_second: float
    most_partial_sums: int


def project_campaign(costs: Costs, realisation: float, ranks: int, core_hours: float) -> Projected:
    """The real code cuts the chunks and sums them, on ranks that only keep a clock."""
    count = round(core_hours * 3600 / realisation)
    pool = _ClockPool(ranks, realisation, costs)
    summed(np.zeros, count, grain=LANES, pool=pool, watch=pool.saver)
    efficiency = (costs.serial + count * realisation) / (ranks * (costs.serial + pool.now))
    return Projected(efficiency, pool.answers / pool.now, pool.saver.most_sums)


class _ClockPool(Pool):
    """Each rank but the first has two tasks in hand. The first takes one answer at a time."""

    def __init__(self, size: int, realisation: float, costs: Costs) -> None:
        self.size = size
        self.now = 0.0
        self.answers = 0
        self.costs = costs
        self.saver = _Saver(self)
        draw = random.Random(0).uniform
        self._seconds = [realisation / draw(1 - UNEVEN, 1 + UNEVEN) for _ in range(size - 1)]

    def team_map(self, work: Any, items: Iterable[range], *_: Any, **__: Any) -> Iterator[Any]:
        spans, free = iter(items), [0.0] * len(self._seconds)
        running: list[tuple[float, int, float, range]] = []

        def send(rank: int) -> None:
            for span in itertools.islice(spans, 1):
                seconds = len(span) * self._seconds[rank]
                free[rank] = max(free[rank], self.now) + seconds
                heapq.heappush(running, (free[rank], rank, seconds, span))

        for rank in [*range(len(free))] * 2:
            send(rank)
        while running:
            ended, rank, seconds, span = heapq.heappop(running)
            self.now = max(self.now, ended) + self.costs.answer
            self.answers += 1
            part = TreeSum()
            part.add_rows(span.start, np.zeros((len(span), 1)))
            yield part, len(span), seconds
            send(rank)


class _Saver(Monitor):
    """Charges rank 0 for each checkpoint, and counts the partial sums that it holds."""

    def __init__(self, pool: _ClockPool) -> None:
        self.most_sums = 0
        self._pool = pool
        self._saved = 0.0

    def update(self, done: int, total: int, state: Callable[[], State]) -> None:
        pool = self._pool
        due = pool.now - self._saved >= pool.costs.checkpoint_interval
        if due or pool.answers % pool.size == 0:
            sums = len(state()["spans"])
            self.most_sums = max(self.most_sums, sums)
            if due:
                pool.now += pool.costs.checkpoint + sums * pool.costs.checkpoint_per_sum
                self._saved = pool.now
