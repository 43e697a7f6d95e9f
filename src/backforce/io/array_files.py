"""The named arrays in MAT, HDF5, NPY and NPZ files. Nothing is ever unpickled."""

import math
import os
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from backforce.errors import InputError
from backforce.io.text.encoding import reading, require_file
from backforce.names import listing, matching, suggestion

SUFFIXES = (".mat", ".h5", ".hdf5", ".hdf", ".npy", ".npz")
MAX_LOADED_BYTES = 2**31
_STREAMED = "save it as HDF5, NPY or MAT v7.3, which are read in blocks"
UNIT_NAMES = ("units", "unit", "channel_units")
TITLE_NAMES = ("columns", "channels", "names", "labels", "channel_names", "column_names")
_FILL_NAMES = ("_FillValue", "missing_value")


@dataclass(frozen=True)
class StoredArray:
    """`data` is an array, a sparse matrix or a dataset on disk; `flipped` if stored transposed."""

    data: Any
    flipped: bool = False
    titles: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    time_axis: int | None = None
    fill: float | None = None  # The value that marks a missing sample.

    @property
    def is_numeric(self) -> bool:
        return self.data.dtype.kind in "fiuc"

    @property
    def is_text(self) -> bool:
        return self.data.dtype.kind in "US"

    def load(self, path: Path) -> Any:
        if hasattr(self.data, "tocsr"):
            return self.data
        if self.data.dtype.kind == "O":
            raise InputError(f"{path} holds Python objects; save plain arrays of numbers or str")
        if 8 * math.prod(self.data.shape) > MAX_LOADED_BYTES:
            raise InputError(f"{path}: an array of shape {self.data.shape} is over the 2 GiB limit")
        with reading(path, "an array"):
            values = np.asarray(self.data[...])
        return values.T if self.flipped else values

    def words(self) -> list[str]:
        return _words(self.data[...])


