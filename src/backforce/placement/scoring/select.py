"""Choose the fastest scorer that is right for a problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.estimators.methods import Method
from backforce.estimators.steady import Rule
from backforce.models.sensors import Sensor
from backforce.models.signals import White
from backforce.models.systems import MARGINAL
from backforce.placement.candidates import Candidates, CandidateSet
from backforce.placement.scoring.interface import LoseOne, Scorer
from backforce.placement.scoring.precision import is_precise
from backforce.placement.scoring.published import PublishedFilters
from backforce.placement.scoring.residues import ResidueScorer
from backforce.placement.scoring.smoothed import SmoothedScorer
from backforce.placement.scoring.spectral import SpectralScorer, building_seconds
from backforce.placement.scoring.true_models import TrueModels, is_diagonalisable
from backforce.placement.scoring.white_noise import WhiteScorer, white_scorer
from backforce.search.objective import Criterion

_SLOW = 12


@dataclass(frozen=True, eq=False)
class ExactScorer:
    """The full analysis of one layout after another."""

    candidate_set: CandidateSet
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
        return np.array(
            [self.criterion(self.candidate_set.with_only(one), self.method) for one in layouts]
        )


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

    candidate_set: CandidateSet
    method: Method
    criterion: Criterion
    intact: Scorer
    optimal_scorer: WhiteScorer

    @classmethod
    def of(cls, candidate_set: CandidateSet, method: Method, criterion: Criterion) -> "Scoring":
        optimal_scorer = white_scorer(
            candidate_set.problem, candidate_set.sensors, method, criterion.factors
        )
        intact = _fastest(candidate_set, method, replace(criterion, lose_one=False), optimal_scorer)
        return cls(candidate_set, method, criterion, intact, optimal_scorer)

    @property
    def scorer(self) -> Scorer:
        return self._after_losses(self.intact)

    @property
    def proxy(self) -> Scorer | None:
        """A rough scorer to start with, where the true one is much slower."""
        slow = self.intact.seconds > _SLOW * self.optimal_scorer.seconds
        return self._after_losses(self.optimal_scorer) if slow else None

    def _after_losses(self, scorer: Scorer) -> Scorer:
        sensors = self.candidate_set.constraints.slots + self.candidate_set.constraints.installed
        return LoseOne(scorer, sensors) if self.criterion.lose_one else scorer


def _fastest(
    candidate_set: CandidateSet, method: Method, criterion: Criterion, optimal_scorer: WhiteScorer
) -> Scorer:
    problem, true_models = candidate_set.problem, TrueModels(candidate_set, criterion)
    modal = is_diagonalisable(problem.true_model.A)
    general = (
        SpectralScorer(true_models, method, optimal_scorer)
        if modal
        else ExactScorer(candidate_set, method, criterion, optimal_scorer)
    )
    optimal = method.rule == "optimal"
    believed = _believes_the_truth(candidate_set, method, criterion)
    compiled = modal and not method.delay
    by_residues = compiled and _known_forces_cancel(candidate_set, method, criterion)
    residues = partial(ResidueScorer, true_models, optimal_scorer)
    # Fastest first: the rule that a scorer is for, what else it needs, and how it is made.
    table: list[tuple[Rule, bool, Callable[[], Scorer]]] = [
        ("optimal", believed and not method.delay, lambda: optimal_scorer),
        ("optimal", believed, lambda: SmoothedScorer(optimal_scorer, method.delay)),
        ("optimal", by_residues, lambda: residues(optimal_scorer, general)),
        ("published", by_residues, lambda: residues(PublishedFilters(optimal_scorer), general)),
    ]
    usual = next((make() for rule, fits, make in table if rule == method.rule and fits), None)
    if usual is None or not is_precise(candidate_set, method, criterion.factors, optimal_scorer):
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
        candidate_set.constraints.slots + candidate_set.constraints.installed,
    )


def _known_forces_cancel(candidate_set: CandidateSet, method: Method, criterion: Criterion) -> bool:
    exact = all(truth is None for truth in criterion.truths) and not method.dummy_displacements
    return exact or not candidate_set.problem.known_forces


def _believes_the_truth(candidate_set: CandidateSet, method: Method, criterion: Criterion) -> bool:
    """Whether the variance that the filter believes is the objective."""
    problem, priors = candidate_set.problem, method.priors(candidate_set.problem)
    sensors: list[Sensor | Candidates] = [*problem.sensors, *candidate_set.kinds]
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
