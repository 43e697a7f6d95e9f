"""Sums of spectral lines with random amplitudes, for eight realisations at once.

`models/lines.py` has the method. Complex vectors are two vectors, the real part first.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.kernels.fft import transform
from backforce.kernels.jit import inline, kernel
from backforce.kernels.random import fill_normals
from backforce.kernels.simd import fma, if_less, load, splat, sqrt, store

# A line's amplitudes are Gaussian; or of fixed size, with a random phase or a random sign.
GAUSSIAN, SINE, CONSTANT = range(3)


@inline
def _dot(factors: Any, first: int, vectors: Array, start: int, count: int) -> Any:
    """Σ factors[first + k] vectors[start + k], in four chains that do not wait for each other."""
    rr = ii = ri = ir = splat(0.0)
    for k in range(count):
        factor = factors[np.uint64(first + k)]
        re, im = load(vectors, 2 * (start + k)), load(vectors, 2 * (start + k) + 1)
        rr, ii = fma(re, factor.real, rr), fma(im, factor.imag, ii)
        ri, ir = fma(re, factor.imag, ri), fma(im, factor.real, ir)
    return rr - ii, ri + ir


@kernel
def spread_lines(
    random_state: NDArray[np.uint64],
    normals: Array,
    kinds: IndexArray,
    roots: ComplexArray,
    first: IndexArray,
    taps: Array,
    grid: Array,
    amplitudes: Array,
) -> None:
    """Draw the amplitudes (line, signal, 2, LANES), and add them to grid (signal, point, 2, LANES).

    A row of `roots` holds a line's lower triangular matrix, row by row, from normals to signals.
    `normals` is room for (line, column, 2, LANES).
    """
    lines, signals, points, columns = len(kinds), len(grid), grid.shape[1], normals.shape[1]
    fill_normals(random_state, normals, lines * columns)
    for line in range(lines):
        drawn, factors = line * columns, roots[line]
        if kinds[line] != GAUSSIAN:
            re, im = load(normals, 2 * drawn), load(normals, 2 * drawn + 1)
            if kinds[line] == CONSTANT:
                re, im = if_less(re, 0.0, -1.0, 1.0), splat(0.0)
            size = sqrt(fma(re, re, im * im))
            store(normals, 2 * drawn, re / size)
            store(normals, 2 * drawn + 1, im / size)
        entry = 0
        for signal in range(signals):
            count = min(signal + 1, columns)
            re, im = _dot(factors, entry, normals, drawn, count)
            entry += count
            store(amplitudes, 2 * (line * signals + signal), re)
            store(amplitudes, 2 * (line * signals + signal) + 1, im)
    # Lines that follow each other share their points. A signal at a time keeps those in cache.
    for signal in range(signals):
        for line in range(lines):
            at = 2 * (line * signals + signal)
            re, im, weights = load(amplitudes, at), load(amplitudes, at + 1), taps[line]
            point = 2 * (signal * points + first[line])
            for k in range(len(weights)):
                weight, to = weights[np.uint64(k)], point + 2 * k
                store(grid, to, fma(re, weight, load(grid, to)))
                store(grid, to + 1, fma(im, weight, load(grid, to + 1)))


@kernel
def add_steady_states(
    points: ComplexArray,
    turns: ComplexArray,
    amplitudes: Array,
    inputs: ComplexArray,
    step: ComplexArray,
    reach: IndexArray,
    states: Array,
    total: Array,
) -> None:
    """Add turn × (point I − step)⁻¹ inputs × amplitudes to `total`, for each line.

    `step` is upper triangular, and zero from column `reach` on in each row. `inputs` has a column
    for each of the first signals, and `states` is room like `total`.
    """
    signals, count = amplitudes.shape[1], inputs.shape[1]
    coupled = False
    for i in range(len(reach)):
        coupled |= reach[i] > i + 1
    for line in range(len(points)):
        for i in range(len(step) - 1, -1, -1):
            re, im = _dot(inputs[i], 0, amplitudes, line * signals, count)
            if reach[i] > i + 1:
                more = _dot(step[i], i + 1, states, i + 1, reach[i] - i - 1)
                re, im = re + more[0], im + more[1]
            gap = points[line] - step[i, i]
            size = 1 / (gap.real * gap.real + gap.imag * gap.imag)
            a, b = gap.real * size, gap.imag * size
            if coupled:
                store(states, 2 * i, fma(re, a, im * b))
                store(states, 2 * i + 1, fma(im, a, re * -b))
            turn = turns[line]
            a, b = turn.real * a + turn.imag * b, turn.imag * a - turn.real * b
            store(total, 2 * i, fma(re, a, fma(im, -b, load(total, 2 * i))))
            store(total, 2 * i + 1, fma(re, b, fma(im, a, load(total, 2 * i + 1))))


@kernel
def sum_lines(
    grid: Array,
    passes: IndexArray,
    roots: Array,
    scratch: Array,
    positions: IndexArray,
    data: Array,
    signals: Array,
) -> None:
    """Transform the grid into signals (sample, signal, LANES), and clear it.

    Two real signals share a transform, as its real and imaginary parts. `positions` says where the
    transform leaves each sample.
    """
    count, points, length, zero = len(grid), grid.shape[1], len(data), splat(0.0)
    edge = (points - length // 2) // 2
    for signal in range(0, count, 2):
        paired = signal + 1 < count
        for i in range(2 * length):
            store(data, i, zero)
        for point in range(points):
            a = 2 * (signal * points + point)
            b = a + 2 * points if paired else a
            ar, ai = load(grid, a), load(grid, a + 1)
            store(grid, a, zero)
            store(grid, a + 1, zero)
            br, bi = load(grid, b), load(grid, b + 1)
            store(grid, b, zero)
            store(grid, b + 1, zero)
            up, down = 2 * ((point - edge) & (length - 1)), 2 * ((edge - point) & (length - 1))
            store(data, up, load(data, up) + (ar - bi))
            store(data, up + 1, load(data, up + 1) + (ai + br))
            store(data, down, load(data, down) + (ar + bi))
            store(data, down + 1, load(data, down + 1) + (br - ai))
        transform(data, passes, roots, scratch)
        for t in range(len(positions)):
            at = 2 * positions[t]
            store(signals, t * count + signal, load(data, at) * 0.5)
            if paired:
                store(signals, t * count + signal + 1, load(data, at + 1) * 0.5)
