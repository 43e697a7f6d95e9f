"""Which sensors to use, and where, for the least true error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.checks import refusal
from backforce.display import Displayed, Overview
from backforce.errors import InputError, warn
from backforce.estimators.methods import JointInputState, Method
from backforce.models.problem import Problem
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Pool
from backforce.placement.candidates import Candidates, CandidateSet, build_candidate_set
from backforce.placement.comparisons import (
    FreshDraws,
    Scored,
    final_scores,
    on_fresh_draws,
    pareto_front,
    without_each_sensor,
)
from backforce.placement.constraints import EMPTY
from backforce.placement.judging import exactly
from backforce.placement.load_cases import LoadCase, checked_cases
from backforce.placement.pareto import Axis, Level, check_front_limit
from backforce.placement.plot import plot_placement
from backforce.placement.scoring.select import Scoring
from backforce.placement.stages import NOMINAL_SHARE, STAGE_SHARE, Round, Stages, with_tuned_levels
from backforce.search.objective import Objective
from backforce.search.objective_warnings import warn_of_design, warn_of_objective
from backforce.search.plans import Plan, together
from backforce.search.settings import USUAL_TRIALS, Search
from backforce.search.task_cache import TaskCache
from backforce.search.trials import History
from backforce.tuning.result import warn_of_bounds
from backforce.tuning.tune import Tuning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROUNDS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Placement(Displayed):
    """The result of `place`: the best layout found, and what it is compared with.

    A layout in `ranking`, `baselines` or `front` has a `description`, an `objective`, a `count` of
    sensors and a `cost`.

    Attributes
    ----------
    problem
        The problem with the chosen sensors, after any that were installed.
    method
        The method that goes with it.
    candidate_set
        Every candidate. Its `equipped(scored.layout)` is the problem with another layout.
    ranking
        The best layouts, starting with the winner.
    evaluations
        How many layouts were scored.
    histories
        The trials of each search, the last being that which found the winner.
    intact
        The objective with no sensor lost.
    without
        The objective with each of `problem.sensors` removed; infinite if it is essential. A
        sensor with several directions is removed as a whole.
    baselines
        The layouts of effective independence, pivoted QR and even spacing, by name, each with its
        best mix of kinds. The winner is never worse.
    random
        The objectives of random layouts with the winner's kinds of sensor.
    front
        The best layout for each count or cost, if that was asked for.
    fresh
        With a scatter, the winner and the nominal model's best layout on draws that the search
        never saw; otherwise None.
    tuning
        The `Tuning` of the assumed levels, if that was asked for; otherwise None.
    trials
        How many trials the last search ran; 0 if it tried every layout.
    converged
        Whether the search ended because no move helped, and was not cut short.
    cases
        The winner's objective in each load case, by name and before its weight.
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
    trials: int
    converged: bool
    cases: dict[str, float]

    @property
    def objective(self) -> float:
        return self.ranking[0].objective

    @property
    def proven(self) -> bool:
        """Whether every allowed layout was tried, with no levels tuned in between."""
        return self.ranking[0].proven

    @property
    def site(self) -> CandidateSet:
        """Another name for `candidate_set`."""
        return self.candidate_set

    def _overview(self) -> Overview:
        standing = "proven the least" if self.proven else "the least found"
        return Overview(
            f"Objective {self.objective:.7g}, {standing} among {self.evaluations:,} layouts tried",
            ["sensor", "measures", "at", "objective without it"],
            [
                [s.name, s.measures, str(s.at), without if np.isfinite(without) else "essential"]
                for s, without in zip(self.problem.sensors, self.without, strict=True)
            ],
        )

    def plot(self) -> "Figure":
        """Draw the chosen sensors among the candidates, and the objective beside simpler choices.

        Returns
        -------
        A Matplotlib figure.
        """
        others = {name: scored.objective for name, scored in self.baselines.items()}
        if len(self.random):
            others["random (median)"] = np.sort(self.random)[len(self.random) // 2]
        return plot_placement(self.problem, self.candidate_set, {"chosen": self.objective} | others)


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
    watch: Monitor | None = None,
    cases: Sequence[LoadCase] = (),
    over_cases: Literal["mean", "worst"] = "mean",
) -> Placement:
    """Add to the problem's sensors those candidates that make the true error least.

    Every allowed layout is tried where that is cheap, which proves the optimum. Otherwise each
    trial improves a greedy, a baseline or a proposed layout by swapping sensors, and the best of
    them descends until no move helps.

    Parameters
    ----------
    problem
        The problem. Any sensors that it has are installed, and stay.
    candidates
        A `Candidates` for each kind of sensor.
    method
        The method; by default `JointInputState()`.
    objective
        An `Objective`; by default the summed error variance of the unknown forces.
    sensors
        The number of sensors in all, installed ones included. Without it or a budget, two are added
        for each unknown force, unless every kind has an `at_most`.
    budget
        The most that the added sensors may cost, in the unit of their prices.
    spacing
        The least distance between any two sensors, in m (in storeys on a chain).
    exhaustive
        Whether to try every layout; "auto" does so where it is cheap.
    front
        Also find the least error for each "count" or "cost".
    front_to
        The count or cost at which the front ends; by default the winner's.
    tune
        Alternate the search with tuning the filter's assumptions.
    search
        A `Search`: the seed, the sampler and when to stop.
    pool
        The ranks that share the work, as `run_on_ranks` gives them; by default this process alone.
        The result does not depend on their number.
    watch
        Receives progress and keeps checkpoints; the command supplies one.
    cases
        A `LoadCase` for each loading that the layout must serve, in place of the problem's own.
    over_cases
        Whether to minimise the weighted "mean" of the cases' objectives, or the "worst" of them
        after each is multiplied by its weight.

    Returns
    -------
    A `Placement`, whose `problem` has the chosen sensors.
    """
    method, objective = method or JointInputState(), objective or Objective()
    if not (isinstance(method, Method) and isinstance(objective, Objective)):
        raise InputError("after the candidates, give a method and then an Objective, or name them")
    if front not in ("count", "cost", None):
        raise refusal("front", "one of 'count', 'cost' and None", front)
    if exhaustive not in ("auto", True, False):
        raise refusal("exhaustive", "one of 'auto', True and False", exhaustive)
    if over_cases not in ("mean", "worst"):
        raise refusal("over_cases", "'mean' or 'worst'", over_cases)
    search, cache = search or Search(), TaskCache(pool, watch)
    candidate_set = build_candidate_set(problem, candidates, sensors, budget, spacing)
    if front and front_to is not None:
        check_front_limit(
            candidate_set.constraints,
            front,
            front_to - candidate_set.constraints.installed * (front == "count"),
        )
    if (cases := checked_cases(problem, cases)) and tune:
        raise InputError("each load case has its own filter, so there is none to tune: drop tune")
    loadings = [case.problem for case in cases] or [problem]
    for loading in loadings:
        warn_of_objective(objective, loading, method, "place")
    if objective.scatter is not None:
        objective.scatter.require_known([sensor.name for sensor in problem.sensors])
    stages = Stages(search, cache, exhaustive)

    def scoring(site: CandidateSet, method: Method, objective: Objective) -> Scoring:
        return Scoring.of(site, method, objective, search.seed, cases, over_cases == "worst", cache)

    searches = 1 + (objective.scatter is not None) + tune
    cache.reserve(
        (searches - 1) * (search.trials or USUAL_TRIALS)
        + bool(front) * min(candidate_set.constraints.slots, 16)
    )
    # The objective's own complaints come before any search.
    first, nominal = scoring(candidate_set, method, objective), None
    if objective.scatter is not None:
        certain = scoring(candidate_set, method, replace(objective, scatter=None, percentile=None))
        nominal = stages.round("nominal", certain, None, NOMINAL_SHARE, last=False).winner
    last = stages.round("place", first, nominal, STAGE_SHARE if tune else 1.0)
    tuning = None
    for number in range(2, _MOST_ROUNDS + 2) if tune else ():
        before, tuning = last, stages.tuning(last)
        tuned = scoring(with_tuned_levels(before, tuning), tuning.method, objective)
        stage = f"place {number} from {before.winner.tolist()}"
        share = STAGE_SHARE if number <= _MOST_ROUNDS else 1.0
        last = stages.round(stage, tuned, before.winner, share)
        if np.array_equal(last.winner, before.winner):
            break

    levels = stages.levels(last, front, front_to) if front else []
    last = stages.improved_by(last, levels)
    if tune:
        # Another layout might win at levels tuned for it, so nothing is proven.
        last = replace(last, ranking=[replace(one, proven=False) for one in last.ranking])
        levels = [replace(level, proven=False) for level in levels]
    placement = _compared(stages, last, levels, front, nominal, tuning, cases)
    cache.finish()
    if (fresh := placement.fresh) and fresh.robust.objective > fresh.nominal.objective:
        warn("on fresh draws the nominal model's layout does better; raise place.draws")
    if search.refine and search.seconds and not placement.converged:
        warn("the time ended before the search converged: raise place.seconds, and resume")
    for case in last.scoring.cases:
        warn_of_design(objective, case.exact.candidate_set.equipped(last.winner), placement.method)
    if tuning:
        warn_of_bounds(tuning.minimum, "run tune on the chosen layout")
    return placement


