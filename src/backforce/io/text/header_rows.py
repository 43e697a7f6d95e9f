"""Where a text table's header ends, and which of its lines hold titles."""

import math
import re

from backforce.io.text.cells import is_duration, is_gap, is_number, is_value
from backforce.io.text.lines import SPACES, Row, split
from backforce.io.titles import time_unit

_LABEL_TITLES = frozenset({"", "point", "label", "dof", "node", "name", "location", "sensor"})
_HEADER_ROWS = 24


def filled_width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _counts_columns(rows: list[Row], width: int) -> bool:
    """Whether a first row such as 0, 1, 2 or 101, 205 above rows of fractions is a header."""
    top, below = rows[0][:width], [row[:width] for row in rows[1:21] if len(row) >= width]
    if width < 2 or len(below) < 20 or not all(cell.isascii() and cell.isdigit() for cell in top):
        return False
    if not all(is_number(cell) and not cell.isdigit() for row in below for cell in row[1:]):
        return False
    if [int(cell) - int(top[0]) for cell in top] != list(range(width)):
        # Channel numbers, or the table's size, stand far outside the readings.
        wholes = [
            re.fullmatch(r"[-+]?(\d*)[.,]\d+(?:[eE]-\d+|[eE]\+?0+)?", row[0]) for row in below
        ]
        digits = max(len(whole[1]) if whole else math.inf for whole in wholes)
        return all(cell.strip("0") for cell in top) and len(top[0]) > digits + 1
    # A time column that starts at 0 makes it a row of data.
    starts = [
        float(row[0].replace(",", ".")) for row in below[:2] if re.fullmatch(r"\d+[.,]?\d*", row[0])
    ]
    return len(starts) < 2 or not math.isclose(2 * starts[0], starts[1] + int(top[0]), rel_tol=0.05)


def first_data_row(rows: list[Row], valued: list[int], width: int) -> int:
    def cells(row: Row) -> Row:
        return [row[i] for i in valued if i < len(row) and not is_gap(row[i])]

    def is_data(row: Row) -> bool:
        if len(row) < width or not all(map(is_value, cells(row))):
            return False
        return bool(cells(row)) or all(map(is_gap, row))

    def is_reading(cell: str) -> bool:
        return is_value(cell) and not is_duration(cell)

    def is_titles(row: Row) -> bool:
        return filled_width(row) >= width and not any(map(is_value, cells(row)))

    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    # In a table with a label column, "Exported,2024" above the header looks like data.
    if valued[0] > 0:
        first = max([first, *(i + 1 for i, r in enumerate(rows[:20]) if is_titles(r) and cells(r))])
    # A row with a bad cell belongs to the data, where it is reported, and not to the header.
    while first > 0 and any(map(is_reading, cells(above := rows[first - 1]))):
        titled = any(map(is_titles, rows[: first - 1]))
        whole = all(cell.isdigit() for cell in cells(above) if is_value(cell))
        if not titled and (whole or len(above) < width or time_unit(above[0]) is not None):
            break
        first -= 1
    if first < len(rows) - 1 and not any(map(is_titles, rows[:first])):
        if _counts_columns(rows[first:], width):
            return first + 1
        label, *numbers = rows[first][: filled_width(rows[first])] or [""]
        counted = [[str(i + start) for i in range(len(numbers))] for start in (0, 1)]
        labelled = valued[0] > 0 and any(row[0] for row in rows[first + 1 :])
        if label.lower() in _LABEL_TITLES and numbers and (labelled or numbers in counted):
            first += 1
    return first


def _titles(line: str, separator: str, width: int) -> Row:
    if separator != SPACES:
        row = split(line, separator)
        # Tabs are also typed to line the names up.
        filled = [cell for cell in row if cell]
        return filled if separator == "\t" and row[0] and len(filled) == width else row
    if len(row := re.split(r"\s{2,}", line.strip())) == width and '"' not in line:
        return row
    return split(re.sub(r"(?<=[^\s\])]) (?=[\[(])", "", line), separator)


def has_row_names(line: str, rows: list[Row]) -> bool:
    """Whether the first cells are empty, or quoted counts as R writes them under no name."""
    firsts = [row[0] for row in rows[:20]]
    counted = firsts == [str(i + 1) for i in range(len(firsts))]
    return not any(firsts) or (counted and line.startswith('"1"') and line.count('"') == 2)


def header_rows(above: list[str], separator: str, width: int, labelled: bool) -> list[Row]:
    """The rows of full width just above the data, the nearest first."""
    rows: list[Row] = []
    # Over two columns, every "key,value" line has the full width.
    most = _HEADER_ROWS if width > 2 else 4
    for line in reversed([line for line in above if line.strip(' \t,;|"`-=_')][-most:]):
        line = line.lstrip("#% ").removeprefix("//")
        row = _titles(line, separator, width)
        if not rows and width > 1 and (len(row) == 1 or separator == SPACES):
            # A header typed by hand need not have the separator of the rows.
            marks = ",;" if separator == SPACES else ",;\t "
            others = (_titles(line, mark, width) for mark in marks)
            row = next((other for other in others if len(other) == width), row)
        row = [""] * (labelled and len(row) == width - 1 and row[0] != "") + row
        if len(row) < width or (separator == SPACES and len(row) > width):
            if filled_width(row) > 1 and not rows and separator != SPACES:
                rows.append(row)
            break
        rows.append(row)
    return rows


def catman_header(lines: list[str], separator: str) -> tuple[int, list[Row]] | None:
    """The first line of data and the titles, between which stand dozens of amplifier settings."""
    if not lines[0].startswith("HBM_CATMAN"):
        return None
    keyed = [i for i, line in enumerate(lines[:20]) if line.startswith(("MAXLINES", "SEPARATOR"))]
    below = [i for i in range(max(keyed, default=0) + 1, len(lines)) if lines[i].strip()]
    rows = {i: split(lines[i], separator) for i in below[:100]}
    numeric = [i for i, row in rows.items() if all(is_value(c) or is_gap(c) for c in row)]
    runs = [i for i in numeric if {i + 1, i + 2, i + 3} <= {*numeric}]
    spaced = [i for i in runs if not lines[i - 1].strip()]
    return (
        ((spaced or runs)[0], [rows[i] for i in below[:2]]) if runs and runs[0] > below[1] else None
    )
