"""The inner loops of a linear campaign, on eight realisations at once."""

import numpy as np
from numpy.typing import NDArray

from backforce.arrays import Array, IndexArray
from backforce.kernels.jit import inline, kernel
from backforce.kernels.random import fill_normals
from backforce.kernels.simd import fma, load, splat, store

TILE = 4


@inline
def _multiply(
    ring: Array, base: int, tiles: IndexArray, columns: IndexArray, weights: Array
) -> None:
    """Each tile is four rows of a sparse matrix, held in registers while its columns pass."""
    mask, k = len(ring) - 1, np.uint64(0)
    for tile in range(len(tiles)):
        first = second = third = fourth = splat(0.0)
        stop = np.uint64(tiles[tile, 1])
        while k < stop:
            value = load(ring, (base + columns[k]) & mask)
            first = fma(value, weights[k, 0], first)
            second = fma(value, weights[k, 1], second)
            third = fma(value, weights[k, 2], third)
            fourth = fma(value, weights[k, 3], fourth)
            k += np.uint64(1)
        row = (base + tiles[tile, 0]) & mask
        store(ring, row, first)
        store(ring, row + 1, second)
        store(ring, row + 2, third)
        store(ring, row + 3, fourth)


@kernel
def advance(
    ring: Array,
    base: int,
    width: int,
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
    """Run `steps` samples and return the new base.

    A sample is a frame of `width` vectors in the ring, starting with its inputs: fresh normals,
    then a row of `supplied`. Columns and rows count from the frame's base, so they reach earlier
    frames and the next one. The vectors at error_rows[0] go to errors[:, first + step]; their
    squares, and those at error_rows[1], are added to `squares`.
    """
    mask, block, random_count = len(ring) - 1, normals.shape[0], normals.shape[1]
    supplied_count, quantities = supplied.shape[1], errors.shape[0]
    for start in range(0, steps, block):
        count = min(block, steps - start)
        fill_normals(random_state, normals, count * random_count // 2)
        for t in range(count):
            for i in range(random_count):
                store(ring, (base + i) & mask, load(normals, t * random_count + i))
            for i in range(supplied_count):
                value = load(supplied, (start + t) * supplied_count + i)
                store(ring, (base + random_count + i) & mask, value)
            _multiply(ring, base, tiles, columns, weights)
            for i in range(quantities):
                error = load(ring, (base + error_rows[0, i]) & mask)
                truth = load(ring, (base + error_rows[1, i]) & mask)
                store(errors, i * errors.shape[1] + first + start + t, error)
                store(squares, i, fma(error, error, load(squares, i)))
                store(squares, quantities + i, fma(truth, truth, load(squares, quantities + i)))
            base = (base + width) & mask
    return base


@kernel
def scale_lines(lines: Array, first: int, amplitudes: Array) -> None:
    for k in range(len(amplitudes)):
        amplitude, point = load(amplitudes, k), 2 * (first + k)
        store(lines, point, load(lines, point) * amplitude)
        store(lines, point + 1, load(lines, point + 1) * amplitude)


@kernel
def read_synthesis(
    signals: Array, positions: IndexArray, turn: Array, supplied: Array, column: int
) -> None:
    """Copy the samples at `positions` of transformed signals (pair, point, 2, LANES) into
    `supplied`, turning them by the phase turn[0], which advances by turn[1] each sample."""
    pairs, length, width = signals.shape[0], signals.shape[1], supplied.shape[1]
    cosine, sine, step_cosine, step_sine = (
        load(turn, 0),
        load(turn, 1),
        load(turn, 2),
        load(turn, 3),
    )
    for t in range(len(positions)):
        for pair in range(pairs):
            point = 2 * (pair * length + positions[t])
            re, im = load(signals, point), load(signals, point + 1)
            store(supplied, t * width + column + 2 * pair, fma(re, cosine, -(im * sine)))
            store(supplied, t * width + column + 2 * pair + 1, fma(re, sine, im * cosine))
        cosine, sine = (
            fma(cosine, step_cosine, -(sine * step_sine)),
            fma(cosine, step_sine, sine * step_cosine),
        )
