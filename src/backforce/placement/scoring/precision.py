"""Whether the compiled filters have enough digits for a site.

They square each sensor's ratio of signal to noise, so nearly perfect sensors can defeat them.
"""

from dataclasses import replace

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.estimators.methods import JointInputState, Method
from backforce.models.random_streams import generator
from backforce.placement.candidates import CandidateSet
from backforce.placement.scoring.required_sensors import essentials
from backforce.placement.scoring.white_noise import WhiteScorer
from backforce.search.objective import feasible_estimator

_SAMPLES, _SUSPECTS = 24, 6
# A refused layout matters within this factor of the best sample, and an error above this share.
_RIVAL, _TOLERANCE = 3.0, 1e-4


def is_precise(
    site: CandidateSet, method: Method, factors: Array, optimal_scorer: WhiteScorer
) -> bool:
    """Compare with the estimator's own code, on the best of some layouts and on refused ones."""
    constraints, random = site.constraints, generator(0, 0, "precision")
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
    method = replace(method, delay=0)
    if isinstance(method, JointInputState):
        method = replace(method, variant="optimal")

    def believed(layout: IndexArray) -> float:
        estimator = feasible_estimator(site.with_only(layout), method)
        if estimator is None:
            return np.inf
        counted = np.flatnonzero(factors)
        return float(np.diag(estimator.covariance)[counted] @ factors[counted])

    if least < np.inf and _TOLERANCE * least < abs(believed(layouts[values.argmin()]) - least):
        return False
    return not any(believed(one) < _RIVAL * least for one in layouts[np.isinf(values)][:_SUSPECTS])
