"""The Pareto front: the least error that each number of sensors, or each budget, can reach."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.design.exhaustive import Exhaustive, shares
from backforce.design.ledger import Ledger
from backforce.design.local import LocalSearch, Ranking
from backforce.design.rules import SLACK, Rules
from backforce.design.scorers import Scorer
from backforce.design.search import is_cheap
from backforce.design.settings import Search
from backforce.models.streams import generator

Axis = Literal["count", "cost"]

_MOST_LEVELS = 16
_TRIALS_A_START = 16
_CHEAP_SECONDS = 1.5


@dataclass(frozen=True, eq=False)
class Level:
    """The best layouts found for one count or budget."""

    ranking: Ranking
    proven: bool


@dataclass(frozen=True, eq=False)
class _LevelWork:
    """An item is [level, -1] to try every layout, or [level, trial number, *wishes]."""

    scorer: Scorer
    rules: Rules
    axis: Axis
    seed: int

    def rules_at(self, level: float) -> Rules:
        if self.axis == "count":
            return replace(self.rules, fewest=int(level), most=int(level), budget=np.inf)
        return replace(self.rules, fewest=1, most=len(self.rules.kind_of), budget=level)

    def __call__(self, item: Array) -> Array:
        rules, number = self.rules_at(item[0]), int(item[1])
        if number >= 0:
            return LocalSearch(self.scorer, rules, self.seed)(number, item[2:].astype(int)).packed()
        every = Exhaustive(self.scorer, rules)
        return Ranking.merged([every(share) for share in shares(rules, self.scorer)]).packed()


def _levels(rules: Rules, axis: Axis, top: float) -> Array:
    if axis == "count":
        levels = np.arange(1.0, min(top, rules.at_most.sum()) + 1)
    else:
        levels = np.zeros(1)
        for price, most in zip(rules.prices, map(len, rules.members), strict=True):
            sums = np.add.outer(levels, price * np.arange(min(top / price, most) + 1))
            levels = _thinned(np.unique(sums[sums <= top * (1 + SLACK)]), 1000)
        levels = levels[1:][np.diff(levels) > SLACK * top]
    return levels


def _thinned(levels: Array, count: int) -> Array:
    if len(levels) <= count:
        return levels
    return levels[np.linspace(0, len(levels) - 1, count).round().astype(int)]


def search_levels(
    scorer: Scorer,
    rules: Rules,
    winner: IndexArray,
    axis: Axis,
    top: float,
    search: Search,
    ledger: Ledger,
    stage: str,
) -> list[Level]:
    """Search each level up to `top`, which counts or prices only the sensors to be added."""
    work = _LevelWork(scorer, rules, axis, search.seed)
    searched = (rules.fewest, rules.most, rules.budget)
    possible = [
        level
        for level in _levels(rules, axis, top)
        if not (other := work.rules_at(level)).obstacle()
        and (other.fewest, other.most, other.budget) != searched
    ]
    plans = []
    for level in _thinned(np.array(possible), _MOST_LEVELS):
        if is_cheap(scorer, work.rules_at(level), _CHEAP_SECONDS):
            plans.append([np.array([level, -1])])
            continue
        starts = range(max(2, search.trials // _TRIALS_A_START))
        wishes = [generator(search.seed, n, "front").permutation(winner) for n in starts]
        plans.append([np.array([level, n, *wishes[n]]) for n in starts])
    entries = ledger.map(f"{stage}: {axis}", work, [item for plan in plans for item in plan])
    levels = []
    for plan in plans:
        slots = work.rules_at(plan[0][0]).slots
        parts = [Ranking.unpacked(next(entries).row, slots) for _ in plan]
        levels.append(Level(Ranking.merged(parts), proven=bool(plan[0][1] < 0)))
    return levels


def undominated(sizes: Array, values: Array) -> IndexArray:
    """The points that nothing as small or smaller matches, by rising size."""
    order = np.lexsort((values, sizes))
    earlier = np.minimum.accumulate(np.append(np.inf, values[order]))[:-1]
    return order[values[order] < earlier]
