"""The stretch of a record on which explanations of a misfit are compared."""

from dataclasses import replace

import numpy as np

from backforce.arrays import Array
from backforce.estimators.recursion import Estimates
from backforce.models.components import Target
from backforce.models.problem import Problem
from backforce.records.estimator import Estimator
from backforce.records.innovation_model import InnovationModel
from backforce.records.resampling import bridged
from backforce.series import Series, block_length, blocks

LEAST_SAMPLES = 256
_MOST_SAMPLES, _FEW_SAMPLES, _MOST_VALUES = 8192, 2048, 2**22
_MOST_STEPS = 2**14


class MisfitProfile:
    """The power of the innovations along `samples` rows, in a bounded number of equal steps."""

    def __init__(self, samples: int) -> None:
        self.samples, self.step = samples, max(16, -(-samples // _MOST_STEPS))
        self.power, self._done = np.zeros(-(-samples // self.step)), 0

    def add(self, innovations: Array) -> None:
        if count := len(innovations):
            cuts = np.unique(np.r_[0, np.arange(-self._done % self.step, count, self.step)])
            squares = np.nan_to_num(np.add.reduceat(np.square(np.nan_to_num(innovations)), cuts))
            self.power[(self._done + cuts) // self.step] += squares.sum(axis=1)
            self._done += count


def worst_rows(problem: Problem, data: Series, profile: MisfitProfile) -> slice:
    """The rows that fit worst, without a gap if a long enough stretch has none."""
    size = _MOST_VALUES // (len(problem.model.A) * len(problem.sensors))
    count = min(int(np.clip(size, _FEW_SAMPLES, _MOST_SAMPLES)), profile.samples)
    step = profile.step
    gaps = np.concatenate(
        [
            np.logical_or.reduceat(np.isnan(block).any(axis=1), np.arange(0, len(block), step))
            for block in blocks(data, step * max(block_length(data.shape[1]) // step, 1))
        ]
    )
    longest = int(np.diff(np.r_[-1, np.flatnonzero(gaps), len(gaps)]).max()) - 1
    if longest * step < max(count // 4, LEAST_SAMPLES):
        gaps, longest = np.zeros_like(gaps), len(gaps)
    steps = min(longest, -(-count // step))
    totals, missing = (np.r_[0, np.cumsum(values)] for values in (profile.power, gaps))
    # The start is spent on lags, so the misfit should begin a little later.
    within = totals[steps:] - totals[steps // 8 :][: len(totals) - steps]
    first = int(np.where(missing[steps:] > missing[:-steps], -1.0, within).argmax()) * step
    return slice(first, min(first + min(steps * step, count), profile.samples))


def without_gaps(model: InnovationModel, data: Array) -> Array:
    """With each gap at the value that the smoother expects, which adds nothing to a misfit."""
    gaps, problem = np.isnan(data), model.problem
    if not gaps.any():
        return data
    sensors, filled = len(problem.sensors), data.copy()
    filled[:, sensors:] = bridged(data[:, sensors:])
    # No force can have such a name, since none starts with a line break.
    targets = [Target(f"\n{i}", s.measures, s.at) for i, s in enumerate(problem.sensors)]
    estimator = Estimator(replace(problem, targets=targets), states=False)
    expected = Estimates.joined(estimator.stream(filled, smooth=True)).values[:, -sensors:]
    filled[:, :sensors] = np.where(gaps[:, :sensors], expected, data[:, :sensors])
    return filled
