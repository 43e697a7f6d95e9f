"""Arithmetic in f and w from a study file, interpreted without running it as Python."""

import ast
import inspect
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.models.named_spectra import NAMED_SPECTRA

_LONGEST = 1000
_CONSTANTS = {"pi": np.pi, "e": np.e}
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in ("sqrt", "exp", "log", "log10", "abs")},
    **{name: (getattr(np, name), 1) for name in ("sin", "cos", "tan", "tanh", "arctan")},
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: lambda base, exponent: base**exponent,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def evaluate(formula: str, frequencies: Array, distances: Array | None = None) -> Array:
    """The formula at frequencies f in hertz, and distances d if there are any; w is 2π f.

    A comparison counts as 0 or 1.
    """
    try:
        with np.errstate(all="ignore"):
            names = {"f": frequencies, "w": 2 * np.pi * frequencies, **_CONSTANTS}
            if distances is not None:
                names["d"] = distances
            return np.broadcast_to(_value(_parsed(formula), names), frequencies.shape)
    except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
        raise InputError(
            f'cannot read the formula {formula!r}: write arithmetic such as "2 * w / (1 + w)**2"'
        ) from error


@lru_cache(maxsize=64)
def _parsed(formula: str) -> ast.expr:
    if len(formula) > _LONGEST or "\0" in formula:
        raise InputError(f"a formula is text of at most {_LONGEST} characters: use a table")
    # MATLAB's ^ and elementwise operators have only one possible meaning here.
    text = " ".join(formula.split()).replace(".^", "^").replace("^", "**")
    return ast.parse(text.replace(".*", "*").replace("./", "/"), mode="eval").body


def _value(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name) if name in names:
            return np.asarray(names[name])
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(operand, names))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left, names), _value(right, names))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(
            type(op) in _OPERATORS for op in ops
        ):
            terms, result = [_value(term, names) for term in (left, *rest)], np.float64(1)
            for comparison, low, high in zip(ops, terms, terms[1:], strict=False):
                result = result * _OPERATORS[type(comparison)](low, high)
            return result
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _FUNCTIONS:
            function, count = _FUNCTIONS[name]
            if len(arguments) != count:
                raise InputError(f"{name}() takes {count} argument(s), not {len(arguments)}")
            return function(*(_value(argument, names) for argument in arguments))
        case ast.Call(func=ast.Name(id=name)) if name in NAMED_SPECTRA:
            return NAMED_SPECTRA[name](names["f"], **_settings(name, node, names))
    variables = "f (Hz), w (rad/s)" + ", d (m)" * ("d" in names)
    raise InputError(
        f"{ast.unparse(node)!r} is not allowed in a formula: use {variables}, pi, e, "
        f"numbers, + - * / ** < >, and {', '.join([*_FUNCTIONS, *NAMED_SPECTRA])}"
    )


def _settings(name: str, call: ast.Call, names: dict[str, Any]) -> dict[str, float]:
    """The arguments of a named spectrum, each a positive number that is given by its name."""
    _, *known = inspect.signature(NAMED_SPECTRA[name]).parameters.values()
    needed = [each.name for each in known if each.default is each.empty]
    given = {str(keyword.arg): _value(keyword.value, names) for keyword in call.keywords}
    unknown = given.keys() - {each.name for each in known}
    if call.args or unknown or len(given) < len(call.keywords) or not given.keys() >= {*needed}:
        optional = ", ".join(each.name for each in known if each.name not in needed)
        example = ", ".join(f"{key}=..." for key in needed)
        raise InputError(f"write {name}({example}); it also takes {optional}, by name")
    for key, value in given.items():
        if np.ndim(value) or not 0 < value < np.inf:
            raise InputError(f"the {key} of {name}() must be one positive number")
    return {key: float(value) for key, value in given.items()}
