"""Welch's spectra of a record that arrives in blocks."""

from collections.abc import Iterator

import numpy as np

from backforce.arrays import Array, ComplexArray

_VALUES_A_BATCH = 2**19


def hann(length: int) -> Array:
    """The periodic Hann window."""
    return np.sin(np.pi * np.arange(length) / length) ** 2


def window_correlation(window: Array) -> Array:
    """The window's products with itself, at lags from 0."""
    power = np.abs(np.fft.rfft(window, 2 * len(window))) ** 2
    return np.fft.irfft(power)[: len(window)]


class Segments:
    """Cuts consecutive blocks of [sample, channel] into overlapping Hann-windowed segments."""

    def __init__(self, length: int, hop: int, channels: int) -> None:
        self.length, self._hop = length, hop
        self._rest = np.empty((channels, 0))
        window = hann(length)
        self._window = window / np.linalg.norm(window)

    def transforms(self, block: Array) -> Iterator[ComplexArray]:
        """Batches of [channel, segment, frequency], with each segment's mean removed.

        White noise has its variance as the mean square of a line. A gap gives NaN.
        """
        rows = np.hstack([self._rest, block.T])
        count = max((rows.shape[1] - self.length) // self._hop + 1, 0)
        self._rest = rows[:, count * self._hop :].copy()
        if not count:
            return
        views = np.lib.stride_tricks.sliding_window_view(rows, self.length, 1)[:, :: self._hop]
        batch = max(1, _VALUES_A_BATCH // (self.length * max(len(rows), 1)))
        for first in range(0, count, batch):
            part = views[:, first : first + batch]
            yield np.fft.rfft((part - part.mean(axis=2, keepdims=True)) * self._window)


class Spectra:
    """One-sided PSDs per hertz, from the segments that have no gap."""

    def __init__(self, length: int, channels: int, sample_rate: float) -> None:
        self.frequencies = np.fft.rfftfreq(length, 1 / sample_rate)
        self._segments = Segments(length, max(length // 2, 1), channels)
        self._sum = np.zeros((channels, len(self.frequencies)))
        self._count = np.zeros((channels, 1))
        self._scale = np.where(2 * np.arange(len(self.frequencies)) % length, 2, 1) / sample_rate

    def add(self, block: Array) -> None:
        for lines in self._segments.transforms(block):
            whole = ~np.isnan(lines[:, :, :1])
            self._sum += (lines.real**2 + lines.imag**2).sum(axis=1, where=whole)
            self._count += whole.sum(axis=1)

    @property
    def psd(self) -> Array:
        """[frequency, channel]; NaN for a channel without one whole segment."""
        return (self._sum * self._scale / np.where(self._count > 0, self._count, np.nan)).T
