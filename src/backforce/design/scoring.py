"""Choose the fastest scorer that is right for a problem."""

from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.design.objective import Criterion
from backforce.design.plants import Plants, is_diagonalisable
from backforce.design.precision import is_precise
from backforce.design.published import PublishedFilters
from backforce.design.residues import ResidueScorer
from backforce.design.scorers import LoseOne, Scorer
from backforce.design.site import Candidates, Site
from backforce.design.smoothed import SmoothedScorer
from backforce.design.spectral import SpectralScorer, building_seconds, is_published
from backforce.design.white import WhiteScorer, white_scorer
from backforce.estimators.methods import DualKalman, Method
from backforce.models.instruments import Sensor
from backforce.models.signals import White
from backforce.models.systems import MARGINAL

_SLOW = 12


@dataclass(frozen=True, eq=False)
class ExactScorer:
    """The full analysis of one layout after another."""

    site: Site
    method: Method
    criterion: Criterion
    guide: WhiteScorer

    @property
    def seconds(self) -> float:
        analysing = (8e-3 + 30 * self.guide.seconds) * len(self.criterion.truths)
        return building_seconds(self.method, self.guide) + analysing

    def changes(self, layout: IndexArray) -> Array:
        return self.guide.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        return np.array([self.criterion(self.site.with_only(one), self.method) for one in layouts])


@dataclass(frozen=True, eq=False)
class _Either:
    """The compiled filters are stable and feel each force at once. Layouts that drift, or whose
    sensors lag, go to the scorers for that, and are infeasible where there is none."""

    usual: Scorer
    drifting: Scorer | None
    lagging: Scorer | None
    guide: WhiteScorer
    sensors: int

    @property
    def seconds(self) -> float:
        """As if the search spent some of its time among the slow layouts, however rare."""
        seconds = self.usual.seconds
        for scorer, gains in (
            (self.drifting, self.guide.static_gains),
            (self.lagging, self.guide.direct_gains),
        ):
            if scorer is not None:
                share = float(np.mean(~gains.any(axis=1))) ** min(self.sensors, 2)
                seconds += share * scorer.seconds
        return seconds

    def changes(self, layout: IndexArray) -> Array:
        return self.guide.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        values = self.usual(layouts)
        drifts, lags = self.guide.drifts(layouts), self.guide.lags(layouts)
        if self.drifting is not None:
            values[drifts & ~lags] = self.drifting(layouts[drifts & ~lags])
        if self.lagging is not None:
            lags &= ~drifts | (self.drifting is not None)
            values[lags] = self.lagging(layouts[lags])
        return values


@dataclass(frozen=True, eq=False)
class Scoring:
    """All that the ranks need to judge a site's layouts; they receive it once.

    `intact` scores a layout with no sensor lost, and `guide` is what the optimal filter believes.
    """

    site: Site
    method: Method
    criterion: Criterion
    intact: Scorer
    guide: WhiteScorer

    @classmethod
    def of(cls, site: Site, method: Method, criterion: Criterion) -> "Scoring":
        guide = white_scorer(site.problem, site.sensors, method, criterion.factors)
        intact = _fastest(site, method, replace(criterion, lose_one=False), guide)
        return cls(site, method, criterion, intact, guide)

    @property
    def scorer(self) -> Scorer:
        return self._after_losses(self.intact)

    @property
    def proxy(self) -> Scorer | None:
        """A rough scorer to start with, where the true one is much slower."""
        slow = self.intact.seconds > _SLOW * self.guide.seconds
        return self._after_losses(self.guide) if slow else None

    def _after_losses(self, scorer: Scorer) -> Scorer:
        sensors = self.site.rules.slots + self.site.rules.installed
        return LoseOne(scorer, sensors) if self.criterion.lose_one else scorer


def _fastest(site: Site, method: Method, criterion: Criterion, guide: WhiteScorer) -> Scorer:
    problem, plants = site.problem, Plants(site, criterion)
    modal = is_diagonalisable(problem.true_model.A)
    general = (
        SpectralScorer(plants, method, guide)
        if modal
        else ExactScorer(site, method, criterion, guide)
    )
    optimal = not (is_published(method) or isinstance(method, DualKalman))
    compiled = modal and not (method.delay or isinstance(method, DualKalman))
    usual: Scorer
    if optimal and _believes_the_truth(site, method, criterion):
        usual = SmoothedScorer(guide, method.delay) if method.delay else guide
    elif compiled and _known_forces_cancel(site, method, criterion):
        source = guide if optimal else PublishedFilters(guide)
        usual = ResidueScorer(plants, guide, source, general)
    else:
        return general
    if not is_precise(site, method, criterion.factors, guide):
        return general
    drifting: Scorer | None = None
    # Drift does no harm above 0 Hz, nor to a quantity such as an acceleration. A force without a
    # prior must not drift at all: `check` fails such a layout.
    harmless = criterion.ignores_drift or not guide.at_rest(guide.quantities).any()
    if guide.static_gains.size and harmless and guide.certainty.all():
        leaky = SpectralScorer(plants, method, replace(guide, leak=MARGINAL))
        drifting = leaky if compiled and optimal and not problem.known_forces else general
    lagging = general if method.delay and guide.direct_gains.size else None
    if drifting is None and lagging is None:
        return usual
    return _Either(usual, drifting, lagging, guide, site.rules.slots + site.rules.installed)


def _known_forces_cancel(site: Site, method: Method, criterion: Criterion) -> bool:
    exact = all(truth is None for truth in criterion.truths) and not method.dummy_displacements
    return exact or not site.problem.known_forces


def _believes_the_truth(site: Site, method: Method, criterion: Criterion) -> bool:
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
