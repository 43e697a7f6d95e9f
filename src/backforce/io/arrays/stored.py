"""One named array of a file, and how it is found by name."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from backforce.errors import InputError
from backforce.io.failures import reading
from backforce.io.text.encoding import decoded
from backforce.names import listing, matching, suggestion

MAX_LOADED_BYTES = 2**31
STREAMED = "save it as HDF5, NPY or MAT v7.3, which are read in blocks"


@dataclass(frozen=True)
class StoredArray:
    """`data` is an array, a sparse matrix or a dataset on disk; `flipped` if stored transposed.

    Its attributes are variables of their own, named "array/attribute". `flaw` says why an object
    was left unread.
    """

    data: Any
    flipped: bool = False
    titles: tuple[str, ...] = ()
    time_axis: int | None = None
    is_attribute: bool = False
    flaw: str = ""

    @property
    def is_numeric(self) -> bool:
        return self.data.dtype.kind in "fiuc" and not self.is_attribute

    @property
    def is_text(self) -> bool:
        return self.data.dtype.kind in "US"

    @property
    def is_plain(self) -> bool:
        """Whether it is a dense array of real numbers, dates or text."""
        return self.data.dtype.kind in "fiuUSM" and not hasattr(self.data, "tocsr")

    @property
    def size(self) -> int:
        return math.prod(self.data.shape)

    def load(self, path: Path) -> Any:
        if self.flaw:
            raise InputError(f"{path}: the variable {self.flaw}")
        if hasattr(self.data, "tocsr"):
            return self.data
        if self.data.dtype.kind == "O":
            raise InputError(f"{path} holds Python objects; save plain arrays of numbers or str")
        if 8 * self.size > MAX_LOADED_BYTES:
            raise InputError(f"{path}: an array of shape {self.data.shape} is over the 2 GiB limit")
        with reading(path, "an array"):
            values = np.asarray(self.data[...])
        return values.T if self.flipped else values

    def words(self) -> list[str]:
        return words(self.data[...])


Variables = dict[str, StoredArray]


def words(values: Any) -> list[str]:
    values = np.ravel(values)
    items = values.astype(str) if values.dtype.kind in "fM" else values.tolist()
    return [(decoded(v) if isinstance(v, bytes) else str(v)).strip() for v in items]


def attribute(values: Any) -> StoredArray:
    array = np.asarray(values)
    is_text = array.dtype.kind in "OSU"
    return StoredArray(np.array(words(array), dtype=str) if is_text else array, is_attribute=True)


def unread(flaw: str) -> StoredArray:
    return StoredArray(np.empty(0), flaw=flaw)


def find_variable(path: Path, variables: Variables, *names: str) -> str | None:
    """The first of `names` that the file has, at its top or inside a structure or group."""
    keys = list(variables)
    for name in names:
        found = matching(name.replace(".", "/"), keys)
        found = found or matching(name, [key.rpartition("/")[2] for key in keys])
        found = [i for i in found if not variables[keys[i]].is_attribute] or found
        if len(found) > 1:
            raise InputError(f'{path}: "{name}" may be {listing([keys[i] for i in found])}')
        if found:
            return keys[found[0]]
    return None


def require_variable(path: Path, variables: Variables, *names: str) -> str:
    key = find_variable(path, variables, *names)
    if key is None:
        unread = "".join(f'. "{key}" {item.flaw}' for key, item in variables.items() if item.flaw)
        raise InputError(
            f'{path} has no variable "{names[0]}"{suggestion(names[0], list(variables))}; '
            f"it holds {listing(list(variables))}{unread[:400]}"
        )
    return key
