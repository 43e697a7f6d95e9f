"""The few best layouts among many."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray

RUNNERS_UP = 10


@dataclass(frozen=True, eq=False)
class Ranking:
    """The best distinct feasible layouts seen, best first, and how many were scored in all."""

    layouts: IndexArray
    values: Array
    evaluations: int

    @classmethod
    def empty(cls, slots: int) -> "Ranking":
        return cls(np.empty((0, slots), np.int64), np.empty(0), 0)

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
