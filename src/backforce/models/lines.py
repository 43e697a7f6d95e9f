"""Stationary Gaussian signals as sums of spectral lines with random amplitudes.

The lines stand at the nodes of a quadrature over frequency, and their powers are its weights times
the PSD. The autocovariance is then the quadrature of its Fourier integral, so every record holds
every peak, however narrow. A non-uniform FFT sums the lines.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.special

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.models.quadrature import nodes_and_weights
from backforce.models.spectra import Spectrum

LINES_A_PANEL = 16
# A Kaiser-Bessel kernel over this many points of a twice finer grid errs by about 1e-14.
TAPS = 16
_KAISER = 0.99 * np.pi * 0.75 * TAPS


def line_panels(spectra: Iterable[Spectrum], count: int, sample_rate: float) -> Array:
    """The edges in Hz of panels that hold `count` lines, and more where a spectrum is sharp.

    Their nodes give an autocovariance to 1e-10 up to a lag of count / 3, and to 1e-3 up to count.
    """
    even = np.linspace(0, sample_rate / 2, -(-count // LINES_A_PANEL) + 1)
    return np.unique(np.concatenate([even, *(_edges_needed(each, even) for each in spectra)]))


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


@dataclass(frozen=True, eq=False)
class LineGrid:
    """Sums Re Σ c exp(2πi cycles t) over `samples` whole times t, centred on zero.

    Each line is spread over TAPS points of an even grid of frequencies. An FFT of that grid gives
    the sum times the transform of the spreading kernel, which `correction` undoes.
    """

    cycles: Array
    samples: int

    @property
    def length(self) -> int:
        return grid_length(self.samples)

    @property
    def points(self) -> int:
        """From TAPS / 2 points below 0 Hz to as many above half the sample rate."""
        return self.length // 2 + TAPS + 1

    @property
    def times(self) -> IndexArray:
        return np.arange(self.samples) - self.samples // 2

    @cached_property
    def first(self) -> IndexArray:
        """The first point of each line."""
        return np.floor(self.cycles * self.length).astype(np.int64) + 1

    @cached_property
    def taps(self) -> Array:
        behind = self.cycles * self.length - (self.first - 1)
        across = (np.arange(1, TAPS + 1) - behind[:, None]) / (TAPS / 2) - 1
        return scipy.special.i0(_KAISER * np.sqrt(np.maximum(1 - across**2, 0.0)))

    @cached_property
    def correction(self) -> Array:
        root = np.sqrt(_KAISER**2 - (np.pi * TAPS * self.times / self.length) ** 2)
        return root / (TAPS * np.sinh(root))

    def sum(self, amplitudes: ComplexArray) -> Array:
        """From complex amplitudes (line, signal) to signals (sample, signal)."""
        from scipy.sparse import csc_array

        points = (self.first[:, None] + np.arange(TAPS)).ravel()
        starts = TAPS * np.arange(len(self.cycles) + 1)
        spreading = csc_array((self.taps.ravel(), points, starts), (self.points, len(self.cycles)))
        grid = (spreading @ np.ascontiguousarray(amplitudes).view(float)).view(complex)
        # What was spread beyond 0 Hz and half the sample rate belongs to the mirror image.
        edge = TAPS // 2
        grid[edge : 2 * edge + 1] += grid[edge::-1].conj()
        grid[-2 * edge - 1 : -edge] += grid[: -edge - 2 : -1].conj()
        signals = scipy.fft.irfft(grid[edge:-edge], axis=0, norm="forward")
        return signals[self.times] * (self.correction[:, None] / 2)


def grid_length(samples: int) -> int:
    return max(64, 2 << (samples - 1).bit_length())


def smooth_step(part: Array) -> Array:
    """Rises from 0 to 1 as `part` does, with a transform that dies out like a Gaussian."""
    return scipy.special.erfc(10 * (0.5 - part)) / 2
