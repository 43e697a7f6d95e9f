"""Choose the fastest scorer that is right for a problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
import scipy.linalg

from backforce.arrays import Array, IndexArray, Mask
from backforce.estimators.methods import Method
from backforce.models.signals import White
from backforce.models.systems import MARGINAL
from backforce.placement.candidates import CandidateSet
from backforce.placement.scoring.basis import Basis
from backforce.placement.scoring.filters import BuiltFilters, OptimalFilters
from backforce.placement.scoring.precision import is_precise, sample_layouts
from backforce.placement.scoring.published import PublishedFilters
from backforce.placement.scoring.smoothed import SmoothedScorer
from backforce.placement.scoring.spectral import SpectralScorer
from backforce.placement.scoring.true_spectra import TrueLoads
from backforce.placement.scoring.white_noise import WhiteScorer, white_scorer
from backforce.placement.scoring.wiener import WienerScreen
from backforce.search.objective import Criterion
from backforce.search.task_cache import TaskCache

_MOST_BYTES, _SLOWEST_SCREEN = 8e8, 3.0
# A grid with this many nodes a panel is used if it errs by less than this share on some layouts.
_FEW_NODES, _GRID_TOLERANCE, _WORTH_THINNING = 5, 2e-4, 5e-4


class Scorer(Protocol):
    """Scores [layout, column] of rows of channel numbers, -1 for none; infinite where infeasible.

    There is one column, unless a percentile needs one for each draw.
    """

    def seconds(self, columns: int) -> float:
        """A nominal time for one layout. Effort is planned with it, never with a clock."""

    def __call__(self, layouts: IndexArray, columns: IndexArray) -> Array: ...


@dataclass(frozen=True, eq=False)
class _Believed:
    scorer: WhiteScorer | SmoothedScorer

    def seconds(self, columns: int) -> float:
        return self.scorer.seconds

    def __call__(self, layouts: IndexArray, columns: IndexArray) -> Array:
        return self.scorer(layouts)[:, None]


@dataclass(frozen=True, eq=False)
class ExactScorer:
    """The full analysis of one layout after another."""

    candidate_set: CandidateSet
    method: Method
    criterion: Criterion
    building: float
    analysing: float

    def seconds(self, columns: int) -> float:
        draws = len(self.criterion.members) if self.criterion.percentile is None else columns
        return self.building + draws * self.analysing

    def terms(self, channels: IndexArray, members: IndexArray) -> Array:
        problem = self.candidate_set.reading(channels)
        return self.criterion.terms(problem, self.method, members.tolist())

    def __call__(self, layouts: IndexArray, columns: IndexArray) -> Array:
        criterion, members = self.criterion, np.array(self.criterion.members)
        if criterion.percentile is None:
            rows = [criterion.value(self.terms(layout, members)) for layout in layouts]
            return np.array(rows)[:, None]
        terms = [criterion.total(self.terms(layout, members[columns])) for layout in layouts]
        return np.array(terms).reshape(len(layouts), len(columns))


@dataclass(frozen=True, eq=False)
class _Either:
    """The `usual` scorer, but for the layouts that `which` picks, which go to the `other`.

    About this `share` of all layouts do.
    """

    usual: Scorer
    other: Scorer
    which: Callable[[IndexArray], Mask] | None = None
    share: float = 0.0

    def seconds(self, columns: int) -> float:
        """As if the search spent some of its time among the other layouts, however rare."""
        return self.usual.seconds(columns) + self.share * self.other.seconds(columns)

    def __call__(self, layouts: IndexArray, columns: IndexArray) -> Array:
        """Without `which`, the others are those that get NaN for lack of digits."""
        values = self.usual(layouts, columns)
        if (chosen := self.which(layouts) if self.which else np.isnan(values).any(axis=1)).any():
            values[chosen] = self.other(layouts[chosen], columns)
        return values


@dataclass(frozen=True, eq=False)
class CaseScorers:
    """All that judges layouts under one load case. `model` is what the optimal filter believes."""

    basis: Basis
    model: WhiteScorer
    fast: Scorer
    exact: ExactScorer
    spectral: SpectralScorer | None = None
    screen: WienerScreen | None = None

    @property
    def criterion(self) -> Criterion:
        return self.exact.criterion

    @property
    def columns(self) -> int:
        return 1 if self.criterion.percentile is None else len(self.criterion.members)

    @property
    def fast_is_final(self) -> bool:
        """The mean over all possible errors of the sensors, which no analysis of draws gives."""
        scatter, spectral = self.criterion.scatter, self.spectral
        return bool(scatter and scatter.of_sensors and spectral and spectral.mean is not None)


def case_scorers(
    candidate_set: CandidateSet, method: Method, criterion: Criterion, cache: TaskCache
) -> CaseScorers:
    basis = Basis.of(candidate_set, criterion, cache)
    model, constraints = white_scorer(basis, method), candidate_set.constraints
    building = (4e-3 + 10 * model.seconds) * (5 if method.rule == "published" else 1)
    exact = ExactScorer(candidate_set, method, criterion, building, 8e-3 + 20 * model.seconds)
    samples = sample_layouts(candidate_set, model)
    compiled = method.rule != "fixed" and is_precise(candidate_set, method, basis, model, samples)
    # Drift does no harm above 0 Hz, nor to a quantity such as an acceleration. A force without a
    # prior must not drift at all: `check` fails such a layout.
    harmless = criterion.ignores_drift or not model.at_rest(model.quantities).any()
    free = np.eye(model.dynamics.shape[1])[np.flatnonzero(model.certainty == 0)]
    may_drift = bool(model.static_gains.size and harmless and not model.at_rest(free).any())
    may_lag = bool(method.delay and model.direct_gains.size)
    believed = compiled and method.rule == "optimal" and _believes_the_truth(basis, method)

    spectral = screen = None
    if (may_drift or may_lag or not believed) and _decays(basis):
        # The samples neither drift nor lag, so they cannot vouch for a grid that such layouts use.
        spectral = _spectral(
            exact, basis, model, samples[: 0 if may_drift or may_lag else 4], cache
        )
    if spectral and not believed:
        screen = WienerScreen.of(model, spectral.loads, cache)
        screen = screen if screen.seconds < _SLOWEST_SCREEN else None

    general: Scorer = spectral or exact
    power = min(constraints.slots + constraints.installed, 2)

    def optimal(model: WhiteScorer, delay: int, early: Mask | None) -> Scorer:
        if believed and not (delay and model.leak):
            return _Believed(SmoothedScorer(model, delay) if delay else model)
        source = OptimalFilters(model, delay)
        return replace(spectral, source=source, early=early) if spectral else exact

    def stable(model: WhiteScorer, delay: int, early: Mask | None = None) -> Scorer:
        """The compiled filters are stable, so estimates that may drift need states that leak."""
        if method.rule == "published":
            usual: Scorer = replace(spectral, source=PublishedFilters(model)) if spectral else exact
            drifting = general
        else:
            usual = optimal(model, delay, early)
            drifting = optimal(replace(model, leak=MARGINAL), delay, early)
        if not may_drift:
            return usual
        return _Either(usual, drifting, model.drifts, _blind(model.static_gains) ** power)

    fast: Scorer = general
    if compiled and (believed or spectral):
        fast = stable(model, method.delay)
        if may_lag:
            # They also feel each force at once, or else one sample on.
            later = model.one_sample_on()
            lagging = stable(later, method.delay - 1, model.unforced)
            refused = partial(_lags_further, later, may_drift)
            lagging = _Either(lagging, general, refused, _blind(later.direct_gains) ** power)
            fast = _Either(fast, lagging, model.lags, _blind(model.direct_gains) ** power)
    return CaseScorers(basis, model, _Either(fast, exact), exact, spectral, screen)


def _blind(gains: Array) -> float:
    """The share of the channels that read nothing."""
    return float(np.mean(~gains.any(axis=1)))


def _lags_further(model: WhiteScorer, may_drift: bool, layouts: IndexArray) -> Mask:
    return model.lags(layouts) & (may_drift | ~model.drifts(layouts))


def _spectral(
    exact: ExactScorer, basis: Basis, model: WhiteScorer, samples: IndexArray, cache: TaskCache
) -> SpectralScorer | None:
    """With the method's own filters; None where the spectra would not fit in memory."""
    criterion, candidate_set, full = exact.criterion, exact.candidate_set, TrueLoads.of(basis)
    source = BuiltFilters(candidate_set, basis, exact.method, exact.building)

    def on(loads: TrueLoads) -> SpectralScorer | None:
        if loads.bytes > _MOST_BYTES:
            return None
        mean = loads.of_members(criterion.members, cache) if criterion.percentile is None else None
        return SpectralScorer(candidate_set, loads, source, mean)

    # A filter on the right model takes the structure's peaks out of its error.
    right = basis.problem.is_ideal and criterion.scatter is None and len(samples) > 0
    slow = (
        SpectralScorer(candidate_set, full, OptimalFilters(model), None).seconds(1)
        > _WORTH_THINNING
    )
    if right and slow and (coarse := on(replace(full, grid=replace(full.grid, order=_FEW_NODES)))):
        column = np.zeros(1, np.int64)
        found, expected = coarse(samples, column), exact(samples, column)
        if np.isfinite(expected).any() and np.allclose(found, expected, _GRID_TOLERANCE, 0.0):
            return coarse
    return on(full)


