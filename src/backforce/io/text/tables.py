"""Small tables of numbers in text files: modes, shapes, coordinates, spectra."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.text.encoding import MAX_TEXT_BYTES, require_file
from backforce.io.text.rows import number_blocks, rows
from backforce.io.text.sniffing import Layout, find_layout
from backforce.io.units import find_unit, unit_names
from backforce.names import matching

_PSD_FREQUENCIES = ("frequency", "freq", "f", "omega", "w", "hz")


@dataclass(frozen=True)
class TextTable:
    """Columns are parsed on request, so those that nobody asks for may hold anything."""

    layout: Layout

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

    def find_measure(self, names: Sequence[str], measures: str) -> tuple[int | None, float]:
        """A column and its factor to SI, by a unit as in "x [mm]" or "x_mm"."""
        suffixed = {
            f"{n}_{unit.replace('/', '_')}": unit for n in names for unit in unit_names(measures)
        }
        index = self.find(*names, *suffixed)
        if index is None:
            return None, 1.0
        column = self.layout.columns[index]
        suffixes = [unit for name, unit in suffixed.items() if matching(name, [column.name])]
        text = column.unit or next(iter(suffixes), "")
        if text in ("", "-", "1"):
            return index, 1.0
        if (unit := find_unit(text)) is None or unit.measures != measures:
            raise InputError(
                f'{self.layout.path}: the column "{column.name}" is in {text}; convert it to '
                f"{' or '.join(unit_names(measures)[:3])}"
            )
        return index, unit.factor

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


def read_table(path: str | Path) -> TextTable:
    path = Path(path)
    require_file(path, MAX_TEXT_BYTES, "keep only the rows that the study needs")
    return TextTable(find_layout(path))


def read_psd(path: str | Path) -> Array:
    """Rows of hertz and PSD, from the columns `frequency_hz` and `psd` or from the only two."""
    table = read_table(path)
    frequency, factor = table.find_measure(_PSD_FREQUENCIES, "frequency")
    named = [frequency, table.find("psd")]
    others = [column for column in range(len(table.names)) if column not in named]
    if None in named and len(others) != named.count(None):
        raise InputError(f"{path} needs the two columns frequency_hz and psd")
    chosen = [others.pop(0) if column is None else column for column in named]
    titles = " ".join(name for i in chosen for name in table.layout.columns[i].aliases).lower()
    if factor != 1 or re.search(
        r"(?<![a-z])(db|rad|omega|w|khz|rpm|period)(?![a-z])|sqrt|√", titles
    ):
        raise InputError(
            f"{path}: give frequencies in Hz and a one-sided PSD per hertz, not its root or dB"
        )
    squared = re.search(r"([^\s\[(_]+?)\)?(?:\^?2|²)\)?/hz", titles)
    if squared and (unit := find_unit(squared[1])) and unit.factor != 1:
        raise InputError(f"{path}: the PSD is in {squared[0]}; convert it to SI units per hertz")
    return table.numbers(chosen)
