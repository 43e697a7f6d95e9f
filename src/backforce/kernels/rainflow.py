"""Rainflow counting, a block at a time."""

import numpy as np

from backforce.arrays import Array
from backforce.kernels.jit import inline, kernel

# The histogram's bins are the leading bits of a range: eight an octave, from 2^-100 to 2^100.
BIN_SHIFT = 49
FIRST_BIN = (1023 - 100) * 8
BINS = 200 * 8


@kernel
def turning_points(values: Array, last: Array, points: Array) -> int:
    """Write the peaks and troughs into `points`, and return how many there are.

    `last` holds the latest value and the sign of the latest change, which is 0 until there has
    been one; the first value is then a turning point too. NaN is passed over.
    """
    previous, count, start = last[0], 0, 0
    while start < len(values) and last[1] == 0:
        value = values[start]
        if value > previous or value < previous:
            points[0], count, last[1] = previous, 1, 1.0 if value > previous else -1.0
        previous = previous if np.isnan(value) else value
        start += 1
    rising = last[1] > 0
    # Noise makes a branch on the direction unpredictable, so there is none.
    for value in values[start:]:
        if value > previous or value < previous:
            rises = value > previous
            points[np.uint64(count)] = previous
            count += rises != rising
            previous, rising = value, rises
    last[0] = previous
    if last[1] != 0:
        last[1] = 1.0 if rising else -1.0
    return count


@kernel
def close_cycles(points: Array, held: int, count: int, ranges: Array) -> tuple[int, int]:
    """The four-point rule on points[:count], of which the first `held` close no cycle.

    Those that still close none move to the front. It returns their number, and that of the cycles.
    """
    closed = 0
    for _ in range(2):
        count, closed = _close_neighbours(points, held, count, ranges, closed)
    for point in points[held:count]:
        while held >= 3:
            top = np.uint64(held - 3)
            a, b, c = points[top], points[top + np.uint64(1)], points[top + np.uint64(2)]
            inner = abs(b - c)
            if inner > min(abs(a - b), abs(c - point)):
                break
            ranges[np.uint64(closed)] = inner
            closed += 1
            held -= 2
        points[np.uint64(held)] = point
        held += 1
    return held, closed


@inline
def _close_neighbours(
    points: Array, first: int, count: int, ranges: Array, closed: int
) -> tuple[int, int]:
    """Take out the cycles between neighbours, which are most, in one pass without a branch.

    Taking one out only widens the ranges beside it, so those that were due stay due.
    """
    if count - first < 4:
        return count, closed
    kept, taken = first + 1, False
    b, c = points[first + 1], points[first + 2]
    before = abs(points[first] - b)
    for d in points[first + 3 : count]:
        inner = abs(b - c)
        closes = (inner <= before) & (inner <= abs(c - d)) & (not taken)
        ranges[np.uint64(closed)], points[np.uint64(kept)] = inner, b
        closed += closes
        kept += not (closes | taken)
        before, b, c, taken = inner, c, d, closes
    points[kept] = b
    kept += not taken
    points[kept] = c
    return kept + 1, closed


@kernel
def add_cycles(
    ranges: Array, weight: float, slopes: Array, knee: float, sums: Array, histogram: Array
) -> None:
    """Add to Σ n·range^m above the knee, the same below it, and Σ n·(range/knee)^m₂ below it."""
    above, below, second, bits = sums[0], sums[1], sums[2], ranges.view(np.int64)
    for i, size in enumerate(ranges):
        histogram[np.uint64(min(max((bits[i] >> BIN_SHIFT) - FIRST_BIN, 0), BINS - 1))] += weight
        if size >= knee:
            above += weight * _power(size, slopes[0])
        else:
            below += weight * _power(size, slopes[0])
            second += weight * _power(size / knee, slopes[1])
    sums[0], sums[1], sums[2] = above, below, second


@inline
def _power(base: float, exponent: float) -> float:
    """Most slopes are whole numbers, for which `pow` would take longer than the counting."""
    whole = int(exponent)
    if whole != exponent:
        return base**exponent
    result = base
    for _ in range(whole - 1):
        result *= base
    return result
