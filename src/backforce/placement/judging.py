"""Plans that score layouts: fast, with early drops, or exactly, by the code of `analyse`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.kernels.simd import LANES
from backforce.placement.constraints import EMPTY
from backforce.placement.scoring.select import Scoring
from backforce.search.plans import Plan, alone

# A task takes about this many nominal seconds, or one layout if that takes longer.
_TASK_SECONDS, _COLUMNS_A_TASK, _MOST_MEMBERS_A_TASK = 0.04, 32, 16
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


def _intact(scoring: Scoring, layouts: IndexArray, columns: IndexArray) -> Array:
    return scoring.intact(layouts, columns).ravel()


def scored_intact(
    scoring: Scoring, layouts: IndexArray, columns: IndexArray | None = None
) -> Plan[tuple[Array, float]]:
    """[layout, column] with no sensor lost, and the nominal time that it took."""
    columns = np.arange(scoring.columns) if columns is None else columns
    parts, seconds = [], 0.0
    for first in range(0, len(columns), _COLUMNS_A_TASK):
        block = slice(first, first + _COLUMNS_A_TASK)
        setup, each = scoring.seconds_for(columns[block])
        step = max(int(max(_TASK_SECONDS, 2 * setup) / each), 1)
        step -= step % LANES * (step > LANES)
        parts += [(slice(low, low + step), block) for low in range(0, len(layouts), step)]
        seconds += len(layouts) * each + -(-len(layouts) // step) * setup
    table = np.empty((len(layouts), len(columns)))
    rows = yield [(_intact, layouts[some], columns[block]) for some, block in parts]
    for part, row in zip(parts, rows, strict=True):
        table[part] = row.reshape(table[part].shape)
    return table, seconds


def judged(
    scoring: Scoring,
    layouts: IndexArray,
    bar: float = np.inf,
    like: tuple[IndexArray, Array] | None = None,
) -> Plan[Judged]:
    """Score layouts, and drop each as soon as it cannot come below `bar`.

    The losses and columns that are worst for a layout `like` them, given with its table, go first.
    No entry is negative, so those that are missing count as zero in a lower bound.
    """
    layouts, lose_one = scoring.constraints.with_installed(layouts), scoring.criterion.lose_one
    if not lose_one and (scoring.columns == 1 or like is None):
        table, seconds = yield from scored_intact(scoring, layouts)
        return Judged(scoring.combined(table), np.ones(len(table), bool), table[:, None], seconds)
    count, slots = layouts.shape
    columns, losses = np.arange(scoring.columns), np.zeros((count, 1), np.int64)
    waves = [(slice(1), slice(None))]
    if lose_one:
        hurt = np.zeros(layouts.shape)
        if like is not None:
            others, sizes = (
                scoring.constraints.with_installed(like[0][None])[0],
                like[1].sum(axis=1),
            )
            order, same = np.argsort(np.argsort(sizes)), layouts[..., None] == others
            # Nothing is known of a new sensor, so it comes second.
            hurt = np.where(same.any(axis=2), order[same.argmax(axis=2)], len(others) - 1.5)
        losses = np.argsort(np.where(layouts == EMPTY, np.inf, -hurt), axis=1, kind="stable")
        waves = [(part, slice(None)) for part in (slice(1), slice(1, 4), slice(4, slots))]
    if like is not None and scoring.columns > 1:
        columns, few = np.argsort(-like[1].max(axis=0), kind="stable"), -(-scoring.columns // 4)
        waves[:1] = [(slice(1), slice(few)), (slice(1), slice(few, None))]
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
            found, spent = yield from scored_intact(scoring, rests, columns[wanted])
            table[numbers[:, None], lost[:, None], columns[wanted]] = found
            values[alive], seconds = scoring.combined(table[alive]).max(axis=1), seconds + spent
    return Judged(values, complete, table, seconds)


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


def exactly(scoring: Scoring, layout: IndexArray, fast: bool = False) -> Plan[Array]:
    """Each load case's objective, after any worst loss, as `analyse` will have it."""
    if fast or all(case.fast_is_final for case in scoring.cases):
        found = yield from judged(scoring, layout[None, layout != EMPTY])
        # A lone sensor that may be lost has no entries, and an infinite value.
        by_loss = scoring.by_case(found.table[0] + (0 if found.table.any() else found.values[0]))
    else:
        terms = yield from analysed(scoring, layout, scoring.criterion.members)
        pairs = [zip(scoring.cases, loss, strict=True) for loss in terms]
        by_loss = np.array([[case.criterion.value(own) for case, own in loss] for loss in pairs])
    return by_loss[scoring.over_cases(by_loss).argmax()]
