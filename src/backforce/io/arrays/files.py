"""The named arrays of a file, whatever its format."""

import zipfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from backforce.errors import InputError
from backforce.io.arrays.hdf5 import hdf5_variables
from backforce.io.arrays.matlab import matlab_5_variables, with_objects
from backforce.io.arrays.parquet import parquet_variables
from backforce.io.arrays.stored import MAX_LOADED_BYTES, STREAMED, StoredArray, Variables
from backforce.io.detect import file_kind
from backforce.io.failures import reading


class NpyArray:
    """Maps the file anew for each slice, so that pages once read do not stay in memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        self.shape, self.dtype = mapped.shape, mapped.dtype

    def __getitem__(self, key: Any) -> Any:
        return np.array(np.load(self._path, mmap_mode="r", allow_pickle=False)[key])


def _npz_member(arrays: Any, name: str) -> np.ndarray:
    """Pickled objects stay unread, and do not keep the other members from being used."""
    try:
        return np.asarray(arrays[name])
    except ValueError:
        with arrays.zip.open(f"{name}.npy") as member:
            if b"'|O'" not in member.read(4096):
                raise
        return np.empty(0, object)


def _npz(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        if sum(item.file_size for item in archive.infolist()) > MAX_LOADED_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of 2 GiB; {STREAMED}")
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "shape", "data"} <= set(arrays):
            from scipy.sparse import load_npz

            return {path.stem: StoredArray(load_npz(path))}
        return {name: StoredArray(_npz_member(arrays, name)) for name in arrays}


def read_variables(path: Path) -> Variables:
    """Fields of structures, members of groups and attributes are named "outer/inner"."""
    if file_kind(path) == "parquet":
        return parquet_variables(path)
    with path.open("rb") as file:
        start = file.read(6)
    if start == b"\x93NUMPY":
        with reading(path, "an NPY file"):
            return {path.stem: StoredArray(NpyArray(path))}
    if start.startswith(b"PK"):
        with reading(path, "an NPZ file"):
            return _npz(path)
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        with reading(path, "a MAT file" if start == b"MATLAB" else "an HDF5 file"):
            return with_objects(path, hdf5_variables(path))
    # MAT files of version 4 have no mark.
    if start != b"MATLAB" and path.suffix.lower() != ".mat":
        raise InputError(
            f"{path} does not begin as {path.suffix[1:].upper()} files do, so it is of another "
            "format than its name says; give it the right suffix, or export it again"
        )
    with reading(path, "a MAT file"):
        return with_objects(path, matlab_5_variables(path))
