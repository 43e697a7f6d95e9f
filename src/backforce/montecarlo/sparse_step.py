"""The structure, the sensors and the filter laid out as one sparse step for the kernel.

The step simulates the structure, adds the sensors' noise, runs the filter on those measurements
and subtracts. Nothing in it comes from the error analysis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.linalg

from backforce.arrays import Array, IndexArray
from backforce.kernels.stepping import BLOCK, COUPLED, FEEDFORWARD, PAIRS, TILE
from backforce.models.systems import MARGINAL, LinearSystem

_WORST_CONDITION = 1e4


@dataclass(frozen=True, eq=False)
class Program:
    """The arguments of `kernels.stepping.advance` that never change."""

    width: int
    history: int
    stages: IndexArray
    tiles: IndexArray
    columns: IndexArray
    weights: Array
    error_rows: IndexArray
    # The systems in the states that are stepped, and the row of a frame where the filter's start.
    plant: LinearSystem
    estimator: LinearSystem
    prediction_row: int

    @property
    def frames(self) -> int:
        """Enough that moving the history back to the start costs little."""
        return 3 * self.history + BLOCK + 1


class _Stage(NamedTuple):
    """Rows from `first_row` on get the sum of each matrix times the vectors from its start on."""

    kind: int
    first_row: int
    terms: list[tuple[int, Array]]


def compile_step(
    plant: LinearSystem, estimator: LinearSystem, differences: IndexArray, kept: Sequence[int] = ()
) -> Program:
    """`plant` takes a frame's inputs to [data, quantities]; `estimator` data to quantities.

    The errors come `estimator.delay` samples late, each differenced as often as asked. They are
    followed by the true values of the quantities in `kept`.
    """
    plant = _coupled_states_together(_excited_part(plant))
    if np.abs(plant.poles).max(initial=0.0) < 1 - MARGINAL:
        # A free body drifts so far that the rounding of a change of basis would show.
        plant, estimator = _block_diagonal(plant), _block_diagonal(estimator)
    delay, quantities, data = estimator.delay, len(estimator.C), estimator.D.shape[2]
    most = int(differences.max(initial=0))
    sizes = [len(plant.A), len(plant.C), len(estimator.A), quantities, quantities if most else 0]
    starts = np.cumsum([0, plant.B.shape[2], *map(_whole_tiles, sizes)]).tolist()
    inputs, state, outputs, prediction, errors, differenced, end = starts
    width = end | 1  # An odd stride spreads the frames over the cache's sets.
    truth = outputs + data - delay * width
    readings = [outputs + (j - delay) * width for j in range(delay + 1)]

    stages = [
        _Stage(FEEDFORWARD, state + width, [(inputs, plant.B[0])]),
        _recursion(plant.A, state, width),
        _Stage(FEEDFORWARD, outputs, [(state, plant.C), (inputs, plant.D[0])]),
        _Stage(FEEDFORWARD, prediction + width, list(zip(readings, estimator.B, strict=True))),
        _recursion(estimator.A, prediction, width),
        _Stage(
            FEEDFORWARD,
            errors,
            [
                (truth, np.eye(quantities)),
                (prediction, -estimator.C),
                *zip(readings, -estimator.D, strict=True),
            ],
        ),
    ]
    if most:
        binomials = [
            (errors - j * width, np.diag([(-1) ** j * comb(n, j) for n in differences]))
            for j in range(most + 1)
        ]
        stages.append(_Stage(FEEDFORWARD, differenced, binomials))
    error_rows = np.add.outer([differenced if most else errors, truth], np.arange(quantities))
    error_rows = np.hstack([error_rows, error_rows[[1, 1]][:, list(kept)]])
    return Program(
        width, max(delay, most), *_tiled(stages), error_rows, plant, estimator, prediction
    )


def _whole_tiles(rows: int) -> int:
    return -(-rows // TILE) * TILE


def _in_pairs(A: Array) -> bool:
    rows, columns = np.nonzero(A)
    return bool((rows // 2 == columns // 2).all())


def _recursion(A: Array, state: int, width: int) -> _Stage:
    padded = np.pad(A, (0, -len(A) % TILE))
    return _Stage(PAIRS if _in_pairs(A) else COUPLED, state + width, [(state, padded)])


def _tiled(stages: list[_Stage]) -> tuple[IndexArray, IndexArray, IndexArray, Array]:
    tiles: list[tuple[int, int, int]] = []
    runs, columns, weights, count = [], [], [], 0
    for kind, first_row, terms in stages:
        matrix = np.hstack([term for _, term in terms])
        sources = np.concatenate([start + np.arange(term.shape[1]) for start, term in terms])
        matrix = np.pad(matrix, ((0, -len(matrix) % TILE), (0, 0)))
        runs.append((kind, len(tiles), len(tiles) + len(matrix) // TILE))
        for row in range(0, len(matrix), TILE):
            rows = matrix[row : row + TILE]
            used = row + np.arange(TILE) if kind == PAIRS else np.flatnonzero(rows.any(axis=0))
            tiles.append((first_row + row, count, count + len(used)))
            count += len(used)
            columns.append(sources[used])
            weights.append(rows[:, used].T.ravel())
    return (
        np.array(runs),
        np.array(tiles),
        np.concatenate(columns),
        np.concatenate(weights, dtype=float),
    )


def _excited_part(system: LinearSystem) -> LinearSystem:
    """Without the states that stay at zero, such as those of a force with no signal."""
    excited = system.B[0].any(axis=1)
    while (wider := excited | system.A[:, excited].any(axis=1)).sum() > excited.sum():
        excited = wider
    A, B, C = system.A[np.ix_(excited, excited)], system.B[:, excited], system.C[:, excited]
    return LinearSystem(A, B, C, system.D, system.sample_rate)


def _coupled_states_together(system: LinearSystem) -> LinearSystem:
    """A mode's displacement beside its velocity, so that both fall in one tile."""
    if not len(system.A):
        return system
    order = np.argsort(np.argmax((system.A != 0) | (system.A.T != 0), axis=1), kind="stable")
    A = system.A[np.ix_(order, order)]
    return LinearSystem(A, system.B[:, order], system.C[:, order], system.D, system.sample_rate)


def _block_diagonal(system: LinearSystem) -> LinearSystem:
    """The same system in 2 × 2 blocks, where that basis is sound; a step then costs n, not n²."""
    if _in_pairs(system.A):
        return system
    balanced = system.balanced()
    poles, vectors = np.linalg.eig(balanced.A)
    if np.linalg.cond(vectors) > _WORST_CONDITION:
        return system
    order = np.argsort(poles.imag == 0, kind="stable")
    A, V = scipy.linalg.cdf2rdf(poles[order], vectors[:, order])
    B = np.linalg.solve(V, balanced.B)
    return LinearSystem(A, B, balanced.C @ V, system.D, system.sample_rate)
