"""Explicit eight-lane vectors for Numba kernels.

A vector holds the same number of eight independent problems. LLVM maps it onto whatever registers
the CPU has (one with AVX-512, two with AVX2, four with SSE2 or NEON), so speed does not hang on the
auto-vectoriser and no `fastmath` is needed. Lanes never mix: a lane's result is the same bits
whatever its neighbours hold.

Float vectors take + - * / and unary minus, also with a scalar; uint64 vectors take + - & | ^ << >>.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from backforce.kernels.numba_private import processor

LANES = 8
_CACHE_LINE = 64

# Callers leave out the typing context, which Numba's own annotations do not know.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class VectorType(types.Type):
    def __init__(self, element: types.Number) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


_FLOATS, _BITS = VectorType(types.float64), VectorType(types.uint64)


def has_wide_registers() -> bool:
    """Whether kernels are compiled for AVX-512, whose 32 registers hold a vector each."""
    return "+avx512f" in processor()[1]


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: VectorType) -> Any:
    if isinstance(given, VectorType):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.element)
    first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
    everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None)
    return builder.shuffle_vector(first, empty, everywhere)


def _operands(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        _as_vector(context, builder, value, given, signature.return_type)
        for value, given in zip(arguments, signature.args, strict=True)
    ]


def _define(operations: tuple[Any, ...], instructions: dict[VectorType, str]) -> None:
    def typing(context: Any) -> Callable[..., Any]:
        def typer(left: Any, right: Any) -> Any:
            for vector, other in ((left, right), (right, left)):
                if vector in instructions and (other == vector or isinstance(other, types.Number)):
                    return vector
            return None

        return typer

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        instruction = getattr(builder, instructions[signature.return_type])
        return instruction(*_operands(context, builder, signature, arguments))

    for operation in operations:
        type_callable(operation)(typing)
        lower_builtin(operation, VectorType, VectorType)(lower)
        lower_builtin(operation, VectorType, types.Number)(lower)
        lower_builtin(operation, types.Number, VectorType)(lower)


_define((operator.add, operator.iadd), {_FLOATS: "fadd", _BITS: "add"})
_define((operator.sub, operator.isub), {_FLOATS: "fsub", _BITS: "sub"})
_define((operator.mul, operator.imul), {_FLOATS: "fmul"})
_define((operator.truediv, operator.itruediv), {_FLOATS: "fdiv"})
_define((operator.and_,), {_BITS: "and_"})
_define((operator.or_,), {_BITS: "or_"})
_define((operator.xor,), {_BITS: "xor"})
_define((operator.lshift,), {_BITS: "shl"})
_define((operator.rshift,), {_BITS: "lshr"})


@type_callable(operator.neg)
def _type_negation(context: Any) -> Callable[..., Any]:
    return lambda value: value if value == _FLOATS else None


@lower_builtin(operator.neg, VectorType)
def _negate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.fneg(arguments[0])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    vectors = builder.bitcast(data, ir.VectorType(data.type.pointee, LANES).as_pointer())
    return builder.gep(vectors, [context.cast(builder, arguments[1], index_type, types.intp)])


def _holds_vectors(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Vector number `index` of a C-contiguous array of any shape: flat[8 index : 8 index + 8]."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (VectorType(array.dtype)(array, index), build) if _holds_vectors(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`. Neither checks bounds."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    fits = _holds_vectors(array) and value == VectorType(array.dtype)
    return (types.void(array, index, value), build) if fits else None


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A float in every lane."""
    return _FLOATS(value), lambda *call: _operands(*call)[0]


def _llvm_function(name: str) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _operands(context, builder, signature, arguments)
        vector = operands[0].type
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [vector] * len(operands)),
            f"llvm.{name}.v{LANES}f64",
        )
        return builder.call(function, operands)

    return build


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, fused where the CPU can. Any argument may be a scalar."""
    return _FLOATS(a, b, c), _llvm_function("fmuladd")


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return _FLOATS(a), _llvm_function("sqrt")


@intrinsic
def absolute(typing: Any, a: Any) -> Any:
    return _FLOATS(a), _llvm_function("fabs")


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, `otherwise` in the rest and where either is NaN."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, yes, no = _operands(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", left, right), yes, no)

    return _FLOATS(a, b, then, otherwise), build


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def as_bits(typing: Any, floats: Any) -> Any:
    return _BITS(_FLOATS), _reinterpret


@intrinsic
def as_floats(typing: Any, bits: Any) -> Any:
    return _FLOATS(_BITS), _reinterpret


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """Σ coefficients[i] xⁱ for a tuple of floats, by Estrin's scheme: its chains are short."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fused, all_vectors = _llvm_function("fmuladd"), _FLOATS(_FLOATS, _FLOATS, _FLOATS)
        power = arguments[0]
        terms = [
            _as_vector(context, builder, value, types.float64, _FLOATS)
            for value in cgutils.unpack_tuple(builder, arguments[1])
        ]
        while len(terms) > 1:
            paired = [
                fused(context, builder, all_vectors, (high, power, low))
                for low, high in zip(terms[::2], terms[1::2], strict=False)
            ]
            terms, power = paired + terms[2 * len(paired) :], builder.fmul(power, power)
        return terms[0]

    return _FLOATS(_FLOATS, coefficients), build
