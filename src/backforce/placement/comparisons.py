"""What a chosen layout is compared with: itself less one sensor, simpler methods, other sizes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.placement.baselines import random_layouts
from backforce.placement.candidates import CandidateSet
from backforce.placement.constraints import EMPTY
from backforce.placement.judging import (
    FullScorer,
    analysed,
    exact_seconds,
    exactly,
    judged,
    scored_intact,
    without_each,
)
from backforce.placement.pareto import Axis, Level, undominated
from backforce.placement.scoring.select import Scoring
from backforce.search.plans import Plan, together

_RANDOM_LAYOUTS, _FEWEST_RANDOM, _RANDOM_SECONDS = 200, 16, 1.0
_FEWEST_FRESH, _MOST_FRESH, _FRESH_SECONDS = 16, 256, 30.0
# Where the analysis of one layout takes more nominal seconds than this, only the winner has it.
_SLOW_ANALYSIS = 0.3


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


def final_scores(
    scoring: Scoring, layouts: Iterable[IndexArray], winning: bool = False
) -> Plan[Array]:
    """By the full analysis, which is what `analyse` and `verify` will say, where that is cheap."""
    layouts = [layout[layout != EMPTY] for layout in layouts]
    if layouts and not winning and exact_seconds(scoring) > _SLOW_ANALYSIS:
        widest = max(map(len, layouts))
        padded = [np.pad(one, (widest - len(one), 0), constant_values=EMPTY) for one in layouts]
        return (yield from judged(scoring, np.array(padded))).values
    by_case = yield from together(exactly(scoring, layout) for layout in layouts)
    return scoring.over_cases(np.reshape(by_case, (-1, len(scoring.cases))))


def without_each_sensor(scoring: Scoring, layout: IndexArray) -> Plan[Array]:
    """The score with no sensor lost, then without each in turn, the installed ones first."""
    everyone = np.roll(scoring.constraints.with_installed(layout[None]), -len(layout), axis=1)
    layouts = np.vstack([everyone, without_each(everyone)[0]])
    table, _ = yield from scored_intact(scoring, layouts)
    return scoring.combined(table)


def on_fresh_draws(scoring: Scoring, robust: IndexArray, nominal: IndexArray) -> Plan[FreshDraws]:
    """On the members of the ensemble that follow those of the search."""
    draws, each = len(scoring.criterion.members), sum(c.exact.analysing for c in scoring.cases)
    count = int(np.clip(_FRESH_SECONDS / each, _FEWEST_FRESH, _MOST_FRESH))
    members = range(draws, draws + max(min(8 * draws, count), _FEWEST_FRESH))
    found = yield from together(analysed(scoring, one, members) for one in (robust, nominal))
    scored, worst, criteria = [], [], [case.criterion for case in scoring.cases]
    for layout, by_loss in zip((robust, nominal), found, strict=True):
        pairs = [list(zip(criteria, loss, strict=True)) for loss in by_loss]
        values = np.array([[criterion.value(terms) for criterion, terms in loss] for loss in pairs])
        totals = np.array([[criterion.total(terms) for criterion, terms in loss] for loss in pairs])
        scored.append(Scored.on(scoring.candidate_set, layout, scoring.over_cases(values).max()))
        worst.append(scoring.over_cases(totals.mT).max(axis=0))
    return FreshDraws(scored[0], scored[1], len(members), int(np.sum(worst[0] < worst[1])))


def at_random(scoring: Scoring, like: IndexArray, seed: int) -> Plan[tuple[IndexArray, Array]]:
    """Random layouts with the same kinds of sensor, and their scores."""
    count = int(
        np.clip(_RANDOM_SECONDS / FullScorer(scoring).seconds, _FEWEST_RANDOM, _RANDOM_LAYOUTS)
    )
    mix, firsts = scoring.constraints.counts(like), range(2, 2 + count, 8)
    rows = yield [(random_layouts, mix, seed, first, first + 8) for first in firsts]
    layouts = np.concatenate(rows).astype(np.int64).reshape(-1, scoring.constraints.slots)
    return layouts, (yield from judged(scoring, layouts)).values


def pareto_front(
    scoring: Scoring, levels: list[Level], winner: Scored, axis: Axis | None
) -> Plan[list[Scored]]:
    if axis is None:
        return []
    levels = [level for level in levels if len(level.ranking.values)]
    layouts = [level.ranking.layouts[0] for level in levels]
    values = yield from final_scores(scoring, layouts)
    points = [
        Scored.on(scoring.candidate_set, layout, value, level.proven)
        for layout, value, level in zip(layouts, values, levels, strict=True)
    ]
    points = [winner, *(p for p in points if not np.array_equal(p.layout, winner.layout))]
    sizes = np.array([point.cost if axis == "cost" else point.count for point in points])
    return [points[i] for i in undominated(sizes, np.array([p.objective for p in points]))]
