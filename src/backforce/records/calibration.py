"""Bands that are learnt from records with a reference, and follow the innovations on others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import convert, positive, text, vector
from backforce.errors import InputError
from backforce.records.conditioning import BandFilter, band_filter
from backforce.records.error_envelope import (
    Envelope,
    knots_for,
    pooled_power,
    power_ratio,
    power_spectrum,
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """How large one quantity's error is for a given size of the filter's innovations.

    On any record, the std is the moving RMS of the whitened innovations after a filter with these
    gains. `tune` measures them on records with a `Reference`.

    Parameters
    ----------
    frequencies
        In Hz, in rising order.
    gains
        The error's RMS over the innovations' at each, in the quantity's unit. Their squares are
        interpolated over the logarithm of the frequency.
    filter_std
        What the calibrated filter itself believed of its error, in the quantity's unit. A filter
        that believes otherwise is another one, and draws a warning.
    source
        The records that it rests on, in words.
    """

    frequencies: ArrayLike
    gains: ArrayLike
    filter_std: float | None = None
    source: str = ""

    def __post_init__(self) -> None:
        convert(self, positive, "filter_std")
        if self.source:
            convert(self, text, "source")
        convert(self, lambda name, given: vector(name, given).flatten(), "frequencies", "gains")
        frequencies, gains = np.asarray(self.frequencies), np.asarray(self.gains)
        if not len(frequencies) or not (np.diff(np.r_[0, frequencies, np.inf]) > 0).all():
            raise InputError("a calibration's frequencies must rise, from above 0 Hz")
        if gains.shape != frequencies.shape or not ((gains >= 0) & (gains < np.inf)).all():
            raise InputError(
                f"a calibration needs a gain of zero or more at each of its {len(frequencies)} "
                "frequencies"
            )

    def _ratio(self, sample_rate: float) -> tuple[Array, Array]:
        """The knots in cycles a sample, and the ratio of powers as one column."""
        return np.asarray(self.frequencies) / sample_rate, np.asarray(self.gains)[:, None] ** 2


def fitted_gains(
    records: Sequence[tuple[Array, Array, range]], sample_rate: float, band: BandFilter | None
) -> tuple[Array, Array] | None:
    """Frequencies and gains, from each record's errors, innovations and scored rows.

    The ratio of the spectra gives its shape. Its size then makes the error over the band's
    half-width have a unit RMS. Records count alike however large their loads.
    """
    knots = knots_for(min(len(scored) for *_, scored in records))
    ratios = []
    for errors, innovations, scored in records:
        rows = slice(scored.start, scored.stop)
        spectrum = power_spectrum([errors[rows, None] - np.nanmean(errors[rows])], len(scored), 1)
        ratios.append(power_ratio(knots, spectrum, pooled_power(innovations[rows])))
    ratio, squares = np.mean(ratios, axis=0), []
    if not ratio.any():
        return None
    for errors, innovations, scored in records:
        variances = Envelope(innovations, knots, ratio, band, sample_rate).variances(scored)[:]
        passed = band_filter(errors[:, None], sample_rate, band)[:] if band else errors[:, None]
        # Where nothing moves, as in a padded record, there is nothing to learn.
        variances = np.where(variances > 1e-12 * variances.max(), variances, np.nan)
        squares.append((passed**2 / variances)[scored.start : scored.stop])
    return knots * sample_rate, np.sqrt(ratio[:, 0] * np.nanmean(np.concatenate(squares)))
