"""Products with a matrix that is mostly diagonals, as those of a modal model are.

Each group of eight rows keeps one run of columns whole, and the rest as diagonals.
"""

from typing import Any, NamedTuple

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.kernels.jit import inline
from backforce.kernels.simd import (
    LANES,
    VectorType,
    aligned_zeros,
    fma,
    intrinsic,
    load,
    splat,
    store,
)

# With few columns, a diagonal's wait for the vector's last stores costs more than it saves.
_DENSE_UP_TO = 24


class SparseRows(NamedTuple):
    """For each group, `runs` holds its first column, the end of that run, and how many diagonals
    it has. `offsets` are the diagonals' first columns. `weights` is [matrix, term, row]."""

    runs: IndexArray
    offsets: IndexArray
    weights: Array


def sparse_rows(matrices: Array) -> SparseRows:
    """Of [matrix, column, row]. A vector to multiply needs LANES zeros before and after it."""
    padded = np.pad(matrices, ((0, 0), (LANES, LANES), (0, -matrices.shape[2] % LANES)))
    used, lanes = np.asarray(padded.any(axis=0)), np.arange(LANES)
    runs, offsets, weights = [], [], []
    for top in range(0, padded.shape[2], LANES):
        group = padded[:, :, top : top + LANES]
        columns, rows = np.nonzero(used[:, top : top + LANES])
        whole, run = _span(columns), _span(np.flatnonzero(np.bincount(columns) > 2))
        starts = np.unique((columns - rows)[(columns < run.start) | (columns >= run.stop)])
        if len(run) + len(starts) >= len(whole) or padded.shape[1] <= _DENSE_UP_TO + 2 * LANES:
            run, starts = whole, starts[:0]
        along = starts[:, None] + lanes
        outside = (along < run.start) | (along >= run.stop)
        weights += [group[:, run.start : run.stop], group[:, along, lanes] * outside]
        runs.append((run.start, run.stop, len(starts)))
        offsets.append(starts)
    stacked = aligned_zeros((len(matrices), sum(part.shape[1] for part in weights), LANES))
    np.concatenate(weights, axis=1, out=stacked)
    return SparseRows(np.array(runs, np.int64), np.concatenate(offsets).astype(np.int64), stacked)


def _span(columns: IndexArray) -> range:
    return range(columns.min(), columns.max() + 1) if len(columns) else range(0)


@intrinsic
def load_from(typing: Any, array: Any, start: Any) -> Any:
    """The vector array[start : start + 8], unchecked."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        vector = context.get_value_type(signature.return_type).as_pointer()
        return builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), vector), align=8)

    return VectorType(array.dtype)(array, start), build


@inline
def multiply(rows: SparseRows, matrix: int, vector: Array, out: Array, at: int) -> None:
    """Store the product in `out`, from its vector number `at` on."""
    runs, offsets, weights = rows
    term, diagonal = matrix * weights.shape[1], 0
    for v in range(len(runs)):
        a = b = c = d = splat(0.0)
        # Unsigned, since Numba tests every other index for a minus sign.
        column, left = np.uint64(runs[v, 0]), runs[v, 1] - runs[v, 0]
        for _ in range(left >> 2):
            a = fma(load(weights, term), vector[column], a)
            b = fma(load(weights, term + 1), vector[column + np.uint64(1)], b)
            c = fma(load(weights, term + 2), vector[column + np.uint64(2)], c)
            d = fma(load(weights, term + 3), vector[column + np.uint64(3)], d)
            term, column = term + 4, column + np.uint64(4)
        for _ in range(left & 3):
            a = fma(load(weights, term), vector[column], a)
            term, column = term + 1, column + np.uint64(1)
        for _ in range(runs[v, 2]):
            b = fma(load(weights, term), load_from(vector, offsets[np.uint64(diagonal)]), b)
            term, diagonal = term + 1, diagonal + 1
        store(out, at + v, (a + b) + (c + d))
