"""A MAT file's variables: arrays through SciPy, and tables and other objects through mat-io."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from backforce.errors import InputError
from backforce.io.arrays.stored import (
    MAX_LOADED_BYTES,
    STREAMED,
    StoredArray,
    Variables,
    attribute,
    unread,
    words,
)
from backforce.io.failures import extra_needed, matlab_elements
from backforce.io.text.encoding import require_file

_DEEPEST = 12  # Objects may refer to each other in a circle.
Named = Iterator[tuple[str, StoredArray]]


def unread_object(kind: str) -> StoredArray:
    return unread(f"is a MATLAB {kind}")


def _table(name: str, frame: Any) -> Named:
    """A table or a timetable, which mat-io gives as a pandas DataFrame."""
    units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
    titles = [str(title) for title in frame.columns]
    # A variable of several columns is split into "x_1", "x_2" and so on.
    owners = titles if len(units) == len(titles) else [t.rstrip("0123456789") for t in titles]
    unit_of = dict(zip(dict.fromkeys(owners), units, strict=False))
    if len(unit_of) != len(set(owners)) or len(unit_of) != len(units):
        unit_of = dict.fromkeys(owners, ", ".join(filter(None, units)))
    if frame.index.dtype.kind in "Mm":
        yield f"{name}/{frame.index.name or 'Time'}", StoredArray(frame.index.values)
    elif frame.index.dtype.kind not in "iu":
        yield f"{name}/labels", StoredArray(np.array(frame.index, dtype=str))
    for title, owner in zip(titles, owners, strict=True):
        values = np.asarray(frame[title].values)
        if values.dtype.kind in "OT":
            values = np.array([str(np.squeeze(value)) for value in values])
        yield f"{name}/{title}", StoredArray(values)
        if unit_of[owner]:
            yield f"{name}/{title}/units", attribute(unit_of[owner])


def _flattened(name: str, value: Any) -> Named:
    """The members of a cell or structure array are numbered from 1: "runs/2/data"."""
    kind = type(value).__name__
    if name.startswith("__") or name.count("/") > _DEEPEST or kind == "MatlabFunction":
        return
    if kind == "DataFrame":
        yield from _table(name, value)
    elif isinstance(properties := getattr(value, "properties", None), dict):
        # An object such as a timeseries keeps its Data in the property "Data_".
        for field, member in properties.items():
            yield from _flattened(f"{name}/{field.rstrip('_')}", member)
    elif not hasattr(value, "dtype") or kind == "Categorical":
        return
    elif kind == "MatlabOpaque" and "_Class" in value.dtype.names:  # From SciPy 1.18 on.
        yield name, unread_object(str(value["_Class"].item()))
    elif kind == "MatlabOpaque":
        own, _, matlab_class = words(np.array([value[0][i] for i in range(3)], object))
        yield own or name, unread_object(matlab_class)
    elif value.dtype.names:
        for number, member in enumerate(value.ravel("F"), 1):
            outer = name if value.size == 1 else f"{name}/{number}"
            for field in value.dtype.names:
                yield from _flattened(f"{outer}/{field}", member[field])
    elif value.dtype.kind == "T":
        yield name, StoredArray(np.array(value.ravel("F").tolist(), dtype=str))
    elif value.dtype.kind != "O":
        # Simulink logs a scalar signal as 1 by 1 by N.
        yield name, StoredArray(np.squeeze(value) if value.ndim > 2 else value)
    elif all(isinstance(c, np.ndarray) and c.size < 2 and c.dtype.kind == "U" for c in value.flat):
        yield name, StoredArray(np.array(["".join(c.flat) for c in value.flat], dtype=str))
    else:
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _flattened(f"{name}/{number}", cell)


def matlab_5_variables(path: Path) -> Variables:
    from scipy.io import loadmat

    require_file(path, MAX_LOADED_BYTES, STREAMED)
    with path.open("rb") as file:
        if sum(size for _, size in matlab_elements(file)) > MAX_LOADED_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of 2 GiB; {STREAMED}")
    with warnings.catch_warnings(action="ignore"):  # Of objects, which SciPy does not read.
        content = loadmat(os.fspath(path), appendmat=False)
    return dict(pair for name, value in content.items() for pair in _flattened(name, value))


def with_objects(path: Path, variables: Variables) -> Variables:
    """What cannot be read of the objects says why, and keeps nothing else from being used."""
    objects = {key: item.flaw for key, item in variables.items() if item.flaw}
    if not objects:
        return variables
    try:
        with warnings.catch_warnings(action="ignore"):
            from matio import load_from_mat
    except ImportError:
        needs = extra_needed("matlab")
        return variables | {key: unread(f"{flaw}, which {needs}") for key, flaw in objects.items()}
    with path.open("rb") as file:
        # SciPy names only the last object of a file, but reads no file too large to load again.
        names = {key.split("/")[0] for key in objects} if file.read(10) == b"MATLAB 7.3" else None
    try:
        with warnings.catch_warnings(action="ignore"):
            content = load_from_mat(path, variable_names=names and [*names], add_table_attrs=True)
        read = dict(pair for name, value in content.items() for pair in _flattened(name, value))
    except Exception as error:
        why = f"which mat-io fails to read ({type(error).__name__}: {str(error)[:80]})"
        mend = "save its numbers as plain arrays"
        return variables | {key: unread(f"{flaw}, {why}; {mend}") for key, flaw in objects.items()}
    done = {key for key in objects if any(f"{other}/".startswith(f"{key}/") for other in read)}
    return read | {key: item for key, item in variables.items() if key not in done}
