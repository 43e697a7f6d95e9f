"""A descent by swaps, from one layout until no move helps or its effort is spent."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.kernels.simd import LANES
from backforce.placement.constraints import EMPTY, NONE
from backforce.placement.judging import Like, in_turn, judged, scored_intact, without_each
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.large_models import ROUGH
from backforce.placement.scoring.select import NO_START, Limits, Scoring
from backforce.placement.swaps import ANY_SLOT, Way, every_swap, for_slot, listed
from backforce.search.plans import Plan, together

# Effort is counted in nominal seconds, never on a clock, so that any machine gives the same result.
_STEP_SECONDS, _STEP_SECONDS_A_SWAP = 6e-4, 2e-8
# Layouts that take longer than this are slow. Their steps are few and wide, for ranks to share.
_SLOW = 3e-3
# Early drops leave about this many of a layout's losses to be scored.
_USUAL_LOSSES = 3
# A step must gain this share to count.
_LEAST_GAIN, _LEAST_SLOW_GAIN = 1e-10, 1e-3
# The last descent tries every swap if that is this cheap.
_EVERY_SWAP_SECONDS = 0.5
# A wide step tries as many moves as take this long, within these bounds for each sensor.
_WIDE_SECONDS, _FEWEST_MOVES, _MOST_MOVES = 1.7, 7, 21

Key = tuple[int, ...]
# From a layout and the sensors that must stay, to some moves.
Lister = Callable[[IndexArray, IndexArray], Plan[IndexArray]]


def usual_seconds(scoring: Scoring) -> float:
    """A nominal time for one layout of a descent."""
    return scoring.warm_seconds * _USUAL_LOSSES**scoring.criterion.lose_one


def is_slow(scoring: Scoring) -> bool:
    return usual_seconds(scoring) > _SLOW


def wide_seconds(scoring: Scoring) -> float:
    """A nominal time for the layouts of a wide step."""
    sweep = scoring.constraints.slots * usual_seconds(scoring)
    return float(np.clip(_WIDE_SECONDS, _FEWEST_MOVES * sweep, _MOST_MOVES * sweep))


class Descent:
    """Remembers every layout that it scores.

    Where layouts are quick, each step tries one way to move, in the order of their recent gains.
    Where they are slow, each tries all ways at once.
    """

    def __init__(self, scoring: Scoring, limits: Limits, random: np.random.Generator) -> None:
        self.scoring, self.limits, self.random = scoring, limits, random
        self.constraints = constraints = scoring.within(limits)
        self.slow, self.spent, self.limit = is_slow(scoring), 0.0, np.inf
        swaps = constraints.slots * len(constraints.kind_of)
        self.step = _STEP_SECONDS + _STEP_SECONDS_A_SWAP * swaps
        self._can_try_all = swaps * usual_seconds(scoring) < _EVERY_SWAP_SECONDS
        self.seen: dict[Key, float] = {}
        self._bounds: dict[Key, float] = {}
        self._tables: dict[Key, Array] = {}
        self._starts: dict[Key, Array] = {}
        self._failed: set[tuple[int, int]] = set()
        self._ways = [
            Way(best=1),
            Way(nearest=3),
            Way(rings=3),
            Way(additions=2 * constraints.slots),
        ]
        self._gains = np.array([1.0, 0.5, 0.25, 0.75])

    def best(self) -> IndexArray:
        return np.array(min(self.seen, key=self.seen.__getitem__), np.int64)

    def ranking(self) -> Ranking:
        shape = len(self.seen), self.constraints.slots
        layouts = np.array(list(self.seen), np.int64).reshape(shape)
        values = np.array(list(self.seen.values()))
        return Ranking.of(layouts, values, len(self.seen.keys() | self._bounds.keys()))

    def seed(self) -> int:
        return int(self.random.integers(2**32))

    def score(
        self, layouts: IndexArray, bar: float = np.inf, like: IndexArray = NONE
    ) -> Plan[Array]:
        """A layout that cannot come below `bar` may get only a lower bound."""
        keys = [tuple(layout) for layout in np.sort(layouts, axis=1).tolist()]
        seen, bounds = self.seen, self._bounds
        new = [k for k in dict.fromkeys(keys) if k not in seen and bounds.get(k, 0.0) < bar]
        if new:
            guide = self._like(like) if len(like) else None
            found = yield from judged(self.scoring, np.array(new, np.int64), bar, guide)
            self.spent += found.seconds
            for key, value, complete in zip(
                new, found.values.tolist(), found.complete, strict=True
            ):
                (seen if complete else bounds)[key] = value
            for number in np.flatnonzero(found.complete) if found.table[0].size > 1 else ():
                self._tables[new[number]] = found.table[number]
        return np.array([seen[key] if key in seen else bounds.get(key, np.inf) for key in keys])

    def _guessed(self, layouts: IndexArray, bar: float, like: IndexArray) -> Plan[Array]:
        """Rough scores, which are counted but never ranked."""
        found = yield from judged(self.scoring, layouts, bar, self._like(like), rough=True)
        self._bounds.update((tuple(layout), 0.0) for layout in np.sort(layouts, axis=1).tolist())
        self.spent += found.seconds
        return found.values

    def _like(self, layout: IndexArray) -> Like:
        """A table with one entry says nothing, and is not kept."""
        key = tuple(layout.tolist())
        return Like(layout, self._tables.get(key, np.ones((1, 1))), self._starts.get(key, NO_START))

    def descend(
        self,
        layout: IndexArray,
        held: IndexArray = NONE,
        thorough: bool = False,
        steps: float = np.inf,
    ) -> Plan[IndexArray]:
        """While some sensors are `held`, only the best way is tried."""
        if self.scoring.goes_in_turn:
            yield from self._in_turn(layout, np.inf, NONE)
        [value] = yield from self.score(layout[None])
        while self.spent < self.limit and (steps := steps - 1) >= 0:
            self.spent += self.step
            for number, lister in self._listers(len(held) > 0, thorough):
                self.spent += _STEP_SECONDS / 2
                moves, old = (yield from lister(layout, held)), value
                layout, value = yield from self._best_of(layout, value, moves)
                gain = 1 - value / old if old else 0.0
                if number is not None:
                    self._gains[number] += 0.6 * (gain - self._gains[number])
                if (
                    gain > (_LEAST_SLOW_GAIN if self.slow else _LEAST_GAIN)
                    or self.spent >= self.limit
                ):
                    break
            else:
                break
        return layout

    def _listers(self, one: bool, thorough: bool) -> Iterator[tuple[int | None, Lister]]:
        """Ever wider lists, for as long as none helps."""
        if self.slow:
            yield None, partial(self._wide, thorough)
        else:
            for number in np.argsort(-self._gains, kind="stable").tolist():
                yield number, partial(self._listed, self._ways[number])
                if one:
                    return
            if thorough and self.scoring.has_screen:
                yield None, partial(self._under_true_spectra, self.constraints.slots, 2)
            yield None, partial(self._listed, Way(best=4, rings=8))
        if self.constraints.fewest < self.constraints.slots:
            yield None, self._removals
        if thorough and self._can_try_all:
            yield None, self._every_swap

    def _wide(self, thorough: bool, layout: IndexArray, held: IndexArray) -> Plan[IndexArray]:
        scoring, slots, seconds = self.scoring, len(layout), wide_seconds(self.scoring)
        moves = np.clip(seconds / usual_seconds(scoring) / slots, _FEWEST_MOVES, _MOST_MOVES)
        each = float(moves) / _FEWEST_MOVES
        way = Way(round(each), round(each), round(2 * each), round(2 * each * slots))
        plans = [self._listed(way, layout, held)]
        if scoring.has_screen:
            count = slots if thorough else -int(-0.3 * seconds // scoring.screen_seconds[1])
            plans.append(self._under_true_spectra(count, round(each), layout, held))
        if thorough:
            # What failed beside other sensors may help now.
            self._failed.clear()
        return np.concatenate((yield from together(plans)))

    def _listed(self, way: Way, layout: IndexArray, held: IndexArray) -> Plan[IndexArray]:
        lose_one, like = self.scoring.criterion.lose_one, self._like(layout)
        hurt = self.scoring.combined(like.table) if lose_one else np.empty(0)
        plans: list[Plan[Any]] = [
            _one((listed, self.limits, layout, like.start, held, hurt, way, self.seed()))
        ]
        if way.additions and not lose_one:
            plans.append(self._losses(layout))
        row, *losses = yield from together(plans)
        moves = row.reshape(-1, 2).astype(np.int64)
        if ANY_SLOT in moves[:, 0]:
            # The screen overrates a sensor's loss, which the others soon make up for.
            missed = np.where(
                layout == EMPTY, -np.inf, (losses[0] if losses else hurt)[: len(layout)]
            )
            order = np.argsort(missed, kind="stable")
            order = order[~np.isin(layout[order], held)]
            free = np.flatnonzero(moves[:, 0] == ANY_SLOT)
            # Half of them go to the eighth that is least missed.
            moves[free, 0] = order[
                ((np.arange(len(free)) / len(free)) ** 2 * len(order) / 2).astype(int)
            ]
        return moves

    def _losses(self, layout: IndexArray) -> Plan[Array]:
        """The objective without each sensor."""
        whole = self.constraints.with_installed(layout[None])
        rests = without_each(whole)[0, : len(layout)]
        table, seconds = yield from scored_intact(
            self.scoring, rests, None, self._like(layout), ROUGH
        )
        self.spent += seconds
        return self.scoring.combined(table)

    def _under_true_spectra(
        self, count: int, others: int, layout: IndexArray, _: IndexArray
    ) -> Plan[IndexArray]:
        """The screen's choices for so many slots."""
        first = max(int(np.count_nonzero(layout == EMPTY)) - 1, 0)
        slots = self.random.permutation(np.arange(first, len(layout)))[:count].tolist()
        rows = yield [(for_slot, self.limits, layout, slot, others, self.seed()) for slot in slots]
        self.spent += len(slots) * self.scoring.screen_seconds[1]
        moves = [(slot, one) for slot, row in zip(slots, rows, strict=True) for one in row]
        return np.array(moves, np.int64).reshape(-1, 2)

    def _removals(self, layout: IndexArray, _: IndexArray) -> Plan[IndexArray]:
        yield []
        return np.column_stack([np.arange(len(layout)), np.full(len(layout), EMPTY)])

    def _every_swap(self, layout: IndexArray, held: IndexArray) -> Plan[IndexArray]:
        self._failed.clear()
        row = yield from _one((every_swap, self.limits, layout, held))
        return row.reshape(-1, 2).astype(np.int64)

    def _best_of(
        self, layout: IndexArray, value: float, moves: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        """The best single move, or several good ones together."""
        moves = (
            moves[np.sort(np.unique(moves, axis=0, return_index=True)[1])] if self.slow else moves
        )
        if self._failed:
            pairs = zip(layout[moves[:, 0]].tolist(), moves[:, 1].tolist(), strict=True)
            moves = moves[np.array([pair not in self._failed for pair in pairs], bool)]
        layouts = without_each(layout[None])[0][moves[:, 0]]
        layouts[np.arange(len(moves)), moves[:, 0]] = moves[:, 1]
        legal = self.constraints.admits(layouts)
        score = self._guessed if self.scoring.goes_in_turn else self.score
        moves, values = moves[legal], (yield from score(layouts[legal], value, layout))
        if self.slow:
            failed = moves[values >= value]
            self._failed.update(
                zip(layout[failed[:, 0]].tolist(), failed[:, 1].tolist(), strict=True)
            )
        better = moves[np.argsort(values, kind="stable")[: (values < value).sum()]]
        if not len(better):
            return layout, value
        combine = self._in_turn if self.scoring.goes_in_turn else self._together
        return (yield from combine(layout, value, better))

    def _together(
        self, layout: IndexArray, value: float, moves: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        """The best of the layouts that make ever more of these moves."""
        steps, most = [layout], len(layout) if self.slow else LANES + 1
        moved: set[int] = set()
        for slot, candidate in moves.tolist():
            free = candidate == EMPTY or candidate not in steps[-1]
            if free and slot not in moved and len(moved) < most:
                moved.add(slot)
                steps.append(np.where(np.arange(len(layout)) == slot, candidate, steps[-1]))
        layouts = np.array(steps)
        layouts = layouts[self.constraints.admits(layouts)]
        # Most of these win, so ranks that wait would gain nothing from early drops.
        values = yield from self.score(layouts, np.inf if self.slow else value, layout)
        return np.sort(layouts[values.argmin()]), values.min()

    def _in_turn(
        self, layout: IndexArray, value: float, moves: IndexArray
    ) -> Plan[tuple[IndexArray, float]]:
        like = yield from in_turn(self.scoring, self.limits, self._like(layout), moves)
        key = tuple(like.layout.tolist())
        self._tables[key], self._starts = like.table, {key: like.start}
        return like.layout, self.seen.setdefault(
            key, float(self.scoring.combined(like.table).max())
        )


def _one(task: tuple[Any, ...]) -> Plan[Array]:
    return (yield [task])[0]
