"""Step a sparse linear recursion with random inputs, for eight realisations at once.

A sample is a frame of vectors, and frames follow each other in one buffer. A program is a list of
stages, each a run of tiles; a tile is four rows of a sparse matrix. Its rows and columns count from
the frame's start, so they reach earlier frames and the next one. Each stage runs over a block of
samples before the next starts, which leaves only the state recursions sequential.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from backforce.arrays import Array, IndexArray
from backforce.kernels.jit import inline, kernel
from backforce.kernels.random import fill_normals
from backforce.kernels.simd import fma, has_wide_registers, load, splat, store

TILE = 4
BLOCK = 8
# A stage sets its rows from other rows, or adds the rows' own last values: in 2 × 2 blocks, or
# coupled in any way.
FEEDFORWARD, PAIRS, COUPLED = range(3)

# Four samples share each weight where sixteen vectors fit in registers. No bit depends on it.
_WIDE = has_wide_registers()


@inline
def _four(frames: Array, row: int) -> Any:
    return load(frames, row), load(frames, row + 1), load(frames, row + 2), load(frames, row + 3)


@inline
def _store_four(frames: Array, row: int, sums: Any) -> None:
    store(frames, row, sums[0])
    store(frames, row + 1, sums[1])
    store(frames, row + 2, sums[2])
    store(frames, row + 3, sums[3])


@inline
def _column(weights: Array, k: int) -> Any:
    at = np.uint64(TILE * k)
    return (
        weights[at],
        weights[at + np.uint64(1)],
        weights[at + np.uint64(2)],
        weights[at + np.uint64(3)],
    )


@inline
def _added(sums: Any, value: Any, w: Any) -> Any:
    return (
        fma(value, w[0], sums[0]),
        fma(value, w[1], sums[1]),
        fma(value, w[2], sums[2]),
        fma(value, w[3], sums[3]),
    )


@inline
def _feed_forward(
    frames: Array,
    base: int,
    width: int,
    row: int,
    entries: range,
    columns: IndexArray,
    weights: Array,
) -> None:
    zero = splat(0.0)
    for frame in range(0, BLOCK, 4 if _WIDE else 1):
        start = base + frame * width
        a = b = c = d = (zero, zero, zero, zero)
        for k in entries:
            at, w = start + columns[np.uint64(k)], _column(weights, k)
            a = _added(a, load(frames, at), w)
            if _WIDE:
                b = _added(b, load(frames, at + width), w)
                c = _added(c, load(frames, at + 2 * width), w)
                d = _added(d, load(frames, at + 3 * width), w)
        _store_four(frames, start + row, a)
        if _WIDE:
            _store_four(frames, start + row + width, b)
            _store_four(frames, start + row + 2 * width, c)
            _store_four(frames, start + row + 3 * width, d)


@inline
def _recur_in_pairs(frames: Array, row: int, width: int, first: int, weights: Array) -> None:
    p, q = _column(weights, first), _column(weights, first + 1)
    r, s = _column(weights, first + 2), _column(weights, first + 3)
    x = _four(frames, row - width)
    for frame in range(BLOCK):
        u = _four(frames, row + frame * width)
        x = (
            fma(x[0], p[0], fma(x[1], q[0], u[0])),
            fma(x[0], p[1], fma(x[1], q[1], u[1])),
            fma(x[2], r[2], fma(x[3], s[2], u[2])),
            fma(x[2], r[3], fma(x[3], s[3], u[3])),
        )
        _store_four(frames, row + frame * width, x)


@kernel
def run_block(
    frames: Array,
    base: int,
    width: int,
    stages: IndexArray,
    tiles: IndexArray,
    columns: IndexArray,
    weights: Array,
) -> None:
    """A stage is (kind, first tile, last tile + 1), a tile (row, first entry, last entry + 1)."""
    for stage in range(len(stages)):
        kind, run = stages[stage, 0], range(stages[stage, 1], stages[stage, 2])
        if kind == FEEDFORWARD:
            for i in run:
                entries = range(tiles[i, 1], tiles[i, 2])
                _feed_forward(frames, base, width, tiles[i, 0], entries, columns, weights)
        elif kind == PAIRS:
            for i in run:
                _recur_in_pairs(frames, base + tiles[i, 0], width, tiles[i, 1], weights)
        else:
            for start in range(base, base + BLOCK * width, width):
                for i in run:
                    sums = _four(frames, start + tiles[i, 0])
                    for k in range(tiles[i, 1], tiles[i, 2]):
                        value = load(frames, start + columns[np.uint64(k)])
                        sums = _added(sums, value, _column(weights, k))
                    _store_four(frames, start + tiles[i, 0], sums)


@kernel
def advance(
    frames: Array,
    frame: int,
    history: int,
    stages: IndexArray,
    tiles: IndexArray,
    columns: IndexArray,
    weights: Array,
    random_state: NDArray[np.uint64],
    normals: Array,
    supplied: Array,
    error_rows: IndexArray,
    errors: Array,
    first: int,
    squares: Array,
    steps: int,
) -> int:
    """Run `steps` samples from `frame`, keeping `history` frames behind; return the next frame.

    A frame starts with its inputs: fresh normals, then a row of `supplied`. The vectors at
    error_rows[0] go to errors[:, first + step]; their squares, and those at error_rows[1], are
    added to `squares`. A short last block computes frames beyond its end, which are never read.
    """
    width, random_count = frames.shape[1], normals.shape[1]
    supplied_count, quantities = supplied.shape[1], errors.shape[0]
    for start in range(0, steps, BLOCK):
        if frame + BLOCK >= len(frames):
            for i in range((history + 1) * width):
                store(frames, i, load(frames, (frame - history) * width + i))
            frame = history
        count, base, drawn = min(BLOCK, steps - start), frame * width, start % len(normals)
        if drawn == 0:
            fill_normals(
                random_state, normals, min(len(normals), steps - start) * random_count // 2
            )
        for i in range(random_count):
            for t in range(BLOCK):
                store(frames, base + t * width + i, load(normals, (drawn + t) * random_count + i))
        for i in range(supplied_count):
            for t in range(count):
                value = load(supplied, (start + t) * supplied_count + i)
                store(frames, base + t * width + random_count + i, value)
        run_block(frames, base, width, stages, tiles, columns, weights)
        for i in range(quantities):
            of_error, of_truth = load(squares, i), load(squares, quantities + i)
            error_at, truth_at = base + error_rows[0, i], base + error_rows[1, i]
            to = i * errors.shape[1] + first + start
            for t in range(count):
                error, truth = (
                    load(frames, error_at + t * width),
                    load(frames, truth_at + t * width),
                )
                store(errors, to + t, error)
                of_error, of_truth = fma(error, error, of_error), fma(truth, truth, of_truth)
            store(squares, i, of_error)
            store(squares, quantities + i, of_truth)
        frame += count
    return frame
