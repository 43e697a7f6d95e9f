"""Objectives for `tune` that need no knowledge of the true noise, only measured data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backforce.analysis.cross_validation import cross_validate
from backforce.analysis.estimation import Estimator
from backforce.arrays import Array
from backforce.errors import BackforceError, InputError
from backforce.estimators.methods import Method
from backforce.models.problem import Problem


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Minus the log-likelihood of the innovations, per sample.

    `records` are (sample, channel) arrays of `problem.data`. The first `skip` samples of each,
    one number for all or one a record, let the filter settle and are not counted.
    """

    records: Sequence[Array]
    skip: int | Sequence[int] = 0

    def __call__(self, problem: Problem, method: Method) -> float:
        terms = []
        try:
            estimator = Estimator(problem, method, states=False)
        except BackforceError:
            return np.inf
        for data, skip in zip(
            self.records, np.broadcast_to(self.skip, len(self.records)), strict=True
        ):
            terms.append(np.concatenate([p.log_likelihood for p in estimator.stream(data)])[skip:])
        return -float(np.concatenate(terms).mean())


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The mean square of the normalised errors with which the other sensors predict each one.

    A sensor that the others cannot do without is not predicted.
    """

    records: Sequence[Array]
    skip: int | Sequence[int]
    predicted: Sequence[int]

    @classmethod
    def of(
        cls,
        problem: Problem,
        method: Method,
        records: Sequence[Array],
        skip: int | Sequence[int] = 0,
    ) -> "CrossValidation":
        folds = cross_validate(problem, records[0], method)
        predicted = [index for index, fold in enumerate(folds) if np.isfinite(fold.nrmse)]
        if not predicted:
            raise InputError(
                f"cross-validation needs a sensor to spare, and without {folds[0].sensor}: "
                f"{folds[0].obstacle or 'its column is constant'}. Tune against the likelihood"
            )
        return cls(records, skip, predicted)

    def __call__(self, problem: Problem, method: Method) -> float:
        squares = []
        for data, skip in zip(
            self.records, np.broadcast_to(self.skip, len(self.records)), strict=True
        ):
            folds = cross_validate(problem, data, method, skip=int(skip))
            squares += [folds[index].nrmse ** 2 for index in self.predicted]
        return float(np.mean(squares))
