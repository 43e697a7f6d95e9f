"""The Pareto front: the least error that each number of sensors, or each budget, can reach."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.models.random_streams import generator
from backforce.placement.candidates import MOST_SENSORS
from backforce.placement.constraints import SLACK, Constraints
from backforce.placement.exhaustive import Exhaustive, shares
from backforce.placement.local_search import LocalSearch
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.select import Scoring
from backforce.placement.strategy import is_cheap
from backforce.search.task_cache import TaskCache

Axis = Literal["count", "cost"]

_MOST_LEVELS = 16
_TRIALS_A_START, _MOST_STARTS = 24, 16
_CHEAP_SECONDS = 1.5


@dataclass(frozen=True, eq=False)
class Level:
    """The best layouts found for one count or budget."""

    ranking: Ranking
    proven: bool


def _constraints_at(constraints: Constraints, axis: Axis, level: float) -> Constraints:
    """Only the limit along the axis moves. Without a budget, the count is what limits the cost."""
    if axis == "count":
        return replace(constraints, fewest=int(level), most=int(level))
    most = constraints.most if constraints.budget < np.inf else len(constraints.kind_of)
    return replace(constraints, fewest=1, most=most, budget=level)


def _search_level(axis: Axis, seed: int, scoring: Scoring, item: Array) -> Array:
    """An item is [level, -1] to try every layout, or [level, trial number, *proposal]."""
    constraints, number = (
        _constraints_at(scoring.candidate_set.constraints, axis, item[0]),
        int(item[1]),
    )
    if number >= 0:
        return LocalSearch(scoring, constraints, seed)(number, item[2:].astype(int)).packed()
    every = Exhaustive(scoring.scorer, constraints)
    return Ranking.merged([every(share) for share in shares(constraints, scoring.scorer)]).packed()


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
    constraints = scoring.candidate_set.constraints
    searched = (constraints.fewest, constraints.most, constraints.budget)
    possible = [
        level
        for level in _levels(constraints, axis, top)
        if not (other := _constraints_at(constraints, axis, level)).obstacle()
        and (other.fewest, other.most, other.budget) != searched
    ]
    starts = range(min(-(-trials // _TRIALS_A_START), _MOST_STARTS))
    proposal = [generator(seed, n, "front").permutation(winner) for n in starts]
    plans = []
    # The slowest first, so that the ranks finish together.
    for level in _thinned(np.array(possible), _MOST_LEVELS)[::-1]:
        if is_cheap(scoring.scorer, _constraints_at(constraints, axis, level), _CHEAP_SECONDS):
            plans.append([np.array([level, -1])])
        else:
            plans.append([np.array([level, n, *proposal[n]]) for n in starts])
    items = [item for plan in plans for item in plan]
    cache.expect(len(items))
    entries = cache.map(f"{stage}: {axis}", partial(_search_level, axis, seed), scoring, items)
    levels = []
    for plan in plans:
        slots = _constraints_at(constraints, axis, plan[0][0]).slots
        parts = [Ranking.unpacked(next(entries).row, slots) for _ in plan]
        levels.append(Level(Ranking.merged(parts), proven=bool(plan[0][1] < 0)))
    return levels


def undominated(sizes: Array, values: Array) -> IndexArray:
    """The points that nothing as small or smaller matches, by rising size."""
    order = np.lexsort((values, sizes))
    earlier = np.minimum.accumulate(np.append(np.inf, values[order]))[:-1]
    return order[values[order] < earlier]
