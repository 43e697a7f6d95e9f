"""A campaign over a Scatter: each batch of realisations has a structure and sensors of its own.

Each member is held against its own analysis, so the spread between members, which is far wider
than that between realisations, does not blunt the test.
"""

from dataclasses import dataclass

import numpy as np

from backforce.analysis.steady_errors import steady_errors
from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.estimators.steady import LinearEstimator
from backforce.kernels.simd import LANES
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.preparation import expectation, realisations_of
from backforce.montecarlo.realisations import in_batches


@dataclass(frozen=True, eq=False)
class Members:
    """Called with a range of realisations, it gives each one's figures, the squares of their
    departures from its member's expectations, those expectations, and their squares."""

    problem: Problem
    simulated: Problem
    estimator: LinearEstimator
    scatter: Scatter
    drift_orders: IndexArray
    welch: Welch
    weights: Array
    seed: int
    settling: float | None

    def __call__(self, start: int, stop: int) -> Array:
        return in_batches(self._batch, start, stop)

    def _batch(self, realisations: range) -> Array:
        number = realisations.start // LANES
        problem, simulated = (
            self.scatter.member(each, self.seed, number) for each in (self.problem, self.simulated)
        )
        analysis = steady_errors(problem, self.estimator)
        if (analysis.drift_orders != self.drift_orders).any():
            raise InputError(
                "an error drifts with some members of the scatter and not with others, so they "
                "cannot be pooled: add a displacement sensor, or set verify.scatter = false"
            )
        settings = self.welch, self.weights
        work = realisations_of(
            simulated, self.estimator, analysis, *settings, self.seed, self.settling
        )
        found = work.batch(realisations)
        wanted = np.zeros_like(found)
        expected = np.concatenate(expectation(analysis, *settings)).ravel()
        wanted[:, : len(expected)] = expected
        return np.hstack([found, (found - np.nan_to_num(wanted)) ** 2, wanted, wanted**2])
