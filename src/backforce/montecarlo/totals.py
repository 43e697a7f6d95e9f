"""From a campaign's sums over its realisations to means and standard errors."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array
from backforce.errors import NumericalError
from backforce.kernels.simd import LANES
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.fatigue import FIGURES, FatigueErrors, fatigue_errors
from backforce.montecarlo.realisations import Statistics


@dataclass(frozen=True, eq=False)
class Totals:
    """`counts` is how many alike realisations each statistic is worth: all of them, unless some
    members of a scatter outweigh the others."""

    expected: Statistics
    mean: Statistics
    standard_error: Statistics
    counts: Statistics
    fatigue: list[FatigueErrors]


def totals(
    sums: Array, realisations: int, welch: Welch, quantities: int, expected: Statistics | None
) -> Totals:
    """Of the rows of `Realisations`, with their expectation, or else of those of `Members`."""
    size = Statistics.rows(welch) * quantities
    means, cycles = np.hsplit(sums.reshape(2 if expected else 4, -1) / realisations, [size])
    found, squares, *members = means
    if not np.isfinite(squares).all():
        raise NumericalError("the simulation overflowed: check the sizes of the loads and noise")

    def unpacked(values: Array) -> Statistics:
        return Statistics.unpacked(welch, values.reshape(-1, quantities))

    departure, evenness = found, np.ones_like(found)
    if expected is None:
        wanted, wanted_squares = members
        expected, departure = unpacked(wanted), found - np.nan_to_num(wanted)
        np.divide(wanted**2, wanted_squares, out=evenness, where=wanted_squares > 0)
    error = np.sqrt(np.maximum(squares - departure**2, 0) / (realisations - 1))
    counts = np.clip(realisations * evenness, 2, realisations)
    by_target = zip(*(row.reshape(-1, FIGURES) for row in cycles[:2]), strict=True)
    independent = -(-realisations // LANES) if members else realisations
    fatigue = [
        fatigue_errors(first, second, realisations, independent) for first, second in by_target
    ]
    return Totals(expected, unpacked(found), unpacked(error), unpacked(counts), fatigue)
