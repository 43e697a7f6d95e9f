"""A sum of rows whose rounding does not depend on who added which, or when.

Rows are the leaves of one binary tree over their index, and a node is the sum of its two
children. Any set of finished rows is then held as a few whole subtrees.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from backforce.arrays import Array
from backforce.parallel.monitor import State


class TreeSum:
    def __init__(self) -> None:
        self._nodes: dict[tuple[int, int], Array] = {}  # By first row and number of rows.

    def add_rows(self, start: int, rows: Array) -> None:
        """Add the rows with the indices from `start` on."""
        for first, length in _subtrees(start, start + len(rows)):
            level = rows[first - start : first - start + length]
            while len(level) > 1:
                level = level[0::2] + level[1::2]
            self._insert(first, length, level[0].copy())

    def absorb(self, other: Self) -> None:
        for (first, length), value in other._nodes.items():
            self._insert(first, length, value)

    def spans(self) -> list[range]:
        """The indices that have been added, in ascending order."""
        return [range(first, first + length) for first, length in sorted(self._nodes)]

    def values(self) -> Array:
        """The sum of all rows."""
        *larger, total = (self._nodes[key] for key in sorted(self._nodes))
        for value in reversed(larger):
            total = value + total
        return total.copy()

    def state(self) -> State:
        keys = sorted(self._nodes)
        return {
            "spans": np.array(keys, dtype=np.int64).reshape(-1, 2),
            "sums": np.array([self._nodes[key] for key in keys]),
        }

    def restore(self, state: State) -> None:
        for (first, length), value in zip(state["spans"].tolist(), state["sums"], strict=True):
            self._insert(first, length, value)

    def _insert(self, first: int, length: int, value: Array) -> None:
        while (sibling := self._nodes.pop((first ^ length, length), None)) is not None:
            value = sibling + value if first & length else value + sibling
            first, length = first & ~length, 2 * length
        self._nodes[first, length] = value


class RowList:
    """The counterpart of TreeSum that keeps every row."""

    def __init__(self) -> None:
        self._blocks: dict[int, Array] = {}

    def add_rows(self, start: int, rows: Array) -> None:
        self._blocks[start] = rows.copy()

    def absorb(self, other: Self) -> None:
        self._blocks.update(other._blocks)

    def spans(self) -> list[range]:
        spans: list[range] = []
        for start in sorted(self._blocks):
            first = spans.pop().start if spans and spans[-1].stop == start else start
            spans.append(range(first, start + len(self._blocks[start])))
        return spans

    def values(self) -> Array:
        """All rows, in the order of their indices."""
        return np.concatenate([self._blocks[start] for start in sorted(self._blocks)])

    def state(self) -> State:
        spans = [(span.start, len(span)) for span in self.spans()]
        return {
            "spans": np.array(spans, dtype=np.int64).reshape(-1, 2),
            "rows": self.values() if spans else np.empty(0),
        }

    def restore(self, state: State) -> None:
        offset = 0
        for first, length in state["spans"].tolist():
            self._blocks[first] = state["rows"][offset : offset + length]
            offset += length


def _subtrees(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """The fewest whole subtrees that cover a range, as first row and number of rows."""
    while start < stop:
        length = aligned_length(start, stop - start)
        yield start, length
        start += length


def aligned_length(start: int, most: int) -> int:
    """The largest power of two that divides `start` and does not exceed `most`."""
    length = 1 << (most.bit_length() - 1)
    return min(length, start & -start) if start else length
