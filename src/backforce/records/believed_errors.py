"""A steady filter in the frequency domain: its believed errors, and what it does to the data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array, ComplexArray
from backforce.estimators.steady import LinearEstimator
from backforce.models.systems import MARGINAL, LinearSystem

LOWEST = 1e-7  # Of the sample rate.
_FREQUENCIES_AT_ONCE = 256


def frequency_grid(
    poles: ComplexArray, even: int, near_pole: int, also: ArrayLike = ()
) -> tuple[Array, Array]:
    """Points in cycles a sample, dense near 0 and near the poles, and weights that sum to 1."""
    poles = poles[poles.imag >= 0]
    spread = np.sinh(np.linspace(-7, 7, near_pole))
    widths = np.maximum(1 - np.abs(poles), MARGINAL)
    near = (np.abs(np.angle(poles))[:, None] + widths[:, None] * spread) / (2 * np.pi)
    cycles = np.r_[np.linspace(0, 0.5, even), np.geomspace(LOWEST, 0.5, even // 2), near.ravel()]
    cycles = np.unique(np.r_[cycles, also].clip(LOWEST, 0.5))
    steps = np.diff(cycles)
    return cycles, np.r_[steps, 0] + np.r_[0, steps]


def frequency_batches(frequencies: Array) -> Iterator[slice]:
    """Slices short enough for the responses of a large model to fit in memory."""
    for first in range(0, len(frequencies), _FREQUENCIES_AT_ONCE):
        yield slice(first, first + _FREQUENCIES_AT_ONCE)


def noise_to_innovations(steady: LinearEstimator) -> LinearSystem:
    """From the design model's unit noises to the whitened innovations."""
    model, gains = steady.design, steady.gains
    driven, seen, heard = gains.state_noise(model), gains.V @ model.G, gains.V @ model.N
    return LinearSystem(steady.system.A, driven[None], seen, heard[None], model.sample_rate)


@dataclass(frozen=True, eq=False)
class SteadyResponse:
    """The first `count` quantities of a steady filter, or of the smoother that belongs to it."""

    steady: LinearEstimator
    count: int
    smooth: bool = False

    def errors(self, frequencies: Array) -> ComplexArray:
        """From the design model's unit noises to the errors, as [frequency, quantity, noise]."""
        errors = self._errors.response(frequencies)
        if self.smooth and len(self._innovations.C):
            # The smoother's error is what no innovation, early or late, explains of the filter's.
            innovations = self._innovations.response(frequencies)
            errors = errors - errors @ innovations.conj().mT @ innovations
        return errors

    def estimates(self, frequencies: Array) -> ComplexArray:
        """From the data to the estimates, as [frequency, quantity, channel]."""
        found = self._estimates.response(frequencies)
        if self.smooth and len(self._innovations.C):
            explained = (
                self._errors.response(frequencies)
                @ self._innovations.response(frequencies).conj().mT
            )
            found = found + explained @ self.steady.innovations.response(frequencies)
        return found

    @cached_property
    def _estimates(self) -> LinearSystem:
        return self.steady.system.outputs(slice(self.count))

    @cached_property
    def _innovations(self) -> LinearSystem:
        return noise_to_innovations(self.steady)

    @cached_property
    def _errors(self) -> LinearSystem:
        steady = self.steady
        model, gains, closed = steady.design, steady.gains, steady.system.A
        on_state, on_noise = (part[: self.count] for part in gains.estimate_error(model))
        driven, seen, heard = self._innovations.B[0], self._innovations.C, self._innovations.D[0]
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
