"""Records in text tables and in the sheets of a workbook."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io import clocks
from backforce.io.channels import FIRST_ROWS, Contents, RecordChannel, Start
from backforce.io.statements import Statement, is_key, stated_marks, stated_rates, stated_start
from backforce.io.text.cells import instant, is_number
from backforce.io.text.headings import UNITS_TITLE, units_in_lines
from backforce.io.text.lines import SPACES, split
from backforce.io.text.rows import BareRows, first_numbers, number_blocks, rows
from backforce.io.text.sniffing import Column, Layout
from backforce.io.text.workbooks import layouts
from backforce.io.titles import words_of
from backforce.io.units import seconds_in
from backforce.series import Series, Spool

# Words before "units" that leave it a statement about every channel.
_GENERAL = {"y", "axis", "data", "all", "engineering", "vertical", "the", "output", "physical"}


def _require_rows(layout: Layout) -> None:
    path, width = layout.path, len(layout.columns)
    count = sum(1 for _ in islice(rows(layout), 2 + width // 10))
    if count < 2:
        raise InputError(f"{path} holds a header or a single row; a record needs a row a sample")
    if count <= width // 10 and not layout.named:
        raise InputError(
            f"{path} has {count} rows of {width} cells; transpose it, so that a row is a sample"
        )


def _constant_columns(layout: Layout) -> list[Statement]:
    """Such as a column "Fs" that repeats the rate, or holds it in its first row alone."""
    found = []
    for i, column in enumerate(layout.columns):
        if is_key(column.name) and is_number(column.example) and not re.match("[tx]", column.name):
            cells = {row[i] for _, row in islice(rows(layout), 20)}
            if cells <= {column.example, ""}:
                text = f"{column.name} = {column.example} {column.unit}"
                found.append(Statement(text, f'the column "{column.name}"', layout.decimal or "."))
    return found


def _statements(layout: Layout) -> tuple[list[list[Statement]], list[Statement]]:
    """What the header says of each column, and of the whole file."""
    own: list[list[Statement]] = [[] for _ in layout.columns]
    shared = []
    for number, line in enumerate(layout.lines_above, 1):
        cells, source = split(line.lstrip("#% "), layout.separator), f"line {number}"
        filled = [(i, cell) for i, cell in enumerate(cells[: len(own)]) if cell]
        keyed = [cell for _, cell in filled if re.match(r"[^\W\d][^=:]*[=:]\s*\S", cell)]
        keys = {re.split("[=:]", cell)[0] for cell in keyed}
        if layout.separator != SPACES and len(filled) > 1 and len(keyed) == len(filled) > len(keys):
            texts = filled
        elif (
            layout.separator != SPACES
            and len(filled) == len(own) > 2
            and is_key(cells[0].strip(":"))
        ):
            valued = all(re.match(r"[-+.\d]", cell) for _, cell in filled[1:])
            texts = [(i, f"{cells[0]} = {cell}") for i, cell in filled[1:] if valued]
        else:
            texts = []
        for i, text in texts:
            own[i].append(Statement(text, source, layout.decimal))
        if not texts:
            shared.append(Statement(line, source, layout.decimal))
    return own, [*shared, *_constant_columns(layout)]


def _with_units_above(layout: Layout, channels: list[RecordChannel]) -> list[RecordChannel]:
    """Units that stand neither in nor under a column's title."""
    units = {i: c.unit for i, c in enumerate(channels) if c.unit}
    for i, column in enumerate(layout.columns[1:]):
        if column.holds == "words" and UNITS_TITLE.fullmatch(column.name.rpartition("_")[2]):
            units.setdefault(i, column.example)
    times = [i for i, channel in enumerate(channels) if clocks.is_time(channel)]
    data = [i for i, c in enumerate(channels) if i not in times and not c.flaw]
    lines = units_in_lines(layout.lines_above)
    general = []
    for subject, words in lines:
        about = set(words_of(subject))
        named = [i for i in data if about >= set(words_of(channels[i].name) or [""])]
        if about & {"time", "x", "horizontal", "zeit"} and seconds_in(words[0]):
            units = dict.fromkeys(times, words[0]) | units
        elif named and len(words) == 1:
            units = dict.fromkeys(named, words[0]) | units
        else:
            general.append((about <= _GENERAL or len(data) == 1, words))
    for is_general, words in general:
        filled = [word for word in words if word]
        if len(filled) == 1 and len(filled[0].split()) == len(data):
            filled = filled[0].split()
        for places in (range(len(channels)), sorted([*times, *data]), data):
            if len(filled) == len(places) and is_general:
                units = dict(zip(places, filled, strict=True)) | units
        if not any(i in units for i in data):
            units = dict.fromkeys(data, ", ".join(filled)) | units
    return [replace(channel, unit=units.get(i, "")) for i, channel in enumerate(channels)]


def _flaw(column: Column) -> str:
    if column.holds == "words":
        return f'holds text such as "{column.example[:40]}", not numbers'
    return "is empty" if column.holds == "nothing" and not column.aliases else ""


def _channels(layout: Layout) -> list[RecordChannel]:
    own, shared = _statements(layout)
    rates, start, marks = stated_rates(shared), stated_start(shared), stated_marks(shared)
    # Lines that give several rates belong to several channels, and do not say to which.
    if any(rate.sure and rate.mismatch(rates[0]) > 1e-3 for rate in rates):
        rates = [replace(rates[0], sure=False)]
    channels = []
    for column, statements in zip(layout.columns, own, strict=True):
        is_clock = column.holds == "clock"
        stamp = instant(column.example, minute_only=True) if is_clock else None
        stated = stated_start(statements)
        channels.append(
            RecordChannel(
                column.name,
                column.unit,
                column.aliases,
                rate=next(iter([*stated_rates(statements), *rates]), None),
                is_clock=is_clock,
                flaw=_flaw(column),
                start=stamp or (start if stated == Start() else stated),
                missing=(*marks, *stated_marks(statements)),
            )
        )
    return _with_units_above(layout, channels)


def text_contents(path: Path, decimal: str | None) -> Contents:
    """In a workbook of several tables, a channel is "sheet/name" as well as "name"."""
    tables = layouts(path, decimal)
    channels: list[RecordChannel] = []
    places: list[tuple[Layout, int]] = []
    for sheet, layout in tables.items():
        if len(tables) == 1:
            _require_rows(layout)
        for i, channel in enumerate(_channels(layout)):
            whole = f"{sheet}/{channel.name}"
            if len(tables) > 1:
                aliases = (channel.name, *channel.aliases)
                channel = replace(channel, name=whole, aliases=aliases, table=sheet)
            elif sheet:
                channel = replace(channel, aliases=(*channel.aliases, whole))
            channels.append(channel)
            places.append((layout, i))
    notes: list[str] = []
    doubts: list[str] = []

    def read(indices: Sequence[int]) -> Series:
        layout, spool, bare = places[indices[0]][0], Spool(len(indices)), BareRows()
        for block in number_blocks(layout, [places[i][1] for i in indices], bare, notes):
            spool.append(block)
        if bare.line:
            doubts.append(
                f"{layout.path}, line {bare.line}: empty rows are passed over, which shifts the "
                "later samples if they stand for lost ones; then write NaN in them"
            )
        return spool

    def first_rows(index: int) -> Array:
        return first_numbers(*places[index], FIRST_ROWS)

    return Contents(channels, read, notes, doubts=doubts, first_rows=first_rows)
