"""The levels of loads and noises that explain the spectra of a filter's innovations best.

In each band of frequency the innovations have the covariance C = Σ θ_g C_g, a sum over the sources
g that is the identity where every θ is 1. Whittle's likelihood of their spectrum S is greatest
where Σ n (log det C + tr C⁻¹ S) is least, with n lines in a band.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma

from backforce.arrays import Array, ComplexArray, IndexArray, Mask

_MOST_BANDS, _MOST_STEPS = 48, 40
_LEAST_LEVEL, _SETTLED = 1e-10, 0.05
# What a fitted number must gain in the log-likelihood: a level, and one band's level.
_PRICE, _BAND_PRICE = 4.0, 1.5
# Standard deviations of the deviance that chance still explains.
_CHANCE = 3.5


@dataclass(frozen=True, eq=False)
class FrequencyBands:
    """Neighbouring lines of the Fourier transform of `samples` rows, narrower at low frequency."""

    samples: int
    sensors: int

    @cached_property
    def edges(self) -> IndexArray:
        """The first line of each band, and the end of the last. 0 Hz is left out."""
        lines, least = (self.samples - 1) // 2, 4 * self.sensors + 8
        count = int(np.clip(lines // (2 * least), 1, _MOST_BANDS))
        share = np.linspace(0, 1, count + 1)
        least = min(least, lines)
        return 1 + np.rint(least * count * share + (lines - least * count) * share**2).astype(int)

    @cached_property
    def counts(self) -> IndexArray:
        return np.diff(self.edges)

    @property
    def middles(self) -> Array:
        """In cycles a sample. A grid needs these, lest a narrow band hold none of its points."""
        return (self.edges[1:] + self.edges[:-1] - 1) / 2 / self.samples

    def of(self, cycles: Array) -> IndexArray:
        """The band of each frequency, in cycles a sample."""
        return np.searchsorted(self.edges[1:-1] - 0.5, cycles * self.samples)

    def lines(self, innovations: Array) -> ComplexArray:
        """[line, sensor], of unit mean square for unit white noise."""
        return np.fft.rfft(innovations, axis=0, norm="ortho")[1 : self.edges[-1]]

    def spectra(self, lines: ComplexArray) -> ComplexArray:
        """[band, sensor, sensor]."""
        parts = np.split(lines, self.edges[1:-1] - 1)
        return np.array([part.T @ part.conj() / len(part) for part in parts])

    def mean(self, cycles: Array, weights: Array, values: ComplexArray) -> ComplexArray:
        """Each band's mean of [frequency, ...] values on a grid."""
        shares = (self.of(cycles) == np.arange(len(self.counts))[:, None]) * weights
        shares[:, cycles < 0.5 / self.samples] = 0.0
        return np.tensordot(shares / shares.sum(axis=1, keepdims=True), values, 1)


@dataclass(frozen=True, eq=False)
class Fit:
    """`levels` [source, band] multiply variances. The figures are natural logarithms.

    `cost` is minus the log-likelihood, plus a price for each level that was fitted. `misfit` is
    how far that cost lies above what the right model would have; `chance` is its bound for one.
    """

    levels: Array
    covariance: ComplexArray
    cost: float
    misfit: float
    chance: float
    price: float

    @property
    def adequate(self) -> bool:
        return self.misfit - self.price < self.chance


def _definite(matrices: ComplexArray) -> ComplexArray:
    """A channel in the wrong unit can outweigh the rest by more than rounding allows."""
    floor = 1e-13 * np.trace(matrices, axis1=1, axis2=2).real
    return matrices + floor[:, None, None] * np.eye(matrices.shape[1])


def fit_levels(
    bands: FrequencyBands,
    spectra: ComplexArray,
    sources: ComplexArray,
    free: Mask,
    coloured: Mask | None = None,
    start: Array | None = None,
) -> Fit:
    """`sources` is [source, band, sensor, sensor]. Those that are `coloured` get a level a band."""
    counts, k, spectra = bands.counts, spectra.shape[1], _definite(spectra)
    coloured = np.zeros_like(free) if coloured is None else coloured
    levels = np.ones(sources.shape[:2]) if start is None else start
    by_band = np.ascontiguousarray(sources.reshape(*levels.shape, -1).transpose(1, 0, 2))

    def evaluated(levels: Array) -> tuple[float, ComplexArray, ComplexArray]:
        covariance = _definite((levels.T[:, None] @ by_band).reshape(spectra.shape))
        inverse: ComplexArray = np.linalg.inv(covariance)  # type: ignore[assignment]
        terms = np.linalg.slogdet(covariance)[1] + (inverse * spectra.conj()).real.sum(axis=(1, 2))
        return float(counts @ terms), covariance, inverse

    def traces(matrices: ComplexArray) -> Array:
        found = (by_band @ matrices.conj().reshape(len(counts), -1, 1))[:, :, 0].real.T * counts
        found = np.maximum(found, 1e-300)
        return np.where(coloured[:, None], found, found.sum(axis=1, keepdims=True))

    cost, covariance, inverse = evaluated(levels)
    for _ in range(_MOST_STEPS * bool(free.any())):
        ratio = np.where(free[:, None], traces(inverse @ spectra @ inverse) / traces(inverse), 1.0)
        # The square root is sure to descend, and higher powers mostly do so faster.
        for power in (1.5, 0.5):
            tried = np.maximum(levels * ratio.clip(1e-4, 1e4) ** power, _LEAST_LEVEL)
            if (found := evaluated(tried))[0] < cost:
                break
        else:
            break
        gain, levels, (cost, covariance, inverse) = cost - found[0], tried, found
        if gain < _SETTLED:
            break
    shaped = np.count_nonzero(coloured) * len(counts)
    price = _PRICE * np.count_nonzero(free) + _BAND_PRICE * shaped
    # What a covariance of any form would gain in each band by chance alone.
    luck = counts @ (k * np.log(counts) - digamma(counts[:, None] - np.arange(k)).sum(axis=1))
    least = counts @ (np.linalg.slogdet(spectra)[1] + k) + luck
    return Fit(levels, covariance, cost + price, cost + price - least, _CHANCE * luck**0.5, price)
