"""Rainflow counting of a record of any length, with equivalent ranges and Miner's damage."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import positive, readings, reals, require_kind, table
from backforce.display import Displayed, Overview, panels
from backforce.errors import InputError
from backforce.kernels import rainflow
from backforce.models.fatigue import Fatigue

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Short enough for the work arrays to stay in the processor's cache.
_BLOCK = 3 * 2**14


@dataclass(frozen=True, eq=False, repr=False)
class Cycles(Displayed):
    """The rainflow cycles of a record. Those of several records add up with `+`.

    Attributes
    ----------
    fatigue
        How they were counted and weighed.
    seconds
        The length of the record, in s.
    weighted_sum
        Σ n·rangeᵐ over the cycles, with m the first slope, in the record's unit to that power.
    damage
        Miner's sum, which is 1 at failure; None if `fatigue` has no `strength`.
    """

    fatigue: Fatigue
    seconds: float
    weighted_sum: float
    damage: float | None
    _histogram: Array

    @property
    def equivalent_range(self) -> float:
        """The range that does the same damage at 1 Hz: (Σ n·rangeᵐ / seconds)^(1/m)."""
        rate = self.weighted_sum / self.seconds if self.seconds else np.nan
        return float(rate ** (1 / self.fatigue.slope))

    @property
    def count(self) -> float:
        """The number of cycles, with half cycles as halves."""
        return float(self._histogram.sum())

    @property
    def histogram(self) -> tuple[Array, Array]:
        """The cycles in each bin of range, and the bins' edges: eight to each doubling."""
        used = np.flatnonzero(self._histogram)
        first, stop = (used[0], used[-1] + 1) if used.size else (0, 0)
        bits = (
            np.arange(first, stop + 1, dtype=np.int64) + rainflow.FIRST_BIN
        ) << rainflow.BIN_SHIFT
        return self._histogram[first:stop], bits.view(np.float64)

    def __add__(self, other: "Cycles") -> "Cycles":
        if not isinstance(other, Cycles) or other.fatigue != self.fatigue:
            raise InputError("only cycles that were counted with the same Fatigue can be added")
        return Cycles(
            self.fatigue,
            self.seconds + other.seconds,
            self.weighted_sum + other.weighted_sum,
            None if self.damage is None or other.damage is None else self.damage + other.damage,
            self._histogram + other._histogram,
        )

    def __radd__(self, other: Any) -> "Cycles":
        return self if other == 0 else self + other  # `sum` starts from 0.

    def plot(self) -> "Figure":
        """Draw how many cycles reach each range.

        Returns
        -------
        A Matplotlib figure.
        """
        (counts, edges), (figure, [axes]) = self.histogram, panels(1)
        axes.step(np.cumsum(counts[::-1])[::-1], edges[:-1], where="post")
        axes.set(xscale="log", xlabel="Cycles of this range or more", ylabel="Range")
        return figure

    def _overview(self) -> Overview:
        return Overview(
            f"Rainflow cycles of {self.seconds:g} s, with the slope {self.fatigue.slope:g}",
            ("Cycles", "Equivalent range at 1 Hz", "Damage"),
            [(self.count, self.equivalent_range, self.damage)],
        )


class CycleCounter:
    """Takes consecutive blocks of one signal, and holds only the points that close no cycle yet."""

    def __init__(self, fatigue: Fatigue) -> None:
        self.fatigue = fatigue
        self._last = np.array([np.nan, 0.0])
        self._residue: Array = np.zeros(0)
        self._sums, self._histogram = np.zeros(3), np.zeros(rainflow.BINS)

    def add(self, values: Array) -> None:
        """A gap (NaN) is passed over, as if its two ends were neighbours."""
        values = np.require(values, float, ["C", "W"])
        for start in range(0, len(values), _BLOCK):
            self._tally(self._close(values[start : start + _BLOCK]), 1.0)

    def result(self, seconds: float) -> Cycles:
        """The count if the record ended here. More blocks may follow all the same."""
        ended, fatigue = copy.deepcopy(self), self.fatigue
        ended._finish()
        above, below, second = map(float, ended._sums)
        damage = None
        if fatigue.strength is not None:
            damage = (
                above / fatigue.strength**fatigue.slope / fatigue.cycles + second / fatigue.knee
            )
        return Cycles(fatigue, seconds, above + below, damage, ended._histogram)

    def _close(self, values: Array) -> Array:
        """The ranges of the cycles that these values close."""
        held = len(self._residue)
        points = np.empty(held + len(values) + 1)
        points[:held] = self._residue
        found = rainflow.turning_points(values, self._last, points[held:])
        return self._keep_residue(points, held + found)

    def _keep_residue(self, points: Array, count: int) -> Array:
        ranges = np.empty(count // 2 + 1)
        held, closed = rainflow.close_cycles(points, len(self._residue), count, ranges)
        self._residue = points[:held].copy()
        return ranges[:closed]

    def _finish(self) -> None:
        if not self._last[1]:
            return
        points = np.append(self._residue, self._last[0])
        self._tally(self._keep_residue(points, len(points)), 1.0)
        if self.fatigue.residue == "half":
            self._tally(np.abs(np.diff(self._residue)), 0.5)
            return
        # From its highest point round to that again, every cycle closes; the last as two halves.
        loop = np.roll(self._residue, -int(self._residue.argmax()))
        again = CycleCounter(Fatigue(self.fatigue.slope))
        self._tally(again._close(np.append(loop, loop[0])), 1.0)
        points = np.append(again._residue, loop[0])
        self._tally(again._keep_residue(points, len(points)), 1.0)
        self._tally(np.abs(np.diff(again._residue)), 0.5)

    def _tally(self, ranges: Array, weight: float) -> None:
        fatigue = self.fatigue
        slopes = np.array([fatigue.slope, fatigue.second_slope or fatigue.slope], float)
        rainflow.add_cycles(ranges, weight, slopes, fatigue.knee_range, self._sums, self._histogram)


def count_cycles(values: ArrayLike, sample_rate: float, fatigue: Fatigue) -> Cycles:
    """Count the cycles of one signal by the rainflow method of ASTM E1049.

    The signal is read a block at a time, so it may be a dataset that is larger than memory.

    Parameters
    ----------
    values
        The signal, such as a stress in Pa: a vector or one column. NaN is a gap, and is left out.
    sample_rate
        In Hz.
    fatigue
        The S-N curve, and what becomes of the cycles that never close.

    Returns
    -------
    Cycles
        With the damage-equivalent range and, if the curve has a strength, the damage.
    """
    require_kind("`fatigue`", fatigue, Fatigue)
    rate, counter, samples = positive("the sample rate", sample_rate), CycleCounter(fatigue), 0
    signal: Any = values if len(getattr(values, "shape", ())) == 1 else table("the values", values)
    if signal.shape[1:] not in ((), (1,)):
        raise InputError(f"count one signal at a time; found the shape {signal.shape}")
    for start in range(0, signal.shape[0], _BLOCK):
        block = reals("the values", signal[start : start + _BLOCK]).ravel()
        samples += len(block)
        if not np.isfinite(block).all():
            samples -= int(np.isnan(readings(block)).sum())
        counter.add(block)
    return counter.result(samples / rate)
