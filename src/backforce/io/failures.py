"""Why a file cannot be read. It is called truncated or damaged only where its bytes show that."""

import io
import math
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from backforce.errors import BackforceError, InputError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    rb"MATLAB \d": "a MAT file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "an NPY file",
    rb"PK\x03\x04": "a spreadsheet or a ZIP archive",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet or another Office document",
    rb"TDSm": "a TDMS file",
    rb"TDSh": "the index of a TDMS file, without samples",
    rb"PAR1": "a Parquet file",
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "a compressed archive",
    rb"%PDF": "a PDF document",
    rb"RIFF....WAVE": "a WAV file",
    rb"MDF  |UnFinMF": "an ASAM MDF file",
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file",
    rb"SQLite format": "an SQLite database",
    rb"ARROW1|FEA1": "an Arrow file",
    rb"\x80[\x02-\x05][\x95c}\]]": "a Python pickle",
    rb"\d{6}[DRQM][ \0]": "a miniSEED file",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"version https://git-lfs": "a Git LFS pointer, which `git lfs pull` replaces by the file",
    rb"(?i)\s*<(!doctype )?html": "a web page",
}
_EXPORT = "export it as CSV, HDF5 or MAT"


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def signature(start: bytes) -> str | None:
    """What kind of file begins like this."""
    return next((name for mark, name in _SIGNATURES.items() if re.match(mark, start, re.S)), None)


def matlab_elements(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """Where each variable of a MAT v5 file ends, and how many bytes it unpacks to."""
    file.seek(126)
    order, end = {b"IM": "<", b"MI": ">"}.get(file.read(2)), 128
    while order and len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        if kind not in (14, 15):
            return
        end += 8 + size
        if kind == 15 and len(inner := zlib.decompressobj().decompress(file.read(512), 8)) == 8:
            size = struct.unpack(f"{order}II", inner)[1]
        yield end, size
        file.seek(end)


def _hdf5_size(file: BinaryIO, base: int = 0) -> float:
    file.seek(base)
    block = file.read(64)
    if len(block) < 64:
        return math.inf
    place = {0: 40, 1: 44, 2: 28, 3: 28}.get(block[8]) if block.startswith(_HDF5) else None
    return int.from_bytes(block[place : place + 8], "little") if place else 0


def _matlab_size(file: BinaryIO) -> float:
    if file.read(10) == b"MATLAB 7.3":
        return _hdf5_size(file, 512)
    return max((end for end, _ in matlab_elements(file)), default=129)


def _npy_size(file: BinaryIO) -> float:
    first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return 0 if dtype.hasobject else file.tell() + math.prod(shape) * dtype.itemsize


def _parquet_size(file: BinaryIO) -> float:
    file.seek(-4, os.SEEK_END)
    return 0 if file.read() == b"PAR1" else math.inf


# The least size that a file's own structure announces; infinite if its closing mark is missing.
_SIZES: dict[bytes, Callable[[BinaryIO], float]] = {
    b"MATLAB": _matlab_size,
    _HDF5: _hdf5_size,
    b"\x93NUMPY": _npy_size,
    b"PAR1": _parquet_size,
    b"PK\3\4": lambda file: 0 if zipfile.is_zipfile(file) else math.inf,
}


def _is_cut_short(path: Path, start: bytes) -> bool:
    with path.open("rb") as file:
        for mark, size in _SIZES.items():
            if start.startswith(mark):
                try:
                    return size(file) > path.stat().st_size
                except (ValueError, zlib.error):
                    return False
    return False


def truncated(path: Path, evidence: str = "it ends before all that it announces") -> InputError:
    return InputError(f"{path} is truncated: {evidence}; copy or export it again")


def _cause(path: Path, kind: str, error: Exception) -> InputError:
    if isinstance(error, PermissionError):
        return InputError(f"{path} may not be read; check its permissions")
    if isinstance(error, MemoryError):
        return InputError(f"{path} does not fit into memory; save only what the study needs")
    # HDF5 gives its own failures as an OSError without a number.
    if (
        isinstance(error, OSError)
        and error.errno
        and not isinstance(error, io.UnsupportedOperation)
    ):
        return InputError(f"{path} cannot be read: {os.strerror(error.errno)}")
    start = _start(path) if path.is_file() else b""
    said = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
    if _is_cut_short(path, start):
        return truncated(path)
    if isinstance(error, zipfile.BadZipFile | zlib.error) and start.startswith((b"PK", b"MATLAB")):
        return InputError(f"{path} is damaged: it does not unpack ({said}); copy it again")
    found = signature(start)
    looks = f"; it begins like {found}" if found and found != kind else ""
    return InputError(
        f"{path} cannot be read as {kind}{looks}. The reader stopped with {said}. If the program "
        "that wrote it still opens it, export it in another format"
    )


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises into a message that names the file and the cause."""
    try:
        yield
    except BackforceError:
        raise
    except Exception as error:
        raise _cause(path, kind, error) from error


def not_text(path: Path, data: bytes) -> InputError:
    """For a file that begins with these bytes, some of which are zero."""
    if found := signature(data):
        return InputError(f"{path} is {found}, where text was expected; unpack it, or {_EXPORT}")
    text = data.partition(b"\0")[0]
    if data.count(b"\n") > 1 and not re.search(rb"[\1-\10\16-\31]", data):
        line = text.count(b"\n") + 1
        return InputError(
            f"{path}, line {line}: zero bytes stand among the text, so the file is damaged, as by "
            "a loss of power while it was written; delete them"
        )
    return InputError(f"{path} is binary, in a format that backforce does not know; {_EXPORT}")


def missing_extra(path: Path, what: str, extra: str, error: ImportError) -> InputError:
    return InputError(f"{path}: reading {what} {extra_needed(extra)} ({error})")


def extra_needed(extra: str) -> str:
    return f"needs the extra `{extra}`: run pip install '.[{extra}]' in backforce's source folder"
