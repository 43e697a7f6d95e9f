"""Whether the compiled filters have enough digits for a set of candidates.

They square each sensor's ratio of signal to noise, so nearly perfect sensors can defeat them.
"""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.methods import Method
from backforce.models.problem import Problem
from backforce.models.random_streams import generator
from backforce.models.signals import Prior
from backforce.placement.candidates import CandidateSet
from backforce.placement.scoring.required_sensors import essentials
from backforce.placement.scoring.white_noise import WhiteScorer
from backforce.search.objective import feasible_estimator

_SAMPLES, _SUSPECTS = 24, 6
# A refused layout matters within this factor of the best sample, and an error above this share.
_RIVAL, _TOLERANCE = 3.0, 1e-4


@dataclass(frozen=True, kw_only=True)
class _Optimal(Method):
    """The optimal filter without a delay, on another method's model."""

    rule = "optimal"
    on: Method

    def priors(self, problem: Problem) -> dict[str, Prior | None]:
        return self.on.priors(problem)

    def design(self, problem: Problem) -> DesignModel:
        return self.on.design(problem)


def is_precise(
    candidate_set: CandidateSet, method: Method, factors: Array, optimal_scorer: WhiteScorer
) -> bool:
    """Compare with the estimator's own code, on the best of some layouts and on refused ones."""
    constraints, random = candidate_set.constraints, generator(0, 0, "precision")
    made = [
        constraints.repaired(essentials(optimal_scorer, constraints, random), random)
        for _ in range(_SAMPLES)
    ]
    chosen = np.array([one for one in made if one is not None], np.int64).reshape(
        -1, constraints.slots
    )
    layouts = constraints.with_installed(np.unique(chosen, axis=0))
    layouts = layouts[~(optimal_scorer.lags(layouts) | optimal_scorer.drifts(layouts))]
    values = optimal_scorer(layouts)
    least = values.min(initial=np.inf)
    method = _Optimal(on=method)

    def believed(layout: IndexArray) -> float:
        estimator = feasible_estimator(candidate_set.with_only(layout), method)
        if estimator is None:
            return np.inf
        counted = np.flatnonzero(factors)
        return float(np.diag(estimator.covariance)[counted] @ factors[counted])

    if least < np.inf and _TOLERANCE * least < abs(believed(layouts[values.argmin()]) - least):
        return False
    return not any(believed(one) < _RIVAL * least for one in layouts[np.isinf(values)][:_SUSPECTS])
