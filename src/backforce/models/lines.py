"""Stationary Gaussian signals as sums of spectral lines with random amplitudes.

The lines stand at the nodes of a quadrature over frequency, and their powers are its weights times
the PSD. The autocovariance is then the quadrature of its Fourier integral, so every record holds
every peak, however narrow. Where the PSD is smooth the lines are the bins of an FFT, for which the
trapezoidal rule is exact. Near anything sharp they give way smoothly to Gauss-Legendre panels.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.fft
import scipy.special

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.models.quadrature import nodes_and_weights, refined_near_poles
from backforce.models.spectra import Spectrum

LINES_A_PANEL = 16
_BINS_OF_TRANSITION = 32
_SIGNALS_A_SUM = 8
_NEGLIGIBLE_SHARE = 2e-12
# The exponent of the interpolation's window, which errs by about exp(−this).
_WINDOW_EXPONENT = 32


def line_period(samples: float) -> int:
    """The least period, in samples, that `spectral_lines` takes and that is this long."""
    return max(128, 1 << int(np.ceil(np.log2(samples))))


def spectral_lines(
    spectra: Sequence[Spectrum],
    period: int,
    sample_rate: float,
    poles: ComplexArray | None = None,
    breaks: Iterable[float] = (),
) -> tuple[Array, Array]:
    """The lines' frequencies and widths, over the sample rate; first the bins of the `period`.

    They give an autocovariance to about 1e-9 up to a lag of half the period, for these spectra
    behind these discrete poles. Panels also end at the `breaks`, in Hz.
    """
    step = sample_rate / period
    even = np.linspace(0, sample_rate / 2, period // LINES_A_PANEL + 1)
    own = [(_edges_needed(each, even), _corners(each, even[-1], step)) for each in spectra]
    sharp = np.concatenate([even[[0, -1]], list(breaks), *(part for pair in own for part in pair)])
    edges = np.union1d(even, sharp)
    if poles is not None:
        edges = refined_near_poles(edges, poles, sample_rate, 1e-9)
    sharp = np.union1d(sharp, np.setdiff1d(edges, even))

    bins, (nodes, weights) = np.arange(period // 2), nodes_and_weights(edges)
    of_bins = clearance(bins * step, sharp, _BINS_OF_TRANSITION * step)
    of_nodes = 1 - clearance(nodes, sharp, _BINS_OF_TRANSITION * step)
    kept = np.append(of_bins, of_nodes) > _NEGLIGIBLE_SHARE
    cycles = np.append(bins / period, nodes / sample_rate)
    return cycles[kept], np.append(of_bins / period, of_nodes * weights / sample_rate)[kept]


def clearance(hertz: Array, points: Array, width: float) -> Array:
    """A smooth function that is 0 at the sorted `points`, and 1 from `width` Hz away from all."""
    padded = np.r_[-np.inf, points, np.inf]
    after = np.searchsorted(padded, hertz)
    below, above = hertz - padded[after - 1], padded[after] - hertz
    return smooth_step(below / width) * smooth_step(above / width)


def _corners(spectrum: Spectrum, nyquist: float, step: float) -> Array:
    """The edges of a spectrum's panels at which it steps or bends, by its sixth differences."""
    edges = spectrum.panels(nyquist)[1:-1]
    values = spectrum(np.clip(edges[:, None] + step / 16 * np.arange(-3, 4), 0, nyquist))
    least = 1e-9 * values.max(axis=1) + 1e-14 * values.max(initial=0.0)
    return edges[np.abs(np.diff(values, 6)[:, 0]) > least]


def _edges_needed(spectrum: Spectrum, even: Array) -> Array:
    """The edges of a spectrum's own panels that `even` cannot do without.

    Dozens of its panels close in on each step of the PSD, where one edge at the step will do.
    """
    own = spectrum.panels(even[-1])
    widths = np.diff(own)
    least = np.r_[False, (widths[1:-1] < widths[:-2]) & (widths[1:-1] <= widths[2:]), False]
    least = least[: len(widths)]
    steps = own[1:][least & (widths < 1e-7 * own[1:])]
    coarse = np.union1d(even, steps)

    def powers(edges: Array) -> Array:
        hertz, weights = nodes_and_weights(edges)
        panel = np.searchsorted(coarse, edges[:-1], "right") - 1
        each = (weights * spectrum(hertz)).reshape(len(panel), -1).sum(axis=1)
        return np.bincount(panel, each).astype(float)

    exact = powers(np.union1d(coarse, own))
    wrong = np.abs(powers(coarse) - exact) > 1e-10 * exact + 1e-14 * exact.sum()
    return np.append(steps, own[:-1][wrong[np.searchsorted(coarse, own[:-1], "right") - 1]])


