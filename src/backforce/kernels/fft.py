"""A complex FFT of eight signals at once, in place, and Welch's periodograms on top of it.

Data are (length, 2, LANES): real and imaginary vectors alternate. The output stays in scrambled
order; `FftPlan.position` says where each frequency lies, so sums of powers are unscrambled once.
"""

from typing import Any, NamedTuple

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.kernels.jit import inline, kernel
from backforce.kernels.simd import LANES, fma, load, splat, store

_POINTS_IN_L1 = 128


class FftPlan(NamedTuple):
    passes: IndexArray  # rows of (radix, block length, first point, last point + 1)
    roots: Array  # cosine and sine of −2π k / length
    position: IndexArray
    scratch: Array


def _radices(length: int) -> list[int]:
    radices: list[int] = []
    for factor in (4, 2, *range(3, int(length**0.5) + 1, 2)):
        while length % factor == 0:
            radices.append(factor)
            length //= factor
    # Fours go last, where a pass needs no twiddle factors.
    return [length] * (length > 1) + radices[::-1]


def plan_fft(length: int) -> FftPlan:
    """Decimation in frequency, depth first, so that small blocks finish while they are in cache."""
    radices = _radices(length)
    passes: list[tuple[int, int, int, int]] = []

    def visit(level: int, block: int, first: int) -> None:
        if block > _POINTS_IN_L1 and level + 1 < len(radices):
            passes.append((radices[level], block, first, first + block))
            part = block // radices[level]
            for start in range(first, first + block, part):
                visit(level + 1, part, start)
            return
        stop = first + block
        for radix in radices[level:]:
            passes.append((radix, block, first, stop))
            block //= radix

    visit(0, length, 0)
    position, digits, block = np.zeros(length, np.int64), np.arange(length), length
    for radix in radices:
        block //= radix
        position += digits % radix * block
        digits //= radix
    roots = np.exp(-2j * np.pi * np.arange(length) / length).view(np.float64)
    return FftPlan(np.array(passes), roots, position, np.zeros((max(radices), 2, LANES)))


@inline
def _store_rotated(data: Array, point: int, re: Any, im: Any, roots: Array, root: int) -> None:
    cosine, sine = roots[np.uint64(2 * root)], roots[np.uint64(2 * root + 1)]
    store(data, 2 * point, fma(re, cosine, -(im * sine)))
    store(data, 2 * point + 1, fma(re, sine, im * cosine))


@inline
def _radix_four(data: Array, roots: Array, block: int, first: int, stop: int) -> None:
    quarter, stride = block // 4, roots.size // (2 * block)
    for start in range(first, stop, block):
        for j in range(quarter):
            a = start + j
            b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
            ar, br, cr, dr = (
                load(data, 2 * a),
                load(data, 2 * b),
                load(data, 2 * c),
                load(data, 2 * d),
            )
            ai, bi = load(data, 2 * a + 1), load(data, 2 * b + 1)
            ci, di = load(data, 2 * c + 1), load(data, 2 * d + 1)
            even_r, even_i, odd_r, odd_i = ar + cr, ai + ci, br + dr, bi + di
            gap_r, gap_i, turn_r, turn_i = ar - cr, ai - ci, bi - di, dr - br
            store(data, 2 * a, even_r + odd_r)
            store(data, 2 * a + 1, even_i + odd_i)
            if j == 0:
                store(data, 2 * b, gap_r + turn_r)
                store(data, 2 * b + 1, gap_i + turn_i)
                store(data, 2 * c, even_r - odd_r)
                store(data, 2 * c + 1, even_i - odd_i)
                store(data, 2 * d, gap_r - turn_r)
                store(data, 2 * d + 1, gap_i - turn_i)
            else:
                _store_rotated(data, b, gap_r + turn_r, gap_i + turn_i, roots, j * stride)
                _store_rotated(data, c, even_r - odd_r, even_i - odd_i, roots, 2 * j * stride)
                _store_rotated(data, d, gap_r - turn_r, gap_i - turn_i, roots, 3 * j * stride)


@inline
def _radix_two(data: Array, roots: Array, block: int, first: int, stop: int) -> None:
    half, stride = block // 2, roots.size // (2 * block)
    for start in range(first, stop, block):
        for j in range(half):
            a, b = start + j, start + j + half
            ar, ai = load(data, 2 * a), load(data, 2 * a + 1)
            br, bi = load(data, 2 * b), load(data, 2 * b + 1)
            store(data, 2 * a, ar + br)
            store(data, 2 * a + 1, ai + bi)
            _store_rotated(data, b, ar - br, ai - bi, roots, j * stride)


@inline
def _any_radix(
    data: Array, roots: Array, scratch: Array, radix: int, block: int, first: int, stop: int
) -> None:
    length = roots.size // 2
    part, stride, turn = block // radix, length // block, length // radix
    for start in range(first, stop, block):
        for j in range(part):
            for m in range(radix):
                store(scratch, 2 * m, load(data, 2 * (start + j + m * part)))
                store(scratch, 2 * m + 1, load(data, 2 * (start + j + m * part) + 1))
            for k in range(radix):
                re, im, root = load(scratch, 0), load(scratch, 1), 0
                for m in range(1, radix):
                    root += k * turn
                    root -= length if root >= length else 0
                    cosine, sine = roots[2 * root], roots[2 * root + 1]
                    xr, xi = load(scratch, 2 * m), load(scratch, 2 * m + 1)
                    re = fma(xr, cosine, fma(xi, -sine, re))
                    im = fma(xr, sine, fma(xi, cosine, im))
                _store_rotated(data, start + j + k * part, re, im, roots, j * k * stride)


@kernel
def transform(data: Array, passes: IndexArray, roots: Array, scratch: Array) -> None:
    for i in range(len(passes)):
        radix, block, first, stop = passes[i, 0], passes[i, 1], passes[i, 2], passes[i, 3]
        if radix == 4:
            _radix_four(data, roots, block, first, stop)
        elif radix == 2:
            _radix_two(data, roots, block, first, stop)
        else:
            _any_radix(data, roots, scratch, radix, block, first, stop)


@kernel
def add_periodograms(
    signals: Array,
    segments: int,
    hop: int,
    window: Array,
    passes: IndexArray,
    roots: Array,
    scratch: Array,
    data: Array,
    power: Array,
) -> None:
    """Add the scrambled powers of the first `segments` of signals (channel, sample, LANES).

    Two segments share a transform as its real and imaginary parts. The sum of their periodograms
    is the even part of its power, which the caller takes once, at the end.
    """
    channels, length = signals.shape[0], window.size
    for channel in range(channels):
        for segment in range(0, segments, 2):
            start = channel * signals.shape[1] + segment * hop
            paired = segment + 1 < segments
            for i in range(length):
                store(data, 2 * i, load(signals, start + i) * window[i])
                second = load(signals, start + hop + i) * window[i] if paired else splat(0.0)
                store(data, 2 * i + 1, second)
            transform(data, passes, roots, scratch)
            for i in range(length):
                re, im, at = load(data, 2 * i), load(data, 2 * i + 1), channel * length + i
                store(power, at, fma(re, re, fma(im, im, load(power, at))))
