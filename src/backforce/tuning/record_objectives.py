"""Objectives for `tune` that need no knowledge of the true noise, only measured data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array
from backforce.errors import BackforceError, InputError
from backforce.estimators.methods import Method
from backforce.models.problem import Problem
from backforce.records.conditioning import BandFilter
from backforce.records.cross_validation import cross_validate
from backforce.records.estimator import Estimator, checked_data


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
