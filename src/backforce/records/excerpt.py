"""The stretch of a record on which explanations of a misfit are compared."""

from dataclasses import replace

import numpy as np

from backforce.arrays import Array
from backforce.estimators.recursion import Estimates
from backforce.models.components import Target
from backforce.models.problem import Problem
from backforce.records.estimator import Estimator
from backforce.records.innovation_model import InnovationModel
from backforce.series import Series, blocks

LEAST_SAMPLES = 256
_MOST_SAMPLES, _FEW_SAMPLES, _MOST_VALUES = 8192, 2048, 2**22
_STEP = 32


def strongest_rows(problem: Problem, data: Series) -> range:
    """The rows with the most motion, without a gap if a long enough stretch has none."""
    size = _MOST_VALUES // (len(problem.model.A) * len(problem.sensors))
    count = min(int(np.clip(size, _FEW_SAMPLES, _MOST_SAMPLES)), data.shape[0])
    step = _STEP * max(data.shape[0] // 2**22, 1)
    if count // step < 2:
        return range(count)
    variances = []
    for block in blocks(data, 1024 * step):
        whole = block[: len(block) // step * step]
        variances.append(whole.reshape(-1, step, data.shape[1]).var(axis=1))
    by_step = np.concatenate(variances)
    gaps, by_step = np.isnan(by_step).any(axis=1), np.nan_to_num(by_step)
    strength = (by_step / np.maximum(by_step.sum(axis=0), 1e-300)).sum(axis=1)
    edges = np.r_[-1, np.flatnonzero(gaps), len(gaps)]
    longest = int(np.diff(edges).max()) - 1
    if longest * step < count // 4:
        gaps, longest = np.zeros_like(gaps), len(gaps)
    if count == data.shape[0] and not gaps.any():
        return range(count)
    steps = min(longest, count // step)
    totals, missing = (np.r_[0, np.cumsum(values)] for values in (strength, gaps))
    # The start is cut off for the sake of lags, so the motion should begin a little later.
    within = totals[steps:] - totals[steps // 8 : len(totals) - steps + steps // 8]
    first = int(np.where(missing[steps:] > missing[:-steps], -1.0, within).argmax())
    return range(first * step, (first + steps) * step)


def without_gaps(model: InnovationModel, data: Array) -> Array:
    """With each gap at the value that the smoother expects, which adds nothing to a misfit."""
    gaps, problem = np.isnan(data), model.problem
    if not gaps.any():
        return data
    sensors, filled = len(problem.sensors), data.copy()
    for column, missing in zip(filled.T[sensors:], gaps.T[sensors:], strict=True):
        known = np.flatnonzero(~missing)
        column[missing] = np.interp(np.flatnonzero(missing), known, column[known]) if len(known) else 0
    # No force can have such a name, since none starts with a line break.
    targets = [Target(f"\n{i}", s.measures, s.at) for i, s in enumerate(problem.sensors)]
    estimator = Estimator(replace(problem, targets=targets), states=False)
    expected = Estimates.joined(estimator.stream(filled, smooth=True)).values[:, -sensors:]
    filled[:, :sensors] = np.where(gaps[:, :sensors], expected, data[:, :sensors])
    return filled
