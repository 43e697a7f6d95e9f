"""Choose the fastest scorer that is right for a problem."""

from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.estimators.methods import DualKalman, Method
from backforce.models.components import Sensor
from backforce.models.signals import White
from backforce.models.systems import MARGINAL
from backforce.placement.candidates import Candidates, CandidateSet
from backforce.placement.scoring.interface import LoseOne, Scorer
from backforce.placement.scoring.precision import is_precise
from backforce.placement.scoring.published import PublishedFilters
from backforce.placement.scoring.residues import ResidueScorer
from backforce.placement.scoring.smoothed import SmoothedScorer
from backforce.placement.scoring.spectral import SpectralScorer, building_seconds, is_published
from backforce.placement.scoring.true_models import TrueModels, is_diagonalisable
from backforce.placement.scoring.white_noise import WhiteScorer, white_scorer
from backforce.search.objective import Criterion

_SLOW = 12


@dataclass(frozen=True, eq=False)
class ExactScorer:
    """The full analysis of one layout after another."""

    site: CandidateSet
    method: Method
    criterion: Criterion
    optimal_scorer: WhiteScorer

    @property
    def seconds(self) -> float:
        analysing = (8e-3 + 30 * self.optimal_scorer.seconds) * len(self.criterion.truths)
        return building_seconds(self.method, self.optimal_scorer) + analysing

    def changes(self, layout: IndexArray) -> Array:
        return self.optimal_scorer.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        return np.array([self.criterion(self.site.with_only(one), self.method) for one in layouts])


@dataclass(frozen=True, eq=False)
class _Either:
    """The compiled filters are stable and feel each force at once. Layouts that drift, or whose
    sensors lag, go to the scorers for that, and are infeasible where there is none."""

    usual: Scorer
    drifting: Scorer | None
    lagging: Scorer | None
    optimal_scorer: WhiteScorer
    sensors: int

    @property
    def seconds(self) -> float:
        """As if the search spent some of its time among the slow layouts, however rare."""
        seconds = self.usual.seconds
        for scorer, gains in (
            (self.drifting, self.optimal_scorer.static_gains),
            (self.lagging, self.optimal_scorer.direct_gains),
        ):
            if scorer is not None:
                share = float(np.mean(~gains.any(axis=1))) ** min(self.sensors, 2)
                seconds += share * scorer.seconds
        return seconds

    def changes(self, layout: IndexArray) -> Array:
        return self.optimal_scorer.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        values = self.usual(layouts)
        drifts, lags = self.optimal_scorer.drifts(layouts), self.optimal_scorer.lags(layouts)
        if self.drifting is not None:
            values[drifts & ~lags] = self.drifting(layouts[drifts & ~lags])
        if self.lagging is not None:
            lags &= ~drifts | (self.drifting is not None)
            values[lags] = self.lagging(layouts[lags])
        return values


@dataclass(frozen=True, eq=False)
class Scoring:
    """All that the ranks need to judge a site's layouts; they receive it once.

    `intact` scores a layout with no sensor lost, and `optimal_scorer` is what the optimal filter
    believes.
    """

    site: CandidateSet
    method: Method
    criterion: Criterion
    intact: Scorer
    optimal_scorer: WhiteScorer

    @classmethod
    def of(cls, site: CandidateSet, method: Method, criterion: Criterion) -> "Scoring":
        optimal_scorer = white_scorer(site.problem, site.sensors, method, criterion.factors)
        intact = _fastest(site, method, replace(criterion, lose_one=False), optimal_scorer)
        return cls(site, method, criterion, intact, optimal_scorer)

    @property
    def scorer(self) -> Scorer:
        return self._after_losses(self.intact)

    @property
    def proxy(self) -> Scorer | None:
        """A rough scorer to start with, where the true one is much slower."""
        slow = self.intact.seconds > _SLOW * self.optimal_scorer.seconds
        return self._after_losses(self.optimal_scorer) if slow else None

    def _after_losses(self, scorer: Scorer) -> Scorer:
        sensors = self.site.constraints.slots + self.site.constraints.installed
        return LoseOne(scorer, sensors) if self.criterion.lose_one else scorer


def _fastest(
    site: CandidateSet, method: Method, criterion: Criterion, optimal_scorer: WhiteScorer
) -> Scorer:
    problem, true_models = site.problem, TrueModels(site, criterion)
    modal = is_diagonalisable(problem.true_model.A)
    general = (
        SpectralScorer(true_models, method, optimal_scorer)
        if modal
        else ExactScorer(site, method, criterion, optimal_scorer)
    )
    optimal = not (is_published(method) or isinstance(method, DualKalman))
    compiled = modal and not (method.delay or isinstance(method, DualKalman))
    usual: Scorer
    if optimal and _believes_the_truth(site, method, criterion):
        usual = SmoothedScorer(optimal_scorer, method.delay) if method.delay else optimal_scorer
    elif compiled and _known_forces_cancel(site, method, criterion):
        source = optimal_scorer if optimal else PublishedFilters(optimal_scorer)
        usual = ResidueScorer(true_models, optimal_scorer, source, general)
    else:
        return general
    if not is_precise(site, method, criterion.factors, optimal_scorer):
        return general
    drifting: Scorer | None = None
    # Drift does no harm above 0 Hz, nor to a quantity such as an acceleration. A force without a
    # prior must not drift at all: `check` fails such a layout.
    harmless = (
        criterion.ignores_drift or not optimal_scorer.at_rest(optimal_scorer.quantities).any()
    )
    if optimal_scorer.static_gains.size and harmless and optimal_scorer.certainty.all():
        leaky = SpectralScorer(true_models, method, replace(optimal_scorer, leak=MARGINAL))
        drifting = leaky if compiled and optimal and not problem.known_forces else general
    lagging = general if method.delay and optimal_scorer.direct_gains.size else None
    if drifting is None and lagging is None:
        return usual
    return _Either(
        usual,
        drifting,
        lagging,
        optimal_scorer,
        site.constraints.slots + site.constraints.installed,
    )


def _known_forces_cancel(site: CandidateSet, method: Method, criterion: Criterion) -> bool:
    exact = all(truth is None for truth in criterion.truths) and not method.dummy_displacements
    return exact or not site.problem.known_forces


def _believes_the_truth(site: CandidateSet, method: Method, criterion: Criterion) -> bool:
    """Whether the variance that the filter believes is the objective."""
    problem, priors = site.problem, method.priors(site.problem)
    sensors: list[Sensor | Candidates] = [*problem.sensors, *site.kinds]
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
