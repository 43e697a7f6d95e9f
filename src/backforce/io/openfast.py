"""OpenFAST's binary output (.outb), which is mapped and unpacked a block at a time."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Contents, RecordChannel
from backforce.io.failures import reading, truncated
from backforce.series import Lazy, Series

_WITH_TIME, _WITHOUT_TIME, _UNPACKED, _LONG_NAMES = 1, 2, 3, 4


def _take(path: Path, file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= path.stat().st_size - file.tell():
        raise truncated(path)
    return file.read(size)


def outb_contents(path: Path) -> Contents:
    with reading(path, "an OpenFAST output file"), path.open("rb") as file:
        (form,) = struct.unpack("<h", _take(path, file, 2))
        if form not in (_WITH_TIME, _WITHOUT_TIME, _UNPACKED, _LONG_NAMES):
            raise InputError(
                f"{path} begins with the format number {form}, where OpenFAST writes 1 to 4; "
                "have it write text (OutFileFmt = 1)"
            )
        (letters,) = struct.unpack("<h", _take(path, file, 2)) if form == _LONG_NAMES else (10,)
        width, count, first, second = struct.unpack("<iidd", _take(path, file, 24))
        slopes, zeros = np.ones(1), np.zeros(1)
        if form != _UNPACKED:
            slopes, zeros = np.frombuffer(_take(path, file, 8 * width), "<f4").reshape(2, width)
        _take(path, file, struct.unpack("<i", _take(path, file, 4))[0])
        texts = [_take(path, file, letters).decode("latin-1").strip() for _ in range(2 * width + 2)]
        times_at, dtype = file.tell(), np.dtype("<f8" if form == _UNPACKED else "<i2")
    values_at = times_at + 4 * count * (form == _WITH_TIME)
    if values_at + count * width * dtype.itemsize > path.stat().st_size:
        raise truncated(path)

    def block(start: int, stop: int) -> Array:
        size = width * dtype.itemsize
        packed = np.fromfile(path, dtype, (stop - start) * width, offset=values_at + start * size)
        if form == _WITH_TIME:
            ticks = np.fromfile(path, "<i4", stop - start, offset=times_at + 4 * start)
            times = (ticks - second) / first
        else:
            times = first + second * np.arange(start, stop)
        return np.c_[times, (packed.reshape(-1, width).astype(float) - zeros) / slopes]

    def read(indices: Sequence[int]) -> Series:
        step = max(2**20 // (width + 1), 1)

        def chosen(start: int, stop: int) -> Array:
            firsts = range(start, stop, step)
            return np.concatenate([block(i, min(i + step, stop))[:, indices] for i in firsts])

        return Lazy((count, len(indices)), chosen)

    names, units = texts[: width + 1], [unit[1:-1] for unit in texts[width + 1 :]]
    return Contents(
        [RecordChannel(n, u, (), count) for n, u in zip(names, units, strict=True)], read
    )
