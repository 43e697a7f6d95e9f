"""Records in general-purpose files: text tables, and the arrays of MAT, HDF5, NPY and NPZ."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.array_files import TITLE_NAMES, UNIT_NAMES, StoredArray, read_variables
from backforce.io.channels import Contents, Rate, RecordChannel
from backforce.io.text.rows import BareRows, number_blocks, rows
from backforce.io.text.sniffing import find_layout
from backforce.io.timing import text_rate, variable_rates
from backforce.io.units import split_unit, time_unit
from backforce.results.hdf5 import open_result
from backforce.series import Lazy, Series, Spool

MAX_CHANNELS = 100_000


def text_contents(path: Path, decimal: str | None) -> Contents:
    layout = find_layout(path, decimal)
    width = len(layout.columns)
    count = sum(1 for _ in islice(rows(layout), 2 + width // 10))
    if count < 2:
        raise InputError(f"{path} holds a header or a single row; a record needs a row a sample")
    if count <= width // 10 and not layout.named:
        raise InputError(
            f"{path} has {count} rows of {width} cells; transpose it, so that a row is a sample"
        )
    rate, doubts = text_rate(layout), []
    notes: list[str] = []

    def read(indices: Sequence[int]) -> Series:
        spool, bare = Spool(len(indices)), BareRows()
        for block in number_blocks(layout, indices, bare, notes):
            spool.append(block)
        if bare.line:
            doubts.append(
                f"{path}, line {bare.line}: empty rows are passed over, which shifts the later "
                "samples if they stand for lost ones; then write NaN in them"
            )
        return spool

    channels = [
        RecordChannel(
            column.name,
            column.unit,
            column.aliases,
            rate=rate,
            is_clock=column.holds == "clock",
            flaw=f'holds text such as "{column.example[:40]}", not numbers'
            if column.holds == "words"
            else "is empty"
            if column.holds == "nothing" and not column.aliases
            else "",
        )
        for column in layout.columns
    ]
    return Contents(channels, read, notes, doubts=doubts)


@dataclass(frozen=True)
class _Place:
    """Where a channel lies in its variable: a column or a field, along one axis."""

    key: str
    axis: int
    part: int | str | None


def _nearest_rate(rates: dict[str, Rate], key: str) -> Rate | None:
    """That of the variable, or of the nearest group around it."""
    while key and key not in rates:
        key = key.rpartition("/")[0]
    return rates.get(key)


def _spellings(name: str) -> tuple[str, ...]:
    """channel_names, Channel_Names, ChannelNames and channelNames."""
    joined = name.title().replace("_", "")
    return name, name.title(), joined, name[:1] + joined[1:]


def _listed(
    variables: dict[str, StoredArray],
    key: str,
    own: Sequence[str],
    names: Sequence[str],
    count: int,
) -> Sequence[str]:
    """A word for each column: the variable's `own`, or those of one of `names` beside it."""
    folder = key.rpartition("/")[0]
    forms = [form for name in names for form in _spellings(name)]
    beside = (variables.get(f"{folder}/{form}".lstrip("/")) for form in forms)
    for words in (own, *(item.words() for item in beside if item and item.is_text)):
        if len(words) == 1 and count > 1:
            words = [word.strip() for word in re.split("[,;]", words[0])]
        if len(words) == count:
            return words
    return ()


