"""The columns of a Parquet file and their metadata, through PyArrow."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from backforce.io.arrays.stored import StoredArray, Variables, attribute
from backforce.io.failures import missing_extra, reading
from backforce.io.text.encoding import MAX_TEXT_BYTES, require_file

_KIND = "a Parquet file"


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError as error:
        raise missing_extra(path, "Parquet files", "parquet", error) from error
    with reading(path, _KIND), path.open("rb") as stream:
        yield ParquetFile(stream)


class ParquetColumn:
    """Reads a row group at a time, and keeps the last. An empty cell is NaN."""

    def __init__(self, path: Path, name: str, ends: np.ndarray, dtype: np.dtype) -> None:
        self._path, self._name, self._ends = path.absolute(), name, ends
        self.shape, self.dtype = (int(ends[-1]),), dtype
        self._group = lru_cache(1)(self._read)

    def _read(self, number: int) -> np.ndarray:
        with _opened(self._path) as file:
            column = file.read_row_group(number, [self._name], use_threads=False).column(0)
            return column.to_numpy().astype(self.dtype)

    def __getitem__(self, rows: Any) -> np.ndarray:
        start, stop, _ = (slice(None) if rows is ... else rows).indices(self.shape[0])
        first, last = np.searchsorted(self._ends, [start, max(stop - 1, start)], "right") - 1
        parts = [
            self._group(i)[max(start - self._ends[i], 0) : stop - self._ends[i]]
            for i in range(first, min(last + 1, len(self._ends) - 1))
        ]
        return np.concatenate([np.empty(0, self.dtype), *parts])


def _dtype(kind: Any) -> np.dtype | None:
    from pyarrow import types

    if types.is_timestamp(kind) or types.is_duration(kind):
        return np.dtype(f"{'M' if types.is_timestamp(kind) else 'm'}8[{kind.unit}]")
    numeric = types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind)
    return np.dtype(float) if numeric else None


def _metadata(prefix: str, entries: Mapping[Any, Any] | None) -> Variables:
    """Values in JSON, as pandas writes its `attrs`, are taken apart."""
    found: Variables = {}
    for key, value in (entries or {}).items():
        name = key.decode(errors="replace") if isinstance(key, bytes) else key
        with contextlib.suppress(ValueError, TypeError, RecursionError):
            value = json.loads(value) if isinstance(value, bytes) else value
        if isinstance(value, dict) and name != "pandas" and prefix.count("/") < 4:
            found |= _metadata(prefix if name == "PANDAS_ATTRS" else f"{prefix}{name}/", value)
        elif isinstance(value, list):
            found[prefix + name] = attribute([str(member) for member in value])
        elif not isinstance(value, dict):
            found[prefix + name] = attribute(value)
    return found


def parquet_variables(path: Path) -> Variables:
    with _opened(path) as file:
        sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
        found, ends = _metadata("", file.schema_arrow.metadata), np.cumsum([0, *sizes])
        for field in file.schema_arrow:
            # A stroke would make a group of "a [m/s2]".
            key, dtype = field.name.replace("/", "∕"), _dtype(field.type)
            column = ParquetColumn(
                path, field.name, ends, np.dtype(object) if dtype is None else dtype
            )
            found[key] = StoredArray(column, titles=(field.name,))
            found |= _metadata(f"{key}/", field.metadata)
    return found


def parquet_rows(path: Path) -> list[list[Any]]:
    """A small table as rows of cells, under titles that hold their units."""
    require_file(path, MAX_TEXT_BYTES // 8, "keep only the rows that the study needs")
    with _opened(path) as file:
        table = file.read(use_threads=False)
    titles = []
    for field in table.schema:
        stated = {key.lower(): text for key, text in (field.metadata or {}).items()}
        unit = (stated.get(b"unit") or stated.get(b"units") or b"").decode(errors="replace")
        titles.append(f"{field.name} [{unit}]" if unit else field.name)
    return [titles, *map(list, zip(*(column.to_pylist() for column in table.columns), strict=True))]
