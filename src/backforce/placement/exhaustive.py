"""Every allowed layout, numbered so that ranks can share the list without ever holding it."""

import math
from dataclasses import dataclass

import numpy as np

from backforce.arrays import IndexArray
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.interface import Scorer

_MOST_MIXES = 2000


def _size(constraints: Constraints, mix: tuple[int, ...]) -> int:
    return math.prod(
        math.comb(len(group), n) for group, n in zip(constraints.members, mix, strict=True)
    )


def count_layouts(constraints: Constraints, limit: float) -> float:
    """The number of layouts before spacing is applied; infinite once it passes the limit."""
    total = 0
    for number, mix in enumerate(constraints.mixes()):
        total += _size(constraints, mix)
        if total > limit or number > _MOST_MIXES:
            return math.inf
    return total


def shares(constraints: Constraints, scorer: Scorer) -> list[IndexArray]:
    """Rows [start, stop, *counts per kind] that together cover every layout once."""
    sizes = {mix: _size(constraints, mix) for mix in constraints.mixes()}
    step = int(max(min(0.1 / scorer.seconds, 8192), 4, sum(sizes.values()) / 100_000))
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
    scorer: Scorer
    constraints: Constraints

    def __call__(self, share: IndexArray) -> Ranking:
        numbers, mix = np.arange(share[0], share[1]), share[2:]
        parts = [np.full((len(numbers), self.constraints.slots - mix.sum()), EMPTY)]
        for members, count in zip(self.constraints.members, mix, strict=True):
            numbers, own = np.divmod(numbers, math.comb(len(members), count))
            parts.append(members[_combinations(len(members), count, own)])
        layouts = np.sort(np.hstack(parts), axis=1)
        layouts = layouts[self.constraints.admits(layouts)]
        values = self.scorer(self.constraints.with_installed(layouts))
        return Ranking.of(layouts, values, len(layouts))
