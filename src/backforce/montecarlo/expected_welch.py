"""Welch's method as a campaign uses it: a Hann window, no detrending, and its exact expectation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.records.welch import hann, window_correlation

_BAND_GROWTH = 4


class Span(NamedTuple):
    """A run of segments. Of its `length` samples, the first `shared` also end the run before."""

    segments: int
    shared: int
    length: int


@dataclass(frozen=True, eq=False)
class Welch:
    """Spectra are one-sided and per hertz, with frequency on the first axis."""

    sample_rate: float
    samples: int
    segment: int
    overlap: float

    def __post_init__(self) -> None:
        if not 16 <= self.segment <= self.samples:
            raise InputError(
                f"a segment of {self.segment} samples does not fit: it needs from 16 to the "
                f"{self.samples} of a realisation. Lengthen the duration, or change the segment"
            )
        if not 0 <= self.overlap <= 0.95:
            raise InputError(f"the overlap is a fraction from 0 to 0.95, not {self.overlap}")

    @cached_property
    def hop(self) -> int:
        return self.segment - int(self.overlap * self.segment)

    @cached_property
    def segments(self) -> int:
        return (self.samples - self.segment) // self.hop + 1

    @property
    def tail(self) -> int:
        """The samples after the last segment."""
        return (self.samples - self.segment) % self.hop

    def spans(self, segments: int) -> Iterator["Span"]:
        """The record in runs of up to that many segments."""
        for done in range(0, self.segments, segments):
            count = min(segments, self.segments - done)
            stop = self.segment + (count - 1) * self.hop
            last = done + count == self.segments
            yield Span(count, self.segment - self.hop if done else 0, stop + last * self.tail)

    def longest_span(self, segments: int) -> int:
        return self.segment + (min(segments, self.segments) - 1) * self.hop + self.tail

    @property
    def frequencies(self) -> Array:
        return np.fft.rfftfreq(self.segment, 1 / self.sample_rate)

    @property
    def lags(self) -> int:
        """Up to an eighth of a segment, the wrap-round of a Hann window is under 3e-4."""
        return self.segment // 8 + 1

    @cached_property
    def window(self) -> Array:
        return hann(self.segment)

    @cached_property
    def bands(self) -> list[tuple[int, int]]:
        """Runs of 4, 16, 64 … bins, which show a small but wide difference."""
        bands: list[tuple[int, int]] = []
        bins, size = len(self.frequencies), _BAND_GROWTH
        while 2 * size <= bins:
            starts = list(range(0, bins - size + 1, size))
            bands += zip(starts, [*starts[1:], bins], strict=True)
            size *= _BAND_GROWTH
        return bands

    def band_sums(self, psd: Array) -> Array:
        if not self.bands:
            return psd[:0]
        starts = np.array([start for start, _ in self.bands])
        levels = np.split(starts, np.flatnonzero(starts == 0)[1:])
        return np.concatenate([np.add.reduceat(psd, level) for level in levels])

    def from_power(self, power: Array) -> Array:
        """From squared transforms, summed over the segments, to the PSD."""
        return _along_first(self._density_factors / self.segments, power)

    def expected(self, autocovariance: Array) -> Array:
        """The mean of the estimate for a stationary signal, from its first `segment` lags."""
        tapered = _along_first(self._window_correlation, autocovariance)
        power = 2 * np.fft.rfft(tapered, axis=0).real - tapered[0]
        return _along_first(self._density_factors, power)

    def of_transient(self, first: int, history: Array) -> Array:
        """The estimate for a record that is zero but for `history`, from sample `first` on."""
        power = np.zeros((len(self.frequencies), history.shape[1]))
        padded = np.pad(history, ((self.segment, self.segment), (0, 0)))
        earliest = max(0, (first - self.segment) // self.hop + 1)
        for segment in range(earliest, min(self.segments, (first + len(history)) // self.hop + 1)):
            piece = padded[segment * self.hop - first + self.segment :][: self.segment]
            power += np.abs(np.fft.rfft(_along_first(self.window, piece), axis=0)) ** 2
        return self.from_power(power)

    def autocovariance(self, psd: Array) -> Array:
        """The lagged products within the windowed segments, freed of the window's taper."""
        power = _along_first(1 / self._density_factors, psd)
        products = np.fft.irfft(power, self.segment, axis=0)[: self.lags]
        return _along_first(1 / self._window_correlation[: self.lags], products)

    @cached_property
    def _window_correlation(self) -> Array:
        return window_correlation(self.window)

    @cached_property
    def _density_factors(self) -> Array:
        bins = np.arange(len(self.frequencies))
        sides = np.where((bins == 0) | (2 * bins == self.segment), 1.0, 2.0)
        return sides / (self.sample_rate * np.sum(self.window**2))


def _along_first(factors: Array, values: Array) -> Array:
    return factors.reshape(-1, *[1] * (values.ndim - 1)) * values
