"""What a Python caller passes, made plain or refused by name. A study has its schema for that.

Values from `scipy.io.loadmat` are welcome: 1 × 1 numbers, n × 1 vectors, whole floats, and the
narrow integers and floats whose own arithmetic would overflow or round.
"""

import math
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
import scipy.sparse

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.series import Series
from backforce.weighted_sum import SET_KEYS, WeightedSum, place_text

Item = TypeVar("Item")


def described(value: object) -> str:
    """In few words: the repr of a problem or a record would fill the screen."""
    if isinstance(value, type):
        return f"the class {value.__name__}: add the parentheses"
    if isinstance(value, np.ndarray) and value.size > 1:
        return f"an array of {value.dtype} with the shape {value.shape}"
    if isinstance(value, Iterable | Real | complex | None):
        return reprlib.repr(value)
    return f"this {type(value).__name__}"


def refusal(name: str, wanted: str, value: object) -> InputError:
    return InputError(f"{name} must be {wanted}, not {described(value)}")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value


def number(name: str, value: object) -> float:
    """Any real number; its range is for the caller to judge."""
    plain = _plain(value)
    if isinstance(plain, int | float):
        return plain
    if not isinstance(plain, Real):
        raise refusal(name, "one real number", value)
    return float(plain)


def finite(name: str, value: object) -> float:
    if not math.isfinite(plain := number(name, value)):
        raise refusal(name, "finite", plain)
    return plain


def positive(name: str, value: object) -> float:
    if not 0 < (plain := number(name, value)) < math.inf:
        raise refusal(name, "positive", plain)
    return plain


def probability(name: str, value: object) -> float:
    if not 0 < (plain := number(name, value)) < 1:
        raise InputError(f"{name} is a probability between 0 and 1, such as 0.001, not {plain}")
    return plain


def whole(name: str, value: object, least: int | None = 0) -> int:
    plain = number(name, value)
    if plain % 1 != 0 or (least is not None and plain < least):
        raise refusal(name, "a whole number" + f" of at least {least}" * (least is not None), plain)
    return int(plain)


def flag(name: str, value: object) -> bool:
    plain = _plain(value)
    if not isinstance(plain, int | float) or plain not in (0, 1):
        raise refusal(name, "True or False", value)
    return bool(plain)


def text(name: str, value: object) -> str:
    if not isinstance(plain := _plain(value), str):
        raise refusal(name, "text", value)
    return plain


def file_path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise refusal("a file", "given by its path", value)
    return Path(value)


def point(name: str, value: object) -> int | float | str:
    plain = _plain(value)
    if not isinstance(plain, int | float | str):
        raise refusal(name, "one place: a number or a label", value)
    return plain


def location(name: str, value: object) -> int | float | str | WeightedSum:
    """A point, or a mapping from points to their weights."""
    if isinstance(value, WeightedSum):
        return value
    if not isinstance(value, Mapping):
        return point(name, value)
    if not SET_KEYS.isdisjoint(value):
        raise InputError(f"{name} must be one place, not a set: choose among `select_places`")
    weights = WeightedSum(
        (point(f"each key of {name}", at), finite(f"each weight of {name}", weight))
        for at, weight in value.items()
    )
    if not any(weights.values()):
        raise InputError(f"{name} is a sum of nothing: give a place a weight other than 0")
    return weights


def listed(value: Any) -> list[Any]:
    """The entries of a list, or of a row or a column; a lone value is a list of one."""
    if isinstance(value, np.ndarray):
        return list(np.atleast_1d(np.asarray(value).squeeze()).tolist())
    is_lone = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    return [value] if is_lone else list(value)


def locations(name: str, value: object) -> list[int | float | str | WeightedSum]:
    return [location(f"each of {name}", at) for at in listed(value)]


def distinct_labels(name: str, value: object, count: int) -> tuple[str, ...]:
    """Numbers, such as those of nodes, serve as labels too."""
    names = tuple(place_text(point("each of the labels", at)).strip() for at in listed(value))
    if not len(names) == len(set(names)) == count:
        raise InputError(f"give {count} different {name}")
    return names


