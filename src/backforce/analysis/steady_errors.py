"""How large an estimator's errors are: variance, PSD and autocovariance, source by source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from backforce.analysis.error_model import FEW_ROWS, ErrorModel
from backforce.analysis.error_plot import spectra_figure
from backforce.analysis.error_spectra import ErrorSpectra
from backforce.analysis.error_system import OSCILLATING, require_fit, separate
from backforce.analysis.fields import FieldError, field_errors
from backforce.analysis.sensor_errors import added_by_sensor_errors
from backforce.analysis.states import compared
from backforce.analysis.transients import pulse_errors, settling_samples
from backforce.arrays import Array, IndexArray
from backforce.checks import frequency_list, pair, reals, whole
from backforce.display import Displayed, Overview
from backforce.errors import InputError
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import SOURCE_KINDS, Channel, Problem, Source
from backforce.models.systems import LinearSystem
from backforce.notation import unit_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Band = tuple[float, float]
_MOST_ROWS_SHOWN = 40


def steady_errors(
    problem: Problem, estimator: LinearEstimator, chosen: Sequence[int] | None = None
) -> "ErrorAnalysis":
    """The steady-state errors of the `chosen` quantities, by default of the forces and targets.

    The estimator may have been built on any model with the same channels.
    """
    rows = _rows(problem, chosen)
    require_fit(problem, estimator, int(rows.max(initial=-1)) + 1)
    real, true_rows, signs = compared(problem, rows)
    system = estimator.system.outputs(rows)
    system = replace(system, C=system.C * signs[:, None], D=system.D * signs[:, None])
    model = ErrorModel(real, system, len(problem.data) + true_rows, problem.truth is None)
    quantities = problem.quantities
    return ErrorAnalysis([quantities[row] for row in rows], model, estimator, rows)


def own_sizes(problem: Problem, chosen: Sequence[int] | None = None) -> "ErrorAnalysis":
    """The errors of an estimator that always says zero, which are the quantities themselves."""
    bare = replace(problem, sensors=())
    data, rows, quantities = len(bare.data), _rows(bare, chosen), bare.quantities
    shapes = (0, 0), (1, 0, data), (len(rows), 0), (1, len(rows), data)
    A, B, C, D = map(np.zeros, shapes)
    model = ErrorModel(bare, LinearSystem(A, B, C, D, bare.sample_rate), data + rows, False)
    return ErrorAnalysis([quantities[row] for row in rows], model, None, rows)


def _rows(problem: Problem, chosen: Sequence[int] | None) -> IndexArray:
    return np.array(range(problem.physical_count) if chosen is None else chosen, np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class ErrorAnalysis(Displayed):
    """An estimator's steady-state errors, from `analyse`.

    Arrays end in an axis of `quantities`; those `by_source` start with one of `sources`.

    A quantity that drifts has infinite variances and no autocovariance, but it has a PSD and a
    variance within a band. A sine or a constant adds to variances but, being a line, not to the
    PSD. A pulse is a transient and adds to neither: see `pulse_errors`.

    Attributes
    ----------
    quantities
        The name, kind and unit of each force, target and state that was analysed.
    """

    quantities: list[Channel]
    _model: ErrorModel
    _estimator: LinearEstimator | None
    _rows: IndexArray

    @property
    def sources(self) -> list[Source]:
        """The forces, ambient loads and sensor noises, offsets and drifts that cause the errors."""
        return self._model.problem.sources

    @property
    def sample_rate(self) -> float:
        """In hertz."""
        return self._model.problem.sample_rate

    @property
    def drift_orders(self) -> IndexArray:
        """0 for a stationary error, 1 for a random walk, 2 for its integral, and so on."""
        return self._model.drift_orders

    @cached_property
    def filter_variance(self) -> Array:
        """What the filter believes. It is infinite if the error drifts in the filter's model."""
        if (estimator := self._estimator) is None:
            return np.zeros(len(self._rows))
        believed = estimator.variances[self._rows]
        if not len(self._model.system.lasting.A):
            return believed
        design, gains = estimator.design, estimator.gains
        C, D = (part[self._rows] for part in gains.estimate_error(design))
        A, B = design.A - gains.L @ design.G, gains.state_noise(design)
        own = separate(LinearSystem(A, B[None], C, D[None], self.sample_rate))
        return np.where(own.drift_orders() > 0, np.inf, believed)

    @cached_property
    def error_variance(self) -> Array:
        """The true mean square error, which includes the square of the `bias`."""
        if len(self._rows) > FEW_ROWS and not self._model.problem.plant_is_exact:
            return self.variance_by_source.sum(axis=0)  # One long integration serves both.
        return np.where(self.drift_orders > 0, np.inf, self._spectra.variances(self._together)[0])

    @cached_property
    def variance_by_source(self) -> Array:
        """Each source's share of `error_variance`, as (source, quantity)."""
        variances = self._spectra.variances(self._apart)
        return np.where(self._model.drift_by_source > 0, np.inf, variances)

    @property
    def bias(self) -> Array:
        """The mean of each estimate less its true value, from offsets and constant forces.

        It is NaN where the error drifts.
        """
        means = self._spectra.means(np.zeros_like(self.drift_orders))
        return np.where(self.drift_orders > 0, np.nan, 0.0 - means.sum(axis=0))

    def only(self, *names: str) -> "ErrorAnalysis":
        """The analysis of a few quantities, whose spectra by source are then quick and small.

        Parameters
        ----------
        *names
            The names of those quantities.

        Returns
        -------
        ErrorAnalysis
            With the quantities in that order.
        """
        numbers = {quantity.name: i for i, quantity in reversed(list(enumerate(self.quantities)))}
        if unknown := [name for name in names if not isinstance(name, str) or name not in numbers]:
            raise InputError(f"no quantity named {unknown[0]!r} was analysed: see `quantities`")
        rows = np.array([numbers[name] for name in names], np.int64)
        quantities, model = [self.quantities[row] for row in rows], self._model.narrowed(rows)
        return ErrorAnalysis(quantities, model, self._estimator, self._rows[rows])

    def by_field(self, band: Band | None = None) -> dict[str, FieldError]:
        """The mean and the worst error of each field, which is a set of targets.

        Parameters
        ----------
        band
            Count only the variance between these two frequencies, in hertz.

        Returns
        -------
        dict
            A `FieldError` under the name of each field.
        """
        variances = self.band_variance(band) if band else self.error_variance
        return field_errors(self._model.problem, self.quantities, variances)

    def by_sensor_error(
        self, band: Band | None = None, sensor: str | None = None
    ) -> dict[str, Array]:
        """What each kind of the sensors' known errors, alone, adds to the error variance.

        Parameters
        ----------
        band
            Count only the variance between these two frequencies, in hertz.
        sensor
            The name of the only sensor whose errors count; by default all do.

        Returns
        -------
        dict
            A variance for each quantity under "gain", "timing", "offset" and "drift", as far as
            a sensor has such an error, and under "none" the variance that they add to. A gain or
            timing error that happens to offset a wrong model adds a negative one.
        """

        def variance(problem: Problem) -> Array:
            errors = replace(self, _model=replace(self._model, problem=problem))
            return errors.band_variance(band) if band else errors.error_variance

        return added_by_sensor_errors(self._model.problem, variance, sensor)

    def by_kind(self, by_source: Array) -> Array:
        """Sum an array over its sources into the model, ambient and sensor parts.

        Parameters
        ----------
        by_source
            An array whose first axis is that of `sources`.

        Returns
        -------
        ndarray
            The same, with a first axis of those three parts.
        """
        by_source = reals("by_source", by_source)
        if by_source.shape[:1] != (len(self.sources),):
            raise InputError(
                f"by_kind needs a first axis of the {len(self.sources)} sources, as "
                f"variance_by_source has; found the shape {by_source.shape}"
            )
        kinds = np.array([source.kind for source in self.sources], str)
        return np.array([by_source[kinds == kind].sum(axis=0) for kind in SOURCE_KINDS])

    def band_variance(self, band: Band) -> Array:
        """The part of the error variance between two frequencies.

        Parameters
        ----------
        band
            The lower and the upper frequency, in hertz.

        Returns
        -------
        ndarray
            A variance for each quantity, in its unit squared.
        """
        band = pair("the band", band)
        if not 0 <= band[0] < band[1] <= self.sample_rate / 2:
            raise InputError(
                f"a band is two rising frequencies from 0 to {self.sample_rate / 2:g} Hz, "
                f"not {list(band)}"
            )
        variances = self._spectra.band_variances(self._together, np.array(band))[0]
        angles = np.abs(np.angle(self._model.system.lasting.poles)) * self.sample_rate / (2 * np.pi)
        slack = 1e-8 * self.sample_rate
        unbounded = ((band[0] - slack <= angles) & (angles <= band[1] + slack)).any()
        return np.where(unbounded & (self.drift_orders > 0), np.inf, variances)

    def psd(self, frequencies: ArrayLike) -> Array:
        """The one-sided spectrum of the errors: Eqs. 62-64 of Maes et al. (2015).

        Parameters
        ----------
        frequencies
            In hertz, from 0 to half the sample rate.

        Returns
        -------
        ndarray
            As (frequency, quantity), in the quantity's unit squared per hertz.
        """
        return self._spectra.densities(self._together, self._frequencies(frequencies))[0]

    def psd_by_source(self, frequencies: ArrayLike) -> Array:
        """Each source's share of `psd`.

        Parameters
        ----------
        frequencies
            In hertz, from 0 to half the sample rate.

        Returns
        -------
        ndarray
            As (source, frequency, quantity).
        """
        return self._spectra.densities(self._apart, self._frequencies(frequencies))

    def autocovariance(self, lags: int) -> Array:
        """E[e[k+l] e[k]] of each error e.

        Parameters
        ----------
        lags
            How many lags, in samples, from 0 on.

        Returns
        -------
        ndarray
            As (lag, quantity); NaN where the error drifts.
        """
        lags = whole("lags", lags, 1)
        return np.where(self.drift_orders > 0, np.nan, self.differenced_autocovariance(lags))

    def differenced_autocovariance(self, lags: int) -> Array:
        """The autocovariance of each error after differencing it `drift_orders` times.

        Parameters
        ----------
        lags
            How many lags, in samples, from 0 on.

        Returns
        -------
        ndarray
            As (lag, quantity).
        """
        covariance = self._spectra.autocovariances(self._together, lags)[0]
        return np.where(self.drift_orders == OSCILLATING, np.nan, covariance)

    def differencing_gain(self, hertz: Array) -> Array:
        """The factor by which differencing `drift_orders` times multiplies each PSD.

        Parameters
        ----------
        hertz
            The frequencies, in hertz.

        Returns
        -------
        ndarray
            As (frequency, quantity).
        """
        return self._spectra.differencing_gain(hertz, np.arange(len(self.quantities)))

    @cached_property
    def settling_samples(self) -> int:
        """How long the slowest transient takes to fall to 2e-9 of its energy, or, if that is
        long, until under 1e-7 of every variance is still to come."""
        return settling_samples(self._model, lambda: self.error_variance)

    def pulse_errors(self, samples: int) -> tuple[int, Array]:
        """The error that the forces' pulses leave in a record, differenced `drift_orders` times.

        Parameters
        ----------
        samples
            The length of the record.

        Returns
        -------
        tuple
            The index of the error's first sample, and its history until it has died out, or at
            least until the record ends.
        """
        return pulse_errors(self._model, samples, lambda: self.settling_samples)

    def plot(self) -> "Figure":
        """Draw the spectrum of each error, with its model, ambient and sensor parts.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each quantity, or for the first twelve.
        """
        if not self.quantities:
            raise InputError("there is no force or target to plot: analyse with states=True")
        return spectra_figure(self._model, self.quantities)

    def _overview(self) -> Overview:
        parts = self.by_kind(self.variance_by_source)
        table = np.sqrt(np.abs([self.error_variance, self.filter_variance, *parts])).T
        rows = [
            [q.name, unit_text(q.unit), *(rms if rms < np.inf else "drifts" for rms in row)]
            for q, row in zip(self.quantities, table.tolist(), strict=True)
        ]
        header = ["quantity", "unit", "true", "believed", *(f"{k} part" for k in SOURCE_KINDS)]
        caption = "Steady RMS errors; the squares of the parts add up"
        if len(rows) > _MOST_ROWS_SHOWN:
            caption += f". The first {_MOST_ROWS_SHOWN} of {len(rows):,} quantities"
        return Overview(caption, header, rows[:_MOST_ROWS_SHOWN])

    @property
    def _spectra(self) -> ErrorSpectra:
        return ErrorSpectra(self._model)

    @property
    def _together(self) -> list[range]:
        return [range(len(self.sources))]

    @property
    def _apart(self) -> list[list[int]]:
        return [[number] for number in range(len(self.sources))]

    def _frequencies(self, frequencies: ArrayLike) -> Array:
        hertz = frequency_list(frequencies)
        # Beyond these a sampled signal has no spectrum of its own, only a mirror image.
        if ((hertz < 0) | (hertz > self.sample_rate / 2 * (1 + 1e-6))).any():
            raise InputError(
                f"a PSD is defined from 0 to half the sample rate, {self.sample_rate / 2:g} Hz, "
                f"but the frequencies run from {hertz.min():g} to {hertz.max():g} Hz"
            )
        return hertz
