"""Long curves reduced to what a plot can show, keeping every peak and every gap."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array, IndexArray

_COLUMNS = 700


def thinned(x: ArrayLike, y: ArrayLike, *, log_x: bool = False) -> tuple[Array, Array]:
    """The least and the greatest point of each column of the plot, in their order."""
    across, up = _finite(x), _finite(y)
    starts = _column_starts(across, log_x)
    if starts is None:
        return across, up
    gaps = np.isnan(up)
    for_least, for_greatest = np.where(gaps, np.inf, up), np.where(gaps, -np.inf, up)
    keep: list[int | np.integer] = [0, len(up) - 1]
    for start, stop in itertools.pairwise([*starts, len(up)]):
        keep += [start + for_least[start:stop].argmin(), start + for_greatest[start:stop].argmax()]
    kept = np.unique(np.array(keep))
    return across[kept], up[kept]


def envelope(
    x: ArrayLike, low: ArrayLike, high: ArrayLike, *, log_x: bool = False
) -> tuple[Array, Array, Array]:
    """A band that holds the given one."""
    across, lower, upper = np.broadcast_arrays(_finite(x), _finite(low), _finite(high))
    starts = _column_starts(across, log_x)
    if starts is None:
        return across, lower, upper
    ends = np.append(starts[1:], len(across)) - 1
    middles = (across[starts] + across[ends]) / 2
    middles[[0, -1]] = across[starts[0]], across[-1]
    return middles, np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)


def _finite(values: ArrayLike) -> Array:
    array = np.asarray(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


def _column_starts(x: Array, log_x: bool) -> IndexArray | None:
    """The first point of each column, or None for a short curve or one that turns back."""
    if len(x) <= 2 * _COLUMNS or not (np.diff(x) >= 0).all():
        return None
    if log_x and x[-1] > 0:
        edges = np.geomspace(x[x > 0][0], x[-1], _COLUMNS, endpoint=False)
    else:
        edges = np.linspace(x[0], x[-1], _COLUMNS, endpoint=False)
    return np.unique(np.append(0, np.searchsorted(x, edges).clip(max=len(x) - 1)))
