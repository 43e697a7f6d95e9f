"""Conditioning of records: decimation, integration and band filters.

Each function takes a series of [sample, channel] and gives another, computed in blocks with
margins wide enough for the joints not to show. Gaps (NaN) are bridged by straight lines for the
operation, and stay gaps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.checks import (
    convert,
    flag,
    number,
    positive,
    readings,
    require_kind,
    table,
    text,
    whole,
)
from backforce.errors import InputError
from backforce.records.resampling import bridged
from backforce.series import Series, blocks, in_blocks

_BLOCK = 2**16
_MAX_WINDOW = 2**24
_FORGOTTEN = 1e-14
_LOWEST = 1e-7  # Of the sample rate.
_HIGHEST_ORDER = 20
_SIDEWAYS = 16  # Channels for each sample.
_FAMILIES = {"butterworth": "butter", "chebyshev": "cheby1"}


@dataclass(frozen=True)
class BandFilter:
    """A high-pass, low-pass or band-pass filter.

    Parameters
    ----------
    type
        "butterworth", or "chebyshev" for type I.
    order
        From 1 to 20.
    highpass, lowpass
        The corner frequencies, in Hz. Give one or both.
    ripple
        Of a Chebyshev filter's pass band, in dB.
    zero_phase
        Whether it runs forwards and backwards, which squares its gain and delays nothing.
    """

    type: Literal["butterworth", "chebyshev"] = "butterworth"
    order: int = 4
    highpass: float | None = None
    lowpass: float | None = None
    ripple: float = 0.1
    zero_phase: bool = True

    def __post_init__(self) -> None:
        if text("a filter's type", self.type) not in _FAMILIES:
            raise InputError(f'a filter is "butterworth" or "chebyshev", not {self.type!r}')
        convert(self, whole, "order")
        if not 1 <= self.order <= _HIGHEST_ORDER:
            raise InputError(f"a filter's order is from 1 to {_HIGHEST_ORDER}, not {self.order}")
        convert(self, number, "highpass", "lowpass")
        convert(self, positive, "ripple")
        convert(self, flag, "zero_phase")

    def sections(self, sample_rate: float) -> Array:
        """The filter as SciPy's second-order sections.

        Parameters
        ----------
        sample_rate
            In Hz.

        Returns
        -------
        Array
            [section, 6].
        """
        from scipy.signal import iirfilter

        corners = [corner for corner in (self.highpass, self.lowpass) if corner is not None]
        if (
            not corners
            or not (np.diff([_LOWEST * sample_rate, *corners, sample_rate / 2]) > 0).all()
        ):
            raise InputError(
                f"a filter needs corners that ascend between {_LOWEST * sample_rate:g} Hz and "
                f"half the rate ({sample_rate / 2:g} Hz); found {corners}"
            )
        band = "bandpass" if len(corners) == 2 else "highpass" if self.highpass else "lowpass"
        settings = {"btype": band, "ftype": _FAMILIES[self.type], "output": "sos"}
        return iirfilter(self.order, np.squeeze(corners), self.ripple, fs=sample_rate, **settings)

    def response(self, frequencies: Array, sample_rate: float) -> np.ndarray:
        """The filter's gain, of both passes if it has zero phase.

        Parameters
        ----------
        frequencies, sample_rate
            In Hz.

        Returns
        -------
        Array
            The gain at each frequency.
        """
        from scipy.signal import freqz_sos

        gain = freqz_sos(self.sections(sample_rate), frequencies, fs=sample_rate)[1]
        return np.abs(gain) ** 2 if self.zero_phase else gain

    def memory(self, sample_rate: float) -> int:
        """The samples after which its response to an impulse has died away.

        Parameters
        ----------
        sample_rate
            In Hz.

        Returns
        -------
        int
            A count of samples.
        """
        radius = max(np.abs(np.roots(row[3:])).max() for row in self.sections(sample_rate))
        decay = -math.log(min(max(radius, 0.1), 1 - 1e-15))
        return math.ceil(-math.log(_FORGOTTEN) / decay) + 4 * self.order


# The filter that Maes et al. (2013) put on integrated displacements.
INTEGRATION_FILTER = BandFilter("chebyshev", order=5, highpass=1.0)


def _record(given: Series) -> Series:
    series = table("the series", given)
    if type(series) is not np.ndarray:
        return series
    count, width = series.shape
    if width > _SIDEWAYS * count > 0:
        raise InputError(f"the series has {count} samples of {width} channels: transpose it")
    # Its rows are read later, when the caller may have reused the array.
    return series.copy()


def _windowed(
    series: Series, operation: Callable[[Array], Array], margin: int, factor: int = 1
) -> Series:
    """`operation` on overlapping windows; it returns one row for every `factor` that it gets."""
    count, width = -(-series.shape[0] // factor), series.shape[1]
    length = max(_BLOCK // factor, 4 * margin)
    if min((length + 2 * margin) * factor, series.shape[0]) > _MAX_WINDOW:
        raise InputError(
            f"a filter remembers {margin * factor:,} samples, too many for a record of this "
            "length; raise its corner frequency, lower its order, or decimate first"
        )

    def block(index: int) -> Array:
        first = max(index * length - margin, 0)
        window = series[first * factor : ((index + 1) * length + margin) * factor]
        return operation(readings(window))[index * length - first :][:length]

    return in_blocks((count, width), length, block)


def _keeping_gaps(operation: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda values: np.where(np.isnan(values), np.nan, operation(bridged(values)))


@dataclass(frozen=True, eq=False)
class ChannelStatistics:
    """Each channel's count of gaps, and the mean and range of the rest."""

    gaps: IndexArray
    means: Array
    spread: Array


