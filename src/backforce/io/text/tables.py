"""Small tables of numbers, in text or a workbook: modes, shapes, coordinates, spectra."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError, warn
from backforce.io.text.encoding import MAX_TEXT_BYTES, require_file
from backforce.io.text.headings import UNITS_TITLE, units_in_lines
from backforce.io.text.rows import number_blocks, rows
from backforce.io.text.sniffing import Layout
from backforce.io.text.workbooks import layouts
from backforce.io.titles import unit_in_ending
from backforce.io.units import PLAIN, conversion, factor_to, find_unit, is_si
from backforce.names import folded, listing, matching

_PSD_FREQUENCIES = ("frequency", "freq", "f", "omega", "w", "hz")


@dataclass(frozen=True)
class TextTable:
    """Columns are parsed on request, so those that nobody asks for may hold anything."""

    layout: Layout
    sheet: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The columns' names ("1", "2"... without a header), up to the last that is in use."""
        columns = self.layout.columns
        used = [i for i, c in enumerate(columns) if c.aliases or c.holds != "nothing"]
        return [column.name for column in columns[: used[-1] + 1]]

    def find(self, *names: str) -> int | None:
        """The column that has the first of `names` to occur, in any letter case."""
        for name in names:
            found = matching(name, self.names) or [
                i for i, column in enumerate(self.layout.columns) if matching(name, column.aliases)
            ]
            if len(found) > 1:
                raise InputError(f'{self.layout.path} has {len(found)} columns named "{name}"')
            if found:
                return found[0]
        return None

    def find_measure(self, names: Sequence[str], si: str) -> tuple[int | None, str]:
        """A column and its own unit, as in "x [mm]" or "x_mm"."""
        if (index := self.find(*names)) is not None:
            return index, self.layout.columns[index].unit
        for name in names:
            for index, column in enumerate(self.layout.columns):
                ending = column.name[len(name) :]
                if folded(column.name[: len(name)]) in (name, name.replace("_", " ")):
                    unit = unit_in_ending(ending, si)
                    if unit and len(unit) >= len(ending.replace("_per", "")) - 1:
                        return index, column.unit or unit
        return None, ""

    @property
    def units_column(self) -> int | None:
        """A column that states the unit of each row."""
        titled = (i for i, name in enumerate(self.names) if UNITS_TITLE.fullmatch(name))
        return next((i for i in titled if self.layout.columns[i].holds == "words"), None)

    @property
    def units_above(self) -> str:
        """What lines such as "Units: kN, mm" state for the whole table."""
        lines = units_in_lines(self.layout.lines_above)
        return ", ".join(word for _, words in lines for word in words if word)

    def measure(self, names: Sequence[str], si: str) -> Array | None:
        """The column of one of these names in the unit `si`, or None."""
        index, unit = self.find_measure(names, si)
        if index is None:
            return None
        values = self.numbers([index])[:, 0]
        about = f'{self.layout.path}: the column "{self.names[index]}"'
        if unit.lower() not in PLAIN:
            return values * factor_to(si, unit, about, self.notes)
        # What is stated for a whole row or table may speak of its other columns.
        loose = [self.units_above] if self.units_column is None else self.words(self.units_column)
        factors = {text: conversion(text, si) for text in set(loose)}
        for text in (text for text in factors if factors[text] is None and not is_si(text)):
            self.notes.append(
                f"{about} is taken as {si}, though the file speaks of {text}; state "
                f'its own unit, as in "{self.names[index]} [{si}]"'
            )
        return values * [factors[text] or 1.0 for text in loose]

    def numbers(self, columns: Sequence[int] | None = None) -> Array:
        """These columns (from 0; all by default) as [row, column], with every cell filled."""
        columns = range(len(self.names)) if columns is None else columns
        values = np.concatenate(list(number_blocks(self.layout, list(columns))))
        for row, column in np.argwhere(np.isnan(values))[:1]:
            line, _ = next(islice(rows(self.layout), row, None))
            raise InputError(
                f'{self.layout.path}, line {line}, column "{self.names[columns[column]]}": '
                "the value is missing; fill it in"
            )
        return values

    def words(self, column: int) -> list[str]:
        return [row[column] for _, row in rows(self.layout)]


def read_tables(path: str | Path) -> list[TextTable]:
    """The one table of a text file, or one for each sheet of a workbook."""
    path = Path(path)
    require_file(path, MAX_TEXT_BYTES, "keep only the rows that the study needs")
    return [TextTable(layout, sheet) for sheet, layout in layouts(path).items()]


def read_table(
    path: str | Path, what: str = "the table", *tests: Callable[[TextTable], object]
) -> TextTable:
    """Of a workbook, the one sheet that passes the first of the tests that any passes."""
    tables = read_tables(path)
    found = next(filter(None, ([t for t in tables if test(t)] for test in tests)), tables)
    if len(found) > 1:
        raise InputError(
            f"{path}: {what} may be on the sheets {listing([table.sheet for table in found])}; "
            "keep one, or save it as a file of its own"
        )
    return found[0]


def read_psd(path: str | Path) -> Array:
    """Rows of hertz and PSD, from the columns `frequency_hz` and `psd` or from the only two."""
    table = read_table(path, "the PSD", lambda table: table.find("psd") is not None)
    frequency, unit = table.find_measure(_PSD_FREQUENCIES, "Hz")
    named = [frequency, table.find("psd")]
    others = [column for column in range(len(table.names)) if column not in named]
    if None in named and len(others) != named.count(None):
        raise InputError(f"{path} needs the two columns frequency_hz and psd")
    chosen = [others.pop(0) if column is None else column for column in named]
    hertz, level = (table.layout.columns[i] for i in chosen)
    titles = " ".join([*hertz.aliases, *level.aliases, table.units_above]).lower()
    other_terms = r"(?<![a-z])(db|omega|w|khz|rpm|period)(?![a-z])|sqrt|√|rad[/_ ]s(?![^/]*/hz)"
    if conversion(unit or hertz.unit, "Hz") != 1 or re.search(other_terms, titles):
        raise InputError(
            f"{path}: give frequencies in Hz and a one-sided PSD per hertz, not its root or dB"
        )
    squared = re.search(r"([^\s\[(_]+?)\)?(?:\^?2|²)\)?[/_]hz", titles)
    for text in (level.unit, *table.units_above.split(", "), squared[1] if squared else ""):
        if not is_si(text) and find_unit(text):
            raise InputError(f"{path}: the PSD is in {text}; convert it to SI units per hertz")
    if not is_si(text := level.unit or table.units_above):
        table.notes.append(f"{path}: the PSD is in {text}, and is taken as in SI units per hertz")
    for note in table.notes:
        warn(note)
    return table.numbers(chosen)
