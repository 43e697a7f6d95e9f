"""One trial: from a proposal, descend by swaps; then perturb the best layout and descend again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.kernels.simd import LANES
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.interface import Scorer, without_each
from backforce.placement.scoring.required_sensors import essentials
from backforce.placement.scoring.select import Scoring
from backforce.placement.swaps import Moves

# Effort is counted in nominal seconds, never on a clock, so that any machine gives the same result.
_LEAST_EFFORT, _MOST_EFFORT, _USUAL_EVALUATIONS = 0.12, 1.0, 3000
_STEP_SECONDS, _STEP_SECONDS_A_SWAP = 6e-4, 2e-8
_ATTEMPTS, _BY_CHANCE = 40, 10
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """Its result depends on the seed, its number and its proposal, and on nothing else."""

    scoring: Scoring
    constraints: Constraints
    seed: int
    refine: bool = True

    def __call__(self, number: int, proposal: IndexArray) -> Ranking:
        random = generator(self.seed, number, "local search")
        walk = self._walk(self.scoring.scorer, random)
        if not self.refine:
            if (layout := self.constraints.repaired(proposal, random)) is not None:
                walk.score(layout[None])
        elif (layout := walk.feasible_near(proposal)) is not None:
            # Only some trials follow the proxy, since it leads them all the same way.
            if (proxy := self.scoring.proxy) is not None and number % 8 in (0, 1, 7):
                rough = self._walk(proxy, random)
                rough.run(layout)
                walk.score(rough.ranking().layouts[:1])
            walk.run(walk.best())
        return walk.ranking()

    def _walk(self, scorer: Scorer, random: np.random.Generator) -> "_Walk":
        moves = Moves(scorer, self.constraints, self.scoring.candidate_set.directions, random)
        spares = self.scoring.criterion.lose_one
        return _Walk(
            moves,
            partial(essentials, self.scoring.optimal_scorer, self.constraints, random, spares),
        )


def perturbed(
    layout: IndexArray, constraints: Constraints, random: np.random.Generator
) -> IndexArray:
    """A proposal of a few new sensors, of any kind, and then of as much of the layout as fits."""
    groups = [members for members in constraints.members if len(members)]
    count = random.integers(1, max(2, len(layout) // 3) + 1)
    new = [random.choice(groups[random.integers(len(groups))]) for _ in range(count)]
    kept = random.permutation(layout[layout != EMPTY])[1:]
    return np.concatenate([new, kept]).astype(np.int64)


class _Walk:
    def __init__(self, moves: Moves, essentials: Callable[[], IndexArray]) -> None:
        self.essentials = essentials
        self.moves, self.scorer, self.constraints = moves, moves.scorer, moves.constraints
        self.random, self.seconds = moves.random, moves.scorer.seconds
        self.seen: dict[tuple[int, ...], float] = {}
        self.spent = 0.0
        self.step = _STEP_SECONDS + _STEP_SECONDS_A_SWAP * self.constraints.slots * len(
            self.constraints.kind_of
        )
        self.effort = np.clip(_USUAL_EVALUATIONS * self.seconds, _LEAST_EFFORT, _MOST_EFFORT)
        # However slow the scorer, a first descent gets far enough to move each sensor a few times.
        self.limit = max(1.5 * self.effort, 12 * self.constraints.slots * self.seconds)

    def best(self) -> IndexArray:
        return np.array(min(self.seen, key=self.seen.__getitem__), np.int64)

    def ranking(self) -> Ranking:
        layouts = np.array(list(self.seen), np.int64).reshape(
            len(self.seen), self.constraints.slots
        )
        return Ranking.of(layouts, np.array(list(self.seen.values())), len(self.seen))

    def score(self, layouts: IndexArray) -> Array:
        keys = [tuple(layout) for layout in np.sort(layouts, axis=1).tolist()]
        new = [key for key in dict.fromkeys(keys) if key not in self.seen]
        if new:
            values = self.scorer(self.constraints.with_installed(np.array(new, np.int64)))
            self.seen.update(zip(new, values.tolist(), strict=True))
            self.spent += len(new) * self.seconds
        return np.array([self.seen[key] for key in keys])

    def feasible_near(self, proposal: IndexArray) -> IndexArray | None:
        """Give up more and more of the proposal until the layout can be inverted. Where chance
        does not get there, start again with the essential sensors first."""
        given = proposal
        for attempt in range(_ATTEMPTS):
            self.spent += self.step
            proposal = given if attempt == _BY_CHANCE else proposal
            first = self.essentials() if attempt >= _BY_CHANCE and attempt % 4 != 3 else _NONE
            layout = self.constraints.repaired(np.append(first, proposal), self.random)
            if layout is None and attempt % 4 == 3:
                layout = self.constraints.packed(self.random)
            if layout is not None and np.isfinite(self.score(layout[None])[0]):
                return layout
            proposal = self.random.permutation(proposal[proposal != EMPTY])[1:]
        return None

    def run(self, layout: IndexArray) -> None:
        if np.isinf(self.score(layout[None])[0]):
            return
        self._descend(layout)
        self.limit = 1.1 * self.effort
        while self.spent < self.effort:
            best = self.best()
            if (
                start := self.feasible_near(perturbed(best, self.constraints, self.random))
            ) is not None:
                # Unless the rest adapts to the new sensors first, they are often just swapped back.
                if self.random.random() < 0.5:
                    start = self._descend(start, np.setdiff1d(start, best))
                self._descend(start)

    def _descend(self, layout: IndexArray, held: IndexArray = _NONE) -> IndexArray:
        value = self.score(layout[None])[0]
        while self.spent < self.limit:
            self.spent += self.step
            for moves in self.moves.from_layout(layout, held):
                self.spent += _STEP_SECONDS / 2
                better, lower = self._best_of(layout, value, moves)
                self.moves.gained(1 - lower / value if value else 0.0)
                if lower < value * (1 - 1e-10) or self.spent >= self.limit:
                    layout, value = better, lower
                    break
            else:
                break
        return layout

    def _best_of(
        self, layout: IndexArray, value: float, moves: IndexArray
    ) -> tuple[IndexArray, float]:
        """The best single move, or several good ones together."""
        layouts = without_each(layout[None])[0][moves[:, 0]]
        layouts[np.arange(len(moves)), moves[:, 0]] = moves[:, 1]
        legal = self.constraints.admits(layouts)
        moves, values = moves[legal], self.score(layouts[legal])
        steps = [layout]
        moved: set[int] = set()
        for slot, candidate in moves[np.argsort(values, kind="stable")[: (values < value).sum()]]:
            free = candidate == EMPTY or candidate not in steps[-1]
            if free and slot not in moved and len(moved) <= LANES:
                moved.add(slot)
                steps.append(np.where(np.arange(len(layout)) == slot, candidate, steps[-1]))
        if not moved:
            return layout, value
        layouts = np.array(steps)
        layouts = layouts[self.constraints.admits(layouts)]
        values = self.score(layouts)
        return np.sort(layouts[values.argmin()]), values.min()
