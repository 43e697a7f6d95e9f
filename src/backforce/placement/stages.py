"""The searches that make up one placement, and the time that each may take."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.errors import HopelessLayout
from backforce.placement.baselines import baseline_layouts
from backforce.placement.candidates import CandidateSet
from backforce.placement.comparisons import Scored, at_random, final_scores
from backforce.placement.constraints import EMPTY
from backforce.placement.descent import is_slow
from backforce.placement.infeasibility import why_none
from backforce.placement.pareto import Axis, Level, search_levels
from backforce.placement.ranking import RUNNERS_UP, Ranking
from backforce.placement.scoring.select import Scoring
from backforce.placement.strategy import Found, best_layouts, finished, usual_trials
from backforce.search.minimise import Variable
from backforce.search.plans import Plan, Result
from backforce.search.settings import USUAL_BATCH, USUAL_TRIALS, Search
from backforce.search.task_cache import TaskCache
from backforce.search.trials import History
from backforce.tuning.assumptions import assumptions, variables
from backforce.tuning.tune import Tuning, tuned

# Of the seconds that remain: the share for the nominal model, and for any other stage but the last.
NOMINAL_SHARE, STAGE_SHARE = 0.2, 0.4


@dataclass(frozen=True, eq=False)
class Round:
    """One search, under one set of assumed levels."""

    stage: str
    scoring: Scoring
    found: Found
    baselines: dict[str, IndexArray]
    random: Array
    ranking: list[Scored]

    @property
    def candidate_set(self) -> CandidateSet:
        return self.scoring.candidate_set

    @property
    def winner(self) -> IndexArray:
        return self.candidate_set.constraints.padded(self.ranking[0].layout)


class Stages:
    def __init__(
        self, search: Search, cache: TaskCache, exhaustive: bool | Literal["auto"]
    ) -> None:
        self.search, self.cache, self.exhaustive = search, cache, exhaustive
        self.evaluations = 0
        self.histories: dict[str, History] = {}
        self._first: dict[str, Variable] = {}
        self._left = 1.0

    def _taking(self, share: float) -> Search:
        """The clock runs on through all stages, so each gets a deadline of its own."""
        self._left *= 1 - share
        seconds = self.search.seconds
        return replace(self.search, seconds=seconds and seconds * (1 - self._left))

    def run(self, one: Round, plan: Plan[Result]) -> Result:
        return self.cache.run(f"{one.stage}: compared", plan, one.scoring)

    def round(
        self,
        stage: str,
        scoring: Scoring,
        start: IndexArray | None,
        share: float,
        last: bool = True,
    ) -> Round:
        """A round that may be the `last` is compared with simpler methods, and beats them.

        Any other is only there for comparison, and gets one batch of trials if those are slow.
        """
        search, cache = self._taking(share), self.cache
        named: dict[str, IndexArray] = {}
        others = Ranking.empty(scoring.constraints.slots)
        random: Array = np.empty(0)
        if last:
            named, others = cache.run(f"{stage}: compared", baseline_layouts(scoring), scoring)
        elif is_slow(scoring) and not cache.began_in_first_release:
            trials = min(search.trials or usual_trials(scoring), USUAL_BATCH)
            search = replace(search, trials=trials)
        found = best_layouts(scoring, search, cache, stage, self.exhaustive, start, others)
        if last and len(best := Ranking.merged([found.ranking, others]).layouts):
            plan = at_random(scoring, best[0], search.seed)
            layouts, random = cache.run(f"{stage}: compared", plan, scoring)
            others = Ranking.merged([others, Ranking.of(layouts, random, 0)])
        # Stored trials of a later round would not be found again from another start.
        if share == 1 or not cache.began_in_first_release:
            found = finished(scoring, found, others, search, cache, stage)
        return self._ranked(Round(stage, scoring, found, named, random, []), others)

    def _ranked(self, one: Round, others: Ranking) -> Round:
        rough = Ranking.merged([one.found.ranking, others])
        self.evaluations += one.found.ranking.evaluations
        self.histories[one.stage.partition(" from ")[0]] = one.found.history
        # A baseline's final score may differ from the search's, and must not beat the winner's.
        layouts = np.array([*rough.layouts, *one.baselines.values()], np.int64)
        values = self.run(one, final_scores(one.scoring, layouts))
        analysed = np.zeros(len(values), bool)
        while np.isfinite(values).any() and not analysed[first := values.argmin()]:
            same = (layouts == layouts[first]).all(axis=1)
            values[same] = self.run(one, final_scores(one.scoring, [layouts[first]], True))
            analysed |= same
        if not np.isfinite(values).any():
            raise HopelessLayout(why_none(one.scoring, rough.layouts, one.found.proven))
        best, values = Ranking.of(layouts, values, 0), values[: len(rough.values)]
        # A proof needs the search's own error to be too small to have hidden a better layout.
        with np.errstate(invalid="ignore"):
            doubt = 2 * abs(values - rough.values).max(initial=0.0) - 1e-6 * best.values[0]
        clear = len(values) < RUNNERS_UP or rough.values[-1] - best.values[0] >= doubt
        ranking = [
            Scored.on(one.candidate_set, *pair)
            for pair in zip(best.layouts, best.values, strict=True)
        ]
        ranking[0] = replace(ranking[0], proven=bool(one.found.proven and clear))
        return replace(one, ranking=ranking)

    def tuning(self, one: Round) -> Tuning:
        """The added sensors of a kind share one assumed level, which any candidate can take."""
        candidate_set, layout = one.candidate_set, one.ranking[0].layout
        problem, installed = candidate_set.equipped(layout), candidate_set.constraints.installed
        method, criterion = one.scoring.method, one.scoring.criterion
        known = assumptions(problem, method)
        added = [a for a in known if a.table == "sensor" and a.members[0] >= installed]
        known = [assumption for assumption in known if assumption not in added]
        axes = (candidate_set.channels[layout] != EMPTY).sum(axis=1)
        kinds = np.repeat(candidate_set.constraints.kind_of[layout], axes)
        for kind in np.unique(kinds):
            members = np.flatnonzero(kinds == kind)
            name, shared = f"candidates.{kind + 1}", tuple((members + installed).tolist())
            known.append(replace(added[members[0]], name=name, members=shared))
        free = variables({assumption.name: assumption.start for assumption in known})
        # The levels at hand are a good start, so a few trials are enough to look around.
        search = replace(self._taking(STAGE_SHARE), trials=USUAL_TRIALS // 3, refine=True)
        stage = f"{one.stage}: tune {layout.tolist()}"
        # Later rounds keep the first one's bounds, and report the levels that the study gave.
        first = [self._first.setdefault(variable.name, variable) for variable in free]
        free = [replace(old, start=new.start) for old, new in zip(first, free, strict=True)]
        tuning = tuned(problem, method, criterion, known, free, search, self.cache, stage)
        return replace(tuning, minimum=replace(tuning.minimum, variables=tuple(first)))

    def levels(self, one: Round, axis: Axis, top: float | None) -> list[Level]:
        constraints, winner = one.candidate_set.constraints, one.ranking[0]
        if axis == "count":
            top = (top or winner.count) - constraints.installed
        trials, seed = one.found.trials or usual_trials(one.scoring), self.search.seed
        if one.found.proven:
            trials = self.search.trials or usual_trials(one.scoring)
        levels = search_levels(
            one.scoring, one.winner, axis, top or winner.cost, trials, seed, self.cache, one.stage
        )
        self.evaluations += sum(level.ranking.evaluations for level in levels)
        return levels

    def improved_by(self, one: Round, levels: list[Level]) -> Round:
        """The front's searches may have come across a better layout that the constraints allow."""
        constraints, before = one.candidate_set.constraints, one.found.ranking
        parts = [replace(before, evaluations=0)]
        for level in levels:
            for layout, value in zip(level.ranking.layouts, level.ranking.values, strict=True):
                padded = constraints.padded(layout)[None]
                if padded.shape[1] == constraints.slots and constraints.admits(padded)[0]:
                    parts.append(Ranking(padded, np.array([value]), 0))
        if len(parts) == 1:
            return one
        ranking, others = Ranking.merged(parts), Ranking.empty(constraints.slots)
        found = replace(one.found, ranking=ranking)
        if not (found.proven or np.array_equal(ranking.layouts[:1], before.layouts[:1])):
            found = replace(found, converged=False)
            found = finished(one.scoring, found, others, self.search, self.cache, one.stage)
        return self._ranked(replace(one, found=found), others)


def with_tuned_levels(one: Round, tuning: Tuning) -> CandidateSet:
    candidate_set, values = one.candidate_set, tuning.values
    kinds = [
        replace(kind, assumed_std=values.get(f"candidates.{number}", kind.assumed_std))
        for number, kind in enumerate(candidate_set.kinds, 1)
    ]
    problem = replace(
        tuning.problem, sensors=tuning.problem.sensors[: candidate_set.constraints.installed]
    )
    return replace(candidate_set, problem=problem, kinds=tuple(kinds))
