"""Eight random streams at once: NumPy's SFC64 bit for bit, and normals by Box-Muller.

A state is a (4, LANES) uint64 array whose columns are states of `numpy.random.SFC64`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backforce.arrays import Array
from backforce.kernels.jit import inline, kernel
from backforce.kernels.simd import as_bits, as_floats, fma, load, polynomial, sqrt, store

_ONE = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_TWO_TO_52 = 0x4330000000000000
_MANTISSA = (1 << 52) - 1
_MINUS_TWO_LN2 = -2 * math.log(2)
# Taylor series, exact to rounding on |s| ≤ 0.172 and |angle| ≤ π/4.
_MINUS_FOUR_ARTANH = tuple(-4 / (2 * k + 1) for k in range(10))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))


@inline
def _fill_bits(state: NDArray[np.uint64], out: Array, count: int) -> None:
    a, b, c, counter = load(state, 0), load(state, 1), load(state, 2), load(state, 3)
    for i in range(count):
        drawn = a + b + counter
        counter = counter + 1
        a = b ^ (b >> 11)
        b = c + (c << 3)
        c = ((c << 24) | (c >> 40)) + drawn
        store(out, i, as_floats(drawn))
    store(state, 0, a)
    store(state, 1, b)
    store(state, 2, c)
    store(state, 3, counter)


@inline
def _one_to_two(bits: Any) -> Any:
    return as_floats((bits >> 12) | _ONE)


@inline
def _radius_squared(bits: Any) -> Any:
    """−2 ln u for u in (0, 1], with u split into 2^exponent × mantissa, mantissa near 1."""
    shifted = as_bits(2.0 - _one_to_two(bits)) + (_ONE - _ROOT_HALF)
    exponent = as_floats((shifted >> 52) | _TWO_TO_52) - (2.0**52 + 1023)
    mantissa = as_floats((shifted & _MANTISSA) + _ROOT_HALF)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, _MINUS_TWO_LN2, s * polynomial(s * s, _MINUS_FOUR_ARTANH))


@kernel
def fill_normals(state: NDArray[np.uint64], out: Array, pairs: int) -> None:
    """Standard normals in the first 2 × pairs vectors of `out`, one from each 64-bit draw.

    The top 52 bits of a pair's draws give its radius (at most 8.49) and an angle in the right
    half plane; the last bit of the second draw mirrors it. Short separate passes keep more
    independent work in flight than one long chain would.
    """
    _fill_bits(state, out, 2 * pairs)
    for i in range(pairs):
        store(out, 2 * i, _radius_squared(as_bits(load(out, 2 * i))))
    for i in range(pairs):
        radius, bits = sqrt(load(out, 2 * i)), as_bits(load(out, 2 * i + 1))
        half_angle = (_one_to_two(bits) - 1.5) * (math.pi / 2)
        square = half_angle * half_angle
        sine, cosine = half_angle * polynomial(square, _SINE), polynomial(square, _COSINE)
        scaled_sine = (radius + radius) * sine
        along = fma(-scaled_sine, sine, radius)
        store(out, 2 * i, as_floats(as_bits(along) ^ (bits << 63)))
        store(out, 2 * i + 1, scaled_sine * cosine)
