"""What simpler methods would choose, under the same constraints and with the same mix of kinds."""

from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.models.random_streams import generator
from backforce.placement.constraints import Constraints

EFFECTIVE_INDEPENDENCE, EVEN_SPACING, FIRST_RANDOM = 0, 1, 2


def effective_independence(shapes: Array, count: int) -> IndexArray:
    """Kammer's method: drop the row that adds least to det ΦᵀΦ until `count` remain.

    Returns every row, the last to be dropped first. As the method needs no fewer sensors than
    modes, it is given the lowest `count` of them.
    """
    shapes = shapes[:, shapes.any(axis=0)][:, :count]
    shapes = shapes / np.linalg.norm(shapes, axis=0)
    kept = np.arange(len(shapes))
    dropped: list[int] = []
    while len(kept) > count:
        rows = shapes[kept]
        leverage = np.einsum("ij,ij->i", rows @ np.linalg.pinv(rows.T @ rows, hermitian=True), rows)
        # Among thousands no single row matters, so the least useful go in bulk.
        order, leaving = np.argsort(leverage, kind="stable"), max(1, (len(kept) - 20 * count) // 50)
        dropped.extend(kept[order[:leaving]])
        kept = np.sort(kept[order[leaving:]])
    return np.append(kept, dropped[::-1]).astype(np.int64)


def even_spacing(positions: Array, strengths: Array, count: int) -> IndexArray:
    """The middles of equal stretches of a line; otherwise each point farthest from the rest.

    Of several directions at one point, that with the strongest response is taken.
    """
    order = np.argsort(-strengths, kind="stable")
    points = positions[order] - positions.mean(axis=0)
    _, extents, axes = np.linalg.svd(points, full_matrices=False)
    if len(extents) == 1 or extents[1] <= 1e-9 * extents[0]:
        along = points @ axes[0]
        middles = along.min() + np.ptp(along) * (np.arange(count) + 0.5) / count
        return order[abs(along - middles[:, None]).argmin(axis=1)]
    chosen = [np.linalg.norm(points, axis=1).argmax()]
    distances = np.full(len(points), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(distances.argmax())
    return order[chosen]


@dataclass(frozen=True, eq=False)
class Baselines:
    """Layouts by number: effective independence, even spacing, then random ones."""

    constraints: Constraints
    shapes: Array
    seed: int

    def __call__(self, number: int, mix: IndexArray) -> IndexArray | None:
        kinds = [
            replace(kind, at_least=int(count), at_most=int(count))
            for kind, count in zip(self.constraints.kinds, mix, strict=True)
        ]
        constraints = replace(self.constraints, kinds=tuple(kinds))
        proposal = [
            members[self._choice(number, members, count)]
            for members, count in zip(constraints.members, mix, strict=True)
            if count and number < FIRST_RANDOM
        ]
        random = generator(self.seed, number, "baseline")
        layout = constraints.repaired(np.concatenate(proposal) if proposal else (), random)
        return None if layout is None else self.constraints.padded(layout)

    def _choice(self, number: int, members: IndexArray, count: int) -> IndexArray:
        if number == EFFECTIVE_INDEPENDENCE:
            return effective_independence(self.shapes[members], count)
        positions = self.constraints.positions
        places = members[:, None].astype(float) if positions is None else positions[members]
        return even_spacing(places, np.linalg.norm(self.shapes[members], axis=1), count)
