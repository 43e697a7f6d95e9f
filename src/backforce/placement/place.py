"""Which sensors to use, and where, for the least true error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.checks import refusal
from backforce.errors import HopelessLayout, InputError
from backforce.estimators.methods import JointInputState, Method
from backforce.limits import require_memory
from backforce.models.problem import Problem
from backforce.parallel.monitor import Watch
from backforce.parallel.pool import Pool
from backforce.placement.candidates import Candidates, CandidateSet, build_candidate_set
from backforce.placement.comparisons import (
    FreshDraws,
    Scored,
    exact_scores,
    on_fresh_draws,
    pareto_front,
    simpler_methods,
    without_each_sensor,
)
from backforce.placement.infeasibility import why_none
from backforce.placement.pareto import Axis, Level, check_front_limit, search_levels
from backforce.placement.ranking import RUNNERS_UP, Ranking
from backforce.placement.scoring.select import Scoring
from backforce.placement.strategy import Found, best_layouts
from backforce.search.minimise import Variable
from backforce.search.objective import Criterion, Objective
from backforce.search.settings import USUAL_TRIALS, Search
from backforce.search.task_cache import TaskCache
from backforce.search.trials import History
from backforce.tuning.assumptions import assumptions, variables
from backforce.tuning.tune import Tuning, tuned

_MOST_ROUNDS = 3
# Of the seconds that remain: the share for the nominal model, and for any other stage but the last.
_NOMINAL_SHARE, _STAGE_SHARE = 0.2, 0.4


@dataclass(frozen=True, eq=False)
class Placement:
    """`problem` has the chosen sensors, after any that were installed; `method` goes with it.

    `ranking` starts with the winner. `intact` is the objective with no sensor lost, `without[i]`
    that with sensor i removed, and `fresh` is there with a scatter.
    `histories` has one entry for each search, the last being that
    which found the winner.
    """

    problem: Problem
    method: Method
    candidate_set: CandidateSet
    ranking: list[Scored]
    evaluations: int
    histories: dict[str, History]
    intact: float
    without: Array
    baselines: dict[str, Scored]
    random: Array
    front: list[Scored]
    fresh: FreshDraws | None
    tuning: Tuning | None

    @property
    def objective(self) -> float:
        return self.ranking[0].objective

    @property
    def proven(self) -> bool:
        """Whether every allowed layout was tried, with no levels tuned in between."""
        return self.ranking[0].proven


@dataclass(frozen=True, eq=False)
class _Round:
    """One search, under one set of assumed levels."""

    stage: str
    scoring: Scoring
    found: Found
    ranking: list[Scored]

    @property
    def candidate_set(self) -> CandidateSet:
        return self.scoring.site

    @property
    def winner(self) -> IndexArray:
        return self.candidate_set.constraints.padded(self.ranking[0].layout)


def place(
    problem: Problem,
    candidates: Sequence[Candidates],
    method: Method | None = None,
    objective: Objective | None = None,
    *,
    sensors: int | None = None,
    budget: float | None = None,
    spacing: float = 0.0,
    exhaustive: bool | Literal["auto"] = "auto",
    front: Axis | None = None,
    front_to: float | None = None,
    tune: bool = False,
    search: Search | None = None,
    pool: Pool | None = None,
    watch: Watch | None = None,
) -> Placement:
    """Add the best of the candidates to the problem's sensors.

    `sensors` is their number in all, `budget` the most that the added ones may cost, and `spacing`
    the least distance between any two. Every layout is tried where that is cheap, or if
    `exhaustive`. `front` also finds the least error for each "count" or "cost", up to `front_to`
    or the winner's. `tune` alternates the search with tuning the filter's assumptions.
    """
    method, objective = method or JointInputState(), objective or Objective()
    if not (isinstance(method, Method) and isinstance(objective, Objective)):
        raise InputError("after the candidates, give a method and then an Objective, or name them")
    if front not in ("count", "cost", None):
        raise refusal("front", "one of 'count', 'cost' and None", front)
    if exhaustive not in ("auto", True, False):
        raise refusal("exhaustive", "one of 'auto', True and False", exhaustive)
    search, cache = search or Search(), TaskCache(pool, watch)
    candidate_set = build_candidate_set(problem, candidates, sensors, budget, spacing)
    if front and front_to is not None:
        check_front_limit(
            candidate_set.constraints,
            front,
            front_to - candidate_set.constraints.installed * (front == "count"),
        )
    if objective.scatter is not None:
        outputs = (
            8 * (len(candidate_set.places) + len(problem.model.A)) * sum(problem.model.B.shape)
        )
        require_memory(outputs * objective.draws, "the ensemble", "use fewer draws or candidates")
    criterion = objective.criterion(problem, search.seed)
    placer = _Placer(search, cache, exhaustive)

    searches = 1 + (objective.scatter is not None) + tune
    cache.reserve(
        (searches - 1) * (search.trials or USUAL_TRIALS)
        + bool(front) * min(candidate_set.constraints.slots, 16) * 2
    )
    nominal = None
    if objective.scatter is not None:
        certain = replace(objective, scatter=None, percentile=None).criterion(problem)
        nominal = placer.round("nominal", candidate_set, method, certain, None, _NOMINAL_SHARE)
    start, share = nominal.winner if nominal else None, _STAGE_SHARE if tune else 1.0
    last = placer.round("place", candidate_set, method, criterion, start, share)
    tuning = None
    for number in range(2, _MOST_ROUNDS + 2) if tune else ():
        before, tuning = last, placer.tuning(last)
        candidate_set = _with_levels(before, tuning)
        stage = f"place {number} from {before.winner.tolist()}"
        share = _STAGE_SHARE if number <= _MOST_ROUNDS else 1.0
        last = placer.round(stage, candidate_set, tuning.method, criterion, before.winner, share)
        if np.array_equal(last.winner, before.winner):
            break

    levels = placer.levels(last, front, front_to) if front else []
    last = placer.improved_by(last, levels)
    if tune:
        # Another layout might win at levels tuned for it, so nothing is proven.
        last = replace(last, ranking=[replace(one, proven=False) for one in last.ranking])
        levels = [replace(level, proven=False) for level in levels]
    sizes = pareto_front(last.scoring, levels, last.ranking[0], front, cache, last.stage)
    baselines, random = simpler_methods(last.scoring, last.winner, search.seed, cache, last.stage)
    losses = without_each_sensor(last.scoring, last.ranking[0].layout, cache, last.stage)
    placement = Placement(
        last.candidate_set.equipped(last.winner),
        last.scoring.method,
        last.candidate_set,
        last.ranking,
        placer.evaluations,
        placer.histories,
        float(losses[0]),
        losses[1:],
        baselines,
        random,
        sizes,
        placer.fresh_draws(objective, last, nominal) if nominal else None,
        tuning,
    )
    cache.finish()
    return placement


class _Placer:
    def __init__(
        self, search: Search, cache: TaskCache, exhaustive: bool | Literal["auto"]
    ) -> None:
        self.search, self.cache, self.exhaustive = search, cache, exhaustive
        self.evaluations = 0
        self.histories: dict[str, History] = {}
        self._first: dict[str, Variable] = {}
        self._left = 1.0

    def _taking(self, share: float) -> Search:
        """The cache's clock runs on through all stages, so each gets a deadline of its own."""
        self._left *= 1 - share
        seconds = self.search.seconds
        return replace(self.search, seconds=seconds and seconds * (1 - self._left))

    def round(
        self,
        stage: str,
        candidate_set: CandidateSet,
        method: Method,
        criterion: Criterion,
        start: IndexArray | None,
        share: float,
    ) -> _Round:
        scoring, search = Scoring.of(candidate_set, method, criterion), self._taking(share)
        found = best_layouts(scoring, search, self.cache, stage, self.exhaustive, start)
        self.evaluations += found.ranking.evaluations
        self.histories[stage.partition(" from ")[0]] = found.history
        return self._ranked(_Round(stage, scoring, found, []), found.ranking)

    def _ranked(self, one: _Round, rough: Ranking) -> _Round:
        values = exact_scores(one.scoring, rough.layouts, self.cache, one.stage)
        if not np.isfinite(values).any():
            raise HopelessLayout(why_none(one.scoring, rough.layouts, one.found.proven))
        # A proof needs the search's own error to be too small to have hidden a better layout.
        with np.errstate(invalid="ignore"):
            doubt = 2 * abs(values - rough.values).max() - 1e-6 * values.min()
        clear = len(values) < RUNNERS_UP or rough.values[-1] - values.min() >= doubt
        best = Ranking.of(rough.layouts, values, 0)
        ranking = [
            Scored.on(one.candidate_set, *pair)
            for pair in zip(best.layouts, best.values, strict=True)
        ]
        ranking[0] = replace(ranking[0], proven=bool(one.found.proven and clear))
        return replace(one, ranking=ranking)

    def tuning(self, one: _Round) -> Tuning:
        """The added sensors of a kind share one assumed level, which any candidate can take."""
        candidate_set, layout = one.candidate_set, one.ranking[0].layout
        problem, installed = candidate_set.equipped(layout), candidate_set.constraints.installed
        method, criterion = one.scoring.method, one.scoring.criterion
        known = assumptions(problem, method)
        added = [a for a in known if a.table == "sensor" and a.members[0] >= installed]
        known = [assumption for assumption in known if assumption not in added]
        for kind in np.unique(candidate_set.constraints.kind_of[layout]):
            members = np.flatnonzero(candidate_set.constraints.kind_of[layout] == kind)
            name, shared = f"candidates.{kind + 1}", tuple((members + installed).tolist())
            known.append(replace(added[members[0]], name=name, members=shared))
        free = variables({assumption.name: assumption.start for assumption in known})
        # The levels at hand are a good start, so a few trials are enough to look around.
        search = replace(self._taking(_STAGE_SHARE), trials=USUAL_TRIALS // 3, refine=True)
        stage = f"{one.stage}: tune {layout.tolist()}"
        # Later rounds keep the first one's bounds, and report the levels that the study gave.
        first = [self._first.setdefault(variable.name, variable) for variable in free]
        free = [replace(old, start=new.start) for old, new in zip(first, free, strict=True)]
        tuning = tuned(problem, method, criterion, known, free, search, self.cache, stage)
        return replace(tuning, minimum=replace(tuning.minimum, variables=tuple(first)))

    def levels(self, one: _Round, axis: Axis, top: float | None) -> list[Level]:
        constraints, winner = one.candidate_set.constraints, one.ranking[0]
        if axis == "count":
            top = (top or winner.count) - constraints.installed
        trials, seed = len(one.found.history.values), self.search.seed
        if one.found.proven:
            trials = self.search.trials or USUAL_TRIALS
        levels = search_levels(
            one.scoring, one.winner, axis, top or winner.cost, trials, seed, self.cache, one.stage
        )
        self.evaluations += sum(level.ranking.evaluations for level in levels)
        return levels

    def improved_by(self, one: _Round, levels: list[Level]) -> _Round:
        """The front's searches may have come across a better layout that the constraints allow."""
        constraints, parts = one.candidate_set.constraints, [one.found.ranking]
        for level in levels:
            for layout, value in zip(level.ranking.layouts, level.ranking.values, strict=True):
                padded = constraints.padded(layout)[None]
                if padded.shape[1] == constraints.slots and constraints.admits(padded)[0]:
                    parts.append(Ranking(padded, np.array([value]), 0))
        return self._ranked(one, Ranking.merged(parts))

    def fresh_draws(self, objective: Objective, robust: _Round, nominal: _Round) -> FreshDraws:
        scored, worst = [], []
        for one in (robust, nominal):
            cases = on_fresh_draws(
                one.scoring, one.winner, objective, self.search.seed, self.cache, one.stage
            )
            value = robust.scoring.criterion.pooled(cases).max()
            scored.append(Scored.on(one.candidate_set, one.winner, value))
            worst.append(cases.max(axis=0))
        return FreshDraws(scored[0], scored[1], len(worst[0]), int(np.sum(worst[0] < worst[1])))


def _with_levels(one: _Round, tuning: Tuning) -> CandidateSet:
    candidate_set, values = one.candidate_set, tuning.values
    kinds = [
        replace(kind, assumed_std=values.get(f"candidates.{number}", kind.assumed_std))
        for number, kind in enumerate(candidate_set.kinds, 1)
    ]
    problem = replace(
        tuning.problem, sensors=tuning.problem.sensors[: candidate_set.constraints.installed]
    )
    return replace(candidate_set, problem=problem, kinds=tuple(kinds))
