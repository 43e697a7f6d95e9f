"""The Pareto front: the least error that each number of sensors, or each budget, can reach."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.models.random_streams import generator
from backforce.placement.candidates import MOST_SENSORS
from backforce.placement.constraints import EMPTY, SLACK, Constraints
from backforce.placement.descent import is_slow
from backforce.placement.exhaustive import Exhaustive, shares
from backforce.placement.judging import FullScorer, judged, without_each
from backforce.placement.local_search import Trial
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.large_models import ROUGH
from backforce.placement.scoring.select import NO_START, Limits, Scoring
from backforce.placement.strategy import is_cheap, shared_or_whole
from backforce.search.plans import Plan, alone
from backforce.search.task_cache import TaskCache

Axis = Literal["count", "cost"]

_MOST_LEVELS = 16
_TRIALS_A_START, _MOST_STARTS = 24, 16
_CHEAP_SECONDS = 1.5
# Where layouts are slow, a level starts from the best part of the winner, and takes few steps.
_WIDE_STEPS = 2


@dataclass(frozen=True, eq=False)
class Level:
    """The best layouts found for one count or budget."""

    ranking: Ranking
    proven: bool


def _limits_at(constraints: Constraints, axis: Axis, level: float) -> Limits:
    """Only the limit along the axis moves. Without a budget, the count is what limits the cost."""
    if axis == "count":
        return int(level), int(level), constraints.budget
    most = constraints.most if constraints.budget < np.inf else len(constraints.kind_of)
    return 1, most, float(level)


def _every_layout(scoring: Scoring, limits: Limits) -> Array:
    every = Exhaustive(FullScorer(scoring), scoring.within(limits))
    parts = shares(every.constraints, every.scorer.seconds)
    return Ranking.merged([every(share) for share in parts]).packed()


def _search_level(axis: Axis, seed: int, scoring: Scoring, item: Array) -> Plan[Array]:
    """An item is [level, -1] to try every layout, or [level, trial number, *proposal]."""
    limits = _limits_at(scoring.constraints, axis, item[0])
    if item[1] < 0:
        return (yield [(_every_layout, limits)])[0]
    layout: Any = item[2:].astype(np.int64)
    if scoring.goes_in_turn:
        [layout] = yield [(_reduced_in_turn, limits, layout)]
    elif is_slow(scoring):
        layout = yield from _reduced(scoring, limits, layout)
    return (yield from Trial(limits, seed, steps=_WIDE_STEPS)(scoring, np.append(item[1], layout)))


def _reduced(scoring: Scoring, limits: Limits, layout: IndexArray) -> Plan[IndexArray]:
    """Drop the least useful sensors, half of the excess at a time, until the rest are allowed."""
    constraints, layout = scoring.within(limits), layout[layout != EMPTY]
    while True:
        costs = np.cumsum(constraints.prices[constraints.kind_of[layout]])
        affordable = int(np.count_nonzero(costs <= constraints.budget * (1 + SLACK)))
        if not (excess := len(layout) - min(affordable, constraints.most)):
            return layout
        found = yield from judged(scoring, without_each(layout[None])[0])
        layout = layout[np.argsort(-found.values, kind="stable")[: len(layout) - (excess + 1) // 2]]


def _reduced_in_turn(scoring: Scoring, limits: Limits, layout: IndexArray) -> Array:
    with scoring.near(scoring.constraints.with_installed(layout[None])[0], NO_START, ROUGH):
        return alone(_reduced(scoring, limits, layout), scoring).astype(float)


def check_front_limit(constraints: Constraints, axis: Axis, top: float) -> None:
    """`top` counts or prices only the sensors to be added."""
    if top < (1 if axis == "count" else constraints.prices.min() * (1 - SLACK)):
        raise InputError(f"front_to leaves no room for a new sensor: give a higher {axis}")
    if (top if axis == "count" else top / constraints.prices.min()) > MOST_SENSORS:
        raise InputError(f"front_to reaches beyond the limit of {MOST_SENSORS} sensors: lower it")


def _levels(constraints: Constraints, axis: Axis, top: float) -> Array:
    if axis == "count":
        levels = np.arange(1.0, min(top, constraints.at_most.sum()) + 1)
    else:
        levels = np.zeros(1)
        for price, most in zip(constraints.prices, map(len, constraints.members), strict=True):
            sums = np.add.outer(levels, price * np.arange(min(top / price, most) + 1))
            levels = _thinned(np.unique(sums[sums <= top * (1 + SLACK)]), 1000)
        levels = levels[1:][np.diff(levels) > SLACK * top]
    return levels


def _thinned(levels: Array, count: int) -> Array:
    if len(levels) <= count:
        return levels
    return levels[np.linspace(0, len(levels) - 1, count).round().astype(int)]


def search_levels(
    scoring: Scoring,
    winner: IndexArray,
    axis: Axis,
    top: float,
    trials: int,
    seed: int,
    cache: TaskCache,
    stage: str,
) -> list[Level]:
    """Search each level up to `top`, with an effort in step with the main search's `trials`."""
    constraints = scoring.constraints

    def within(level: float) -> Constraints:
        return scoring.within(_limits_at(constraints, axis, level))

    possible = [
        level
        for level in _levels(constraints, axis, top)
        if within(level) is not constraints and not within(level).obstacle()
    ]
    starts = range(min(-(-trials // _TRIALS_A_START), _MOST_STARTS))
    proposal = [generator(seed, n, "front").permutation(winner) for n in starts]
    if is_slow(scoring) and not cache.began_in_first_release:
        starts = starts[: 1 + trials // (4 * _TRIALS_A_START)]
    plans = []
    # The slowest first, so that the ranks finish together.
    for level in _thinned(np.array(possible), _MOST_LEVELS)[::-1]:
        if is_cheap(scoring, within(level), _CHEAP_SECONDS):
            plans.append([np.array([level, -1])])
        else:
            plans.append([np.array([level, n, *proposal[n]]) for n in starts])
    items = [item for plan in plans for item in plan]
    cache.expect(len(items))
    search = partial(shared_or_whole, partial(_search_level, axis, seed), cache.ranks, len(items))
    entries = iter(list(cache.spread(f"{stage}: {axis}", search, scoring, items)))
    levels = []
    for plan in plans:
        slots = within(plan[0][0]).slots
        parts = [Ranking.unpacked(next(entries).row, slots) for _ in plan]
        levels.append(Level(Ranking.merged(parts), proven=bool(plan[0][1] < 0)))
    return levels


def undominated(sizes: Array, values: Array) -> IndexArray:
    """The points that nothing as small or smaller matches, by rising size."""
    order = np.lexsort((values, sizes))
    earlier = np.minimum.accumulate(np.append(np.inf, values[order]))[:-1]
    return order[values[order] < earlier]
