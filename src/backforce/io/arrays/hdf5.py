"""The datasets and attributes of an HDF5 file, also as MATLAB (v7.3) and pandas lay them out."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from backforce.errors import InputError
from backforce.io.arrays.matlab import unread_object
from backforce.io.arrays.stored import StoredArray, Variables, attribute, words
from backforce.results.opening import open_hdf5

_SMALL = 2**12  # Values of a dataset that is read at once.
_LIBRARY_ATTRIBUTES = ("MATLAB_", "DIMENSION_", "REFERENCE_LIST", "CLASS", "NAME", "H5PATH")


class Hdf5Array:
    """Opens the file anew for each slice, so that the user can open it too in between."""

    def __init__(self, dataset: h5py.Dataset, path: Path) -> None:
        self._path, self._name = path.absolute(), dataset.name
        self.shape, self.dtype = dataset.shape, dataset.dtype

    def within(self, file: h5py.File) -> h5py.Dataset:
        dataset = file.get(self._name)
        if dataset is None or any(np.less(dataset.shape, self.shape)):
            raise InputError(f"{self._path} has changed since it was opened; read it again")
        return dataset

    def open(self) -> h5py.File:
        return open_hdf5(self._path)

    def __getitem__(self, key: Any) -> Any:
        with self.open() as file:
            return self.within(file)[key]


@contextmanager
def opened(arrays: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """Arrays of one file, which is opened once for them all."""
    on_disk = {key: array for key, array in arrays.items() if isinstance(array, Hdf5Array)}
    with next(iter(on_disk.values())).open() if on_disk else nullcontext() as file:
        yield {**arrays, **{key: array.within(file) for key, array in on_disk.items()}}


def _data(item: h5py.Dataset, path: Path) -> Any:
    plain = item.dtype.kind in "fiuc"
    return np.asarray(item[()]) if plain and item.size <= _SMALL else Hdf5Array(item, path)


def _matlab_73(item: Any, path: Path) -> StoredArray | None:
    def text(dataset: h5py.Dataset) -> list[str]:
        if "MATLAB_empty" in dataset.attrs:
            return [""]
        return ["".join(map(chr, row)) for row in np.atleast_2d(dataset[()]).T]

    kind = words(item.attrs["MATLAB_class"])[0]
    if "MATLAB_sparse" in item.attrs and "data" in item:
        from scipy.sparse import csc_array

        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        matrix = csc_array((item["data"][()], item["ir"][()], item["jc"][()]), shape=shape)
        matrix.check_format()
        return StoredArray(matrix)
    if "MATLAB_object_decode" in item.attrs and isinstance(item, h5py.Dataset):
        return unread_object(kind)
    if isinstance(item, h5py.Group) or "MATLAB_empty" in item.attrs:
        return None
    if kind == "char":
        return StoredArray(np.array(text(item)))
    if kind == "cell":
        cells = [item.file[reference] for reference in item[()].flat]
        if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
            return StoredArray(np.array([text(cell)[0] for cell in cells], dtype=str))
        return None
    return None if kind == "logical" else StoredArray(_data(item, path), flipped=True)


def _dataset(item: h5py.Dataset, path: Path) -> StoredArray:
    if h5py.check_string_dtype(item.dtype):
        return StoredArray(np.array(words(item[()]), dtype=str))
    scales = [scale for axis in item.dims for scale in axis.values()]
    titles = [words(scale[()]) for scale in scales if h5py.check_string_dtype(scale.dtype)]
    return StoredArray(_data(item, path), titles=tuple(titles[0]) if titles else ())


def _attributes(name: str, item: Any) -> Variables:
    found = {}
    for key in item.attrs:
        kind = item.attrs.get_id(key)
        plain = kind.dtype.kind in "fiu" or h5py.check_string_dtype(kind.dtype)
        if plain and kind.shape is not None and not key.startswith(_LIBRARY_ATTRIBUTES):
            found[f"{name}/{key}".lstrip("/")] = attribute(item.attrs[key])
    # pandas stores an index of dates as whole numbers.
    kind = found.get(f"{name}/kind")
    if (
        kind
        and kind.is_text
        and (text := kind.words()[0]).startswith(("datetime64", "timedelta64"))
    ):
        since = " since 1970-01-01 00:00:00" if text.startswith("date") else ""
        found[f"{name}/units"] = attribute((text.partition("[")[2].rstrip("]") or "ns") + since)
    return found


def hdf5_variables(path: Path) -> Variables:
    found: Variables = {}

    def members(name: str, item: h5py.Dataset) -> None:
        """Of a MATLAB cell, or of one field of a structure array."""
        outer, _, field = name.rpartition("/")
        # Cells may refer to each other in a circle.
        for number, reference in enumerate(np.ravel(item[()]) if name.count("/") < 12 else (), 1):
            is_cell = "MATLAB_class" in item.attrs
            key = f"{name}/{number}" if is_cell else f"{outer}/{number}/{field}"
            visit(key, member := item.file[reference])
            if isinstance(member, h5py.Group):
                member.visititems(lambda inner, each, key=key: visit(f"{key}/{inner}", each))

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):
            return
        if "MATLAB_class" in item.attrs and (variable := _matlab_73(item, path)) is not None:
            found[name] = variable
        elif isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype):
            if "#refs#" in file:
                members(name, item)
        elif "MATLAB_class" not in item.attrs and "MATLAB_sparse" not in item.parent.attrs:
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                found[name] = _dataset(item, path)
            found.update(_attributes(name, item))

    def alias(name: str, link: Any) -> None:
        if isinstance(link, h5py.SoftLink) and isinstance(item := file.get(name), h5py.Dataset):
            visit(name, item)

    with open_hdf5(path) as file:
        visit("", file["/"])
        file.visititems(visit)
        file.visititems_links(alias)
    return found
