"""Faults that a channel's readings show by themselves, without a model."""

import numpy as np

from backforce.arrays import Array

_BINS, _PILE, _LEAST_SAMPLES = 100, 6.0, 8
_STUCK_SHARE = 0.1


def clipping_levels(readings: Array) -> list[float]:
    """The extremes at which readings pile up.

    A sine lingers at its peaks too, but only three times as long as just below them. A pile with
    nothing beside it is a step, and one at the median is a channel at rest.
    """
    values = readings[~np.isnan(readings)]
    distinct, levels = np.unique(values), list[float]()
    if len(distinct) < 16:
        return levels
    # A bin holds at least one step of a coarse converter.
    width = max(np.ptp(distinct) / _BINS, 1.01 * np.median(np.diff(distinct)))
    for extreme in distinct[[0, -1]]:
        depth = np.abs(values - extreme) / width
        pile, beside = np.count_nonzero(depth < 1), np.count_nonzero((depth >= 1) & (depth < 5))
        if pile >= _LEAST_SAMPLES and 0 < _PILE * beside / 4 < pile - 2 * pile**0.5:
            levels += [float(extreme)] * bool(np.median(depth) > 5)
    return levels


def is_stuck(readings: Array) -> bool:
    """Whether a sensor never changes, or stops changing for a good part of the time."""
    values = readings[~np.isnan(readings)]
    steps = np.abs(np.diff(values))
    if not len(changes := np.flatnonzero(steps)):
        return True
    lengths = np.diff(np.r_[-1, changes, len(steps)])
    if not (run := int(lengths.argmax())) or lengths[run] < _STUCK_SHARE * len(values):
        return False
    # A coarse converter on a quiet structure stands still too, but comes to rest by its least step.
    before = steps[max(changes[run - 1] - 8, 0) : changes[run - 1] + 1]
    return bool(before.max() > 4 * steps[changes].min())
