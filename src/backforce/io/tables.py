"""Small tables of numbers in text files: modes, shapes, coordinates, spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.delimited import number_blocks, rows
from backforce.io.layout import Layout, find_layout
from backforce.io.text import MAX_TEXT_BYTES, listing, matching, require_file, suggestion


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

    def column(self, name: str) -> Array:
        index = self.find(name)
        if index is None:
            raise InputError(
                f'{self.layout.path} has no column "{name}"{suggestion(name, self.names)}; '
                f"its columns are {listing(self.names)}"
            )
        return self.numbers([index])[:, 0]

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
