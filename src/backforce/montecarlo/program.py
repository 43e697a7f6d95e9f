"""The structure, the sensors and the filter laid out as one sparse step for the kernel.

The step simulates the structure, adds the sensors' noise, runs the filter on those measurements
and subtracts. Nothing in it comes from the error analysis.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
import scipy.linalg

from backforce.arrays import Array, IndexArray
from backforce.kernels.montecarlo import TILE
from backforce.models.systems import MARGINAL, LinearSystem

_WORST_CONDITION = 1e4


@dataclass(frozen=True, eq=False)
class Program:
    """The arguments of `kernels.montecarlo.advance` that never change."""

    width: int
    ring_size: int
    tiles: IndexArray
    columns: IndexArray
    weights: Array
    error_rows: IndexArray


def compile_step(plant: LinearSystem, estimator: LinearSystem, differences: IndexArray) -> Program:
    """`plant` takes a frame's inputs to [data, quantities]; `estimator` data to quantities.

    The errors come `estimator.delay` samples late, each differenced as often as asked.
    """
    if np.abs(plant.poles).max() < 1 - MARGINAL:
        # A free body drifts so far that the rounding of a change of basis would show.
        estimator = _block_diagonal(estimator)
    plant = _coupled_states_together(plant)
    delay, quantities, data = estimator.delay, len(estimator.C), estimator.D.shape[2]
    sizes = [plant.B.shape[2], len(plant.A), len(plant.C), len(estimator.A), quantities, quantities]
    starts = np.cumsum([0, *(-(-size // TILE) * TILE for size in sizes)]).tolist()
    inputs, state, outputs, prediction, errors, differenced, width = starts
    truth = outputs + data - delay * width
    readings = [outputs + (j - delay) * width for j in range(delay + 1)]

    stages = [
        (outputs, [(state, plant.C), (inputs, plant.D[0])]),
        (state + width, [(state, plant.A), (inputs, plant.B[0])]),
        (prediction + width, [(prediction, estimator.A), *zip(readings, estimator.B, strict=True)]),
        (
            errors,
            [
                (truth, np.eye(quantities)),
                (prediction, -estimator.C),
                *zip(readings, -estimator.D, strict=True),
            ],
        ),
    ]
    most = int(differences.max(initial=0))
    if most:
        binomials = [
            np.diag([(-1) ** j * comb(n, j) for n in differences]) for j in range(most + 1)
        ]
        stages.append((differenced, [(errors - j * width, m) for j, m in enumerate(binomials)]))

    tiles, columns, weights, count = [], [], [], 0
    for first_row, terms in stages:
        matrix = np.hstack([term for _, term in terms])
        sources = np.concatenate([start + np.arange(term.shape[1]) for start, term in terms])
        matrix = np.pad(matrix, ((0, -len(matrix) % TILE), (0, 0)))
        for row in range(0, len(matrix), TILE):
            used = np.flatnonzero(matrix[row : row + TILE].any(axis=0))
            count += len(used)
            tiles.append((first_row + row, count))
            columns.append(sources[used])
            weights.append(matrix[row : row + TILE, used].T)
    return Program(
        width,
        1 << ((max(delay, most) + 2) * width - 1).bit_length(),
        np.array(tiles),
        np.concatenate(columns),
        np.ascontiguousarray(np.vstack(weights), float),
        np.add.outer([differenced if most else errors, truth], np.arange(quantities)),
    )


def _coupled_states_together(system: LinearSystem) -> LinearSystem:
    """A mode's displacement beside its velocity, so that both fall in one tile."""
    order = np.argsort(np.argmax((system.A != 0) | (system.A.T != 0), axis=1), kind="stable")
    A = system.A[np.ix_(order, order)]
    return LinearSystem(A, system.B[:, order], system.C[:, order], system.D, system.sample_rate)


def _block_diagonal(system: LinearSystem) -> LinearSystem:
    """The same filter in 2 × 2 blocks, where that basis is sound; a step then costs n, not n²."""
    balanced = system.balanced()
    poles, vectors = np.linalg.eig(balanced.A)
    if np.linalg.cond(vectors) > _WORST_CONDITION:
        return system
    order = np.argsort(poles.imag == 0, kind="stable")
    A, V = scipy.linalg.cdf2rdf(poles[order], vectors[:, order])
    B = np.linalg.solve(V, balanced.B)
    return LinearSystem(A, B, balanced.C @ V, system.D, system.sample_rate)