def _compared(
    stages: Stages,
    last: Round,
    levels: list[Level],
    front: Axis | None,
    nominal: IndexArray | None,
    tuning: Tuning | None,
    cases: Sequence[LoadCase],
) -> Placement:
    scoring, site, winner = last.scoring, last.candidate_set, last.ranking[0]
    plans: list[Plan[Any]] = [
        pareto_front(scoring, levels, winner, front),
        final_scores(scoring, last.baselines.values()),
        without_each_sensor(scoring, winner.layout),
        exactly(scoring, last.winner),
        *([] if nominal is None else [on_fresh_draws(scoring, last.winner, nominal)]),
    ]
    sizes, values, losses, by_case, *fresh = stages.run(last, together(plans))
    # Those that were ranked may have been scored more exactly.
    ranked = {one.description: replace(one, proven=False) for one in last.ranking}
    scored = [Scored.on(site, *pair) for pair in zip(last.baselines.values(), values, strict=True)]
    axes = (site.channels[winner.layout] != EMPTY).sum(axis=1)
    return Placement(
        site.equipped(last.winner),
        scoring.method,
        site,
        last.ranking,
        stages.evaluations,
        stages.histories,
        float(losses[0]),
        np.repeat(losses[1:], [1] * site.constraints.installed + axes.tolist()),
        {n: ranked.get(s.description, s) for n, s in zip(last.baselines, scored, strict=True)},
        last.random,
        sizes,
        fresh[0] if fresh else None,
        tuning,
        last.found.trials,
        last.found.converged,
        {case.name: float(value) for case, value in zip(cases, by_case, strict=False)},
    )
