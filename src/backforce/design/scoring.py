"""Choose the fastest scorer that is right for a problem."""

from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.design.objective import Criterion
from backforce.design.scorers import LoseOne, Scorer
from backforce.design.site import Site
from backforce.design.spectral import (
    SpectralScorer,
    building_seconds,
    is_diagonalisable,
    is_published,
)
from backforce.design.white import WhiteScorer, white_scorer
from backforce.estimators.methods import DualKalman, Method
from backforce.models.signals import White


@dataclass(frozen=True, eq=False)
class ExactScorer:
    """The full analysis of one layout after another."""

    site: Site
    method: Method
    criterion: Criterion
    guide: Scorer

    @property
    def seconds(self) -> float:
        analysing = (8e-3 + 30 * self.guide.seconds) * len(self.criterion.truths)
        return building_seconds(self.method) + analysing

    def changes(self, layout: IndexArray) -> Array:
        return self.guide.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        return np.array([self.criterion(self.site.with_only(one), self.method) for one in layouts])


@dataclass(frozen=True, eq=False)
class _DriftAllowed:
    """The compiled filters are stable ones; layouts whose filter drifts take the slow way."""

    stable: Scorer
    drifting: Scorer
    guide: WhiteScorer
    sensors: int

    @property
    def seconds(self) -> float:
        share = float(np.mean(~self.guide.static_gains.any(axis=1))) ** self.sensors
        return self.stable.seconds + share * self.drifting.seconds

    def changes(self, layout: IndexArray) -> Array:
        return self.guide.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        values, drifts = self.stable(layouts), self.guide.drifts(layouts)
        values[drifts] = self.drifting(layouts[drifts])
        return values


def scorer_for(site: Site, method: Method, criterion: Criterion) -> Scorer:
    guide = white_scorer(site.problem, site.sensors, method, criterion.factors)
    intact, sensors = replace(criterion, lose_one=False), site.rules.slots + site.rules.installed
    optimal = not (is_published(method) or isinstance(method, DualKalman) or method.delay)
    spectral = is_diagonalisable(site.problem.true_model.A)
    general: Scorer = ExactScorer(site, method, intact, guide)
    if spectral:
        general = SpectralScorer(site, method, intact, guide, compiled=False)
    scorer = general
    if optimal and _believes_the_truth(site, method, criterion):
        scorer = guide
    elif optimal and spectral and not site.problem.known_forces:
        scorer = SpectralScorer(site, method, intact, guide, compiled=True)
    # Drift does no harm above 0 Hz, nor to a quantity such as an acceleration.
    harmless = (criterion.band and criterion.band[0] > 0) or not guide.at_rest(
        guide.quantities
    ).any()
    if scorer is not general and harmless and guide.static_gains.size:
        scorer = _DriftAllowed(scorer, general, guide, sensors)
    return LoseOne(scorer, sensors) if criterion.lose_one else scorer


def _believes_the_truth(site: Site, method: Method, criterion: Criterion) -> bool:
    """Whether the variance that the filter believes is the objective."""
    problem, priors = site.problem, method.priors(site.problem)
    sensors = (*problem.sensors, *site.kinds)
    return (
        criterion.band is None
        and all(truth is None for truth in criterion.truths)
        and not method.dummy_displacements
        and all(s.noise_std and s.assumed_std in (None, s.noise_std) for s in sensors)
        and all(
            group.psd is None
            and (group.assumed_std is None or np.array_equal(group.assumed_std, group.std))  # type: ignore[arg-type]
            for group in problem.ambient
        )
        and all(
            priors[force.name] is None
            or (isinstance(force.signal, White) and priors[force.name] == force.signal)
            for force in problem.unknown_forces
        )
    )
