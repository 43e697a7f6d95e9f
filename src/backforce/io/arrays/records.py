"""Records in the arrays of MAT, HDF5, NPY, NPZ and Parquet files."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.arrays.files import read_variables
from backforce.io.arrays.hdf5 import opened
from backforce.io.arrays.metadata import Metadata, holds_samples
from backforce.io.arrays.stored import StoredArray, Variables, attribute
from backforce.io.channels import Contents, Rate, RecordChannel, Start
from backforce.io.failures import reading
from backforce.io.statements import Statement, is_key, stated_marks, stated_rates, stated_start
from backforce.io.text.cells import Clock, instant, is_clock
from backforce.io.titles import split_unit
from backforce.io.units import find_unit, seconds_in
from backforce.results.hdf5 import open_result
from backforce.series import Lazy, Series

MAX_CHANNELS = 100_000


@dataclass(frozen=True)
class _Place:
    """Where a channel lies in its variable: a column or a field, along one axis.

    Its numbers are `gain` times those stored plus `offset`, and its dates count from `zero`.
    """

    key: str
    axis: int
    part: int | str | None
    gain: float = 1.0
    offset: float = 0.0
    zero: np.datetime64 | None = None

    def numbers(self, column: np.ndarray) -> np.ndarray:
        if column.dtype.kind in "Mm":
            return (column if self.zero is None else column - self.zero) / np.timedelta64(1, "s")
        if (self.gain, self.offset) == (1, 0):
            return column
        return self.gain * column.astype(float) + self.offset

    def first(self, variable: StoredArray) -> np.ndarray:
        if self.axis == 1:
            return variable.data[self.part, :1]
        row = variable.data[:1]
        return row[:, self.part] if isinstance(self.part, int) else row[self.part or ...]


def _rate(groups: list[list[Statement]], conflicts: list[str]) -> Rate | None:
    """From the nearest group that is sure of one."""
    stated = [rates for rates in map(stated_rates, groups) if rates]
    rates = next((rates for rates in stated if rates[0].sure), stated[0] if stated else [])
    for other in rates[1:]:
        if other.sure and other.mismatch(rates[0]) > 1e-3:
            conflicts.append(
                f"contradicts itself: {rates[0].source} gives {rates[0].roundest:.8g} Hz, but "
                f"{other.source} gives {other.roundest:.8g} Hz"
            )
    return rates[0] if rates else None


def _as_clock(
    channel: RecordChannel, place: _Place, variable: StoredArray, kind: str
) -> tuple[RecordChannel, _Place]:
    """Dates, durations and "seconds since ..." become seconds after the channel's origin."""
    tick, since, date = channel.unit.partition(" since ")
    if kind == "M" and not np.isnat(zero := place.first(variable)[0]):
        nanoseconds = int(zero.astype("M8[ns]").astype(np.int64))
        start = Start(Fraction(nanoseconds, 10**9))
        return replace(channel, is_clock=True, start=start), replace(place, zero=zero)
    if since and (seconds := seconds_in(tick)):
        start = instant(date) or instant(f"{date} 00:00:00") or Start()
        return replace(channel, is_clock=True, start=start), replace(place, gain=seconds)
    if kind == "M":
        return replace(channel, flaw="begins with a missing date"), place
    return (replace(channel, is_clock=True, start=Start()) if kind == "m" else channel), place


def _channels_of(
    variable: StoredArray, key: str, metadata: Metadata, conflicts: list[str]
) -> Iterator[tuple[RecordChannel, _Place]]:
    shape, dtype = variable.data.shape, variable.data.dtype
    fields = dtype.names if len(shape) == 1 else None
    # Time runs along the longer axis; MATLAB's rows come first in a tie.
    axis = int(len(shape) == 2 and shape[1] + variable.flipped > shape[0])
    axis = axis if variable.time_axis is None else variable.time_axis
    folder, _, leaf = key.rpartition("/")
    count = shape[1 - axis] if len(shape) == 2 and min(shape) <= MAX_CHANNELS else 1
    count = len(fields) if fields else count
    titles = list(fields or (metadata.titles(key, count) if shape[1:] else variable.titles))
    units, flaw = metadata.units(key, count), ""
    if len(shape) > 2 or math.prod(shape) > MAX_CHANNELS * shape[axis]:
        flaw = f"has the shape {shape}; a record is a vector, or samples by channels"
    if (along := find_unit(metadata.axis_unit(key))) and along.si != "s":
        flaw = f"is a function of {along.measures}, not of time"
    # NetCDF packs its numbers.
    gain, offset = metadata.number(key, "scalefactor"), metadata.number(key, "addoffset")
    for i in range(count):
        numbered = [f"{key}/{fields[i]}"] if fields else [f"{n}:{i + 1}" for n in (key, leaf)]
        plain = [key, leaf, *metadata.labels(key), key.replace("/", ".")] if count == 1 else []
        names = [*titles[i : i + 1], *plain, *numbered]
        name, unit = split_unit(names[0])
        kind = dtype[fields[i]].kind if fields else dtype.kind
        part = fields[i] if fields else i if shape[1:] else None
        place = _Place(key, axis, part, gain or 1.0, offset or 0.0)
        groups = metadata.statements(key, i, count)
        statements = [statement for group in groups for statement in group]
        marks = np.array(stated_marks(statements))
        channel = RecordChannel(
            name,
            unit if find_unit(unit) else units[i] or unit,
            tuple(names),
            shape[axis],
            _rate(groups, conflicts),
            flaw=flaw or ("" if kind in "fiuMm" else "does not hold real numbers"),
            start=stated_start(statements),
            missing=tuple(place.numbers(marks)),
            table=folder,
        )
        yield (channel, place) if channel.flaw else _as_clock(channel, place, variable, kind)


