"""A record of finished tasks, which is all that a search needs to be resumed.

A search is deterministic given its tasks' results. To resume or extend one, it is run again from
the start, and every task found in the cache is answered from there.
"""

import hashlib
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Pool, SerialPool, require_pool

_KEY_BYTES = 16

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

    def __call__(self, task: tuple[Work, np.ndarray]) -> Array:
        return task[0](self.shared, task[1])


class TaskCache:
    def __init__(self, pool: Pool | None = None, watch: Monitor | None = None) -> None:
        require_pool(pool)
        self._pool = pool or SerialPool()
        self._watch = watch or Monitor()
        self._entries = _unpacked(self._watch.restore())
        earlier = max((entry.seconds for entry in self._entries.values()), default=0.0)
        self._origin = time.monotonic() - earlier
        self._done = self._expected = self._reserved = 0
        self._runner = _WithShared(None)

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
        self,
        stage: str,
        work: Work,
        shared: Any,
        items: Iterable[np.ndarray],
        *,
        counted: bool = True,
    ) -> Generator[Entry]:
        """`work(shared, item)` for each item in order. Within a stage, the item must decide the
        result. Items are drawn as ranks become free, at no fixed moment between the results.
        Brief tasks are better not `counted` as progress."""
        if shared is not self._runner.shared:
            self._runner = _WithShared(shared)
        keys: deque[bytes] = deque()

        def unfinished() -> Iterator[tuple[Work, np.ndarray]]:
            sent = set()
            for item in items:
                text = stage.encode() + item.tobytes()
                keys.append(key := hashlib.blake2b(text, digest_size=_KEY_BYTES).digest())
                if key not in self._entries and key not in sent:
                    sent.add(key)
                    yield work, item

        self._update()
        rows = self._pool.map(self._runner, unfinished(), waiting=self._watch.poll)
        try:
            for row in rows:
                while keys[0] in self._entries:
                    yield self._taken(keys.popleft(), counted)
                self._entries[keys[0]] = Entry(row, time.monotonic() - self._origin)
                entry = self._taken(keys.popleft(), counted)
                self._update()
                yield entry
            yield from (self._taken(key, counted) for key in keys)
        finally:
            if hasattr(rows, "close"):
                rows.close()

    def finish(self) -> None:
        self._watch.update(self._done, self._done, self._packed)
        self._watch.finish(self._packed())

    def _taken(self, key: bytes, counted: bool) -> Entry:
        self._done += counted
        return self._entries[key]

    def _update(self) -> None:
        """Further stages may follow, so the work is never shown as complete."""
        total = max(self._expected + self._reserved, self._done + 1)
        self._watch.update(self._done, total, self._packed)

    def _packed(self) -> dict[str, np.ndarray]:
        entries = self._entries.values()
        return {
            "keys": np.frombuffer(b"".join(self._entries), np.uint8).reshape(-1, _KEY_BYTES),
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
