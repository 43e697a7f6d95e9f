"""What a chosen layout is compared with: itself less one sensor, simpler methods, other sizes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.models.scatter import Scatter
from backforce.placement.baselines import (
    EFFECTIVE_INDEPENDENCE,
    EVEN_SPACING,
    FIRST_RANDOM,
    Baselines,
)
from backforce.placement.candidates import CandidateSet
from backforce.placement.constraints import EMPTY
from backforce.placement.pareto import Axis, Level, undominated
from backforce.placement.scoring.interface import without_each
from backforce.placement.scoring.select import Scoring
from backforce.search.objective import Objective
from backforce.search.task_cache import Entry, TaskCache

_RANDOM_LAYOUTS, _FEWEST_RANDOM, _RANDOM_SECONDS = 200, 16, 1.0
_DRAWS_A_TASK, _MOST_FRESH = 16, 256


@dataclass(frozen=True, eq=False)
class Scored:
    """A layout, as candidate numbers and in words, with its objective."""

    layout: IndexArray
    description: str
    objective: float
    count: int
    cost: float
    proven: bool = False

    @classmethod
    def on(
        cls, candidate_set: CandidateSet, layout: IndexArray, objective: float, proven: bool = False
    ) -> "Scored":
        layout = layout[layout != EMPTY]
        count, cost = (
            len(layout) + candidate_set.constraints.installed,
            candidate_set.constraints.cost(layout),
        )
        return cls(layout, candidate_set.describe(layout), float(objective), count, cost, proven)


@dataclass(frozen=True, eq=False)
class FreshDraws:
    """The winner and the best layout for the nominal model, on draws that the search never saw."""

    robust: Scored
    nominal: Scored
    draws: int
    robust_wins: int


def _analyse_one(scoring: Scoring, sensors: IndexArray) -> Array:
    return np.array([scoring.criterion(scoring.candidate_set.with_only(sensors), scoring.method)])


def _score_intact(scoring: Scoring, sensors: IndexArray) -> Array:
    return scoring.intact(sensors[None])


def _first_of(entries: Iterable[Entry]) -> Array:
    return np.array([entry.row[0] for entry in entries])


def exact_scores(
    scoring: Scoring, layouts: Iterable[IndexArray], cache: TaskCache, stage: str
) -> Array:
    """By the full analysis, which is what `analyse` and `verify` will say."""
    items = [
        scoring.candidate_set.constraints.with_installed(one[None, one != EMPTY])[0]
        for one in layouts
    ]
    return _first_of(cache.map(f"{stage}: exact", _analyse_one, scoring, items, counted=False))


def without_each_sensor(
    scoring: Scoring, layout: IndexArray, cache: TaskCache, stage: str
) -> Array:
    """The score with no sensor lost, then without each of the equipped problem's in turn."""
    everyone = np.roll(
        scoring.candidate_set.constraints.with_installed(layout[None]), -len(layout), axis=1
    )
    items = [everyone[0], *without_each(everyone)[0]]
    return _first_of(cache.map(f"{stage}: without", _score_intact, scoring, items, counted=False))


def _analyse_draws(scatter: Scatter, seed: int, scoring: Scoring, item: IndexArray) -> Array:
    """An item is [first draw, *sensors]."""
    problem = scoring.candidate_set.with_only(item[1:])
    members = range(int(item[0]), int(item[0]) + _DRAWS_A_TASK)
    truths = [scatter.draw(problem.truth or problem.structure, seed, n) for n in members]
    return replace(scoring.criterion, truths=truths).by_case(problem, scoring.method).ravel()


def on_fresh_draws(
    scoring: Scoring,
    layout: IndexArray,
    objective: Objective,
    seed: int,
    cache: TaskCache,
    stage: str,
) -> Array:
    """[lost sensor, draw] for the members of the ensemble that follow those of the search."""
    assert objective.scatter is not None
    sensors = scoring.candidate_set.constraints.with_installed(layout[None])[0]
    firsts = objective.draws + np.arange(0, min(8 * objective.draws, _MOST_FRESH), _DRAWS_A_TASK)
    work = partial(_analyse_draws, objective.scatter, seed)
    items = [np.append(first, sensors) for first in firsts]
    entries = cache.map(f"{stage}: fresh", work, scoring, items, counted=False)
    return np.hstack([entry.row.reshape(-1, _DRAWS_A_TASK) for entry in entries])


def _score_baselines(seed: int, scoring: Scoring, item: IndexArray) -> Array:
    """An item is [first, stop, *counts per kind]; the result has rows [score, *layout]."""
    constraints = scoring.candidate_set.constraints
    baselines = Baselines(constraints, scoring.candidate_set.shapes, seed)
    made = [baselines(number, item[2:]) for number in range(item[0], item[1])]
    layouts = np.array([one for one in made if one is not None], np.int64).reshape(
        -1, constraints.slots
    )
    return np.column_stack([scoring.scorer(constraints.with_installed(layouts)), layouts]).ravel()


def simpler_methods(
    scoring: Scoring, winner: IndexArray, seed: int, cache: TaskCache, stage: str
) -> tuple[dict[str, Scored], Array]:
    """Effective independence and even spacing by name, and the scores of random layouts."""
    candidate_set, scorer = scoring.candidate_set, scoring.scorer
    names = {EFFECTIVE_INDEPENDENCE: "effective independence", EVEN_SPACING: "even spacing"}
    count = np.clip(int(_RANDOM_SECONDS / scorer.seconds), _FEWEST_RANDOM, _RANDOM_LAYOUTS)
    spans = [(number, number + 1) for number in names]
    spans += [(first, first + 8) for first in range(FIRST_RANDOM, FIRST_RANDOM + count, 8)]
    items = [np.array([*span, *candidate_set.constraints.counts(winner)]) for span in spans]
    entries = cache.map(
        f"{stage}: baselines", partial(_score_baselines, seed), scoring, items, counted=False
    )
    tables = [entry.row.reshape(-1, candidate_set.constraints.slots + 1) for entry in entries]
    layouts = {
        name: row[1:].astype(np.int64)
        for name, table in zip(names.values(), tables, strict=False)
        for row in table
    }
    values = exact_scores(scoring, layouts.values(), cache, stage)
    named = {
        name: Scored.on(candidate_set, layouts[name], value)
        for name, value in zip(layouts, values, strict=True)
    }
    return named, np.concatenate(tables[len(names) :])[:, 0]


def pareto_front(
    scoring: Scoring,
    levels: list[Level],
    winner: Scored,
    axis: Axis | None,
    cache: TaskCache,
    stage: str,
) -> list[Scored]:
    if axis is None:
        return []
    levels = [level for level in levels if len(level.ranking.values)]
    layouts = [level.ranking.layouts[0] for level in levels]
    values = exact_scores(scoring, layouts, cache, stage)
    points = [
        Scored.on(scoring.candidate_set, layout, value, level.proven)
        for layout, value, level in zip(layouts, values, levels, strict=True)
    ]
    points = [winner, *(p for p in points if not np.array_equal(p.layout, winner.layout))]
    sizes = np.array([point.cost if axis == "cost" else point.count for point in points])
    return [points[i] for i in undominated(sizes, np.array([p.objective for p in points]))]
