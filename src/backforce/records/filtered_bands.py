"""Estimates after a band filter, with the standard deviation of the error that passes it."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.estimators.recursion import Estimates
from backforce.records.believed_errors import SteadyResponse, frequency_grid, in_parts
from backforce.records.conditioning import BandFilter, band_filter, spread_variance
from backforce.records.estimator import Estimator

_EVEN_POINTS, _POINTS_A_POLE = 2048, 64


def passed_variance(estimator: Estimator, band: BandFilter, smooth: bool = False) -> Array:
    """The steady error variance that the filter's assumptions imply after `band`."""
    steady, rate = estimator.steady, estimator.problem.sample_rate
    response = SteadyResponse(steady, len(estimator.quantities), smooth)
    cycles, weights = frequency_grid(steady.system.poles, _EVEN_POINTS, _POINTS_A_POLE)
    weights = weights * np.abs(band.response(cycles * rate, rate)) ** 2
    parts = [
        weights[part] @ (np.abs(response.errors(cycles[part] * rate)) ** 2).sum(axis=2)
        for part in in_parts(cycles)
    ]
    return np.sum(parts, axis=0)


def filtered_estimates(
    estimator: Estimator, data: series.Series, band: BandFilter, *, smooth: bool = False
) -> Iterator[Estimates]:
    """`estimator.stream` with `band` applied to every quantity.

    The variance is the steady one that passes the band, plus all that the start and the gaps add
    to the unfiltered variance, there or nearby. It is exact only in the steady state.
    """
    q, sensors = len(estimator.quantities), len(estimator.problem.sensors)
    values, rest, undisturbed = series.Spool(q), series.Spool(q + sensors + 1), series.Spool(q)
    peaks = np.zeros(q)
    for part in estimator.stream(data, smooth=smooth):
        peaks = np.maximum(peaks, np.abs(part.values).max(axis=0, initial=0.0))
        values.append(part.values)
        rest.append(np.c_[part.std, part.innovations, part.log_likelihood])
    width = data.shape[1]
    silence = series.Lazy((data.shape[0], width), lambda a, b: np.zeros((b - a, width)))
    for part in copy(estimator).stream(silence, smooth=smooth):
        undisturbed.append(part.std)
    passed = passed_variance(estimator, band, smooth)
    filtered = band_filter(values, estimator.problem.sample_rate, band)
    added = series.Lazy(
        values.shape, lambda a, b: np.maximum(rest[a:b][:, :q] ** 2 - undisturbed[a:b] ** 2, 0.0)
    )
    # A force that no sensor feels has a boundless variance, which would swamp the whole record.
    # For its neighbours it counts as no larger than the largest estimate.
    bounded = series.Lazy(values.shape, lambda a, b: np.minimum(added[a:b], peaks**2))
    spread = spread_variance(bounded, estimator.problem.sample_rate, band)
    for rows in series.blocks(series.side_by_side([filtered, undisturbed, added, spread, rest])):
        value, usual, here, nearby, _, innovations = np.hsplit(rows[:, :-1], q * np.arange(1, 6))
        variance = np.fmin(passed, usual**2) + np.maximum(here, nearby)
        yield Estimates(value, np.sqrt(variance), innovations, rows[:, -1])
