"""Power spectral densities: one-sided and per hertz, by formula, function or table."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import reals
from backforce.errors import InputError
from backforce.models import psd_formula
from backforce.models.quadrature import nodes_and_weights, resolving

# Stands in for 0 Hz, where a formula such as a wave spectrum has only a limit.
_NEARLY_STATIC = 1e-30
_TAYLOR_TERMS = 18


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A stationary Gaussian signal of a given PSD, cut off at half the sample rate.

    Calling it with an array of frequencies in Hz gives the PSD there.

    Parameters
    ----------
    psd
        The one-sided power spectral density per hertz, such as N²/Hz for a force. It is a formula
        in f (Hz) or w (rad/s), such as "1 / (1 + f**2)"; a function of an array of frequencies in
        Hz; or a table with rows of frequency in Hz and PSD, which is linear between its rows and
        zero outside them. A formula in w is still per hertz. A formula may use the spectra
        kaimal(speed=, length=, std=), von_karman(speed=, length=, std=) and jonswap(period=,
        height=, gamma=), in SI units.
    """

    psd: str | Callable[[Array], Array] | ArrayLike
    _panels: dict[float, Array] = field(default_factory=dict, init=False, repr=False)

    _silent: dict[float, bool] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.psd, str) or callable(self.psd):
            return
        table = reals("a PSD table", self.psd).copy()
        if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2:
            raise InputError("a PSD table needs two columns, hertz and PSD, and two rows or more")
        if not (np.isfinite(table).all() and (table >= 0).all()):
            raise InputError("a PSD table holds no negative or missing values (and no decibels)")
        stalled = np.flatnonzero(np.diff(table[:, 0]) <= 0)
        if stalled.size:
            raise InputError(
                f"the frequencies of a PSD table must rise, but {table[stalled[0] + 1, 0]:g} Hz "
                f"follows {table[stalled[0], 0]:g} Hz: sort the rows"
            )
        object.__setattr__(self, "psd", table)

    def __call__(self, frequencies: Array) -> Array:
        if isinstance(self.psd, np.ndarray):
            return np.interp(frequencies, self.psd[:, 0], self.psd[:, 1], left=0.0, right=0.0)
        frequencies = np.where(np.greater(frequencies, 0), frequencies, _NEARLY_STATIC)
        if callable(self.psd):
            values = _called(self.psd, frequencies)
        else:
            values = psd_formula.evaluate(str(self.psd), frequencies)
        if values.size and not (values.min() >= 0 and values.max() < np.inf):
            wrong = np.argmin(((values >= 0) & (values < np.inf)).ravel())
            raise InputError(
                f"the PSD is {values.flat[wrong]:g} at {frequencies.flat[wrong]:.4g} Hz: "
                "it must be finite and not negative up to half the sample rate"
            )
        return values

    def panels(self, nyquist: float) -> Array:
        """Panels of frequency on which a quadrature resolves this PSD.

        Parameters
        ----------
        nyquist
            The highest frequency, in Hz.

        Returns
        -------
        ndarray
            Their edges in Hz, from 0 to `nyquist`.
        """
        if nyquist not in self._panels:
            if isinstance(self.psd, np.ndarray):
                edges = np.union1d([0, nyquist], np.minimum(self.psd[:, 0], nyquist))
            else:
                edges = resolving(self, nyquist)
            self._panels[nyquist] = edges
        return self._panels[nyquist]

    def variance(self, sample_rate: float) -> float:
        """The integral of the PSD from 0 Hz to half the sample rate.

        Parameters
        ----------
        sample_rate
            In Hz.

        Returns
        -------
        float
            In the signal's unit squared.
        """
        nodes, weights = nodes_and_weights(self.panels(sample_rate / 2))
        return float(weights @ self(nodes))

    def autocovariance(self, sample_rate: float, lags: int) -> Array:
        """R[k] = ∫ S(f) cos(2π f k / sample_rate) df, from 0 Hz to half the sample rate.

        Parameters
        ----------
        sample_rate
            In Hz.
        lags
            How many lags k, in samples from 0 on.

        Returns
        -------
        ndarray
            One value a lag, in the signal's unit squared.
        """
        edges = np.union1d(self.panels(sample_rate / 2), panels_for_lags(lags, sample_rate))
        nodes, weights = nodes_and_weights(edges)
        return cosine_sums(nodes / sample_rate, (weights * self(nodes))[:, None], lags)[:, 0]


def why_silent(spectrum: Spectrum, sample_rate: float) -> str | None:
    """The complaint about a PSD that has no power below the Nyquist frequency, if it has none."""
    if sample_rate not in spectrum._silent:  # Searches build a problem for every trial.
        spectrum._silent[sample_rate] = not spectrum.variance(sample_rate) > 0
    if spectrum._silent[sample_rate]:
        return f"the PSD is zero from 0 to {sample_rate / 2:g} Hz, half the sample rate"
    return None


def _called(function: Callable[[Array], Array], frequencies: Array) -> Array:
    rule = "a PSD function gets an array of hertz, and must return one value for each"
    try:
        # A copy, since `f *= 2 * pi` in the function would move the caller's frequencies.
        returned = function(frequencies.copy())
    except (TypeError, ValueError) as error:
        raise InputError(f"{rule}; use NumPy's functions and np.where ({error})") from error
    values = reals("what a PSD function returns", returned)
    if values.shape not in ((), frequencies.shape):
        raise InputError(rule)
    return np.broadcast_to(values, frequencies.shape)


def panels_for_lags(lags: int, sample_rate: float) -> Array:
    """Even panels, each holding at most two periods of the longest lag's cosine."""
    return np.linspace(0, sample_rate / 2, lags // 4 + 2)


def cosine_sums(cycles: Array, powers: Array, lags: int) -> Array:
    """Σᵢ powers[i] cos(2π cycles[i] lag) for each lag: an autocovariance from spectral lines.

    Lines move to the nearest bin of an FFT, and a Taylor series in the shift repays the move.
    """
    import scipy.sparse

    length = 1 << (4 * lags - 1).bit_length()
    bins = np.rint(cycles * length).astype(np.int64)
    shift = cycles * length - bins
    lines = np.arange(len(bins))
    gather = scipy.sparse.csr_array((np.ones(len(bins)), (bins, lines)), (length, len(bins)))
    phase = -2j * np.pi * np.arange(lags)[:, None] / length
    total, factor = np.zeros((lags, powers.shape[1])), np.ones_like(phase)
    for term in range(1, _TAYLOR_TERMS):
        total += (factor * np.fft.rfft(gather @ powers, axis=0)[:lags]).real
        powers, factor = powers * shift[:, None], factor * phase / term
    return total