def _units(variables: dict[str, StoredArray], key: str, count: int, alone: bool) -> Sequence[str]:
    own, leaf = variables[key].units, key.rpartition("/")[2]
    special = [f"{leaf}_{name}" for name in UNIT_NAMES]
    # A bare `units` speaks of a table or a lone vector: it cannot tell one vector from another.
    shared = UNIT_NAMES if count > 1 or alone else ()
    for size in (count, 1):
        if units := _listed(variables, key, own, [*special, *shared], size):
            return list(units) * (count // size)
    return [", ".join(own)] * count


def _channels_of(
    variables: dict[str, StoredArray], key: str, rate: Rate | None, alone: bool
) -> Iterator[tuple[RecordChannel, _Place]]:
    variable = variables[key]
    shape, fields = variable.data.shape, variable.data.dtype.names
    if math.prod(shape) < 2 or variable.is_text or hasattr(variable.data, "tocsr"):
        return
    # Time runs along the longer axis; MATLAB's rows come first in a tie.
    axis = int(len(shape) == 2 and shape[1] + variable.flipped > shape[0])
    axis = axis if variable.time_axis is None else variable.time_axis
    leaf = key.rpartition("/")[2]

    def channel(title: str, unit: str, kind: str, *aliases: str) -> RecordChannel:
        name, bracketed = split_unit(title)
        flaw = "" if kind in "fiuMm" else "does not hold real numbers"
        if len(shape) > 2 or math.prod(shape) > MAX_CHANNELS * shape[axis]:
            flaw = f"has the shape {shape}; a record is a vector, or samples by channels"
        names = (title, *aliases)
        return RecordChannel(name, bracketed or unit, names, shape[axis], rate, kind in "Mm", flaw)

    count = shape[1 - axis] if len(shape) == 2 and min(shape) <= MAX_CHANNELS else 1
    units = _units(variables, key, len(fields) if fields and len(shape) == 1 else count, alone)
    kind = variable.data.dtype.kind
    if fields and len(shape) == 1:
        for field, unit in zip(fields, units, strict=True):
            kind = variable.data.dtype[field].kind
            yield channel(field, unit, kind, f"{key}/{field}"), _Place(key, 0, field)
        return
    titles = _listed(variables, key, variable.titles, TITLE_NAMES, count) if len(shape) == 2 else ()
    for i in range(count):
        numbered = [f"{name}:{i + 1}" for name in (key, leaf)]
        plain = [key, leaf, key.replace("/", ".")] if count == 1 else []
        title, *aliases = [*titles[i : i + 1], *plain, *numbered]
        yield channel(title, units[i], kind, *aliases), _Place(key, axis, i if shape[1:] else None)


def _of_result(path: Path, variables: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """Only the record in a result of `simulate`, which says its names and units in its axes."""
    with open_result(path) as file:
        if "record" not in file:
            raise InputError(f"{path} is a result of `{file.attrs['verb']}`, and holds no record")
    names, units = (
        tuple(variables[f"axes/{axis}"].words()) for axis in ("channel", "channel_unit")
    )
    record = StoredArray(variables["record"].data, titles=names, units=units, time_axis=0)
    return {"record": record, "sample_rate": variables["sample_rate"]}


def _numbers(variable: StoredArray, column: np.ndarray) -> np.ndarray:
    """Dates and durations as seconds, and fill values as gaps."""
    if column.dtype.kind == "M":
        column = column - np.datetime64("2020-01-01")
    if column.dtype.kind == "m":
        return column / np.timedelta64(1, "s")
    return column if variable.fill is None else np.where(column == variable.fill, np.nan, column)


def array_contents(path: Path) -> Contents:
    variables = read_variables(path)
    if "format_version" in variables and "verb" in variables:
        variables = _of_result(path, variables)
    rates, conflict = variable_rates(variables)
    folders = {
        key: key.rpartition("/")[0]
        for key, item in variables.items()
        if item.is_numeric and math.prod(item.data.shape) > 1
        if time_unit(key.rpartition("/")[2]) is None
    }
    sharing = Counter(folders.values())
    found: list[tuple[RecordChannel, _Place]] = []
    for key in variables:
        alone = key in folders and sharing[folders[key]] == 1
        found += _channels_of(variables, key, _nearest_rate(rates, key), alone)
    if len(rates) == 1:
        # A group that holds no samples, such as "settings", speaks for the whole file.
        (rate,) = rates.values()
        if not any(channel.rate for channel, _ in found):
            found = [(replace(channel, rate=rate), place) for channel, place in found]
    if not found:
        raise InputError(
            f"{path} holds no array of numbers; a MATLAB table or timeseries, or a Python object, "
            "must be saved as plain arrays"
        )

    def read(indices: Sequence[int]) -> Series:
        places = [found[i][1] for i in indices]

        def block(start: int, stop: int) -> Array:
            values = np.empty((stop - start, len(places)))
            for key in {place.key for place in places}:
                wanted = [(i, place) for i, place in enumerate(places) if place.key == key]
                data = variables[key].data
                if wanted[0][1].axis == 1:
                    for i, place in wanted:
                        values[:, i] = _numbers(variables[key], data[place.part, start:stop])
                    continue
                # Whole rows are contiguous on disk; take them a bounded number at a time.
                step = max(1, 2**20 // math.prod(data.shape[1:]))
                for first in range(start, stop, step):
                    chunk = data[first : min(first + step, stop)]
                    for i, place in wanted:
                        part = place.part
                        column = chunk[:, part] if isinstance(part, int) else chunk[part or ...]
                        values[first - start : first - start + step, i] = _numbers(
                            variables[key], column
                        )
            return values

        return Lazy((found[indices[0]][0].samples or 0, len(places)), block)

    return Contents([channel for channel, _ in found], read, incomplete=conflict)