def _decays(basis: Basis) -> bool:
    """False with a rigid or an undamped mode, whose response no fixed grid can sum."""
    A = scipy.linalg.matrix_balance(basis.problem.true_model.A, permute=False)[0]
    return bool(abs(np.linalg.eigvals(A)).max() < 1 - MARGINAL)


def _believes_the_truth(basis: Basis, method: Method) -> bool:
    """Whether the variance that the filter believes is the objective."""
    problem, criterion = basis.problem, basis.tally.criterion
    priors = method.priors(problem)
    return (
        criterion.band is None
        and criterion.scatter is None
        and problem.is_ideal
        and not method.dummy_displacements
        and all(
            sensor.noise_std
            and sensor.assumed_std in (None, sensor.noise_std)
            and not (sensor.gain_error or sensor.timing_error or sensor.faults)
            for sensor in basis.sensors
        )
        and all(
            group.psd is None
            and group.coherence is None
            and (group.assumed_std is None or np.array_equal(group.assumed_std, group.std))  # type: ignore[arg-type]
            and (group.assumed_std is None or group.scale == 1)
            for group in problem.ambient
        )
        and all(
            priors[force.name] is None
            or (isinstance(force.signal, White) and priors[force.name] == force.signal)
            for force in problem.unknown_forces
        )
    )
