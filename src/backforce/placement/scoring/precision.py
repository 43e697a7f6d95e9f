"""Whether the compiled filters have enough digits for a set of candidates.

They square each sensor's ratio of signal to noise, so nearly perfect sensors can defeat them.
"""

from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import IndexArray
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.methods import Method
from backforce.models.problem import Problem
from backforce.models.random_streams import generator
from backforce.models.signals import Prior
from backforce.placement.candidates import CandidateSet
from backforce.placement.scoring.basis import Basis
from backforce.placement.scoring.required_sensors import essentials
from backforce.placement.scoring.white_noise import WhiteScorer
from backforce.search.objective import feasible_estimator

_SAMPLES, _SECONDS = 24, 0.1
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


def sample_layouts(candidate_set: CandidateSet, model: WhiteScorer) -> IndexArray:
    """A few allowed layouts, as channels, that neither lag nor drift."""
    constraints, random = candidate_set.constraints, generator(0, 0, "precision")
    made = [
        constraints.repaired(essentials(model, candidate_set, constraints, random), random)
        for _ in range(int(np.clip(_SECONDS / model.seconds, 1, _SAMPLES)))
    ]
    chosen = np.array([one for one in made if one is not None], np.int64)
    chosen = np.unique(chosen.reshape(-1, constraints.slots), axis=0)
    layouts = candidate_set.channels_of(constraints.with_installed(chosen))
    return layouts[~(model.lags(layouts) | model.drifts(layouts))]


def is_precise(
    candidate_set: CandidateSet,
    method: Method,
    basis: Basis,
    optimal_scorer: WhiteScorer,
    layouts: IndexArray,
) -> bool:
    """Compare with the estimator's own code, on the best of some layouts and on refused ones."""
    values = optimal_scorer(layouts)
    least = values.min(initial=np.inf)
    method = _Optimal(on=method)

    def believed(layout: IndexArray) -> float:
        problem = replace(candidate_set.reading(layout), targets=basis.problem.targets)
        if (estimator := feasible_estimator(problem, method)) is None:
            return np.inf
        outputs, kept = basis.outputs, slice(problem.physical_count)
        return float(basis.tally.total(outputs @ estimator.covariance[kept, kept] @ outputs.T))

    if least < np.inf and _TOLERANCE * least < abs(believed(layouts[values.argmin()]) - least):
        return False
    suspects = layouts[np.isinf(values)][: max(len(layouts) // 4, 1)]
    return not any(believed(one) < _RIVAL * least for one in suspects)
