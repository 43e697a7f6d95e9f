"""How good estimates are: against references, and by the filter's own innovations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, erf

from backforce.arrays import Array, Mask

SIGMAS = (1, 2, 3)
EXPECTED_COVERAGE = tuple(float(erf(sigma / np.sqrt(2))) for sigma in SIGMAS)
LAGS = 30
# A departure is reported if it is both beyond chance and large enough to matter.
LEVEL, SIZE_TOLERANCE, CORRELATION_TOLERANCE = 1e-3, 0.1, 0.05
_MUCH_SMALLER, _MUCH_COLOURED, _MOST_NAMED = 0.7, 0.15, 4


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)


class _Moments:
    """The count, mean and sum of squared deviations of each row, leaving out NaN."""

    def __init__(self, rows: int) -> None:
        self.count, self.mean, self.squares = np.zeros((3, rows))

    def add(self, rows: Array) -> None:
        for i, row in enumerate(rows):
            gaps = np.isnan(row)
            values = row[~gaps] if gaps.any() else row
            if count := len(values):
                mean = values.mean()
                centred, shift = values - mean, mean - self.mean[i]
                total = self.count[i] + count
                self.squares[i] += centred @ centred + shift**2 * self.count[i] * count / total
                self.mean[i] += shift * count / total
                self.count[i] = total

    @property
    def power(self) -> Array:
        return self.squares + self.count * self.mean**2


@dataclass(frozen=True, eq=False)
class Scores:
    """Sums by quantity, so that those of several records add.

    Squares are about each record's own mean, and powers about zero.
    """

    samples: int
    squares: Array
    log_std: Array
    uncertain: Array
    compared: Array
    error_squares: Array
    reference_squares: Array
    covered: Array
    banded: Array
    error_sum: Array
    error_power: Array
    reference_power: Array

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(*(vars(self)[name] + value for name, value in vars(other).items()))

    @property
    def rms(self) -> Array:
        """Of the estimate, about its mean."""
        return np.sqrt(self.squares / max(self.samples, 1))

    @property
    def std(self) -> Array:
        """The geometric mean of the stated standard deviation, which a gap hardly moves.

        Samples that are known exactly, as a moving force's off the structure, are left out.
        """
        return np.where(
            self.uncertain > 0, np.exp(self.log_std / np.maximum(self.uncertain, 1)), 0.0
        )

    @property
    def error_rms(self) -> Array:
        return np.sqrt(_ratio(self.error_squares, self.compared))

    @property
    def nrmse(self) -> Array:
        """The RMS of the error over that of the reference, means removed; NaN without one."""
        return np.sqrt(_ratio(self.error_squares, self.reference_squares))

    @property
    def bias(self) -> Array:
        """The mean of the estimate less the reference."""
        return _ratio(self.error_sum, self.compared)

    @property
    def nrmse_with_mean(self) -> Array:
        """The RMS of the error over that of the reference, both about zero."""
        return np.sqrt(_ratio(self.error_power, self.reference_power))

    @property
    def coverage(self) -> Array:
        """[quantity, band]: the share of the reference within 1, 2 and 3 standard deviations."""
        return _ratio(self.covered, self.banded[:, None])


class ScoreAccumulator:
    """Gathers Scores from blocks of [sample, quantity]. NaN in a reference is left out."""

    def __init__(self, quantities: int) -> None:
        self._values, self._errors, self._references = (_Moments(quantities) for _ in range(3))
        self._samples = 0
        self._log_std, self._uncertain, self._banded = np.zeros((3, quantities))
        self._covered = np.zeros((quantities, len(SIGMAS)))

    def add(self, values: Array, std: Array, references: Array) -> None:
        values, std, references = (np.ascontiguousarray(a.T) for a in (values, std, references))
        errors = values - references
        self._samples += values.shape[1]
        self._values.add(values)
        self._errors.add(errors)
        self._references.add(references)
        self._log_std += np.log(np.where(std > 0, std, 1.0)).sum(axis=1)
        self._uncertain += np.count_nonzero(std > 0, axis=1)
        sizes = np.where((std == 0) & (errors == 0), np.nan, np.abs(errors))
        self._banded += np.count_nonzero(~np.isnan(sizes), axis=1)
        for i, sigma in enumerate(SIGMAS):
            self._covered[:, i] += np.count_nonzero(sizes <= sigma * std, axis=1)

    @property
    def scores(self) -> Scores:
        return Scores(
            self._samples,
            self._values.squares,
            self._log_std,
            self._uncertain,
            self._errors.count,
            self._errors.squares,
            self._references.squares,
            self._covered,
            self._banded,
            self._errors.count * self._errors.mean,
            self._errors.power,
            self._references.power,
        )


class Whiteness:
    """Tests whether blocks of [sample, sensor] innovations are white with unit variance.

    Size has a chi-square test, and whiteness a Box-Pierce test over 30 lags, both at 0.1 %.
    """

    def __init__(self, sensors: int) -> None:
        self.count = np.zeros(sensors)
        self._products = np.zeros((sensors, LAGS + 1))
        self._before = np.zeros((sensors, LAGS))

    def add(self, innovations: Array) -> None:
        gaps = np.isnan(innovations.T)
        counts = np.count_nonzero(~gaps, axis=1)
        rows = np.hstack([self._before, np.where(gaps, 0.0, innovations.T)])
        rows = np.ascontiguousarray(rows)
        for i in np.flatnonzero(counts):
            self._products[i] += np.correlate(rows[i], rows[i, LAGS:])[::-1]
        self.count += counts
        self._before = rows[:, -LAGS:].copy()

    @property
    def tested(self) -> Mask:
        return self.count > 2 * LAGS

    @property
    def rms(self) -> Array:
        return np.sqrt(_ratio(self._products[:, 0], self.count * self.tested))

    @property
    def autocorrelation(self) -> Array:
        """[lag from 1, sensor]."""
        return _ratio(self._products[:, 1:].T, self._products[:, 0] * self.tested)

    @property
    def largest_correlation(self) -> Array:
        return np.abs(self.autocorrelation).max(axis=0)

    @property
    def wrong_size(self) -> Mask:
        return (self._chances[0] < LEVEL) & (np.abs(self.rms - 1) > SIZE_TOLERANCE)

    @property
    def coloured(self) -> Mask:
        return (self._chances[1] < LEVEL) & (self.largest_correlation > CORRELATION_TOLERANCE)

    @property
    def failed(self) -> bool:
        return bool((self.wrong_size | self.coloured).any())

    @property
    def beyond_chance(self) -> bool:
        """Whether anything departs, however little, by more than chance would among all tests."""
        return self.failed or bool(
            (self._chances[:, self.tested] < LEVEL / self._chances.size).any()
        )

    @property
    def _chances(self) -> Array:
        """[test, sensor]: how often chance alone departs so far in size, and in whiteness."""
        above = chdtrc(self.count, self._products[:, 0])
        colour = chdtrc(LAGS, self.count * (self.autocorrelation**2).sum(axis=0))
        return np.array([2 * np.minimum(above, 1 - above), colour])

    def departure(self, sensors: Sequence[str]) -> str:
        """How the tests failed, for sensors of these names; the worst come first."""
        size = "than the filter expects (RMS {}, where 1 is expected)"
        failures = (
            (self.wrong_size & (self.rms > 1), self.rms, f"are larger {size}"),
            (self.coloured, self.largest_correlation, "are not white (autocorrelation up to {})"),
            (self.wrong_size & (self.rms < 1), -self.rms, f"are smaller {size}"),
        )
        told: list[str] = []
        for failing, figures, text in failures:
            worst = sorted(np.flatnonzero(failing).tolist(), key=lambda i: -figures[i])
            if shown := worst[:_MOST_NAMED]:
                named = ", ".join(sensors[i] for i in shown) + " and others" * (shown != worst)
                numbers = ", ".join(f"{abs(figures[i]):.3g}" for i in shown)
                told.append(
                    f"{'those' if told else 'the innovations'} of {named} {text.format(numbers)}"
                )
        return "; ".join(told)

    def warnings(self, sensors: Sequence[str]) -> list[str]:
        """One finding from the innovations alone, or none if they depart too little to matter."""
        if (self.wrong_size & (self.rms > 1)).any():
            meaning = (
                "the bands may be too narrow. Look for a faulty channel, or raise the assumed "
                "noise or ambient loads"
            )
        elif (self.wrong_size & (self.rms < _MUCH_SMALLER)).any():
            meaning = "the filter assumes more than the record holds, so the bands may be too wide"
        elif (self.coloured & (self.largest_correlation > _MUCH_COLOURED)).any():
            meaning = "the model or a load is not as assumed, so the bands are approximate"
        else:
            return []
        return [f"{self.departure(sensors)}: {meaning}"]
