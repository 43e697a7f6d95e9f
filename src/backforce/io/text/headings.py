"""The name and the unit of each column, from a header of one or more rows."""

import re
from collections.abc import Sequence

from backforce.io.text.cells import is_value
from backforce.io.units import find_unit, split_unit, time_unit


def _is_unit(cell: str) -> bool:
    return bool(cell) and bool(find_unit(cell) or cell[0] + cell[-1] in ("[]", "()"))


def _is_units(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell and cell != "-"]
    timed = any((unit := find_unit(cell)) and unit.measures == "time" for cell in filled[:1])
    return timed or 2 * sum(map(_is_unit, filled)) >= len(filled)


def likeliest_titles(rows: list[list[str]], width: int) -> list[list[str]]:
    """The header's rows, with the one that names the columns first."""

    def rank(row: list[str]) -> tuple[bool, bool, bool, int]:
        names = {cell for cell in row[:width] if cell}
        timed = any(time_unit(name) is not None and not _is_unit(name) for name in names)
        return 2 * len(names) <= width > 1, not timed, _is_units(row), -len(names)

    return sorted(rows, key=rank)


def heading(titles: Sequence[Sequence[str]], index: int) -> tuple[str, str, tuple[str, ...]]:
    """A column's name (its number, if it has none), its unit, and all that stands above it."""
    # An apostrophe before a name keeps a spreadsheet from taking it for a formula.
    cells = [re.sub(r"^'(?=[-+=@#%])", "", "".join(row[index : index + 1])) for row in titles]
    title = cells[0] if cells else ""
    name, unit = split_unit(title)
    # A row with numbers, such as "Sample rate (Hz),200", states no column's unit.
    others = [
        (cell, row)
        for cell, row in zip(cells[1:], titles[1:], strict=True)
        if _is_units(row) or not any(map(is_value, row))
    ]
    units = [cell for cell, row in others if cell and _is_units(row)]
    units += [
        split_unit(cell)[1] or cell for cell, _ in others if _is_unit(cell) or split_unit(cell)[1]
    ]
    unit = unit or next(iter(units), "").strip("[]()")
    return name or title or str(index + 1), unit, tuple(filter(None, cells))
