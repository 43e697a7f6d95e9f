"""Every allowed layout, numbered so that ranks can share the list without ever holding it."""

import math
from dataclasses import dataclass

import numpy as np

from backforce.arrays import IndexArray
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.judging import FullScorer
from backforce.placement.ranking import Ranking

_MOST_MIXES, LONGEST_SHARE = 2000, 8192


def _size(constraints: Constraints, mix: tuple[int, ...]) -> int:
    return math.prod(
        math.comb(len(group), n) for group, n in zip(constraints.members, mix, strict=True)
    )


def first_share(constraints: Constraints, step: int) -> IndexArray:
    mix = next(constraints.mixes())
    return np.array([0, min(step, _size(constraints, mix)), *mix])


def count_layouts(constraints: Constraints, limit: float) -> float:
    """The number of layouts before spacing is applied; infinite once it passes the limit."""
    total = 0
    for number, mix in enumerate(constraints.mixes()):
        total += _size(constraints, mix)
        if total > limit or number > _MOST_MIXES:
            return math.inf
    return total


def shares(constraints: Constraints, seconds: float, step: int = 0) -> list[IndexArray]:
    """Rows [start, stop, *counts per kind] that together cover every layout once.

    `seconds` is the nominal time of one layout, and sets the `step` unless that is given.
    """
    sizes = {mix: _size(constraints, mix) for mix in constraints.mixes()}
    step = step or int(max(min(0.1 / seconds, LONGEST_SHARE), 4, sum(sizes.values()) / 100_000))
    return [
        np.array([start, min(start + step, size), *mix])
        for mix, size in sizes.items()
        for start in range(0, size, step)
    ]


def _combinations(options: int, count: int, numbers: IndexArray) -> IndexArray:
    """Combinations by number, in the combinatorial number system."""
    chosen, ceiling = np.empty((len(numbers), count), np.int64), np.iinfo(np.int64).max
    for size in range(count, 0, -1):
        below = np.array([min(math.comb(top, size), ceiling) for top in range(options)])
        chosen[:, size - 1] = np.searchsorted(below, numbers, side="right") - 1
        numbers = numbers - below[chosen[:, size - 1]]
    return chosen


@dataclass(frozen=True, eq=False)
class Exhaustive:
    scorer: FullScorer
    constraints: Constraints

    def __call__(self, share: IndexArray) -> Ranking:
        numbers, mix = np.arange(share[0], share[1]), share[2:]
        parts = [np.full((len(numbers), self.constraints.slots - mix.sum()), EMPTY)]
        for members, count in zip(self.constraints.members, mix, strict=True):
            numbers, own = np.divmod(numbers, math.comb(len(members), count))
            parts.append(members[_combinations(len(members), count, own)])
        layouts = np.sort(np.hstack(parts), axis=1)
        layouts = layouts[self.constraints.admits(layouts)]
        values = self.scorer(layouts)
        return Ranking.of(layouts, values, len(layouts))