def _of_result(path: Path, variables: Variables) -> Variables:
    """Only the record in a result of `simulate`, which says its names and units in its axes."""
    with open_result(path) as file:
        if "record" not in file:
            raise InputError(f"{path} is a result of `{file.attrs['verb']}`, and holds no record")
    names = tuple(variables["axes/channel"].words())
    return {
        "record": StoredArray(variables["record"].data, titles=names, time_axis=0),
        "record/units": variables["axes/channel_unit"],
        "sample_rate": variables["sample_rate"],
    }


def _with_timing(variables: Variables) -> Variables:
    """Stamps in text become times, and a column that repeats the rate states it."""
    found = dict(variables)
    for key, item in variables.items():
        leaf = key.rpartition("/")[2]
        if item.is_text and item.size > 2 and not is_key(leaf.removesuffix("s")):
            stamps = item.words()
            if (start := instant(stamps[0], minute_only=True)) and all(map(is_clock, stamps)):
                elapsed = np.rint(1e9 * np.array([*map(Clock(), stamps)])).astype("m8[ns]")
                if start.origin is None:
                    found[key] = StoredArray(elapsed + np.timedelta64(int(start.offset or 0), "s"))
                else:
                    found[key] = StoredArray(elapsed + np.datetime64(int(start.origin), "s"))
        is_setting = item.is_numeric and holds_samples(key, item) and is_key(leaf)
        if is_setting and len(values := np.unique(item.data[:20])) == 1:
            found[f"{key} "] = attribute(values)
    return found


def _fill(values: Array, data: Any, wanted: list[tuple[int, _Place]], start: int) -> None:
    stop = start + len(values)
    if wanted[0][1].axis == 1:
        for i, place in wanted:
            values[:, i] = place.numbers(data[place.part, start:stop])
        return
    # Whole rows are contiguous on disk; take them a bounded number at a time.
    step = max(1, 2**20 // math.prod(data.shape[1:]))
    for first in range(start, stop, step):
        chunk = data[first : min(first + step, stop)]
        for i, place in wanted:
            column = (
                chunk[:, place.part] if isinstance(place.part, int) else chunk[place.part or ...]
            )
            values[first - start : first - start + step, i] = place.numbers(column)


def _series(variables: Variables, places: Sequence[_Place], samples: int) -> Series:
    by_key: dict[str, list[tuple[int, _Place]]] = {}
    for i, place in enumerate(places):
        by_key.setdefault(place.key, []).append((i, place))

    def block(start: int, stop: int) -> Array:
        values = np.empty((stop - start, len(places)))
        with opened({key: variables[key].data for key in by_key}) as arrays:
            for key, wanted in by_key.items():
                _fill(values, arrays[key], wanted, start)
        return values

    return Lazy((samples, len(places)), block)


def array_contents(path: Path) -> Contents:
    variables = read_variables(path)
    if "format_version" in variables and "verb" in variables:
        variables = _of_result(path, variables)
    with reading(path, "a record"):
        variables, conflicts = _with_timing(variables), list[str]()
        metadata = Metadata(variables)
        found = [
            pair
            for key, item in variables.items()
            if holds_samples(key, item)
            for pair in _channels_of(item, key, metadata, conflicts)
        ]
    objects = [RecordChannel(k, samples=0, flaw=v.flaw) for k, v in variables.items() if v.flaw]
    unread = [f'"{channel.name}" {channel.flaw}' for channel in objects[:3]]
    if not found:
        raise InputError("; ".join([f"{path} holds no array of numbers", *unread]))

    def read(indices: Sequence[int]) -> Series:
        return _series(variables, [found[i][1] for i in indices], found[indices[0]][0].samples or 0)

    # An object that was left unread may have been the time axis.
    rated = any(channel.rate for channel, _ in found)
    return Contents(
        [*(channel for channel, _ in found), *objects],
        read,
        incomplete="".join(conflicts[:1]),
        doubts=[] if rated else [f"{path}: no rate was found, and {text}" for text in unread[:1]],
    )
