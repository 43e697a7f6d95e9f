"""A record of finished tasks, which is all that a search needs to be resumed.

A search is deterministic given its tasks' results. To resume or extend one, it is run again from
the start, and every task found in the cache is answered from there.
"""

import itertools
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Alone, Pool, SerialPool, require_pool
from backforce.search.plans import KEY_BYTES, Interleaved, Plan, Result, Task, key_of, singly

# Which design of the search made the tasks. Release 0.1.0 stored none, and is 1.
_DESIGN = 2
_MOST_ABREAST = 4

Work = Callable[[Any, np.ndarray], Array]


@dataclass(frozen=True)
class Entry:
    """A task's result, and the wall time of the search when it came in."""

    row: Array
    seconds: float


@dataclass(frozen=True, eq=False)
class _WithShared:
    """Lets many stages use one large object, which a pool then sends only once."""

    shared: Any

    def __call__(self, task: Task) -> Any:
        return task[0](self.shared, *task[1:])


def _labelled(shared: Any, number: int, position: int, key: bytes, task: Task) -> tuple[Any, ...]:
    return number, position, key, task[0](shared, *task[1:])


def _known(row: Array) -> Plan[Array]:
    yield []
    return row


class TaskCache:
    def __init__(self, pool: Pool | None = None, watch: Monitor | None = None) -> None:
        require_pool(pool)
        self._pool = pool or SerialPool()
        self._watch = watch or Monitor()
        state = self._watch.restore()
        self._entries = _unpacked(state)
        self._design = int(np.ravel(state.get("design", 1))[0]) if state else _DESIGN
        earlier = max((entry.seconds for entry in self._entries.values()), default=0.0)
        self._origin = time.monotonic() - earlier
        self._done = self._expected = self._reserved = 0
        self._runner = _WithShared(None)

    @property
    def began_in_first_release(self) -> bool:
        """Such a search keeps that release's sequence of trials, so that it finds them here."""
        return self._design == 1

    @property
    def ranks(self) -> int:
        return self._pool.size

    @property
    def seconds(self) -> float:
        """The wall time of the search so far."""
        return time.monotonic() - self._origin

    def has(self, stage: str, item: np.ndarray) -> bool:
        return key_of(stage, item) in self._entries

    def unrecorded(self, work: Callable[[Any], Result], items: Iterable[Any]) -> Iterator[Result]:
        """A map whose results are too large to keep, and are made again on resuming."""
        self._update()
        return self._pool.map(work, items, waiting=self._watch.poll)

    def reserve(self, tasks: int) -> None:
        """Tell the progress display of tasks that will probably follow the next stage."""
        self._reserved = tasks
        self._expected = self._done

    def expect(self, tasks: int) -> None:
        """Tell it how many tasks the next stage has; later stages draw on the reserve."""
        if self._expected:
            self._reserved = max(self._reserved - tasks, 0)
        self._expected = self._done + tasks

    def map(
        self, stage: str, work: Work, shared: Any, items: Iterable[np.ndarray]
    ) -> Generator[Entry]:
        """`work(shared, item)` for each item in order."""
        return self.spread(stage, partial(singly, work), shared, items)

    def spread(
        self,
        stage: str,
        plan: Callable[[Any, np.ndarray], Plan[Array]],
        shared: Any,
        items: Iterable[np.ndarray],
        deadline: float | None = None,
    ) -> Generator[Entry]:
        """The result of each item's plan in order, with the tasks of all shared among the ranks.

        Within a stage, the item must decide the result. A plan's tasks are kept until it ends, so
        a checkpoint need not wait for it. Items are drawn as ranks become free, and are asked for
        again after they have run dry.
        """
        keys: deque[bytes] = deque()

        def planned(item: np.ndarray) -> Plan[Array]:
            keys.append(key := key_of(stage, item))
            entry = self._entries.get(key)
            return _known(entry.row) if entry else plan(shared, item)

        for row, parts, cut in self._results(stage, map(planned, items), shared, deadline):
            key = keys.popleft()
            entry = self._entries.get(key) or Entry(row, self.seconds)
            if not cut:
                self._entries[key] = entry
                for part in parts:
                    self._entries.pop(part, None)
            self._done += 1
            self._update()
            yield entry

    def run(
        self, stage: str, plan: Plan[Result], shared: Any, deadline: float | None = None
    ) -> Result:
        """The result of one plan, whose tasks the ranks share."""
        [(result, _, _)] = self._results(stage, iter([plan]), shared, deadline)
        return result

    def _results(
        self, stage: str, plans: Iterator[Plan[Any]], shared: Any, deadline: float | None
    ) -> Iterator[tuple[Any, list[bytes], bool]]:
        def recall(key: bytes) -> Array | None:
            return entry.row if (entry := self._entries.get(key)) else None

        def late() -> bool:
            return deadline is not None and self.seconds >= deadline

        # A plan that ran alone at the end would leave the other ranks idle in its serial steps.
        tasks = Interleaved(stage, plans, recall, late, min(2 * self.ranks - 1, _MOST_ABREAST))
        work, following = Alone(self._runner_of(shared)), 0
        self._update()
        while True:
            # Not a generator, which could not go on after it has once run dry.
            labelled = map((_labelled,).__add__, tasks)
            found = self._pool.team_map(work, labelled, 1, waiting=self._watch.poll, ordered=False)
            try:
                for answer in itertools.chain(found, [None]):
                    if answer is not None:
                        number, position, key, row = answer
                        self._entries[key] = Entry(row, self.seconds)
                        self._update()
                        tasks.told(number, position, row)
                    while following in tasks.ended:
                        yield tasks.ended.pop(following)
                        following += 1
            finally:
                if hasattr(found, "close"):
                    found.close()
            if not tasks.busy:
                return

    def _runner_of(self, shared: Any) -> _WithShared:
        if shared is not self._runner.shared:
            self._runner = _WithShared(shared)
        return self._runner

    def finish(self) -> None:
        self._watch.update(self._done, self._done, self._packed)
        self._watch.finish(self._packed())

    def _update(self) -> None:
        """Further stages may follow, so the work is never shown as complete."""
        total = max(self._expected + self._reserved, self._done + 1)
        self._watch.update(self._done, total, self._packed)

    def _packed(self) -> dict[str, np.ndarray]:
        entries = self._entries.values()
        return {
            "keys": np.frombuffer(b"".join(self._entries), np.uint8).reshape(-1, KEY_BYTES),
            "design": np.array([self._design]),
            "lengths": np.array([len(entry.row) for entry in entries], np.int64),
            "rows": np.concatenate([np.empty(0), *(entry.row for entry in entries)]),
            "seconds": np.array([entry.seconds for entry in entries], float),
        }


def _unpacked(state: dict[str, np.ndarray] | None) -> dict[bytes, Entry]:
    if state is None:
        return {}
    rows = np.split(state["rows"], np.cumsum(state["lengths"]))
    return {
        key.tobytes(): Entry(row, float(seconds))
        for key, row, seconds in zip(state["keys"], rows, state["seconds"], strict=False)
    }
