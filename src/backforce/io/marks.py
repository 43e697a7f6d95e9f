"""The numbers that loggers write in place of a missing sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from backforce import series
from backforce.arrays import Array

_NINES = [10.0**digits - 1 for digits in range(3, 10)] + [999.9, 999.99, 999.999, 9999.9, 9999.99]
_OTHERS = [6999, 7999, 8888, 99999.9, 99999.99, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31]
_USUAL = np.array([*_NINES, *_OTHERS, 999.25, 2**32 - 1])
_USUAL = np.r_[_USUAL, -_USUAL, -99, -99.9, -99.99, -1e6]
_SMALLEST = 99
_FEWEST = 20  # Samples that show what the readings are like.
_FAR, _VERY_FAR = 2.0, 30.0  # In ranges of the other samples.
_UNLIKELY = 2e-3


def _both_precisions(marks: Sequence[float] | Array) -> Array:
    with np.errstate(over="ignore"):
        return np.r_[marks, np.array(marks, np.float32)]


@dataclass
class _Tally:
    """One channel's usual marks, and the two highest and lowest values among the rest."""

    counts: dict[float, int] = field(default_factory=dict)
    extremes: Array = field(default_factory=lambda: np.empty(0))
    whole: int = 0
    count: int = 0

    def add(self, values: Array) -> None:
        values = values[~np.isnan(values)]
        if not values.size:
            return
        self.count += values.size
        self.whole += int(np.count_nonzero(values == np.rint(values)))
        if np.abs(values).max() >= _SMALLEST:
            marked = np.isin(values, _both_precisions(_USUAL))
            for mark, count in zip(*np.unique(values[marked], return_counts=True), strict=True):
                self.counts[float(mark)] = self.counts.get(float(mark), 0) + int(count)
                self.whole -= int(count) * (mark == round(mark))
            values = values[~marked]
        for _ in range(2):
            if values.size:
                low, high = values.min(), values.max()
                self.extremes = np.r_[self.extremes, low, high]
                values = values[(low < values) & (values < high)]
        found = np.unique(self.extremes)
        self.extremes = found if len(found) <= 4 else found[[0, 1, -2, -1]]

    def is_mark(self, value: float) -> bool:
        """Whether it lies far from the readings, or is too round to be one of them by chance."""
        if self.count < _FEWEST:
            return False
        if not self.extremes.size:
            return len(self.counts) == 1
        low, high = self.extremes[[0, -1]]
        if low == high:
            return False  # A step or a pulse.
        round_by_chance = (self.whole + 1) / (high - low) if value == round(value) else 1.0
        return max(value - high, low - value) > _FAR * (high - low) or round_by_chance < _UNLIKELY

    def stray(self) -> float | None:
        """A whole number, though no usual mark, that lies very far from all other readings."""
        if len(self.extremes) < 4:
            return None
        low, second, last_but_one, high = self.extremes
        for value, distance in ((low, second - low), (high, high - last_but_one)):
            far = distance > _VERY_FAR * (last_but_one - second)
            if far and abs(value) >= _SMALLEST and value == round(value):
                return float(value)
        return None


def as_gaps(values: series.Series, marks: Sequence[Sequence[float]]) -> series.Series:
    """With NaN for each channel's marks."""
    marked = {i: _both_precisions(own) for i, own in enumerate(marks) if len(own)}

    def read(start: int, stop: int) -> Array:
        block = np.array(values[start:stop], dtype=float)
        for i, own in marked.items():
            block[np.isin(block[:, i], own), i] = np.nan
        return block

    return series.Lazy((values.shape[0], len(marks)), read) if marked else values


def _doubtful(values: series.Series) -> list[int]:
    """The channels that hold a usual mark, or whose highest or lowest value is large and whole."""
    marks = _both_precisions(_USUAL)
    low, high = np.full((2, values.shape[1]), np.nan)
    found = np.full(values.shape[1], False)
    for block in series.blocks(values):
        low, high = np.fmin(low, np.fmin.reduce(block)), np.fmax(high, np.fmax.reduce(block))
        if (np.fmax(-low, high) >= _SMALLEST).any():
            whole = np.flatnonzero(block == np.rint(block))
            found[whole[np.isin(block.flat[whole], marks)] % block.shape[1]] = True
    for extreme in (low, high):
        large = np.abs(extreme) >= _SMALLEST
        found |= np.isin(extreme, marks) | (large & (extreme == np.rint(extreme)))
    return np.flatnonzero(found).tolist()


def find_marks(values: series.Series, titles: Sequence[str], notes: list[str]) -> list[list[float]]:
    """The marks that each channel holds, which the file does not declare."""
    tallies = {i: _Tally() for i in _doubtful(values)}
    for block in series.blocks(values) if tallies else ():
        for i, tally in tallies.items():
            tally.add(block[:, i])
    found: list[list[float]] = [[] for _ in titles]
    for i, tally in tallies.items():
        title, marks = titles[i], found[i]
        marks += filter(tally.is_mark, tally.counts)
        notes += [
            f"{title} holds {mark:.10g} in {tally.counts[mark]:,} of its samples, which is taken "
            "as a logger's mark for a missing value; if it is a reading, set record.missing = []"
            for mark in marks
        ]
        if (stray := tally.stray()) is not None:
            notes.append(
                f"{title} holds {stray:.10g}, far from all its other values; if that marks a "
                f"missing value, set record.missing = {stray:.10g}"
            )
    return found
