"""A descent by swaps, from one layout until no move helps or its effort is spent."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.kernels.simd import LANES
from backforce.placement.constraints import EMPTY
from backforce.placement.judging import judged, without_each
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.select import Limits, Scoring
from backforce.placement.swaps import best_for_slot, every_swap, nearby, screened
from backforce.search.plans import Plan

# Effort is counted in nominal seconds, never on a clock, so that any machine gives the same result.
_STEP_SECONDS, _STEP_SECONDS_A_SWAP = 6e-4, 2e-8
# Layouts that take longer than this are slow, and each is then chosen with more care.
_SLOW = 5e-3
# Early drops leave about this many of a layout's losses to be scored.
_USUAL_LOSSES = 3
# A step must gain this share to count; for slow layouts, this much for each second that one takes.
_LEAST_GAIN, _GAIN_A_SECOND, _MOST_GAIN = 1e-10, 2e-3, 1e-3
# The last descent tries every swap if that is this cheap.
_EVERY_SWAP_SECONDS = 0.5
NONE = np.empty(0, np.int64)

Key = tuple[int, ...]
Way = Callable[[IndexArray, float, IndexArray], Plan[tuple[IndexArray, float]]]


def usual_seconds(scoring: Scoring) -> float:
    """A nominal time for one layout of a descent."""
    return scoring.seconds * _USUAL_LOSSES**scoring.criterion.lose_one


def is_slow(scoring: Scoring) -> bool:
    return usual_seconds(scoring) > _SLOW


class Descent:
    """Remembers every layout that it scores. Its ways to move go in the order of recent gains.

    Screening ranks every swap, but only guesses. The other ways need nothing but the objective: the
    most similar candidates, and candidates at random distances.
    """

    def __init__(self, scoring: Scoring, limits: Limits, random: np.random.Generator) -> None:
        self.scoring, self.limits, self.random = scoring, limits, random
        self.constraints = constraints = scoring.within(limits)
        self.slow, self.spent, self.limit = is_slow(scoring), 0.0, np.inf
        self.step = _STEP_SECONDS + _STEP_SECONDS_A_SWAP * constraints.slots * len(
            constraints.kind_of
        )
        # Whether the screen under the true spectra has had its say.
        self.swept = False
        self.seen: dict[Key, float] = {}
        self._bounds: dict[Key, float] = {}
        self._tables: dict[Key, Array] = {}
        self._failed: set[tuple[int, int]] = set()
        self._ways: list[Way] = [
            partial(self._screened, 1),
            partial(self._nearby, lambda: np.arange(2 if self.slow else 3)),
            partial(self._nearby, partial(self._ranks, 1 if self.slow else 4)),
            *[self._screened_together] * self.slow,
        ]
        self._gains = np.array([1.0, 0.5, 0.25, 2.0][: len(self._ways)]) * (
            1e-3 if self.slow else 1
        )

    def best(self) -> IndexArray:
        return np.array(min(self.seen, key=self.seen.__getitem__), np.int64)

    def ranking(self) -> Ranking:
        shape = len(self.seen), self.constraints.slots
        layouts = np.array(list(self.seen), np.int64).reshape(shape)
        values = np.array(list(self.seen.values()))
        return Ranking.of(layouts, values, len(self.seen.keys() | self._bounds.keys()))

    def score(
        self, layouts: IndexArray, bar: float = np.inf, like: IndexArray = NONE
    ) -> Plan[Array]:
        """A layout that cannot come below `bar` may get only a lower bound."""
        keys = [tuple(layout) for layout in np.sort(layouts, axis=1).tolist()]
        seen, bounds = self.seen, self._bounds
        new = [k for k in dict.fromkeys(keys) if k not in seen and bounds.get(k, 0.0) < bar]
        if new:
            table = self._tables.get(tuple(like.tolist()))
            guide = None if table is None else (like, table)
            found = yield from judged(self.scoring, np.array(new, np.int64), bar, guide)
            self.spent += found.seconds
            staged = found.table[0].size > 1 or self.scoring.criterion.lose_one
            for key, value, complete in zip(
                new, found.values.tolist(), found.complete, strict=True
            ):
                (seen if complete else bounds)[key] = value
            for number in np.flatnonzero(found.complete) if staged else ():
                self._tables[new[number]] = found.table[number]
        return np.array([seen[key] if key in seen else bounds.get(key, np.inf) for key in keys])

    def descend(
        self, layout: IndexArray, held: IndexArray = NONE, thorough: bool = False
    ) -> Plan[IndexArray]:
        """While some sensors are `held`, only the best way is tried."""
        [value] = yield from self.score(layout[None])
        least = min(_GAIN_A_SECOND * usual_seconds(self.scoring), _MOST_GAIN)
        least = least if self.slow else _LEAST_GAIN
        while self.spent < self.limit:
            self.spent += self.step
            for number, way in self._ways_from(len(held) > 0, thorough):
                self.spent += _STEP_SECONDS / 2
                before, old = self.spent, value
                layout, value = yield from way(layout, value, held)
                gain = 1 - value / old if old else 0.0
                if number is not None:
                    # Where layouts are slow, a way's gain counts by what it cost.
                    cost = (self.spent - before) / usual_seconds(self.scoring) / len(layout)
                    rate = gain / max(cost, 0.1) if self.slow else gain
                    self._gains[number] += 0.6 * (rate - self._gains[number])
                if gain > least or self.spent >= self.limit:
                    break
            else:
                break
        return layout

    def _ways_from(self, one: bool, thorough: bool) -> Iterator[tuple[int | None, Way]]:
        """Ever wider lists, for as long as none helps."""
        for number in np.argsort(-self._gains, kind="stable").tolist():
            yield number, self._ways[number]
            if one:
                return
        scoring, constraints = self.scoring, self.constraints
        if scoring.has_screen and (thorough or (self.slow and not self.swept)):
            yield None, self._under_true_spectra
        if not self.slow:
            yield None, partial(self._screened, 4)
        if constraints.fewest < constraints.slots:
            yield None, self._removed
        if not self.slow:
            yield None, partial(self._nearby, partial(self._ranks, 12))
        elif thorough:
            # What failed beside other sensors may help now.
            self._failed.clear()
            yield None, self._ways[1]
        swaps = constraints.slots * len(constraints.kind_of)
        if thorough and swaps * usual_seconds(scoring) < _EVERY_SWAP_SECONDS:
            yield None, self._every_swap

    def _ranks(self, count: int) -> IndexArray:
        """As many between 10 and 100 as between 100 and 1000."""
        span = len(self.constraints.kind_of) / 3
        return (3 * span ** self.random.random(count)).astype(np.int64)

    def _guesses(self, layout: IndexArray, held: IndexArray, depth: int) -> Plan[Array]:
        lose_one = self.scoring.criterion.lose_one
        hurt = self.scoring.combined(self._tables[tuple(layout.tolist())]) if lose_one else NONE
        [row] = yield [(screened, self.limits, layout, held, depth, hurt)]
        self.spent += self.slow * self.scoring.screen_seconds[0] * 4**lose_one
        return row.reshape(-1, 3)

    def _screened(
        self, depth: int, layout: IndexArray, value: float, held: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        moves = yield from self._guesses(layout, held, depth)
        if self.slow:
            moves = moves[np.argsort(moves[:, 2], kind="stable")]
            moves = self._untried(layout, moves)[: len(layout)]
        return (yield from self._best_of(layout, value, moves))

    def _screened_together(
        self, layout: IndexArray, value: float, held: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        """Trust the guesses, and score only the best 1, 2, 4, ... of them at once."""
        moves = yield from self._guesses(layout, held, 1)
        moves = self._untried(layout, moves[np.argsort(moves[:, 2], kind="stable")])
        return (yield from self._together(layout, value, moves[moves[:, 2] < 0]))

    def _nearby(
        self, ranks: Callable[[], IndexArray], layout: IndexArray, value: float, held: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        seed = int(self.random.integers(2**32)) if EMPTY in layout else 0
        [row] = yield [(nearby, self.limits, layout, held, ranks(), seed)]
        return (yield from self._best_of(layout, value, row.reshape(-1, 3)))

    def _under_true_spectra(
        self, layout: IndexArray, value: float, _: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        slots = range(max(int(np.count_nonzero(layout == EMPTY)) - 1, 0), len(layout))
        rows = yield [(best_for_slot, self.limits, layout, slot, 2) for slot in slots]
        self.spent += len(slots) * self.scoring.screen_seconds[1]
        moves = np.concatenate(rows).reshape(-1, 3)
        moves = moves[layout[moves[:, 0].astype(np.int64)] != moves[:, 1]]
        return (yield from self._best_of(layout, value, moves))

    def _removed(
        self, layout: IndexArray, value: float, _: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        moves = np.column_stack([np.arange(len(layout)), np.full(len(layout), EMPTY)])
        return self._best_of(layout, value, moves)

    def _every_swap(
        self, layout: IndexArray, value: float, held: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        [row] = yield [(every_swap, self.limits, layout, held)]
        self._failed.clear()
        return (yield from self._best_of(layout, value, row.reshape(-1, 3)))

    def _untried(self, layout: IndexArray, moves: Array) -> Array:
        pairs = zip(
            layout[moves[:, 0].astype(np.int64)].tolist(), moves[:, 1].tolist(), strict=True
        )
        return moves[np.array([pair not in self._failed for pair in pairs], bool)]

    def _best_of(
        self, layout: IndexArray, value: float, listed: Array
    ) -> Plan[tuple[IndexArray, float]]:
        """The best single move, or several good ones together."""
        moves = (self._untried(layout, listed) if self._failed else listed)[:, :2].astype(np.int64)
        layouts = without_each(layout[None])[0][moves[:, 0]]
        layouts[np.arange(len(moves)), moves[:, 0]] = moves[:, 1]
        legal = self.constraints.admits(layouts)
        moves, values = moves[legal], (yield from self.score(layouts[legal], value, layout))
        if self.slow:
            failed = moves[values >= value]
            self._failed.update(
                zip(layout[failed[:, 0]].tolist(), failed[:, 1].tolist(), strict=True)
            )
        better = moves[np.argsort(values, kind="stable")[: (values < value).sum()]]
        return (yield from self._together(layout, value, better))

    def _together(
        self, layout: IndexArray, value: float, moves: Array | IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        """The best of the layouts that make ever more of these moves."""
        steps, most = [layout], len(layout) if self.slow else LANES + 1
        moved: set[int] = set()
        for slot, candidate in moves[:, :2].astype(np.int64).tolist():
            free = candidate == EMPTY or candidate not in steps[-1]
            if free and slot not in moved and len(moved) < most:
                step = np.where(np.arange(len(layout)) == slot, candidate, steps[-1])
                if not self.slow or self.constraints.admits(step[None])[0]:
                    moved.add(slot)
                    steps.append(step)
        if not moved:
            return layout, value
        layouts = np.array(steps)
        if self.slow:
            counts = np.unique(np.geomspace(1, len(moved), 6).round().astype(np.int64))
            layouts = layouts[np.append(0, counts)]
        layouts = layouts[self.constraints.admits(layouts)]
        values = yield from self.score(layouts, value, layout)
        return np.sort(layouts[values.argmin()]), values.min()
