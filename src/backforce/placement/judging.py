"""Plans that score layouts: fast, with early drops, or exactly, by the code of `analyse`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.kernels.simd import LANES
from backforce.placement.constraints import EMPTY, NONE
from backforce.placement.scoring.large_models import ROUGH
from backforce.placement.scoring.select import NO_START, Limits, Scoring
from backforce.search.plans import Plan, alone

# A task takes about this many nominal seconds, or this many times its set-up, or one layout.
_TASK_SECONDS, _TASK_SETUPS = 0.06, 3
# It has so many draws, or fewer if it must make their spectra, which takes longer than a filter.
_COLUMNS_A_TASK, _SPECTRA_A_TASK, _MOST_MEMBERS_A_TASK = 32, 8, 16
# The losses this close to the worst, by the fast scorer, are analysed exactly.
_RIVAL_LOSS, _MOST_LOSSES = 0.98, 3


def without_each(layouts: IndexArray) -> IndexArray:
    """[layout, lost slot, slot]: each layout with one slot emptied."""
    return np.where(np.eye(layouts.shape[1], dtype=bool), EMPTY, layouts[:, None, :])


class Judged(NamedTuple):
    """`table` is by [layout, lost slot, column], with one lost slot unless sensors may be lost.

    Where a layout is not `complete`, its value is only a lower bound.
    """

    values: Array
    complete: Mask
    table: Array
    seconds: float


class Like(NamedTuple):
    """A layout that others differ little from, its `Judged.table`, and any `Scoring.start_of`."""

    layout: IndexArray
    table: Array
    start: Array = NO_START


def _intact(
    scoring: Scoring,
    layouts: IndexArray,
    columns: IndexArray,
    near: IndexArray,
    start: Array,
    bar: float,
) -> Array:
    with scoring.near(near, start, bar):
        return scoring.intact(layouts, columns).ravel()


def scored_intact(
    scoring: Scoring,
    layouts: IndexArray,
    columns: IndexArray | None = None,
    like: Like | None = None,
    bar: float = np.inf,
) -> Plan[tuple[Array, float]]:
    """[layout, column] with no sensor lost, and the nominal time that it took.

    Large filters start from those of a layout `like` them, as in `Scoring.near`.
    """
    columns = np.arange(scoring.columns) if columns is None else columns
    parts, seconds, near, start = [], 0.0, NONE, NO_START
    if like is not None and scoring.is_large:
        near, start = scoring.constraints.with_installed(like.layout[None])[0], like.start
    width = _SPECTRA_A_TASK if scoring.seconds_for(columns[:1], False)[0] else _COLUMNS_A_TASK
    for first in range(0, len(columns), width):
        block = slice(first, first + width)
        setup, each = scoring.seconds_for(columns[block], len(near) > 0)
        step = max(int(max(_TASK_SECONDS, _TASK_SETUPS * setup) / each), 1)
        step -= step % LANES * (step > LANES)
        parts += [(slice(low, low + step), block) for low in range(0, len(layouts), step)]
        seconds += len(layouts) * each + -(-len(layouts) // step) * setup
    table = np.empty((len(layouts), len(columns)))
    rows = yield [
        (_intact, layouts[some], columns[block], near, start, bar) for some, block in parts
    ]
    for part, row in zip(parts, rows, strict=True):
        table[part] = row.reshape(table[part].shape)
    return table, seconds


def judged(
    scoring: Scoring,
    layouts: IndexArray,
    bar: float = np.inf,
    like: Like | None = None,
    rough: bool = False,
) -> Plan[Judged]:
    """Score layouts, and drop each as soon as it cannot come below `bar`.

    The losses and columns that are worst for a layout `like` them go first.
    No entry is negative, so those that are missing count as zero in a lower bound.
    Large filters may be only `rough`, which bounds their cost.
    """
    layouts, lose_one = scoring.constraints.with_installed(layouts), scoring.criterion.lose_one
    stop = ROUGH if rough else bar
    if not lose_one and (scoring.columns == 1 or like is None):
        table, seconds = yield from scored_intact(scoring, layouts, None, like, stop)
        return Judged(scoring.combined(table), np.ones(len(table), bool), table[:, None], seconds)
    count, slots = layouts.shape
    columns, losses = np.arange(scoring.columns), np.zeros((count, 1), np.int64)
    waves = [(slice(1), slice(None))]
    if lose_one:
        hurt = np.zeros(layouts.shape)
        if like is not None:
            [near] = scoring.constraints.with_installed(like.layout[None])
            order, same = np.argsort(np.argsort(like.table.sum(axis=1))), layouts[..., None] == near
            # Nothing is known of a new sensor, so it comes second.
            hurt = np.where(same.any(axis=2), order[same.argmax(axis=2)], len(near) - 1.5)
        losses = np.argsort(np.where(layouts == EMPTY, np.inf, -hurt), axis=1, kind="stable")
        waves = [(part, slice(None)) for part in (slice(1), slice(1, 4), slice(4, slots))]
    if like is not None and scoring.columns > 1:
        columns, few = np.argsort(-like.table.max(axis=0), kind="stable"), -(-scoring.columns // 4)
        waves[:1] = [(slice(1), slice(few)), (slice(1), slice(few, None))]
    waves = waves if bar < np.inf else [(slice(None), slice(None))]
    table, seconds = np.zeros((count, losses.shape[1], scoring.columns)), 0.0
    values = np.where((layouts != EMPTY).sum(axis=1) > lose_one, 0.0, np.inf)
    complete = np.ones(count, bool)
    for ranks, wanted in waves:
        complete &= (values < bar) | np.isinf(values)
        alive = np.flatnonzero(values < bar)
        numbers, lost = np.repeat(alive, losses[:, ranks].shape[1]), losses[alive, ranks].ravel()
        rests = layouts[numbers]
        if lose_one:
            there = layouts[numbers, lost] != EMPTY
            numbers, lost, rests = numbers[there], lost[there], rests[there]
            rests[np.arange(len(rests)), lost] = EMPTY
        if len(rests):
            found, spent = yield from scored_intact(scoring, rests, columns[wanted], like, stop)
            table[numbers[:, None], lost[:, None], columns[wanted]] = found
            values[alive], seconds = scoring.combined(table[alive]).max(axis=1), seconds + spent
    return Judged(values, complete, table, seconds)


def in_turn(scoring: Scoring, limits: Limits, like: Like, moves: IndexArray) -> Plan[Like]:
    """Make each move that helps after those before it, trying one for each sensor at most.

    It is one task, since every large filter starts from the last one.
    """
    [row] = yield [(_in_turn, limits, like.layout, like.start, moves)]
    slots = len(like.layout)
    losses = (slots + scoring.constraints.installed) ** scoring.criterion.lose_one
    layout, table, start = np.split(row, [slots, slots + losses * scoring.columns])
    return Like(layout.astype(np.int64), table.reshape(losses, -1), start)


def _in_turn(
    scoring: Scoring, limits: Limits, layout: IndexArray, start: Array, moves: IndexArray
) -> Array:
    constraints, before, tries = scoring.within(limits), layout, len(layout)
    with scoring.near(constraints.with_installed(layout[None])[0], start):
        best = alone(judged(scoring, layout[None]), scoring)
        for slot, candidate in moves.tolist():
            other = np.append(layout, candidate)
            other = np.sort(np.delete(other, np.argmax(other == before[slot])))[None]
            if tries and before[slot] in layout and constraints.admits(other)[0]:
                plan = judged(scoring, other, best.values[0], Like(layout, best.table[0]))
                found, tries = alone(plan, scoring), tries - 1
                if found.values[0] < best.values[0]:
                    layout, best = other[0], found
        start = scoring.start_of(constraints.with_installed(layout[None])[0])
    return np.concatenate([layout, best.table.ravel(), start])


@dataclass(frozen=True, eq=False)
class FullScorer:
    """The objective of layouts of added sensors, on this rank alone."""

    scoring: Scoring

    @property
    def seconds(self) -> float:
        constraints, lose_one = self.scoring.constraints, self.scoring.criterion.lose_one
        return self.scoring.seconds * (constraints.slots + constraints.installed) ** lose_one

    def __call__(self, layouts: IndexArray) -> Array:
        return alone(judged(self.scoring, layouts), self.scoring).values


def _terms(scoring: Scoring, case: int, layout: IndexArray, members: IndexArray) -> Array:
    channels = scoring.candidate_set.channels_of(layout)
    return scoring.cases[case].exact.terms(channels, members).ravel()


def exact_seconds(scoring: Scoring) -> float:
    """A nominal time for `exactly`."""
    return sum(case.exact.seconds(case.columns) for case in scoring.cases)


def analysed(scoring: Scoring, layout: IndexArray, members: range) -> Plan[list[list[Array]]]:
    """The terms of a layout of added sensors, as [rival loss][case][member, term]."""
    whole = scoring.constraints.with_installed(layout[None, layout != EMPTY])
    rests = whole
    if scoring.criterion.lose_one:
        found = yield from judged(scoring, layout[None, layout != EMPTY])
        values = scoring.combined(found.table[0])
        worst = np.argsort(-values, kind="stable")[:_MOST_LOSSES]
        rests = without_each(whole)[0, worst[values[worst] >= _RIVAL_LOSS * values.max()]]
    step = int(np.clip(0.2 / scoring.cases[0].exact.analysing, 1, _MOST_MEMBERS_A_TASK))
    blocks = [np.array(members[first : first + step]) for first in range(0, len(members), step)]
    cases = range(len(scoring.cases))
    rows = iter((yield [(_terms, c, rest, b) for rest in rests for c in cases for b in blocks]))
    return [
        [np.vstack([next(rows).reshape(len(block), -1) for block in blocks]) for _ in cases]
        for _ in rests
    ]


def exactly(scoring: Scoring, layout: IndexArray) -> Plan[Array]:
    """Each load case's objective, after any worst loss, as `analyse` will have it."""
    if all(case.fast_is_final for case in scoring.cases):
        found = yield from judged(scoring, layout[None, layout != EMPTY])
        # A lone sensor that may be lost has no entries, and an infinite value.
        by_loss = scoring.by_case(found.table[0] + (0 if found.table.any() else found.values[0]))
    else:
        terms = yield from analysed(scoring, layout, scoring.criterion.members)
        pairs = [zip(scoring.cases, loss, strict=True) for loss in terms]
        by_loss = np.array([[case.criterion.value(own) for case, own in loss] for loss in pairs])
    return by_loss[scoring.over_cases(by_loss).argmax()]
