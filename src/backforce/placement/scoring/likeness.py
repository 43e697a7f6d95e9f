"""Which candidates read most nearly the same as a sensor."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.placement.candidates import CandidateSet
from backforce.placement.scoring.basis import Basis


@dataclass(frozen=True, eq=False)
class Likeness:
    """A candidate is a point, its row of its kind's `weights` times that kind's `shapes`.

    Each kind's modes are scaled to one size, so that sensors at one place lie close together.
    """

    weights: list[Array]
    shapes: list[Array]
    squares: Array
    kind_of: IndexArray

    @classmethod
    def of(cls, candidate_set: CandidateSet, basis: Basis) -> "Likeness":
        weights, shapes, squares = [], [], []
        for kind, members in enumerate(candidate_set.constraints.members):
            block, own = basis.weights.blocks[kind], basis.mode_shapes[basis.weights.columns(kind)]
            sizes = np.sqrt(
                np.einsum("im,im->m", block.T @ block @ own, own) / max(len(members), 1)
            )
            own = own / np.where(sizes > 0, sizes, 1.0)
            axes = max(len(candidate_set.kinds[kind].directions), 1)
            weights.append(block.reshape(len(members), axes * len(own)))
            shapes.append(np.kron(np.eye(axes, candidate_set.channels.shape[1]), own))
            gram = shapes[-1] @ shapes[-1].T
            parts = np.array_split(weights[-1], len(members) // 4096 + 1)
            squares += [np.einsum("ij,ij->i", part @ gram, part) for part in parts]
        return cls(weights, shapes, np.concatenate(squares), candidate_set.constraints.kind_of)

    def distances(self, sensors: IndexArray) -> Array:
        """[sensor, candidate], squared. A sensor turned round reads the same, and one of another
        kind counts as twice as far."""
        kinds, firsts = self.kind_of[sensors], np.cumsum([0, *map(len, self.weights)])
        points = np.array(
            [
                self.weights[k][n - firsts[k]] @ self.shapes[k]
                for k, n in zip(kinds, sensors, strict=True)
            ]
        )
        distances = np.empty((len(sensors), len(self.squares)))
        for kind, (weights, shapes) in enumerate(zip(self.weights, self.shapes, strict=True)):
            own = slice(*firsts[kind : kind + 2])
            part = np.abs(points @ shapes.T @ weights.T)
            part *= -2
            part += self.squares[own]
            part += self.squares[sensors, None]
            np.multiply(part, np.where(kinds == kind, 1.0, 4.0)[:, None], out=distances[:, own])
        return np.maximum(distances, 0.0, out=distances)
