"""How far the fatigue of an estimate lies from that of the true response."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array
from backforce.kernels.simd import LANES
from backforce.models.fatigue import Fatigue
from backforce.records.rainflow import CycleCounter, Cycles

FIGURES = 4


@dataclass(frozen=True)
class FatigueErrors:
    """The estimated fatigue of a target against the true one, over the realisations of `verify`.

    A bias is the mean of estimated over true, less 1, so that −0.1 is 10 % low. A scatter is the
    standard deviation of that ratio between records as long as a realisation. Both are NaN if a
    true response has no cycles.

    Attributes
    ----------
    true_range, estimated_range
        The means of the 1 Hz damage-equivalent ranges, in the target's unit.
    range_bias, range_scatter
        Of the equivalent range.
    damage_bias, damage_scatter
        Of Miner's damage; for a curve with no `strength`, of Σ n·rangeᵐ, which is in proportion.
    damage_standard_error
        The standard error of `damage_bias`; over a scatter, at most this.
    """

    true_range: float
    estimated_range: float
    range_bias: float
    range_scatter: float
    damage_bias: float
    damage_scatter: float
    damage_standard_error: float


def fatigue_errors(
    means: Array, squares: Array, realisations: int, independent: int
) -> FatigueErrors:
    """From the means of a target's figures, and of their squares, over realisations of which so
    many are `independent`."""
    variances = np.maximum(squares - means**2, 0.0) * realisations / (realisations - 1)
    true, estimated, of_range, of_damage = means.tolist()
    *_, range_scatter, damage_scatter = np.sqrt(variances).tolist()
    error = damage_scatter / independent**0.5
    return FatigueErrors(true, estimated, of_range, range_scatter, of_damage, damage_scatter, error)


class LaneCounters:
    """The cycles of a target and of its estimate, in each of eight realisations."""

    def __init__(self, fatigue: Fatigue) -> None:
        self._counters = [[CycleCounter(fatigue) for _ in range(LANES)] for _ in range(2)]

    def add(self, truth: Array, estimate: Array) -> None:
        """The next samples of both, as (sample, LANES)."""
        for counters, histories in zip(self._counters, (truth, estimate), strict=True):
            for counter, history in zip(counters, np.ascontiguousarray(histories.T), strict=True):
                counter.add(history)

    def figures(self, seconds: float) -> Array:
        """Both equivalent ranges, and the relative errors of range and damage: (FIGURES, LANES)."""
        cycles = [[counter.result(seconds) for counter in row] for row in self._counters]
        ranges = np.array([[each.equivalent_range for each in row] for row in cycles])
        damages = np.array([[_damage(each) for each in row] for row in cycles])
        errors = [
            estimated / np.where(true > 0, true, np.nan) - 1
            for true, estimated in (ranges, damages)
        ]
        return np.vstack([ranges, *errors])


def _damage(cycles: Cycles) -> float:
    return cycles.weighted_sum if cycles.damage is None else cycles.damage
