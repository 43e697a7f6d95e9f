"""A record of finished tasks, which is all that a search needs to be resumed.

A search is deterministic given its tasks' results. To resume or extend one, it is run again from
the start, and every task found in the ledger is answered from there.
"""

import hashlib
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array
from backforce.parallel.pool import Pool, SerialPool
from backforce.parallel.watch import Watch

_KEY_BYTES = 16


@dataclass(frozen=True)
class Entry:
    """A task's result, and the wall time of the search when it came in."""

    row: Array
    seconds: float


class Ledger:
    def __init__(self, pool: Pool | None = None, watch: Watch | None = None) -> None:
        self._pool = pool or SerialPool()
        self._watch = watch or Watch()
        self._entries = _unpacked(self._watch.restore())
        earlier = max((entry.seconds for entry in self._entries.values()), default=0.0)
        self._origin = time.monotonic() - earlier
        self._done = self._expected = 0
        self.resumed = 0

    def expect(self, tasks: int) -> None:
        """Tell the progress display how many more tasks there will probably be."""
        self._expected = self._done + tasks

    def map(
        self, stage: str, work: Callable[[np.ndarray], Array], items: Sequence[np.ndarray]
    ) -> Generator[Entry]:
        """`work(item)` for each item in order. Within a stage, the item must decide the result."""
        keys = [
            hashlib.blake2b(stage.encode() + item.tobytes(), digest_size=_KEY_BYTES).digest()
            for item in items
        ]
        self._expected = max(self._expected, self._done + len(keys))
        new = {key: item for key, item in zip(keys, items, strict=True) if key not in self._entries}
        if new:
            self._watch.update(self._done, self._expected, self._packed)
        rows = self._pool.map(work, new.values(), waiting=self._watch.poll) if new else iter(())
        try:
            for key in keys:
                self._done += 1
                if key in self._entries:
                    self.resumed += key not in new
                else:
                    self._entries[key] = Entry(next(rows), time.monotonic() - self._origin)
                    self._watch.update(self._done, self._expected, self._packed)
                yield self._entries[key]
        finally:
            if hasattr(rows, "close"):
                rows.close()

    def finish(self) -> None:
        self._watch.finish(self._packed())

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