def pair(name: str, value: object) -> tuple[float, float]:
    if len(entries := listed(value)) != 2:
        raise refusal(name, "a pair of numbers", value)
    return number(f"each of {name}", entries[0]), number(f"each of {name}", entries[1])


def reals(name: str, value: Any) -> Array:
    """An array of floats, which may share the caller's memory. Masked entries become NaN."""
    if scipy.sparse.issparse(value):
        value = value.toarray()
    elif _is_series(value) and not hasattr(value, "__array__"):
        value = value[:]
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = np.asarray(array, float)
    except (TypeError, ValueError):
        raise refusal(name, "real numbers, in rows of equal length", value) from None
    return np.where(np.ma.getmaskarray(value), np.nan, array) if np.ma.isMA(value) else array


def readings(value: object) -> Array:
    """Rows of a record, in which NaN is a gap."""
    rows = reals("the data", value)
    if np.isinf(rows).any():
        raise InputError("the data hold an infinite value; mark a missing sample with NaN")
    return rows


def vector(name: str, value: object) -> Array:
    """A copy as `reals`, in which a row or a column is flat. One number stays one number."""
    array = reals(name, value).copy()
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def frequency_list(value: object) -> Array:
    frequencies = np.atleast_1d(vector("the frequencies", value))
    if frequencies.ndim != 1 or not np.isfinite(frequencies).all():
        raise InputError("the frequencies must be a list of finite numbers, in hertz")
    return frequencies


def sparse(name: str, value: Any) -> Any:
    """A matrix, dense or sparse, as a CSR array of its own."""
    if not scipy.sparse.issparse(value):
        value = np.atleast_2d(reals(name, value))
    if value.ndim != 2 or value.dtype.kind == "c":
        raise InputError(f"{name} must be a real matrix, not {value.dtype} of shape {value.shape}")
    return scipy.sparse.csr_array(value, dtype=float, copy=True)


def _is_series(value: object) -> bool:
    return hasattr(value, "shape") and hasattr(value, "__getitem__")


def table(name: str, value: Any) -> Series:
    """[sample, channel]. What may be longer than memory is left unread; a vector is one column."""
    in_memory = isinstance(value, np.ndarray) and not isinstance(value, np.memmap)
    if in_memory or scipy.sparse.issparse(value) or not _is_series(value) or len(value.shape) != 2:
        value = reals(name, value)
        value = value[:, None] if value.ndim == 1 else value
    if len(value.shape) != 2:
        raise InputError(f"{name} must be [sample, channel]; found the shape {value.shape}")
    return value


def require_kind(name: str, value: object, kinds: Any) -> None:
    """`kinds` is a class or a union of them, which may include None."""
    if not isinstance(value, kinds):
        classes = [kind for kind in get_args(kinds) or [kinds] if kind is not type(None)]
        raise refusal(name, "a " + " or ".join(f"{k.__name__}(...)" for k in classes), value)


def items(name: str, value: object, kind: type[Item]) -> list[Item]:
    entries = [] if value is None else listed(value)
    for entry in entries:
        require_kind(f"each of the {name}", entry, kind)
    return entries


def numbers_by_key(name: str, value: object) -> dict[Any, float]:
    if not isinstance(value, Mapping):
        raise refusal(name, "a dictionary of numbers", value)
    return {_plain(key): number(f"each of {name}", each) for key, each in value.items()}


def one_or_by_key(name: str, value: object) -> float | dict[Any, float]:
    return numbers_by_key(name, value) if isinstance(value, Mapping) else number(name, value)


def convert(owner: object, rule: Callable[[str, Any], object], *fields: str) -> None:
    """Apply a rule to fields of a frozen dataclass. None stays where it is the default."""
    for field in fields:
        value = getattr(owner, field)
        if value is not None or getattr(type(owner), field, ...) is not None:
            object.__setattr__(owner, field, rule(f"`{field}` of {type(owner).__name__}", value))
