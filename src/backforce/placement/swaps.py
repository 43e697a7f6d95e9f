"""Which swaps of one sensor a descent tries. A move is a row [slot, candidate]."""

from collections.abc import Iterator
from functools import cache, lru_cache, partial

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.kernels.placement import least_per_kind
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.scoring.interface import Scorer


class Moves:
    """Three ways to choose moves, tried in the order of their recent gains.

    Screening ranks every swap, but knows nothing of colour, bands or model errors. The other two
    need only the objective: the most similar candidates, and candidates at random distances.
    """

    def __init__(
        self,
        scorer: Scorer,
        constraints: Constraints,
        directions: Array,
        random: np.random.Generator,
    ) -> None:
        self.scorer, self.constraints, self.random = scorer, constraints, random
        likeness = partial(
            _by_likeness, directions, (directions**2).sum(axis=1), constraints.kind_of
        )
        self._by_likeness = lru_cache(3 * constraints.slots)(likeness)
        self._gains = np.array([1.0, 0.5, 0.25, 0.0])
        self._way = 0

    def from_layout(self, layout: IndexArray, held: IndexArray) -> Iterator[IndexArray]:
        """Ever wider lists, for as long as none helps; only one while some sensors are `held`."""
        constraints = self.constraints
        allowed = constraints.replacements(layout)
        # Empty slots are alike, and one can stand for all.
        allowed[np.flatnonzero(layout == EMPTY)[1:]] = False
        allowed[(layout[:, None] == held).any(axis=1)] = False
        changes = cache(lambda: self.scorer.changes(constraints.with_installed(layout[None])[0]))
        ways = (
            lambda: self._least(changes(), allowed, 1),
            lambda: self._near(layout, allowed, np.arange(3)),
            lambda: self._near(layout, allowed, self._ranks(4)),
        )
        for way in np.argsort(-self._gains[:-1], kind="stable").tolist():
            self._way = way
            yield ways[way]()
            if len(held):
                return
        self._way = -1
        yield self._least(changes(), allowed, 4)
        if constraints.fewest < constraints.slots:
            yield np.column_stack([np.arange(len(layout)), np.full(len(layout), EMPTY)])
        yield self._near(layout, allowed, self._ranks(12))

    def gained(self, share: float) -> None:
        """Record by what share the last list lowered the objective."""
        self._gains[self._way] += 0.6 * (share - self._gains[self._way])

    def _ranks(self, count: int) -> IndexArray:
        """As many between 10 and 100 as between 100 and 1000."""
        return (3 * (len(self.constraints.kind_of) / 3) ** self.random.random(count)).astype(
            np.int64
        )

    def _near(self, layout: IndexArray, allowed: Mask, ranks: IndexArray) -> IndexArray:
        chosen = np.full((len(layout), len(ranks)), EMPTY)
        for slot, sensor in enumerate(layout.tolist()):
            if sensor == EMPTY:
                order = self.random.permutation(np.flatnonzero(allowed[slot]))
            else:
                order = self._by_likeness(sensor)
                order = order[allowed[slot].take(order)]
            if len(order):
                chosen[slot] = order[ranks % len(order)]
        return _listed(chosen)

    def _least(self, scores: Array, allowed: Mask, depth: int) -> IndexArray:
        best = np.empty((len(allowed), len(self.constraints.kinds), depth), np.int64)
        least_per_kind(scores, allowed, self.constraints.kind_of, best)
        return _listed(best)


def _listed(candidates: IndexArray) -> IndexArray:
    return np.column_stack([np.nonzero(candidates != EMPTY)[0], candidates[candidates != EMPTY]])


def _by_likeness(directions: Array, squares: Array, kind_of: IndexArray, sensor: int) -> IndexArray:
    """A sensor turned round reads the same; one of another kind counts as twice as far."""
    distances = squares + squares[sensor] - 2 * abs(directions @ directions[sensor])
    distances = np.maximum(distances, 0.0) * np.where(kind_of == kind_of[sensor], 1.0, 4.0)
    # With the number in the low bits, a plain sort is stable, and much faster than an argsort.
    keys = distances.astype(np.float32).view(np.int32).astype(np.int64) << 32
    return np.sort(keys | np.arange(len(keys))) & 0xFFFFFFFF
