"""Tables of [sample, channel] that may be longer than memory.

An array and an HDF5 dataset are series as they stand; the others compute their rows on request.
"""

import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError

_BLOCK_VALUES = 2**19
_KEPT_IN_MEMORY = 2**25


class Series(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Any: ...


@dataclass(frozen=True)
class Lazy:
    """`read(start, stop)` gives the rows; it is indexed as an array is."""

    shape: tuple[int, ...]
    read: Callable[[int, int], Array]

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self[:], dtype, copy=copy or None)

    def __iter__(self) -> Iterator[Array]:
        return itertools.chain.from_iterable(blocks(self))

    def __getitem__(self, rows: Any) -> Array:
        if isinstance(rows, tuple) and rows and isinstance(rows[0], slice):
            return self[rows[0]][(slice(None), *rows[1:])]
        if isinstance(rows, int):
            row = range(len(self))[rows]
            return self.read(row, row + 1)[0]
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            return self[:][rows]
        start, stop, _ = rows.indices(self.shape[0])
        return self.read(start, stop) if stop > start else np.empty((0, self.shape[1]))


class Spool:
    """Rows appended to memory and, beyond 32 MiB, to a nameless file in the temporary folder."""

    def __init__(self, width: int) -> None:
        self.shape = (0, width)
        self._file = tempfile.SpooledTemporaryFile(_KEPT_IN_MEMORY)  # noqa: SIM115

    def __del__(self) -> None:
        self._file.close()

    def append(self, rows: Array) -> None:
        try:
            self._file.seek(0, 2)
            self._file.write(np.asarray(rows, dtype=float).tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"a long record needs scratch space in {tempfile.gettempdir()} "
                f"({error.strerror}); set TMPDIR to a folder with room"
            ) from error
        self.shape = (self.shape[0] + len(rows), self.shape[1])

    def __getitem__(self, rows: slice) -> Array:
        return Lazy(self.shape, self._read)[rows]

    def _read(self, start: int, stop: int) -> Array:
        values = np.empty((stop - start, self.shape[1]))
        self._file.seek(8 * start * self.shape[1])
        self._file.readinto(values.data)
        return values


def block_length(width: int) -> int:
    return max(256, _BLOCK_VALUES // max(width, 1))


def blocks(series: Series, length: int | None = None) -> Iterator[Array]:
    length = length or block_length(series.shape[1])
    for start in range(0, series.shape[0], length):
        yield series[start : start + length]


def stretch(series: Series, first: int, last: int) -> Series:
    """The rows from `first` up to `last`."""
    shape = (max(min(last, series.shape[0]) - first, 0), series.shape[1])
    return Lazy(shape, lambda start, stop: series[first + start : first + stop])


def in_blocks(shape: tuple[int, int], length: int, block: Callable[[int], Array]) -> Series:
    """`block(i)` gives the `length` rows from row i × length on; the last two are kept."""
    kept = lru_cache(2)(block)

    def read(start: int, stop: int) -> Array:
        numbers = range(start // length, (stop - 1) // length + 1)
        return np.concatenate(
            [kept(i)[max(start - i * length, 0) : stop - i * length] for i in numbers]
        )

    return Lazy(shape, read)


def cached(series: Series) -> Series:
    """It keeps the rows last read, so that its columns can be taken one after another."""
    kept, most = lru_cache(1)(lambda a, b: series[a:b]), 4 * block_length(series.shape[1])
    return Lazy(series.shape, lambda a, b: kept(a, b).copy() if b - a <= most else series[a:b])


def columns(series: Series, chosen: Sequence[int]) -> Series:
    indices = list(chosen)
    if isinstance(series, Lazy) and indices == list(range(series.shape[1])):
        return series
    return Lazy((series.shape[0], len(indices)), lambda a, b: series[a:b][:, indices])


def side_by_side(parts: Sequence[Series]) -> Series:
    if len(parts) == 1 and isinstance(parts[0], Lazy):
        return parts[0]
    shape = (parts[0].shape[0], sum(part.shape[1] for part in parts))
    return Lazy(shape, lambda start, stop: np.hstack([part[start:stop] for part in parts]))
