"""Which layouts are allowed: counts, prices and spacing.

A layout is a sorted row of candidate numbers, in which -1 is an empty slot. It lists only the
sensors to be added; those already installed are numbered after the candidates.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backforce.arrays import Array, IndexArray, Mask

EMPTY = -1
NONE = np.empty(0, np.int64)
# Prices add and positions subtract with rounding: 0.3 - 0.2 must count as a spacing of 0.1.
SLACK = 1e-9


@dataclass(frozen=True)
class Kind:
    """What one sensor of a kind costs, how many there may be, and how close to each other."""

    name: str = "sensor"
    price: float = 1.0
    at_least: int = 0
    at_most: int | None = None
    spacing: float = 0.0


@dataclass(frozen=True, eq=False)
class Constraints:
    """Between `fewest` and `most` of the candidates; candidate i is of `kinds[kind_of[i]]`."""

    kinds: tuple[Kind, ...]
    kind_of: IndexArray
    fewest: int
    most: int
    budget: float = math.inf
    spacing: float = 0.0
    positions: Array | None = None
    installed: int = 0

    @cached_property
    def members(self) -> list[IndexArray]:
        return [np.flatnonzero(self.kind_of == kind) for kind in range(len(self.kinds))]

    @cached_property
    def prices(self) -> Array:
        return np.array([kind.price for kind in self.kinds], float)

    @cached_property
    def at_least(self) -> IndexArray:
        return np.array([kind.at_least for kind in self.kinds])

    @cached_property
    def at_most(self) -> IndexArray:
        limits = [self.most if kind.at_most is None else kind.at_most for kind in self.kinds]
        return np.minimum(limits, [len(members) for members in self.members])

    @cached_property
    def _gaps(self) -> Array:
        """The least distance between sensors of two kinds."""
        own = np.diag([float(kind.spacing) for kind in self.kinds])
        return np.maximum(own, self.spacing) * (1 - SLACK)

    @cached_property
    def slots(self) -> int:
        """The most sensors that can be added."""
        affordable = min(self.budget * (1 + SLACK) / self.prices.min(), self.most)
        return int(min(affordable, self.at_most.sum()))

    def with_installed(self, layouts: IndexArray) -> IndexArray:
        installed = len(self.kind_of) + np.arange(self.installed)
        return np.hstack([layouts, np.tile(installed, (len(layouts), 1))])

    def padded(self, chosen: Iterable[int]) -> IndexArray:
        used = sorted(number for number in chosen if number != EMPTY)
        return np.array([EMPTY] * (self.slots - len(used)) + used, np.int64)

    def counts(self, layouts: IndexArray) -> IndexArray:
        """The number of sensors of each kind, along a new last axis in place of the slots."""
        kinds = np.where(layouts == EMPTY, -1, self.kind_of[layouts])
        return (kinds[..., None] == np.arange(len(self.kinds))).sum(axis=-2)

    def cost(self, layout: IndexArray) -> float:
        return float(self.counts(layout) @ self.prices)

    def admits(self, layouts: IndexArray) -> Mask:
        counts = self.counts(layouts)
        total = counts.sum(axis=1)
        good = ((counts >= self.at_least) & (counts <= self.at_most)).all(axis=1)
        good &= (total >= self.fewest) & (total <= self.most)
        good &= counts @ self.prices <= self.budget * (1 + SLACK)
        if self.positions is None or not self._gaps.any():
            ordered = np.sort(layouts, axis=1)
            twice = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] != EMPTY)
            return good & ~twice.any(axis=1)
        first, second = (layouts[:, side] for side in np.triu_indices(layouts.shape[1], 1))
        clash = self._too_close(first, second) & (first != EMPTY) & (second != EMPTY)
        return good & ~clash.any(axis=1)

    def _too_close(self, first: IndexArray, second: IndexArray) -> Mask:
        if self.positions is None or not self._gaps.any():
            return first == second
        squares = sum((axis[first] - axis[second]) ** 2 for axis in self.positions.T)
        gaps = self._gaps[self.kind_of[first], self.kind_of[second]]
        return (first == second) | (squares < gaps**2)

    def _blocked_by(self, chosen: IndexArray) -> Mask:
        close = self._too_close(chosen[:, None], np.arange(len(self.kind_of)))
        return close & (chosen != EMPTY)[:, None]

    def _cheapest_completion(self, counts: IndexArray) -> Array:
        """The least cost of an allowed layout with at least these counts; infinite if none."""
        counts = np.maximum(counts, self.at_least)
        possible = (counts <= self.at_most).all(axis=-1) & (counts.sum(axis=-1) <= self.most)
        cost, missing = counts @ self.prices, np.maximum(self.fewest - counts.sum(axis=-1), 0)
        for kind in np.argsort(self.prices):
            taken = np.clip(self.at_most[kind] - counts[..., kind], 0, missing)
            cost, missing = cost + taken * self.prices[kind], missing - taken
        return np.where(possible & (missing == 0), cost, np.inf)

    def _completable(self, counts: IndexArray) -> Mask:
        cost = self._cheapest_completion(counts)
        return np.isfinite(cost) & (cost <= self.budget * (1 + SLACK))

    def _open_kinds(self, counts: IndexArray) -> Mask:
        return self._completable(counts[..., None, :] + np.eye(len(self.kinds), dtype=np.int64))

    def replacements(self, layout: IndexArray) -> Mask:
        """[slot, candidate]: whether the candidate could take that slot."""
        blocked = self._blocked_by(layout)
        clear = blocked.sum(axis=0, dtype=np.int32) == blocked
        clear[:, layout[layout != EMPTY]] = False
        others = self.counts(layout) - self.counts(layout[:, None])
        return clear & self._open_kinds(others)[:, self.kind_of]

    def additions(self, layout: IndexArray) -> Mask:
        """Whether each candidate could be added."""
        clear = ~self._blocked_by(layout).any(axis=0)
        return clear & self._open_kinds(self.counts(layout))[self.kind_of]

    def is_full(self, counts: IndexArray) -> Mask:
        """Whether these counts per kind leave no room for another sensor."""
        return np.asarray(~self._open_kinds(counts).any(axis=-1))

    def repaired(self, proposal: Iterable[int], random: np.random.Generator) -> IndexArray | None:
        """Take the proposed sensors in order where the constraints allow, then fill up at random.

        Returns None at a dead end, which only spacing can cause.
        """
        chosen: list[int] = []
        counts, clear = np.zeros(len(self.kinds), np.int64), np.ones(len(self.kind_of), bool)
        remaining = (int(one) for one in proposal if one != EMPTY)
        while (allowed := clear & self._open_kinds(counts)[self.kind_of]).any():
            choice = next((one for one in remaining if allowed[one]), None)
            if choice is None:
                # Kind first, so that a kind with few places is drawn as often as the others.
                options = [group[allowed[group]] for group in self.members if allowed[group].any()]
                group = options[random.integers(len(options))]
                choice = int(group[random.integers(len(group))])
            chosen.append(choice)
            counts[self.kind_of[choice]] += 1
            clear &= ~self._blocked_by(np.array([choice]))[0]
        complete = len(chosen) >= self.fewest and (counts >= self.at_least).all()
        return self.padded(chosen) if complete else None

    def packed(self, random: np.random.Generator) -> IndexArray | None:
        """A layout filled from one side, which fits where random filling leaves gaps too wide."""
        if self.positions is None:
            return None
        along = self.positions @ random.normal(size=self.positions.shape[1])
        return self.repaired(np.lexsort((random.random(len(along)), along)), random)

    def mixes(self, counts: tuple[int, ...] = ()) -> Iterator[tuple[int, ...]]:
        """Every allowed combination of counts per kind."""
        kind, total = len(counts), sum(counts)
        if kind == len(self.kinds):
            yield counts
            return
        lowest = max(self.at_least[kind], self.fewest - total - self.at_most[kind + 1 :].sum())
        for count in range(lowest, self.at_most[kind] + 1):
            so_far = np.array([*counts, count] + [0] * (len(self.kinds) - kind - 1))
            if self._completable(so_far):
                yield from self.mixes((*counts, count))

    def obstacle(self) -> str | None:
        """Why no layout meets the counts and the budget, if that is so."""
        for kind, members in zip(self.kinds, self.members, strict=True):
            if kind.at_least > len(members):
                return (
                    f"at_least asks for {kind.at_least} of {kind.name}, but only {len(members)} "
                    "of its places remain; add places or lower at_least"
                )
        if self.at_least.sum() > self.most:
            return (
                f"the kinds' at_least add up to {self.at_least.sum()}, but only {self.most} "
                "sensors are to be added; raise the count or lower at_least"
            )
        if self.at_most.sum() < max(self.fewest, 1):
            return (
                f"{max(self.fewest, 1)} sensors are to be added, but the places that remain and "
                f"at_most allow only {self.at_most.sum()}; add places or lower the count"
            )
        cheapest = float(self._cheapest_completion(np.zeros(len(self.kinds), np.int64)))
        if cheapest > self.budget * (1 + SLACK):
            return (
                f"the cheapest allowed layout costs {cheapest:g}, above the budget of "
                f"{self.budget:g}; raise the budget or ask for fewer sensors"
            )
        return None
