"""A record at other instants: shifted by a fraction of a sample, at another rate, or evened out.

Each function takes a series of [sample, channel] and gives another, computed on demand, whose
values do not depend on the blocks in which it is read.
"""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.series import Lazy, Series, blocks, in_blocks, stretch

_REACH = 24  # Samples to either side, at the lower of the two rates.
_KAISER = 11.0
_TABLE = 2**13  # Entries a sample.
_WEIGHTS_AT_ONCE = 2**19
_LOST = 1e-3
_INDEX, _EVEN_BLOCK, _SPLINE_MARGIN = 2**10, 2**14, 64
_LONG_STEP = 1.8  # In usual steps: a sample was lost.
WHOLE = 1e-6  # Of a sample: a position this near to one is that sample.


@cache
def _sinc_table() -> Array:
    x = np.arange(_REACH * _TABLE + 1) / _TABLE
    window = np.i0(_KAISER * np.sqrt(1 - (x / _REACH) ** 2)) / np.i0(_KAISER)
    return np.r_[np.sinc(x) * window, 0.0, 0.0]


def _weights(distances: Array) -> Array:
    """A windowed sinc, of sum one along the last axis."""
    table = _sinc_table()
    place = np.minimum(np.abs(distances), _REACH) * _TABLE
    below = place.astype(np.intp)
    weights = table[below] + (place - below) * (table[below + 1] - table[below])
    return weights / weights.sum(axis=-1, keepdims=True)


def bridged(values: Array) -> Array:
    """With straight lines across the gaps."""
    values = values.copy()
    for column in values.T:
        gaps = np.isnan(column)
        if gaps.all():
            column[:] = 0.0
        elif gaps.any():
            column[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), column[~gaps])
    return values


def _extended(series: Series, first: int, stop: int, reach: int) -> Array:
    """These rows; beyond an end, the record is continued with its value and slope there."""
    count = series.shape[0]
    low = min(max(first, 0), max(count - 1 - 2 * reach, 0))
    high = max(min(stop, count), min(2 * reach + 1, count))
    before, after = max(low - first, 0), max(stop - high, 0)
    values = np.pad(series[low:high], ((before, after), (0, 0)), "reflect", reflect_type="odd")
    return values[first - low + before :][: stop - first]


def resampled(series: Series, first: float, step: float, count: int) -> Series:
    """The band-limited signal at the positions first + k step, counted in its own samples.

    It is right within 1e-5 up to 0.85 of the lower Nyquist frequency, and lets as little alias
    into that band. A value is a gap if more than a thousandth of its weight fell on gaps.
    """
    nearest = round(first)
    if step == 1 and abs(first - nearest) < WHOLE and 0 <= nearest <= series.shape[0] - count:
        return stretch(series, nearest, nearest + count)
    widening = max(step, 1.0)
    reach = math.ceil(_REACH * widening)
    offsets = np.arange(1 - reach, reach + 1)
    length = max(_WEIGHTS_AT_ONCE // len(offsets), 1)

    def part(start: int, stop: int) -> Array:
        # With a whole step, all positions have one fraction and share their weights.
        whole, fraction = divmod(first, 1.0)
        below, fractions = np.divmod(fraction + step * np.arange(start, stop), 1.0)
        if step == round(step):
            below, fractions = step * np.arange(start, stop), np.array([fraction])
        weights = _weights((offsets - fractions[:, None]) / widening)
        rows, low = (below - below[0]).astype(np.intp), int(whole + below[0]) + 1 - reach
        # The margin lets a short gap at the edge be bridged as it is within a block.
        values = _extended(series, low - reach, low + rows[-1] + 3 * reach, 2 * reach)
        gaps = np.isnan(values)

        def weighted(column: Array, weights: Array) -> Array:
            windows = sliding_window_view(column[reach:], len(offsets))[rows]
            return np.einsum("ij,ij->i", windows, np.broadcast_to(weights, windows.shape))

        result = np.column_stack([weighted(column, weights) for column in bridged(values).T])
        for i in np.flatnonzero(gaps.any(axis=0)):
            result[weighted(gaps[:, i].astype(float), np.abs(weights)) > _LOST, i] = np.nan
        return result

    def read(start: int, stop: int) -> Array:
        return np.concatenate([part(i, min(i + length, stop)) for i in range(start, stop, length)])

    return Lazy((count, series.shape[1]), read)


def advanced(series: Series, samples: float) -> Series:
    """The mend of a lag: row k is the signal at k + samples. The record keeps its length."""
    return resampled(series, samples, 1.0, series.shape[0])


def usual_step(times: Series) -> float:
    """The mean step of uneven times, leaving out the steps in which samples were lost."""
    median = np.median(np.diff(times[: 2**16][:, 0]))
    total, count = 0.0, 0
    last: Array = np.empty(0)
    for block in blocks(times):
        steps = np.diff(np.r_[last, block[:, 0]])
        if not (steps > 0).all():
            raise InputError("its times repeat, fall back or are missing")
        usual = steps[steps < _LONG_STEP * median]
        total, count, last = total + usual.sum(), count + len(usual), block[-1:, 0]
    if total < 0.5 * (last[0] - times[:1][0, 0]):
        raise InputError("its times come in bursts, with gaps that take up most of the record")
    return total / count


def evened(series: Series, times: Series, rate: float) -> Series:
    """The quintic spline through samples at uneven `times`, which count from 0, at this rate.

    A value is a gap where samples were lost, unless it lies within a quarter step of one.
    """
    from scipy.interpolate import make_interp_spline

    usual, end = usual_step(times), times[times.shape[0] - 1 :][0, 0]
    index = np.concatenate([block[::_INDEX, 0].copy() for block in blocks(times, 64 * _INDEX)])
    count, width = math.floor(end * rate + _LOST) + 1, series.shape[1]

    def spline(known: Array, column: Array, wanted: Array) -> Array:
        kept = ~np.isnan(column)
        # Two samples at nearly one instant would turn their noise into a steep slope.
        kept[1:] &= ~(kept[:-1] & (np.diff(known) < 0.2 * usual))
        known, column = known[kept], column[kept]
        if len(known) < 2:
            return np.full(len(wanted), np.nan)
        after = np.clip(np.searchsorted(known, wanted), 1, len(known) - 1)
        behind, ahead = wanted - known[after - 1], known[after] - wanted
        lost = (behind + ahead > _LONG_STEP * usual) | (behind < 0) | (ahead < 0)
        lost &= np.minimum(np.abs(behind), np.abs(ahead)) > 0.25 * usual
        values = make_interp_spline(known, column, 5 if len(known) > 5 else 1)(wanted)
        return np.where(lost, np.nan, values)

    def block(number: int) -> Array:
        wanted = np.arange(number * _EVEN_BLOCK, min((number + 1) * _EVEN_BLOCK, count)) / rate
        low, high = _INDEX * np.searchsorted(index, wanted[[0, -1]], side="right")
        rows = slice(max(low - _INDEX - _SPLINE_MARGIN, 0), high + _SPLINE_MARGIN)
        known = times[rows][:, 0]
        return np.column_stack([spline(known, column, wanted) for column in series[rows].T])

    return in_blocks((count, width), _EVEN_BLOCK, block)
