"""What the search needs of an objective, and the worst case with one sensor lost."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.placement.constraints import EMPTY


class Scorer(Protocol):
    """Scores of layouts (rows of sensor numbers, -1 for none); infinite where infeasible."""

    @property
    def seconds(self) -> float:
        """A nominal time for one layout."""

    def __call__(self, layouts: IndexArray) -> Array: ...

    def changes(self, layout: IndexArray) -> Array:
        """[slot, sensor]: a cheap guess whose order says which swaps to try first."""


def without_each(layouts: IndexArray) -> IndexArray:
    """[layout, lost slot, slot]: each layout with one slot emptied."""
    return np.where(np.eye(layouts.shape[1], dtype=bool), EMPTY, layouts[:, None, :])


@dataclass(frozen=True, eq=False)
class LoseOne:
    """The worst score when any one sensor fails and the filter is designed anew without it."""

    scorer: Scorer
    sensors: int

    @property
    def seconds(self) -> float:
        return self.scorer.seconds * self.sensors

    def __call__(self, layouts: IndexArray) -> Array:
        worst, reduced = np.zeros(len(layouts)), without_each(layouts)
        for slot in range(layouts.shape[1]):
            alive = np.isfinite(worst) & (layouts[:, slot] != EMPTY)
            worst[alive] = np.maximum(worst[alive], self.scorer(reduced[alive, slot]))
        return np.where((layouts != EMPTY).sum(axis=1) < 2, np.inf, worst)

    def changes(self, layout: IndexArray) -> Array:
        """The worst of the estimates for the few losses that hurt most."""
        reduced = without_each(layout[None])[0]
        values = np.where(layout == EMPTY, 0.0, self.scorer(reduced))
        estimates = []
        for lost in np.argsort(-values, kind="stable")[:4]:
            estimate = values[lost] + self.scorer.changes(reduced[lost])
            # Whichever sensor takes this slot is the one that is lost.
            estimate[lost] = 0.0
            estimates.append(estimate)
        return np.max(estimates, axis=0) - values.max()
