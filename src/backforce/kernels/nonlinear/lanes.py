"""What the nonlinear kernels need beyond `simd`: sums across lanes, exp, log and foreign calls."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from backforce.kernels.jit import inline
from backforce.kernels.simd import (
    LANES,
    as_bits,
    as_floats,
    fma,
    if_less,
    intrinsic,
    polynomial,
    splat,
)

_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(14))
_AREA_TANGENT = tuple(2 / (2 * k + 1) for k in range(11))
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this leaves a whole number, offset by the exponent's bias, in a float's lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023


def _moved_down(builder: Any, vector: Any, by: int) -> Any:
    lanes = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), list(range(by, by + LANES)))
    return builder.shuffle_vector(vector, ir.Constant(vector.type, None), lanes)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, in an order that is the same on every CPU."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        for half in (4, 2, 1):
            mask = ir.VectorType(cgutils.int32_t, half)
            low, high = (
                builder.shuffle_vector(value, value, ir.Constant(mask, list(range(k, k + half))))
                for k in (0, half)
            )
            value = builder.fadd(low, high)
        return builder.extract_element(value, cgutils.int32_t(0))

    return types.float64(vector), build


@intrinsic
def later_sums(typing: Any, vector: Any) -> Any:
    """In each lane, the sum of the lanes after it."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _moved_down(builder, arguments[0], 1)
        for by in (1, 2, 4):
            value = builder.fadd(value, _moved_down(builder, value, by))
        return value

    return vector(vector), build


@intrinsic
def first_lane(typing: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(arguments[0], cgutils.int32_t(0))

    return types.float64(vector), build


@intrinsic
def call(typing: Any, address: Any, time: Any, array: Any) -> Any:
    """Call the C function `void f(double time, double *array)` at an address."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[2]).data
        function = ir.FunctionType(ir.VoidType(), [arguments[1].type, data.type])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [arguments[1], data])
        return context.get_dummy_value()

    return types.void(types.intp, types.float64, array), build


@inline
def exp(x: Any) -> Any:
    """Good to two units in the last place; infinite above 709, and never below 1e-307."""
    bounded = if_less(x, -707.0, -707.0, x)
    shifted = fma(bounded, 1 / math.log(2), _ROUNDER)
    twos = shifted - _ROUNDER
    rest = fma(twos, -_LN2_LOW, fma(twos, -_LN2_HIGH, bounded))
    value = polynomial(rest, _EXPONENTIAL) * as_floats(as_bits(shifted) << np.uint64(52))
    return if_less(709.0, x, np.inf, value)


@inline
def log(x: Any) -> Any:
    """For positive x. Zero gives about −709."""
    # Counting from √½ puts the fraction between √½ and √2.
    biased = (as_bits(x) + np.uint64(0x00095F619980C433)) >> np.uint64(52)
    twos = as_floats(biased | as_bits(splat(2.0**52))) - (2.0**52 + 1023)
    fraction = as_floats(as_bits(x) - ((biased - np.uint64(1023)) << np.uint64(52)))
    ratio = (fraction - 1.0) / (fraction + 1.0)
    return fma(twos, math.log(2), ratio * polynomial(ratio * ratio, _AREA_TANGENT))
