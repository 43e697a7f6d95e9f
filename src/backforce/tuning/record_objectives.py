"""Objectives for `tune` that need no knowledge of the true noise, only records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.errors import BackforceError, InputError, warn
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates
from backforce.models.problem import Problem
from backforce.records.assessment import reference_columns
from backforce.records.calibration import Calibration, fitted_gains
from backforce.records.conditioning import BandFilter, band_filter
from backforce.records.cross_validation import cross_validate
from backforce.records.estimator import Estimator, checked_data
from backforce.records.predicted_errors import USUAL_SCATTER, PredictedErrors


@dataclass(frozen=True, eq=False)
class Evidence:
    """`records` is a list of (sample, channel) arrays of `problem.data`. The first `skip` samples
    of each, one number for all or one a record, let the filter settle and are not counted."""

    records: Sequence[Array]
    skip: int | Sequence[int] = 0

    def _parts(self, problem: Problem) -> Iterator[tuple[Array, int]]:
        alone = isinstance(self.records, np.ndarray) and self.records.ndim < 3
        records = [np.asarray(self.records)] if alone else self.records
        if not len(records) or np.shape(self.skip) not in ((), (len(records),)):
            raise InputError("give at least one record, and one skip for all or one for each")
        for record, skip in zip(records, np.broadcast_to(self.skip, len(records)), strict=True):
            data = checked_data(problem, record)
            if not 0 <= skip < len(data):
                raise InputError(f"skipping {skip} of {len(data)} leaves no sample to tune on")
            yield data, int(skip)


@dataclass(frozen=True, eq=False)
class Likelihood(Evidence):
    """An objective for `tune`: minus the log-likelihood of the innovations, per sample.

    Parameters
    ----------
    records
        A list of (sample, channel) arrays of `problem.data`, in SI units.
    skip
        How many samples at the start let the filter settle and are not counted: one number for
        all records, or one for each.
    """

    def __call__(self, problem: Problem, method: Method) -> float:
        parts = list(self._parts(problem))
        try:
            estimator = Estimator(problem, method, states=False)
        except BackforceError:
            return np.inf
        terms = [
            np.concatenate([block.log_likelihood for block in estimator.stream(data)])[skip:]
            for data, skip in parts
        ]
        return -float(np.concatenate(terms).mean())


@dataclass(frozen=True, eq=False)
class CrossValidation(Evidence):
    """An objective for `tune`: the mean square normalised error of each sensor left out.

    Parameters
    ----------
    records
        A list of (sample, channel) arrays of `problem.data`, in SI units.
    skip
        How many samples at the start let the filter settle and are not counted: one number for
        all records, or one for each.
    band
        A filter for both the measurement and the prediction.
    predicted
        The sensors that count, numbered from 0. By default `tune` takes those that the others can
        do without.
    """

    band: BandFilter | None = None
    predicted: Sequence[int] | None = None

    def __call__(self, problem: Problem, method: Method) -> float:
        squares = []
        for data, skip in self._parts(problem):
            folds = cross_validate(problem, data, method, skip=skip, band=self.band)
            squares += [folds[i].nrmse ** 2 for i in self.predicted or range(len(folds))]
        return float(np.mean(squares))

    def predictable(self, problem: Problem, method: Method) -> list[int]:
        """The sensors that the others can predict in the first record.

        Parameters
        ----------
        problem
            The structure, its loads and its sensors.
        method
            The estimator's settings.

        Returns
        -------
        list of int
            Their numbers, from 0.
        """
        data, skip = next(self._parts(problem))
        folds = cross_validate(problem, data, method, skip=skip, band=self.band)
        if not (found := [index for index, fold in enumerate(folds) if np.isfinite(fold.nrmse)]):
            raise InputError(
                f"cross-validation needs a sensor to spare, and without {folds[0].sensor}: "
                f"{folds[0].obstacle or 'its column is constant'}. Tune against the likelihood"
            )
        return found


@dataclass(frozen=True, eq=False)
class Reference(Evidence):
    """An objective for `tune`: the mean square normalised error against measured references.

    The mean runs over the records, and over the forces and targets that have a reference. `tune`
    also calibrates the tuned filter's bands on them.

    Parameters
    ----------
    records
        A list of (sample, channel) arrays of `problem.data`, in SI units.
    skip
        How many samples at the start let the filter settle and are not counted: one number for
        all records, or one for each.
    references
        For each record, the true histories as `score` takes them, such as a dict by name.
    band
        A filter for both the estimates and the references.
    smooth
        Whether each estimate uses all of its record.
    source
        What the records are, in words, for the calibration to say.
    """

    references: Sequence[ArrayLike | Mapping[str, ArrayLike]] = field(kw_only=True)
    band: BandFilter | None = None
    smooth: bool = False
    source: str = ""

    def __call__(self, problem: Problem, method: Method) -> float:
        return float(np.nanmean(self._errors(problem, method)))

    def calibrate(self, problem: Problem, method: Method) -> dict[str, Calibration]:
        """Measure how each error goes with the innovations, for bands that need no reference.

        Parameters
        ----------
        problem
            The structure, its loads and its sensors, with the levels that will be used.
        method
            The estimator's settings.

        Returns
        -------
        dict
            A `Calibration` by name, for `ErrorBands`.
        """
        estimator, found = Estimator(problem, method, states=False), {}
        runs = [
            (Estimates.joined(estimator.stream(data, smooth=self.smooth)), truth, skip)
            for data, skip, truth in self._compared(problem)
        ]
        own = PredictedErrors(
            estimator, method, USUAL_SCATTER, range(0), 0, 1, self.band, self.smooth
        )
        for i, quantity in enumerate(estimator.quantities):
            records = [
                (run.values[:, i] - truth[:, i], run.innovations, range(skip, len(run)))
                for run, truth, skip in runs
                if not np.isnan(truth[skip:, i]).all()
            ]
            about = f"the bands of {quantity.name} are not calibrated, since"
            if not records:
                continue
            if own.drifts[i]:
                warn(
                    f"{about} its estimate drifts: add a displacement sensor, or a high-pass filter"
                )
            elif (gains := fitted_gains(records, problem.sample_rate, self.band)) is None:
                warn(f"{about} no sensor has innovations: add one, or give the forces a prior")
            else:
                found[quantity.name] = Calibration(*gains, own.filter_std[i] or None, self.source)
        return found

    def _errors(self, problem: Problem, method: Method) -> Array:
        """[record, quantity]: squares of normalised errors, and NaN without a reference."""
        parts = list(self._compared(problem))
        squares = np.full((len(parts), problem.physical_count), np.nan)
        try:
            estimator = Estimator(problem, method, states=False)
        except BackforceError:
            return np.full_like(squares, np.inf)
        for row, (data, skip, truth) in zip(squares, parts, strict=True):
            held = np.fmax.reduce(truth[skip:]) > np.fmin.reduce(truth[skip:])
            values = Estimates.joined(estimator.stream(data, smooth=self.smooth)).values
            both = np.hstack([(values - truth)[:, held], truth[:, held]])
            if self.band:
                both = band_filter(both, problem.sample_rate, self.band)[:]
            row[held] = np.divide(*np.split(np.nanvar(both[skip:], axis=0), 2))
        return squares

    def _compared(self, problem: Problem) -> Iterator[tuple[Array, int, Array]]:
        parts, given = list(self._parts(problem)), self.references
        alone = isinstance(given, Mapping) or (isinstance(given, np.ndarray) and given.ndim < 3)
        if len(references := [given] if alone else list(given)) != len(parts):
            raise InputError(f"give references for each of the {len(parts)} records, in a list")
        names = [quantity.name for quantity in problem.quantities[: problem.physical_count]]
        for (data, skip), each in zip(parts, references, strict=True):
            truth = reference_columns(each, names, len(data))
            if not (np.fmax.reduce(truth[skip:]) > np.fmin.reduce(truth[skip:])).any():
                raise InputError(
                    "tuning against a reference needs a force or target whose `reference` varies "
                    "in every record"
                )
            yield data, skip, truth