def channel_statistics(series: Series) -> ChannelStatistics:
    count, width = series.shape
    gaps, total = np.zeros(width, dtype=np.int64), np.zeros(width)
    low, high = np.full((2, width), np.nan)
    for block in blocks(series):
        rows = np.ascontiguousarray(block.T)
        missing = np.isnan(rows)
        gaps += np.count_nonzero(missing, axis=1)
        total += (np.where(missing, 0.0, rows) if missing.any() else rows).sum(axis=1)
        low, high = np.fmin(low, np.fmin.reduce(rows, 1)), np.fmax(high, np.fmax.reduce(rows, 1))
    return ChannelStatistics(gaps, total / np.maximum(count - gaps, 1), high - low)


def decimate(series: Series, factor: int) -> Series:
    """Every `factor`th sample, after a low-pass filter without delay.

    The filter is flat within 1e-4 up to 0.8 of the new Nyquist frequency, and lets less than
    1e-4 alias into that band.

    Parameters
    ----------
    series
        [sample, channel]: an array, or a dataset of any length. NaN is a gap, and stays one.
    factor
        The old sample rate over the new one, a whole number.

    Returns
    -------
    Series
        [sample, channel], computed on demand. Slice it, as by `[:]`, for its rows.
    """
    from scipy.signal import firwin, resample_poly

    series, factor = _record(series), whole("the factor", factor, 1)
    if factor == 1:
        return series
    reach = 14
    taps = firwin(2 * reach * factor + 1, 1 / factor, window=("kaiser", 8.6))

    def operation(values: Array) -> Array:
        pad = "antireflect" if len(values) > 1 else "edge"
        kept = resample_poly(bridged(values), 1, factor, window=taps, padtype=pad)
        if (gaps := np.isnan(values)).any():
            # A new sample is a gap if more than a thousandth of its weight fell on gaps.
            lost = resample_poly(gaps.astype(float), 1, factor, window=np.abs(taps))
            kept[lost > 1e-3] = np.nan
        return kept

    return _windowed(series, operation, reach + 1, factor)


def band_filter(series: Series, sample_rate: float, band: BandFilter) -> Series:
    """Pass a record through a filter.

    Parameters
    ----------
    series
        [sample, channel]: an array, or a dataset of any length. NaN is a gap, and stays one.
    sample_rate
        In Hz.
    band
        The filter.

    Returns
    -------
    Series
        [sample, channel], computed on demand. Slice it, as by `[:]`, for its rows.
    """
    from scipy.signal import sosfilt, sosfiltfilt

    require_kind("the band", band, BandFilter)
    series, sample_rate = _record(series), positive("the sample rate", sample_rate)
    sections, memory = band.sections(sample_rate), band.memory(sample_rate)

    def operation(values: Array) -> Array:
        if not band.zero_phase:
            return sosfilt(sections, values, axis=0)
        # An even extension keeps a noisy end sample from turning into a step.
        return sosfiltfilt(sections, values, 0, "even", min(memory, len(values) - 1))

    return _windowed(series, _keeping_gaps(operation), memory)


def spread_variance(variances: Series, sample_rate: float, band: BandFilter) -> Series:
    """The variance of independent errors of these variances after `band_filter`."""
    from scipy.signal import oaconvolve

    reach = min(band.memory(sample_rate), variances.shape[0])
    impulse = np.eye(2 * reach + 1, 1, -reach)
    weights = band_filter(impulse, sample_rate, band)[:] ** 2
    return _windowed(variances, lambda values: oaconvolve(values, weights, "same", 0), reach)


def integrate(
    series: Series, sample_rate: float, times: int = 2, band: BandFilter = INTEGRATION_FILTER
) -> Series:
    """Divide by (iω)^times in the frequency domain, and high-pass by `band` against drift.

    Twice takes an acceleration to a displacement. The ends of the record are unknown within a
    few periods of the corner frequency.

    Parameters
    ----------
    series
        [sample, channel]: an array, or a dataset of any length. NaN is a gap, and stays one.
    sample_rate
        In Hz.
    times
        How often to integrate.
    band
        The high-pass filter; by default that of Maes et al. (2013), a fifth-order Chebyshev filter
        at 1 Hz.

    Returns
    -------
    Series
        [sample, channel], computed on demand. Slice it, as by `[:]`, for its rows.
    """
    from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

    require_kind("the band", band, BandFilter)
    series, sample_rate = _record(series), positive("the sample rate", sample_rate)
    times = whole("times", times, 1)
    if band.highpass is None or band.order * (1 + band.zero_phase) <= times:
        raise InputError(f"integration needs a high-pass filter of an order above {times}")
    memory = band.memory(sample_rate)

    def operation(values: Array) -> Array:
        size = next_fast_len(len(values) + min(memory, 8 * len(values)), real=True)
        frequencies = rfftfreq(size, 1 / sample_rate)[1:]
        gain = band.response(frequencies, sample_rate) / (2j * np.pi * frequencies) ** times
        spectrum = rfft(values - values.mean(axis=0), size, axis=0)
        return irfft(spectrum * np.r_[0, gain][:, None], size, axis=0)[: len(values)]

    return _windowed(series, _keeping_gaps(operation), memory)
