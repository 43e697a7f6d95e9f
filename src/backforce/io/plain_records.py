"""Records in general-purpose files: text tables, and the arrays of MAT, HDF5, NPY and NPZ."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.cells import is_number
from backforce.io.channels import Channel, Contents, Rate, rate_of_step
from backforce.io.delimited import number_blocks, rows
from backforce.io.layout import Layout, find_layout
from backforce.io.results import open_result
from backforce.io.text import folded
from backforce.io.units import find_unit, split_unit
from backforce.io.variables import Variable, read_variables
from backforce.series import Lazy, Series, Spool

MAX_CHANNELS = 100_000
_RATE_NAME = r"fs|sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)(?:_hz)?"
_RATE_LINE = re.compile(
    rf"\W*(?:{_RATE_NAME})\W*(?:hz\W+)?(\d+(?:[.,]\d+)?)[ ,;\t\"]*(k?)(?:hz|s/s)?\W*", re.IGNORECASE
)

_STEP_LINE = re.compile(
    r"\W*(?:dt|delta[ _]?t|time[ _]?step|sampl(?:e|ing)[ _]?(?:interval|period))[ :=,;\t\"]+"
    r"(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?)[ ,;\t\"]*(m?s|us|µs)?\W*",
    re.IGNORECASE,
)


def _stated_rate(layout: Layout) -> Rate | None:
    """From a line such as "Sample rate: 400 Hz" or "dt = 2.5 ms", or a constant column "Fs"."""
    stated = []
    for number, line in enumerate(layout.lines_above, 1):
        # "1,000" and "1.000" may be one or a thousand, and then prove nothing.
        if (match := _RATE_LINE.fullmatch(line)) and not re.fullmatch(
            r"\d{1,3}[.,]\d{3}", match[1]
        ):
            stated.append((match[1], 1e3 if match[2] else 1.0, f"line {number}"))
        if (match := _STEP_LINE.fullmatch(line)) and (unit := find_unit(match[2] or "s")):
            written = Decimal(match[1].replace(",", "."))
            # A short number is taken as exact, and a long one as rounded.
            last = 10.0 ** int(written.as_tuple().exponent) * (len(written.as_tuple().digits) > 2)
            if step := rate_of_step(
                float(written) * unit.factor, last * unit.factor, f"line {number}"
            ):
                return step
    for i, column in enumerate(layout.columns):
        if re.fullmatch(_RATE_NAME, folded(column.name)) and is_number(column.example):
            cells = {row[i] for _, row in islice(rows(layout), 20)}
            if cells <= {column.example, ""}:
                stated.append((column.example, 1.0, f'the column "{column.name}"'))
    rates = [Rate(float(hz.replace(",", ".")) * k, 0.0, source) for hz, k, source in stated]
    return next((rate for rate in rates if rate.hz > 0), None)


def text_contents(path: Path, decimal: str | None) -> Contents:
    layout = find_layout(path, decimal)
    rate = _stated_rate(layout)

    def read(indices: Sequence[int]) -> Series:
        spool = Spool(len(indices))
        for block in number_blocks(layout, indices):
            spool.append(block)
        return spool

    channels = [
        Channel(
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
    return Contents(channels, read)


@dataclass(frozen=True)
class _Place:
    """Where a channel lies in its variable: a column or a field, along one axis."""

    key: str
    axis: int
    part: int | str | None


def _variable_rate(variables: dict[str, Variable], key: str) -> Rate | None:
    """From the scalar `fs`, `sample_rate` or `dt` that lies nearest to the variable."""
    for name in sorted(variables, key=len, reverse=True):
        folder, _, leaf = name.rpartition("/")
        item = variables[name]
        is_step = folded(leaf) in ("dt", "time_step")
        named = is_step or re.fullmatch(_RATE_NAME, folded(leaf))
        near = not folder or f"{key}/".startswith(f"{folder}/")
        if named and near and item.data.dtype.kind in "fiu" and math.prod(item.data.shape) == 1:
            value = float(np.ravel(item.data[...])[0])
            step = value if is_step or value <= 0 else 1 / value
            return rate_of_step(step, 1e-7 * step, f'"{name}"')
    return None


def _titles(variables: dict[str, Variable], key: str, count: int) -> Sequence[str]:
    if len(variables[key].titles) == count:
        return variables[key].titles
    folder = key.rpartition("/")[0]
    for name in ("columns", "channels", "names", "labels", "channel_names"):
        item = variables.get(f"{folder}/{name}".lstrip("/"))
        if item and item.is_text and item.data.size == count:
            return item.words()
    return ()


def _channels_of(variables: dict[str, Variable], key: str) -> Iterator[tuple[Channel, _Place]]:
    variable = variables[key]
    shape, fields = variable.data.shape, variable.data.dtype.names
    if math.prod(shape) < 2 or variable.is_text or hasattr(variable.data, "tocsr"):
        return
    # Time runs along the longer axis; MATLAB's rows come first in a tie.
    axis = int(len(shape) == 2 and shape[1] + variable.flipped > shape[0])
    axis = axis if variable.time_axis is None else variable.time_axis
    leaf = key.rpartition("/")[2]
    rate = _variable_rate(variables, key)

    def channel(title: str, unit: str, kind: str, *aliases: str) -> Channel:
        name, bracketed = split_unit(title)
        flaw = "" if kind in "fiu" else "does not hold real numbers"
        if len(shape) > 2 or math.prod(shape) > MAX_CHANNELS * shape[axis]:
            flaw = f"has the shape {shape}; a record is a vector, or samples by channels"
        return Channel(name, bracketed or unit, (title, *aliases), shape[axis], rate, flaw=flaw)

    count = shape[1 - axis] if len(shape) == 2 and min(shape) <= MAX_CHANNELS else 1
    units = (
        variable.units if len(variable.units) == count else (variable.units or ("",))[:1] * count
    )
    kind = variable.data.dtype.kind
    if fields and len(shape) == 1:
        for field in fields:
            kind = variable.data.dtype[field].kind
            yield channel(field, "", kind, f"{key}/{field}"), _Place(key, 0, field)
        return
    titles = _titles(variables, key, count) if len(shape) == 2 else ()
    for i in range(count):
        numbered = [f"{name}:{i + 1}" for name in (key, leaf)]
        plain = [key, leaf, key.replace("/", ".")] if count == 1 else []
        title, *aliases = [*titles[i : i + 1], *plain, *numbered]
        yield channel(title, units[i], kind, *aliases), _Place(key, axis, i if shape[1:] else None)


def _of_result(path: Path, variables: dict[str, Variable]) -> dict[str, Variable]:
    """Only the record in a result of `simulate`, which says its names and units in its axes."""
    with open_result(path) as file:
        if "record" not in file:
            raise InputError(f"{path} is a result of `{file.attrs['verb']}`, and holds no record")
    names, units = (
        tuple(variables[f"axes/{axis}"].words()) for axis in ("channel", "channel_unit")
    )
    record = Variable(variables["record"].data, titles=names, units=units, time_axis=0)
    return {"record": record, "sample_rate": variables["sample_rate"]}


def array_contents(path: Path) -> Contents:
    variables = read_variables(path)
    if "format_version" in variables and "axes/time" in variables:
        variables = _of_result(path, variables)
    found = [pair for key in variables for pair in _channels_of(variables, key)]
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
                        values[:, i] = data[place.part, start:stop]
                    continue
                # Whole rows are contiguous on disk; take them a bounded number at a time.
                step = max(1, 2**20 // math.prod(data.shape[1:]))
                for first in range(start, stop, step):
                    chunk = data[first : min(first + step, stop)]
                    for i, place in wanted:
                        part = place.part
                        column = chunk[:, part] if isinstance(part, int) else chunk[part or ...]
                        values[first - start : first - start + step, i] = column
            return values

        return Lazy((found[indices[0]][0].samples or 0, len(places)), block)

    return Contents([channel for channel, _ in found], read)
