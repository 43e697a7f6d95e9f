"""Estimates after a band filter, with the standard deviation of the error that passes it."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.estimators.recursion import Estimates
from backforce.records.believed_errors import SteadyResponse, frequency_batches, frequency_grid
from backforce.records.conditioning import BandFilter, band_filter, spread_variance
from backforce.records.estimator import Estimator

EVEN_POINTS, POINTS_A_POLE = 2048, 64


@dataclass(frozen=True, eq=False)
class Spooled:
    """The estimates of a whole record, which may lie in scratch space, for a second pass."""

    values: series.Series
    std: series.Series
    innovations: series.Series
    log_likelihood: series.Series

    @classmethod
    def of(cls, blocks: Iterable[Estimates], quantities: int, sensors: int) -> "Spooled":
        spools = [series.Spool(width) for width in (quantities, quantities, sensors, 1)]
        for block in blocks:
            parts = block.values, block.std, block.innovations, block.log_likelihood
            for spool, part in zip(spools, parts, strict=True):
                spool.append(part)
        return cls(*spools)

    def blocks(self) -> Iterator[Estimates]:
        length = series.block_length(3 * self.values.shape[1] + self.innovations.shape[1])
        parts = (series.blocks(part, length) for part in vars(self).values())
        for values, std, innovations, terms in zip(*parts, strict=True):
            yield Estimates(values, std, innovations, terms[:, 0])


def passed_variance(estimator: Estimator, band: BandFilter, smooth: bool = False) -> Array:
    """The steady error variance that the filter's assumptions imply after `band`."""
    steady, rate = estimator.steady, estimator.problem.sample_rate
    response = SteadyResponse(steady, len(estimator.quantities), smooth)
    cycles, weights = frequency_grid(steady.system.poles, EVEN_POINTS, POINTS_A_POLE)
    weights = weights * np.abs(band.response(cycles * rate, rate)) ** 2
    parts = [
        weights[part] @ (np.abs(response.errors(cycles[part] * rate)) ** 2).sum(axis=2)
        for part in frequency_batches(cycles)
    ]
    return np.sum(parts, axis=0)


def filtered(estimator: Estimator, whole: Spooled, band: BandFilter, smooth: bool) -> Spooled:
    """With `band` applied to every quantity.

    The variance is the steady one that passes the band, plus all that the start and the gaps add
    to the unfiltered variance, there or nearby. It is exact only in the steady state.
    """
    shape, rate = (whole.values.shape[0], len(estimator.quantities)), estimator.problem.sample_rate
    peaks, undisturbed = np.zeros(shape[1]), series.Spool(shape[1])
    for values in series.blocks(whole.values):
        peaks = np.maximum(peaks, np.abs(values).max(axis=0, initial=0.0))
    width = len(estimator.problem.data)
    silence = series.Lazy((shape[0], width), lambda a, b: np.zeros((b - a, width)))
    for part in copy(estimator).stream(silence, smooth=smooth):
        undisturbed.append(part.std)
    passed = passed_variance(estimator, band, smooth)
    added = series.Lazy(
        shape, lambda a, b: np.maximum(whole.std[a:b] ** 2 - undisturbed[a:b] ** 2, 0.0)
    )
    # A force that no sensor feels has a boundless variance, which would swamp the whole record.
    # For its neighbours it counts as no larger than the largest estimate.
    bounded = series.Lazy(shape, lambda a, b: np.minimum(added[a:b], peaks**2))
    nearby = spread_variance(bounded, rate, band)

    def std(a: int, b: int) -> Array:
        return np.sqrt(np.fmin(passed, undisturbed[a:b] ** 2) + np.maximum(added[a:b], nearby[a:b]))

    return replace(whole, values=band_filter(whole.values, rate, band), std=series.Lazy(shape, std))


def filtered_estimates(
    estimator: Estimator, data: series.Series, band: BandFilter, *, smooth: bool = False
) -> Iterator[Estimates]:
    """`estimator.stream` with `band` applied."""
    blocks = estimator.stream(data, smooth=smooth)
    whole = Spooled.of(blocks, len(estimator.quantities), len(estimator.problem.sensors))
    return filtered(estimator, whole, band, smooth).blocks()
