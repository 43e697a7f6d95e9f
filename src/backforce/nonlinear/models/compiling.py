"""The user's equations of motion, compiled by Numba for the kernels to call."""

import collections
import re
import types
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils

from backforce.errors import InputError
from backforce.kernels.nonlinear.motion import STATE
from backforce.kernels.simd import LANES, intrinsic


def parameter_type(names: list[str]) -> Any:
    return collections.namedtuple("parameters", names)


def _jitted(function: types.FunctionType, done: dict[Any, Any]) -> Any:
    """A compiled copy, which calls compiled copies of the plain functions beside it."""
    if function not in done:
        scope = dict(function.__globals__)
        copy = types.FunctionType(
            function.__code__, scope, None, function.__defaults__, function.__closure__
        )
        done[function] = numba.njit(error_model="numpy", boundscheck=True)(copy)
        for name, value in function.__globals__.items():
            if isinstance(value, types.FunctionType) and value.__module__ == function.__module__:
                scope[name] = _jitted(value, done)
    return done[function]


def compile_equations(
    function: types.FunctionType, dofs: int, internal: int, names: list[str]
) -> Any:
    """A C function of the time and the kernels' work array, which fills in the rates."""
    equations, parameters, count = _jitted(function, {}), parameter_type(names), len(names)
    as_tuple = _tuple_maker(count)
    states = 2 * dofs + internal
    inputs, rates = states + dofs + count, STATE + states
    spare = rates + inputs

    @numba.njit(error_model="numpy")
    def one_point(time: float, point: Any, work: Any, lane: int) -> None:
        q, v, z = point[:dofs], point[dofs : 2 * dofs], point[2 * dofs : states]
        p = parameters(*as_tuple(point[states + dofs :]))
        result = _as_rates(equations(time, q, v, z, point[states : states + dofs], p))
        for i in range(dofs + internal):
            work[rates + dofs + i, lane] = result[i] if len(result) == dofs + internal else np.nan

    def eight_points(time: float, pointer: Any) -> None:
        work = numba.carray(pointer, (spare, LANES))
        rest = numba.carray(pointer, (spare * LANES + 2 * inputs + 2,))[spare * LANES :]
        point, fault = rest[:inputs], rest[inputs:]
        for lane in range(LANES):
            for i in range(inputs):
                point[i] = work[STATE + i + (states if i >= states else 0), lane]
            for i in range(dofs):
                work[rates + i, lane] = point[dofs + i]
            try:
                one_point(time, point, work, lane)
            except Exception:  # The filter reports it as a divergence at this sample.
                work[rates + dofs, lane] = np.nan
            check = 0.0
            for i in range(dofs, states):
                check += work[rates + i, lane]
            if not abs(check) < np.inf and not fault[0]:
                fault[0], fault[1] = 1.0, time
                for i in range(inputs):
                    fault[2 + i] = work[STATE + i + (states if i >= states else 0), lane]

    pointer = numba.types.CPointer(numba.float64)
    try:
        return numba.cfunc(numba.void(numba.float64, pointer), error_model="numpy")(eight_points)
    except Exception as error:
        raise InputError(_compiler_complaint(error, function)) from None


def _tuple_maker(count: int) -> Any:
    """For compiled code: the first `count` values of a contiguous array, as a tuple."""
    floats = numba.types.Tuple([numba.float64] * count)

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, given[0]).data
        values = [builder.load(builder.gep(data, [cgutils.int32_t(i)])) for i in range(count)]
        return context.make_tuple(builder, floats, values)

    return intrinsic(lambda typing, array: (floats(array), build))


@intrinsic
def _as_rates(typing: Any, result: Any) -> Any:
    """Something to index: a lone number becomes a tuple, and whole numbers in one floats."""
    lone = isinstance(result, numba.types.Number)
    if not (lone or isinstance(result, numba.types.BaseTuple)):

        def same(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            context.nrt.incref(builder, result, given[0])
            return given[0]

        return result(result), same
    kinds = [result] if lone else list(result)
    floats = numba.types.UniTuple(numba.float64, len(kinds))

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = given if lone else cgutils.unpack_tuple(builder, given[0])
        cast = [
            context.cast(builder, *pair, numba.float64) for pair in zip(values, kinds, strict=True)
        ]
        return context.make_tuple(builder, floats, cast)

    return floats(result), build


def _compiler_complaint(error: Exception, function: types.FunctionType) -> str:
    text, file = re.sub(r"\x1b\[[0-9;]*m", "", str(error)), function.__code__.co_filename
    reasons = [line for line in text.splitlines() if line.strip() and "Failed in" not in line]
    line = re.search(re.escape(Path(file).name) + r'", line (\d+)', text)
    reason = reasons[0].strip() if reasons else type(error).__name__
    if call := re.search(r">>> (.*)", text):
        reason = f"it cannot do {call[1].replace('_impl', 'this with ')}"
        reason += "; write an array's numbers with decimal points" * ("array(int" in reason)
    if "OptionalType" in reason:
        reason = "some branch returns nothing"
    return (
        f"Numba cannot compile {function.__name__} ({file}{f', line {line[1]}' if line else ''}): "
        f"{reason}\n"
        "Keep to numbers, loops, math and NumPy arrays, with no SciPy, dictionaries or classes. "
        "Constants outside the function must be numbers, tuples or arrays, not lists"
    )
