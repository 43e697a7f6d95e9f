"""Estimates after a band filter, with the standard deviation of the error that passes it."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.estimators.recursion import Estimates
from backforce.models.systems import MARGINAL, LinearSystem
from backforce.records.conditioning import BandFilter, band_filter, spread_variance
from backforce.records.estimate import Estimator

_EVEN_POINTS, _POINTS_A_POLE = 2048, 64


def _believed_errors(estimator: Estimator) -> LinearSystem:
    """From the design model's unit noises to the steady filter's errors."""
    steady, count = estimator.steady, len(estimator.quantities)
    model, gains, closed = steady.design, steady.gains, steady.system.A
    on_state, on_noise = (part[:count] for part in gains.estimate_error(model))
    driven, seen, heard = gains.state_noise(model), gains.V @ model.G, gains.V @ model.N
    lags = steady.system.delay - (len(model.Um) - 1)
    taps = np.zeros((lags + 1, *on_noise.shape))
    taps[0] = on_noise
    # Each later innovation takes away its covariance with the error.
    with_state = on_state @ gains.P @ closed.T + on_noise @ driven.T
    corrections = []
    for _ in range(lags):
        corrections.append(with_state @ seen.T)
        with_state = with_state @ closed.T
    carried = np.zeros_like(on_state)
    for lag in range(lags, 0, -1):
        taps[lag] -= corrections[lag - 1] @ heard
        carried = carried @ closed - corrections[lag - 1] @ seen
        taps[lag - 1] += carried @ driven
    inputs = np.pad(driven[None], ((0, lags), (0, 0), (0, 0)))
    return LinearSystem(closed, inputs, on_state + carried @ closed, taps, model.sample_rate)


def _innovations(estimator: Estimator) -> LinearSystem:
    """From the design model's unit noises to the steady filter's whitened innovations."""
    steady = estimator.steady
    model, gains = steady.design, steady.gains
    driven, seen, heard = gains.state_noise(model), gains.V @ model.G, gains.V @ model.N
    return LinearSystem(steady.system.A, driven[None], seen, heard[None], model.sample_rate)


def passed_variance(estimator: Estimator, band: BandFilter, smooth: bool = False) -> Array:
    """The steady error variance that the filter's assumptions imply after `band`."""
    system, innovations = _believed_errors(estimator), _innovations(estimator)
    rate, poles = system.sample_rate, system.poles
    spread = np.sinh(np.linspace(-7, 7, _POINTS_A_POLE))
    widths = np.maximum(1 - np.abs(poles), MARGINAL)
    near_poles = (np.abs(np.angle(poles))[:, None] + widths[:, None] * spread) / (2 * np.pi)
    cycles = np.r_[np.linspace(0, 0.5, _EVEN_POINTS), np.geomspace(1e-7, 0.5, _EVEN_POINTS // 2)]
    cycles = np.unique(np.r_[cycles, near_poles.ravel()].clip(1e-7, 0.5))

    def spectrum(frequencies: Array) -> Array:
        errors = system.response(frequencies)
        if smooth and len(innovations.C):
            # The smoother's error is what no innovation, early or late, explains of the filter's.
            news = innovations.response(frequencies)
            errors = errors - errors @ news.conj().mT @ news
        return (np.abs(errors) ** 2).sum(axis=2)

    parts = np.array_split(cycles * rate, len(cycles) // 256)
    power = np.concatenate([spectrum(part) for part in parts])
    power *= np.abs(band.response(cycles * rate, rate))[:, None] ** 2
    return 2 * np.trapezoid(power, cycles, axis=0)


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
