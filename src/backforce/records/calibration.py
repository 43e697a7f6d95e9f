"""Bands that are learnt from records with a reference, and follow the innovations on others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import convert, positive, reals, text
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

    On any record, the band is the moving RMS of the whitened innovations after a filter of this
    `gain`. `calibrate` measures it on records with a reference.

    Parameters
    ----------
    gain
        Rows of a frequency in Hz and the error's RMS over the innovations' there, in the
        quantity's unit. Its square is interpolated over the logarithm of the frequency.
    filter_std
        What the calibrated filter itself believed of its error, in the quantity's unit. A filter
        that believes otherwise is another one, and draws a warning.
    source
        The records that it rests on, in words.
    """

    gain: ArrayLike
    filter_std: float | None = None
    source: str = ""

    def __post_init__(self) -> None:
        convert(self, positive, "filter_std")
        if self.source:
            convert(self, text, "source")
        rows = reals("a calibration's gain", self.gain).copy()
        if rows.shape[1:] != (2,) or not (
            rows.size and np.isfinite(rows).all() and rows.min() >= 0
        ):
            raise InputError("a calibration's gain is rows of [hertz, gain], with none negative")
        if not (np.diff(rows[:, 0], prepend=0) > 0).all():
            raise InputError("the frequencies of a calibration's gain must rise, from above 0 Hz")
        object.__setattr__(self, "gain", rows)

    def _ratio(self, sample_rate: float) -> tuple[Array, Array]:
        """The knots in cycles a sample, and the ratio of powers as one column."""
        rows = np.asarray(self.gain)
        return rows[:, 0] / sample_rate, rows[:, 1:] ** 2


def fitted_gain(
    records: Sequence[tuple[Array, Array, range]], sample_rate: float, band: BandFilter | None
) -> Array | None:
    """Rows of `Calibration.gain`, from each record's errors, innovations and scored rows.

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
    return np.c_[knots * sample_rate, np.sqrt(ratio * np.nanmean(np.concatenate(squares)))]