def coherence_roots(coherence: Array) -> Array:
    """For each matrix of a stack, an F with F Fᵀ equal to it."""
    try:
        return np.linalg.cholesky(coherence + 1e-13 * np.eye(coherence.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(coherence)
        return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]


class LineGrid:
    """Sums Re Σ c exp(2πi cycles t) over `samples` whole times t, centred on zero, by one FFT.

    The first `whole` lines are bins of the `period`. Each of the others is spread over the bins
    around it by a windowed sinc, which holds for all but the ends of the period. So `samples` must
    be at most 7/8 of it.
    """

    def __init__(self, cycles: Array, samples: int, period: int) -> None:
        self.cycles, self.times = cycles, np.arange(samples) - samples // 2
        self.whole = int(np.argmax(np.append(cycles * period % 1 > 0, True)))
        self.length, reach = grid_size(len(cycles) - self.whole, samples, period)
        # The grid runs from `margin` bins below 0 Hz to as many above half the sample rate.
        self.margin, self.points = reach, self.length // 2 + 2 * reach + 1
        bins, behind = np.divmod(cycles * self.length, 1)
        self.first: IndexArray = bins.astype(np.int64) + 1
        self.first[: self.whole] += reach - 1
        behind, steps = behind[self.whole :, None], np.arange(1 - reach, reach + 1)
        apart = steps - behind
        # The sine of the nearer bin's distance has all its digits.
        sines = np.sin(np.pi * np.minimum(behind, 1 - behind)) * np.where(steps % 2, 1, -1) / np.pi
        sincs = np.divide(sines, apart, out=np.ones_like(apart), where=apart != 0)
        self.taps = sincs * np.exp(_WINDOW_EXPONENT * (np.sqrt(1 - (apart / reach) ** 2) - 1))
        self._spreading: Any = None

    def sum(self, amplitudes: ComplexArray) -> Array:
        """From complex amplitudes (line, signal) to signals (sample, signal)."""
        from scipy.sparse import csc_array

        (lines, taps), whole, length = self.taps.shape, self.whole, self.length
        if self._spreading is None:
            bins = (self.first[whole:, None] + np.arange(taps) - self.margin) % length
            parts = self.taps.ravel(), bins.ravel(), taps * np.arange(lines + 1)
            self._spreading = csc_array(parts, (length, lines))
        sums, bins = np.empty((len(self.times), amplitudes.shape[1])), np.arange(length // 2 + 1)
        for start in range(0, sums.shape[1], _SIGNALS_A_SUM):
            some = slice(start, start + _SIGNALS_A_SUM)
            grid = self._spreading @ np.ascontiguousarray(amplitudes[whole:, some]).view(float)
            grid = grid.view(complex)
            grid[self.first[:whole] - self.margin] += amplitudes[:whole, some]
            one_sided = (grid[: len(bins)] + grid[-bins].conj()) / 2
            sums[:, some] = scipy.fft.irfft(one_sided, axis=0, norm="forward")[self.times]
        return sums


def grid_size(spread: int, samples: int, period: int) -> tuple[int, int]:
    """The FFT's length, and how many bins each way a line is spread. Many such lines are cheaper
    in a longer FFT, which leaves more room at its ends."""
    length = period << (4 * spread > period and 2 * samples > period)
    return length, int(_WINDOW_EXPONENT / (np.pi * (1 - samples / length))) + 2


def smooth_step(part: Array) -> Array:
    """Rises from 0 to 1 as `part` does, with a transform that dies out like a Gaussian."""
    return scipy.special.erfc(10 * (0.5 - part)) / 2