class NpyArray:
    """Maps the file anew for each slice, so that pages once read do not stay in memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        self.shape, self.dtype = mapped.shape, mapped.dtype

    def __getitem__(self, key: Any) -> Any:
        return np.array(np.load(self._path, mmap_mode="r", allow_pickle=False)[key])


def _words(values: Any) -> list[str]:
    items = np.ravel(values).tolist()
    return [(v.decode(errors="replace") if isinstance(v, bytes) else str(v)).strip() for v in items]


def _matlab_5(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
    """The members of a cell or structure array are numbered from 1: "runs/2/data"."""
    opaque = type(value).__name__ in ("MatlabOpaque", "MatlabFunction")
    if opaque or name.startswith("__") or not hasattr(value, "dtype"):
        return
    if value.dtype.names:
        for number, member in enumerate(value.ravel("F"), 1):
            outer = name if value.size == 1 else f"{name}/{number}"
            for field in value.dtype.names:
                yield from _matlab_5(f"{outer}/{field}", member[field])
    elif value.dtype.kind != "O":
        yield name, StoredArray(value)
    elif all(getattr(cell, "size", 0) == 1 and cell.dtype.kind == "U" for cell in value.flat):
        yield name, StoredArray(np.array([cell.item() for cell in value.flat], dtype=str))
    else:
        for number, cell in enumerate(value.ravel("F"), 1):
            yield from _matlab_5(f"{name}/{number}", cell)


def _matlab_73(item: Any) -> StoredArray | None:
    def text(dataset: h5py.Dataset) -> list[str]:
        return ["".join(map(chr, row)) for row in np.atleast_2d(dataset[()]).T]

    kind = _words(item.attrs["MATLAB_class"])[0]
    if "MATLAB_sparse" in item.attrs and "data" in item:
        from scipy.sparse import csc_array

        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        matrix = csc_array((item["data"][()], item["ir"][()], item["jc"][()]), shape=shape)
        matrix.check_format()
        return StoredArray(matrix)
    if isinstance(item, h5py.Group) or {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs):
        return None
    if kind == "char":
        return StoredArray(np.array(text(item)))
    if kind == "cell":
        cells = [item.file[reference] for reference in item[()].flat]
        if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
            return StoredArray(np.array([text(cell)[0] for cell in cells], dtype=str))
        return None
    return None if kind == "logical" else StoredArray(item, flipped=True)


def _hdf5_dataset(item: h5py.Dataset) -> StoredArray:
    if h5py.check_string_dtype(item.dtype):
        return StoredArray(np.array(_words(item[()]), dtype=str))
    scales = [scale for axis in item.dims for scale in axis.values()]
    titles = [scale[()] for scale in scales if h5py.check_string_dtype(scale.dtype)]
    titles += [item.attrs[key] for key in item.attrs if key.lower() in TITLE_NAMES]
    units = [item.attrs[key] for key in item.attrs if key.lower() in UNIT_NAMES]
    if {"scale_factor", "add_offset"} & set(item.attrs):
        units = ["packed counts"]
    return StoredArray(
        item,
        titles=tuple(_words(titles[0])) if titles else (),
        units=tuple(_words(units[0])) if units else (),
        fill=next((np.ravel(item.attrs[key])[0] for key in _FILL_NAMES if key in item.attrs), None),
    )


def _hdf5(path: Path) -> dict[str, StoredArray]:
    found: dict[str, StoredArray] = {}

    def members(name: str, item: h5py.Dataset) -> None:
        """Of a MATLAB cell, or of one field of a structure array; only plain arrays are taken."""
        outer, _, field = name.rpartition("/")
        for number, reference in enumerate(np.ravel(item[()]) if is_matlab else (), 1):
            member = item.file[reference]
            if "MATLAB_class" in member.attrs and (variable := _matlab_73(member)) is not None:
                is_cell = "MATLAB_class" in item.attrs
                found[f"{name}/{number}" if is_cell else f"{outer}/{number}/{field}"] = variable

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):
            return
        if "MATLAB_class" in item.attrs and (variable := _matlab_73(item)) is not None:
            found[name] = variable
            return
        if isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype):
            members(name, item)
            return
        if "MATLAB_class" in item.attrs or "MATLAB_sparse" in item.parent.attrs:
            return
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            found[name] = _hdf5_dataset(item)
        is_group = isinstance(item, h5py.Group)
        for key in item.attrs:
            kind = item.attrs.get_id(key)
            if kind.shape in ((), (1,)) and kind.dtype.kind in "fiu":
                found[f"{name}/{key}".lstrip("/")] = StoredArray(np.asarray(item.attrs[key]))
            elif is_group and kind.shape is not None and h5py.check_string_dtype(kind.dtype):
                words = np.array(_words(item.attrs[key]), dtype=str)
                found.setdefault(f"{name}/{key}".lstrip("/"), StoredArray(words))

    def alias(name: str, link: Any) -> None:
        if isinstance(link, h5py.SoftLink) and isinstance(item := file.get(name), h5py.Dataset):
            visit(name, item)

    file = h5py.File(path, "r", locking=False)
    is_matlab = "#refs#" in file
    visit("", file["/"])
    file.visititems(visit)
    file.visititems_links(alias)
    return found


def _npz_member(arrays: Any, name: str) -> np.ndarray:
    """Pickled objects stay unread, and do not keep the other members from being used."""
    try:
        return np.asarray(arrays[name])
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return np.empty(0, object)


def _npz(path: Path) -> dict[str, StoredArray]:
    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > MAX_LOADED_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of 2 GiB; {_STREAMED}")
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):
            from scipy.sparse import load_npz

            return {path.stem: StoredArray(load_npz(path))}
        return {name: StoredArray(_npz_member(arrays, name)) for name in arrays}


def _matlab(path: Path) -> dict[str, StoredArray]:
    from scipy.io import loadmat, whosmat

    require_file(path, MAX_LOADED_BYTES, _STREAMED)
    sizes = [
        math.prod(shape) for _, shape, kind in whosmat(os.fspath(path), False) if kind != "sparse"
    ]
    if 8 * sum(sizes) > MAX_LOADED_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of 2 GiB; {_STREAMED}")
    with warnings.catch_warnings(action="ignore"):  # Of objects, which are passed over anyway.
        content = loadmat(os.fspath(path), appendmat=False)
    return dict(pair for name, value in content.items() for pair in _matlab_5(name, value))


def read_variables(path: Path) -> dict[str, StoredArray]:
    """Fields of structures, members of groups and attributes are named "outer/inner"."""
    require_file(path)
    suffix = path.suffix.lower()
    with reading(path, f"a {suffix[1:].upper()} file"):
        if suffix == ".npy":
            return {path.stem: StoredArray(NpyArray(path))}
        if suffix == ".npz":
            return _npz(path)
        return _hdf5(path) if h5py.is_hdf5(path) or suffix.startswith(".h") else _matlab(path)


def find_variable(path: Path, variables: dict[str, StoredArray], *names: str) -> str | None:
    """The first of `names` that the file has, at its top or inside a structure or group."""
    keys = list(variables)
    for name in names:
        found = matching(name.replace(".", "/"), keys)
        found = found or matching(name, [key.rpartition("/")[2] for key in keys])
        if len(found) > 1:
            raise InputError(f'{path}: "{name}" may be {listing([keys[i] for i in found])}')
        if found:
            return keys[found[0]]
    return None


def require_variable(path: Path, variables: dict[str, StoredArray], *names: str) -> StoredArray:
    key = find_variable(path, variables, *names)
    if key is None:
        raise InputError(
            f'{path} has no variable "{names[0]}"{suggestion(names[0], list(variables))}; '
            f"it holds {listing(list(variables))}"
        )
    return variables[key]
