"""Local search from one proposal: screen every swap, score the likeliest, take the best."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.design.rules import EMPTY, Rules
from backforce.design.scorers import Scorer, without_each
from backforce.kernels.placement import least_per_kind
from backforce.kernels.simd import LANES
from backforce.models.streams import generator

RUNNERS_UP = 10
# Nominal seconds: a trial restarts until it has spent the first, and stops at the second.
_LEAST_EFFORT, _MOST_EFFORT = 0.06, 1.5
_STEP_SECONDS, _WIDE_STEP_SECONDS = 1.5e-3, 8e-3
_ATTEMPTS = 40


@dataclass(frozen=True, eq=False)
class Ranking:
    """The best distinct feasible layouts seen, best first, and how many were scored in all."""

    layouts: IndexArray
    values: Array
    evaluations: int

    @classmethod
    def of(cls, layouts: IndexArray, values: Array, evaluations: int) -> "Ranking":
        order = np.argsort(values, kind="stable")
        kept: dict[bytes, int] = {}
        for index in order[np.isfinite(values[order])]:
            kept.setdefault(layouts[index].tobytes(), index)
            if len(kept) == RUNNERS_UP:
                break
        chosen = list(kept.values())
        return cls(layouts[chosen], values[chosen], evaluations)

    @classmethod
    def merged(cls, parts: "list[Ranking]") -> "Ranking":
        layouts = np.concatenate([part.layouts for part in parts])
        values = np.concatenate([part.values for part in parts])
        return cls.of(layouts, values, sum(part.evaluations for part in parts))

    def packed(self) -> Array:
        return np.append(self.evaluations, np.column_stack([self.values, self.layouts]))

    @classmethod
    def unpacked(cls, row: Array, slots: int) -> "Ranking":
        table = row[1:].reshape(-1, slots + 1)
        return cls(table[:, 1:].astype(np.int64), table[:, 0], int(row[0]))


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """One trial. Its result depends on the seed, its number and its wishes, and on nothing else."""

    scorer: Scorer
    rules: Rules
    seed: int
    refine: bool = True

    def __call__(self, number: int, wishes: IndexArray) -> Ranking:
        walk = _Walk(self.scorer, self.rules, generator(self.seed, number, "local search"))
        if not self.refine:
            layout = self.rules.repaired(wishes, walk.random)
            if layout is not None:
                walk.score(layout[None])
        elif (layout := walk.feasible_near(wishes)) is not None:
            walk.descend(layout)
            while walk.spent < _LEAST_EFFORT:
                layout = walk.feasible_near(shaken(walk.best(), self.rules, walk.random))
                if layout is not None:
                    walk.descend(layout)
        layouts = np.array(list(walk.seen), np.int64).reshape(len(walk.seen), self.rules.slots)
        return Ranking.of(layouts, np.array(list(walk.seen.values())), len(walk.seen))


def shaken(layout: IndexArray, rules: Rules, random: np.random.Generator) -> IndexArray:
    """Wishes for a few new sensors, of any kind, and then for as much of the layout as fits."""
    groups = [members for members in rules.members if len(members)]
    count = random.integers(1, max(2, len(layout) // 3) + 1)
    new = [random.choice(groups[random.integers(len(groups))]) for _ in range(count)]
    kept = random.permutation(layout[layout != EMPTY])[1:]
    return np.concatenate([new, kept]).astype(np.int64)


class _Walk:
    def __init__(self, scorer: Scorer, rules: Rules, random: np.random.Generator) -> None:
        self.scorer, self.rules, self.random = scorer, rules, random
        self.seen: dict[tuple[int, ...], float] = {}
        self.spent = 0.0
        # However slow the scorer, a trial gets far enough to move every sensor a few times.
        self.allowance = max(_MOST_EFFORT, 12 * rules.slots * scorer.seconds)

    def best(self) -> IndexArray:
        return np.array(min(self.seen, key=self.seen.__getitem__), np.int64)

    def score(self, layouts: IndexArray) -> Array:
        keys = [tuple(layout) for layout in np.sort(layouts, axis=1).tolist()]
        new = [key for key in dict.fromkeys(keys) if key not in self.seen]
        if new:
            values = self.scorer(self.rules.with_installed(np.array(new, np.int64)))
            self.seen.update(zip(new, values.tolist(), strict=True))
            self.spent += len(new) * self.scorer.seconds
        return np.array([self.seen[key] for key in keys])

    def feasible_near(self, wishes: IndexArray) -> IndexArray | None:
        """Give up more and more of the wishes until the layout can be inverted."""
        for attempt in range(_ATTEMPTS):
            self.spent += _STEP_SECONDS
            layout = self.rules.repaired(wishes, self.random)
            if layout is None and attempt % 4 == 3:
                layout = self.rules.packed(self.random)
            if layout is not None and np.isfinite(self.score(layout[None])[0]):
                return layout
            wishes = self.random.permutation(wishes[wishes != EMPTY])[1:]
        return None

    def descend(self, layout: IndexArray) -> None:
        value = self.score(layout[None])[0]
        while self.spent < self.allowance:
            self.spent += _STEP_SECONDS
            for moves in self._moves(layout):
                better, lower = self._best_of(layout, value, moves)
                if lower < value * (1 - 1e-10):
                    layout, value = better, lower
                    break
            else:
                return

    def _moves(self, layout: IndexArray) -> Iterator[IndexArray]:
        """Ever wider lists of (slot, candidate), for as long as none of them helps."""
        rules = self.rules
        allowed = rules.replacements(layout)
        # Empty slots are alike, and one can stand for all.
        allowed[np.flatnonzero(layout == EMPTY)[1:]] = False
        changes = self.scorer.changes(rules.with_installed(layout[None])[0])
        yield self._least(changes, allowed, 1)
        yield self._least(changes, allowed, 3)
        if rules.fewest < rules.slots:
            yield np.column_stack([np.arange(len(layout)), np.full(len(layout), EMPTY)])
        if rules.positions is not None:
            offsets = rules.positions[layout][:, None] - rules.positions
            same_kind = rules.kind_of[layout][:, None] == rules.kind_of
            yield self._least(np.einsum("ijk,ijk->ij", offsets, offsets), allowed & same_kind, 2)
        # The screening knows nothing of model errors or colour, so others get their chance.
        others = np.argwhere(allowed)
        count = max(int(_WIDE_STEP_SECONDS / self.scorer.seconds), 4 * len(layout))
        yield others[self.random.choice(len(others), min(count, len(others)), replace=False)]

    def _least(self, scores: Array, allowed: Mask, depth: int) -> IndexArray:
        best = np.empty((len(allowed), len(self.rules.kinds), depth), np.int64)
        least_per_kind(scores, allowed, self.rules.kind_of, best)
        return np.column_stack([np.nonzero(best != EMPTY)[0], best[best != EMPTY]])

    def _best_of(
        self, layout: IndexArray, value: float, moves: IndexArray
    ) -> tuple[IndexArray, float]:
        """The best single move, or several good ones together."""
        layouts = without_each(layout[None])[0][moves[:, 0]]
        layouts[np.arange(len(moves)), moves[:, 0]] = moves[:, 1]
        legal = self.rules.admits(layouts)
        moves, values = moves[legal], self.score(layouts[legal])
        steps, moved = [layout], set()
        for slot, candidate in moves[np.argsort(values, kind="stable")[: (values < value).sum()]]:
            free = candidate == EMPTY or candidate not in steps[-1]
            if free and slot not in moved and len(moved) <= LANES:
                moved.add(slot)
                steps.append(np.where(np.arange(len(layout)) == slot, candidate, steps[-1]))
        layouts = np.array(steps)
        layouts = layouts[self.rules.admits(layouts)]
        values = self.score(layouts)
        return np.sort(layouts[values.argmin()]), values.min()
