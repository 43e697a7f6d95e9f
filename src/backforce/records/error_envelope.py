"""An error's variance through time, from the moving power of signals that it grows with."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from backforce.arrays import Array
from backforce.records.conditioning import BandFilter
from backforce.records.welch import Spectra, hann
from backforce.series import Series, blocks, in_blocks, stretch

LONGEST_SEGMENT = 4096
# Independent values in the moving mean. Its scatter then costs 0.8 points of the coverage within
# 2 std, as Student's t says. With more, it would blur the onset of an earthquake.
_FREEDOM = 32
_LONGEST_WINDOW, _BLOCK = 2**15, 2**15
# The lowest knot lies this many lines above 0 Hz, so that it has some to average.
_LOWEST_LINE = 4


def segment_length(samples: int) -> int:
    return int(np.clip(samples // 8 * 2, 4, LONGEST_SEGMENT))


def power_spectrum(parts: Iterable[Array], samples: int, channels: int) -> tuple[Array, Array]:
    """Cycles a sample, and [line, channel] powers that sum to the variance. A gap counts as 0,
    and the powers are raised by the share that is missing."""
    spectra, present = Spectra(length := segment_length(samples), channels, 1.0), np.zeros(channels)
    for part in parts:
        spectra.add(np.nan_to_num(part))
        present += np.count_nonzero(~np.isnan(part), axis=0)
    share = np.where(present > 0, present / samples, np.nan)
    return spectra.frequencies, spectra.psd / length / share


def pooled_power(signals: Series) -> tuple[Array, Array]:
    """`power_spectrum`, averaged over the channels that hold anything."""
    cycles, power = power_spectrum(blocks(signals), *signals.shape)
    held = ~np.isnan(power[0])
    return cycles, power[:, held].sum(axis=1) / max(held.sum(), 1)


def knots_for(samples: int) -> Array:
    """Half octaves down from half the sample rate, in cycles a sample."""
    count = max(int(2 * np.log2(segment_length(samples) / 2 / _LOWEST_LINE)), 0) + 1
    return 0.5 * 2 ** (-np.arange(count)[::-1] / 2)


def shares(knots: Array, cycles: Array) -> Array:
    """[knot, frequency]: the weights of interpolation on a logarithmic axis."""
    where = np.log(np.maximum(cycles, knots[0]))
    return np.array([np.interp(where, np.log(knots), row) for row in np.eye(len(knots))])


def power_ratio(knots: Array, errors: tuple[Array, Array], signals: tuple[Array, Array]) -> Array:
    """[knot, quantity]: the errors' power over the signals' around each knot."""
    above, below = (shares(knots, cycles) @ power for cycles, power in (errors, signals))
    return above / np.where(below > 0, below, np.inf)[:, None]


@dataclass(frozen=True, eq=False)
class Envelope:
    """`signals` [sample, channel] are filtered by √`ratio` [knot, quantity] and by `band`.

    Their square is then averaged over the channels and over a moving window.
    """

    signals: Series
    knots: Array
    ratio: Array
    band: BandFilter | None
    sample_rate: float

    def gains(self, cycles: Array) -> Array:
        """[quantity, frequency], in power."""
        gains = self.ratio.T @ shares(self.knots, cycles)
        if self.band:
            gains *= np.abs(self.band.response(cycles * self.sample_rate, self.sample_rate)) ** 2
        return gains

    def variances(self, scored: range) -> Series:
        """[sample, quantity]. The `scored` rows decide the windows' lengths."""
        count, channels = self.signals.shape
        rows = stretch(self.signals, scored.start, scored.stop)
        cycles, power = pooled_power(rows)
        # Smoothed, since the scatter of a short record's lines would pass for narrow peaks.
        passed = self.gains(cycles) * np.convolve(power, np.ones(3) / 3)[1:-1]
        total = passed.sum(axis=1)
        width = total**2 / np.maximum((passed**2).sum(axis=1), 1e-300) / len(cycles)
        # A Hann window averages like an even one of two thirds its length.
        lengths = 1.5 * _FREEDOM / np.maximum(width, 1e-9) / channels
        halves = np.clip(lengths / 2, 4, min(_LONGEST_WINDOW, count)).astype(int)
        margin = int(halves.max(initial=0) + 2 / self.knots[0])
        size = max(_BLOCK, 4 * margin)

        def block(index: int) -> Array:
            first = max(index * size - margin, 0)
            window = self.signals[first : min((index + 1) * size + margin, count)]
            return self._of(window, halves, total)[index * size - first :][:size]

        return in_blocks((count, len(halves)), size, block)

    def _of(self, window: Array, halves: Array, usual: Array) -> Array:
        count, present = len(window), (~np.isnan(window)).sum(axis=1).astype(float)
        size = next_fast_len(count + int(2 * halves.max() + 2 / self.knots[0]), real=True)
        lines, found = rfft(np.nan_to_num(window).T, size), np.empty((count, len(halves)))
        presence = rfft(present, size)
        for i, gains in enumerate(self.gains(rfftfreq(size))):
            power = np.square(irfft(lines * np.sqrt(gains), size)[:, :count]).sum(axis=0)
            weights = rfft(hann(2 * halves[i]) / halves[i], size)
            top, bottom = (
                irfft(each * weights, size)[halves[i] :][:count]
                for each in (rfft(power, size), presence)
            )
            # Where nearly all is missing, the record's mean is the best guess.
            found[:, i] = np.where(bottom > 0.05, top.clip(0) / bottom.clip(0.05), usual[i])
        return found
