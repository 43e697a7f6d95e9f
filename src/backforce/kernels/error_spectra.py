"""The error covariance of many filters, summed over a grid with eight frequencies at a time.

A complex vector is two vectors, its real part and then its imaginary part.
"""

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.kernels.jit import inline, kernel
from backforce.kernels.simd import LANES, aligned_zeros, fma, load, splat, store


@inline
def _add_product(out: Array, at: int, terms: Array, first: int, factors: Array) -> None:
    """out[at + i] += Σ terms[first + j] factors[j, i], for complex terms and real factors."""
    for i in range(0, factors.shape[1], 4):
        to = 2 * (at + i)
        a, b, c, d = load(out, to), load(out, to + 1), load(out, to + 2), load(out, to + 3)
        e, f, g, h = load(out, to + 4), load(out, to + 5), load(out, to + 6), load(out, to + 7)
        # Unsigned, since Numba tests every other index for a minus sign.
        i0, i1, i2, i3 = np.uint64(i), np.uint64(i + 1), np.uint64(i + 2), np.uint64(i + 3)
        for j in range(len(factors)):
            x, y = load(terms, 2 * (first + j)), load(terms, 2 * (first + j) + 1)
            a, b = fma(x, factors[j, i0], a), fma(y, factors[j, i0], b)
            c, d = fma(x, factors[j, i1], c), fma(y, factors[j, i1], d)
            e, f = fma(x, factors[j, i2], e), fma(y, factors[j, i2], f)
            g, h = fma(x, factors[j, i3], g), fma(y, factors[j, i3], h)
        for step, vector in enumerate((a, b, c, d, e, f, g, h)):
            store(out, to + step, vector)


@inline
def _respond(
    powers: Array, poles: Array, left: Array, right: Array, D: Array, work: Array, out: Array
) -> None:
    """out[output, input] = left (z − Λ)⁻¹ right + Σ zᵏ D[output, k], for Λ in 2 × 2 blocks."""
    states, inputs = right.shape
    for j in range(states):
        x, y, b = load(powers, 2) - poles[j, 0], load(powers, 3), poles[j, 1]
        real, imaginary = fma(x, x, fma(-y, y, b * b)), -2.0 * x * y
        scale = 1.0 / fma(real, real, imaginary * imaginary)
        real, imaginary = real * scale, imaginary * scale
        own = fma(x, real, -y * imaginary), fma(x, imaginary, y * real)
        twin = j + (b > 0) - (b < 0)
        for o in range(len(left)):
            at, across = 2 * (o * states + j), -b * left[o, twin]
            store(work, at, fma(own[0], left[o, j], real * across))
            store(work, at + 1, fma(own[1], left[o, j], imaginary * across))
    out[:] = 0.0
    for o in range(len(left)):
        _add_product(out, o * inputs, work, o * states, right)
        _add_product(out, o * inputs, powers, 0, D[o])


@inline
def _times_triangle(rows: Array, at: int, signals: int, upper: Array, out: Array) -> None:
    """out = rows[at:] U, two columns at a time."""
    entry = 0
    for t in range(0, signals, 2):
        a = b = c = d = e = f = g = h = splat(0.0)
        for s in range(at, at + t + 2):
            x, y = load(rows, 2 * s), load(rows, 2 * s + 1)
            u, v = load(upper, entry), load(upper, entry + 1)
            a, b, c, d = fma(x, u, a), fma(y, v, b), fma(x, v, c), fma(y, u, d)
            u, v = load(upper, entry + 2), load(upper, entry + 3)
            e, f, g, h = fma(x, u, e), fma(y, v, f), fma(x, v, g), fma(y, u, h)
            entry += 4
        for step, vector in enumerate((a - b, c + d, e - f, g + h)):
            store(out, 2 * t + step, vector)


