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


@inline
def _times(re: Any, im: Any, factor: Any) -> Any:
    return fma(re, factor.real, im * -factor.imag), fma(re, factor.imag, im * factor.real)


@inline
def _inverse(value: Any) -> Any:
    size = 1 / (value.real * value.real + value.imag * value.imag)
    return complex(value.real * size, -value.imag * size)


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
    factors, weights, width = roots.reshape(-1), taps.reshape(-1), taps.shape[1]
    fill_normals(random_state, normals, lines * columns)
    for line in range(lines):
        drawn, entry = line * columns, line * roots.shape[1]
        if kinds[line] != GAUSSIAN:
            re, im = load(normals, 2 * drawn), load(normals, 2 * drawn + 1)
            if kinds[line] == CONSTANT:
                re, im = if_less(re, 0.0, -1.0, 1.0), splat(0.0)
            size = sqrt(fma(re, re, im * im))
            store(normals, 2 * drawn, re / size)
            store(normals, 2 * drawn + 1, im / size)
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
            re, im = load(amplitudes, at), load(amplitudes, at + 1)
            point = 2 * (signal * points + first[line])
            for k in range(width):
                weight, to = weights[np.uint64(line * width + k)], point + 2 * k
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
    for each of the first signals, and `states` is room for (line, state, 2, LANES) if
    `step` is not diagonal, and otherwise empty.
    """
    signals, count = amplitudes.shape[1], inputs.shape[1]
    n, gains, couplings = len(step), inputs.reshape(-1), step.reshape(-1)
    factors = np.empty(len(points), np.complex128)
    for i in range(n - 1, -1, -1):
        pole, sum_re, sum_im = step[i, i], load(total, 2 * i), load(total, 2 * i + 1)
        for line in range(len(points)):
            factors[line] = turns[line] * _inverse(points[line] - pole)
        for line in range(len(points)):
            re, im = _dot(gains, i * count, amplitudes, line * signals, count)
            if len(states):
                more = _dot(couplings, i * n + i + 1, states, line * n + i + 1, reach[i] - i - 1)
                re, im = re + more[0], im + more[1]
                own = _times(re, im, _inverse(points[line] - pole))
                store(states, 2 * (line * n + i), own[0])
                store(states, 2 * (line * n + i) + 1, own[1])
            re, im = _times(re, im, factors[line])
            sum_re, sum_im = sum_re + re, sum_im + im
        store(total, 2 * i, sum_re)
        store(total, 2 * i + 1, sum_im)


@inline
def _put(data: Array, at: int, re: Any, im: Any, fresh: bool) -> None:
    if not fresh:
        re, im = re + load(data, at), im + load(data, at + 1)
    store(data, at, re)
    store(data, at + 1, im)


@kernel
def sum_lines(
    grid: Array,
    passes: IndexArray,
    roots: Array,
    scratch: Array,
    positions: IndexArray,
    sizes: Array,
    data: Array,
    signals: Array,
) -> None:
    """Transform the grid into signals (sample, signal, LANES), and clear it.

    Two real signals share a transform, as its real and imaginary parts. Each is taken in units of
    its entry in `sizes`, or the rounding of a large one would drown a small one. `positions` says
    where the transform leaves each sample.
    """
    count, points, length, zero = len(grid), grid.shape[1], len(data), splat(0.0)
    edge = (points - length // 2) // 2
    for signal in range(0, count, 2):
        paired = signal + 1 < count
        own, other = 2 * signal * points, 2 * (signal + paired) * points
        size, other_size = sizes[signal], sizes[signal + paired]
        unit, other_unit = 0.5 / size if size else 0.0, 0.5 / other_size if other_size else 0.0
        for at in (0, 1, length, length + 1):
            store(data, at, zero)
        # What lies in the margins is the mirror image of what lies just inside them.
        for bins in (range(1, length // 2), range(-edge, 1), range(length // 2, points - edge)):
            inner = bins.start == 1
            for k in bins:
                a, b = own + 2 * (k + edge), other + 2 * (k + edge)
                ar, ai = load(grid, a) * unit, load(grid, a + 1) * unit
                br, bi = load(grid, b) * other_unit, load(grid, b + 1) * other_unit
                for at in (a, a + 1, b, b + 1):
                    store(grid, at, zero)
                up, down = 2 * (k & (length - 1)), 2 * (-k & (length - 1))
                _put(data, up, ar - bi, ai + br, inner)
                _put(data, down, ar + bi, br - ai, inner)
        transform(data, passes, roots, scratch)
        for t in range(len(positions)):
            at = 2 * positions[t]
            store(signals, t * count + signal, load(data, at) * size)
            if paired:
                store(signals, t * count + signal + 1, load(data, at + 1) * other_size)