@kernel
def error_covariances(
    powers: Array,
    upper: Array,
    channels: Array,
    chosen: IndexArray,
    poles: Array,
    left: Array,
    weights: Array,
    right: Array,
    D: Array,
    signals: int,
    sums: Array,
) -> None:
    """Add to `sums[layout, output, other]` half the errors' covariance, but for its transpose.

    The last `other` is instead the size of the terms that cancel in the variance. With only two,
    the first is the output itself. By block of eight frequencies, `powers` holds 1, z, z², …;
    `upper` the signals' cross-spectra as `triangle` lists them; and
    `channels` rows of [a complex factor on the signal, the noise's power], of which each of a
    filter's inputs has a `chosen` one. An input reads its `weights` times the signals, and the
    last signals are the true outputs.
    """
    count, outputs, states = left.shape
    inputs, width, others = right.shape[2], weights.shape[2], sums.shape[2] - 1
    work = np.empty(2 * LANES * max(outputs * states, width, inputs))
    gains, rows = np.empty(2 * LANES * outputs * inputs), np.empty(2 * LANES * outputs * width)
    for block in range(len(powers)):
        table, spectra = channels[block], upper[block]
        for n in range(count):
            _respond(powers[block], poles[n], left[n], right[n], D[n], work, gains)
            rows[:] = 0.0
            for o in range(outputs):
                for i in range(len(chosen[n])):
                    x, y = load(gains, 2 * (o * inputs + i)), load(gains, 2 * (o * inputs + i) + 1)
                    u, v = load(table, 3 * chosen[n, i]), load(table, 3 * chosen[n, i] + 1)
                    store(work, 2 * i, fma(x, u, -y * v))
                    store(work, 2 * i + 1, fma(x, v, y * u))
                _add_product(rows, o * width, work, 0, weights[n])
                at = 2 * (o * width + signals - outputs + o)
                store(rows, at, load(rows, at) - 1.0)
            for o in range(outputs):
                _times_triangle(rows, o * width, signals, spectra, work)
                at, size = (n * outputs + o) * (others + 1), splat(0.0)
                for other in range(others):
                    p, x, y = other if others > 1 else o, splat(0.0), splat(0.0)
                    for i in range(len(chosen[n])):
                        a, b = 2 * (o * inputs + i), 2 * (p * inputs + i)
                        u = fma(
                            load(gains, a), load(gains, b), load(gains, a + 1) * load(gains, b + 1)
                        )
                        x = fma(u, 0.5 * load(table, 3 * chosen[n, i] + 2), x)
                    for s in range(signals):
                        x = fma(load(work, 2 * s), load(rows, 2 * (p * width + s)), x)
                        y = fma(load(work, 2 * s + 1), load(rows, 2 * (p * width + s) + 1), y)
                    store(sums, at + other, load(sums, at + other) + x + y)
                for s in range(signals):
                    x, y = load(rows, 2 * (o * width + s)), load(rows, 2 * (o * width + s) + 1)
                    own = load(spectra, 2 * (2 * (s // 2) * (s // 2 + 1) + 2 * s + s % 2))
                    size = fma(fma(x, x, y * y), own, size)
                store(sums, at + others, load(sums, at + others) + size)


@kernel
def add_spectra(gains: ComplexArray, weighted: ComplexArray, upper: Array) -> None:
    """Add gains × weightedᴴ, both [frequency, signal, load], to `upper` as `triangle` lists it."""
    count, signals, loads = gains.shape
    both = np.zeros((2, signals + 1, loads, 2, LANES))
    left, right = both[0], both[1]
    for block in range(len(upper)):
        for lane in range(LANES):
            k, there = min(block * LANES + lane, count - 1), block * LANES + lane < count
            for s in range(signals):
                for i in range(loads):
                    gain, other = gains[k, s, i] * there, weighted[k, s, i]
                    left[s, i, 0, lane], left[s, i, 1, lane] = gain.real, gain.imag
                    right[s, i, 0, lane], right[s, i, 1, lane] = other.real, other.imag
        entry = 2 * block * upper.shape[1]
        for t in range(0, signals, 2):
            for s in range(t + 2):
                a = b = c = d = e = f = g = h = splat(0.0)
                for i in range(loads):
                    at, to = 2 * (s * loads + i), 2 * (t * loads + i)
                    x, y = load(left, at), load(left, at + 1)
                    u, v = load(right, to), load(right, to + 1)
                    a, b, c, d = fma(x, u, a), fma(y, v, b), fma(y, u, c), fma(x, v, d)
                    u, v = load(right, to + 2 * loads), load(right, to + 2 * loads + 1)
                    e, f, g, h = fma(x, u, e), fma(y, v, f), fma(y, u, g), fma(x, v, h)
                for step, vector in enumerate((a + b, c - d, e + f, g - h)):
                    share = (np.sign(t + step // 2 - s) + 1) / 2
                    store(upper, entry + step, fma(vector, share, load(upper, entry + step)))
                entry += 4


def triangle(signals: int) -> tuple[IndexArray, IndexArray, Array]:
    """The rows, the columns and the factors of the entries of U, for which S = U + Uᴴ."""
    pairs, rows, sides = np.indices((-(-signals // 2), signals + signals % 2, 2)).reshape(3, -1)
    kept = rows < 2 * pairs + 2
    rows, columns = rows[kept], (2 * pairs + sides)[kept]
    factors = (np.sign(columns - rows) + 1) / 2 * (columns < signals)
    return np.minimum(rows, signals - 1), np.minimum(columns, signals - 1), factors


def in_blocks(array: Array | ComplexArray) -> Array:
    """From [frequency, ...] to [block, ..., lane], filled out with zeros. Complex entries become
    a last axis of two before the lanes."""
    if np.iscomplexobj(array):
        array = np.ascontiguousarray(array)[..., None].view(float)
    blocks = aligned_zeros((-(-len(array) // LANES), *array.shape[1:], LANES))
    for lane in range(LANES):
        blocks[: len(array[lane::LANES]), ..., lane] = array[lane::LANES]
    return blocks


def by_frequency(blocks: Array, count: int) -> Array:
    """The reverse of `in_blocks`, for real entries."""
    return np.moveaxis(blocks, -1, 1).reshape(-1, *blocks.shape[1:-1])[:count]
