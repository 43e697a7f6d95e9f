"""Finding the table in a text file: its separator, decimal mark, header and first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from backforce.errors import InputError
from backforce.io.cells import is_clock, is_gap, is_number, is_value
from backforce.io.text import open_text
from backforce.io.units import find_unit, split_unit

MAX_LINE = 2**22
SPACES = " "
_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 2**20
_LABEL_TITLES = frozenset({"", "point", "label", "dof", "node", "name", "location"})

Row = list[str]


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    aliases: tuple[str, ...]
    holds: str  # "numbers", "clock", "words" or "nothing", judged by the first rows
    first: str


@dataclass(frozen=True)
class Layout:
    path: Path
    separator: str
    decimal: str
    columns: tuple[Column, ...]
    named: bool
    least_width: int
    lines_above: tuple[str, ...]


def split(line: str, separator: str) -> Row:
    if separator == SPACES:
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def is_remark(line: str) -> bool:
    """Blank lines, bare separators, comments and code fences."""
    text = line.lstrip()
    if text.startswith("#"):
        return text[1:2] in "# \t\n" or not re.match(r"#(N/A|[A-Z/0]+[!?])", text)
    return not text.strip(' \t\n,;|"\x1a') or text.startswith(("%", "```"))


def _sample(path: Path) -> list[str]:
    lines: list[str] = []
    size = 0
    with open_text(path) as file:
        while len(lines) < _SAMPLE_LINES and (size < _SAMPLE_CHARACTERS or len(lines) < 20):
            line = file.readline(MAX_LINE)
            if not line:
                break
            if len(line) == MAX_LINE:
                raise InputError(
                    f"{path}, line {len(lines) + 1}: more than {MAX_LINE:,} characters in one "
                    "line; a table needs one row a line"
                )
            lines.append(line.rstrip("\n"))
            size += len(line)
    return lines


def _separator(path: Path, lines: list[str], decimal: str | None) -> str:
    if match := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):
        return match[1]
    body = lines[len(lines) // 2 :][-50:]
    for separator in "\t;|":
        if 2 * sum(len(split(line, separator)) > 1 for line in body) > len(body):
            return separator

    def values(separator: str) -> float:
        cells = [cell for line in body for cell in split(line, separator) if cell]
        return sum(map(is_value, cells)) / len(cells)

    if all(is_number(line.strip()) for line in body) and any("," in line for line in body):
        # "12,5" is one number or two; only the header or the caller can tell.
        titles = [line for line in lines if not is_number(line.strip())]
        if decimal is None and not titles:
            raise InputError(
                f'{path}: "{body[0]}" may be one number or two; add a header line, or say '
                'decimal = "," or decimal = "." in [record]'
            )
        return ";" if decimal == "," or (decimal is None and "," not in titles[-1]) else ","
    commas = 2 * sum("," in line for line in body) > len(body)
    if commas and (values(",") >= values(SPACES) or any(", " in line for line in body)):
        return ","
    return SPACES if any(len(line.split()) > 1 for line in body) else ","


def _decimal(path: Path, rows: list[Row], separator: str) -> str:
    numbers = [cell for row in rows[:200] for cell in row[:200] if is_number(cell)]
    commas = [cell for cell in numbers if "," in cell]
    if len(commas) <= sum("." in cell for cell in numbers):
        return "."
    if separator != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", c) for c in commas):
        raise InputError(
            f'{path}: the comma in "{commas[0]}" may mark decimals or thousands; save the file '
            'with decimal points, or say decimal = "," in [record]'
        )
    return ","


def _holds(cells: list[str]) -> str:
    filled = [cell for cell in cells if not is_gap(cell)]
    if not filled:
        return "nothing"
    if 2 * sum(map(is_clock, filled)) > len(filled):
        return "clock"
    return "numbers" if 2 * sum(map(is_value, filled)) >= len(filled) else "words"


def _width(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _first_data_row(rows: list[Row], valued: list[int], width: int) -> int:
    def cells(row: Row) -> Row:
        return [row[i] for i in valued if i < len(row) and not is_gap(row[i])]

    def is_data(row: Row) -> bool:
        if len(row) < width or not all(map(is_value, cells(row))):
            return False
        return bool(cells(row)) or all(map(is_gap, row))

    def is_titles(row: Row) -> bool:
        return _width(row) >= width and not any(map(is_value, cells(row)))

    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    # In a table with a label column, "Exported,2024" above the header looks like data.
    if valued[0] > 0:
        first = max([first, *(i + 1 for i, r in enumerate(rows[:20]) if is_titles(r) and cells(r))])
    # A row with a bad cell belongs to the data, where it is reported, and not to the header.
    while first > 0 and any(map(is_value, cells(above := rows[first - 1]))):
        titled = any(map(is_titles, rows[: first - 1]))
        whole = all(cell.isdigit() for cell in cells(above) if is_value(cell))
        if not titled and (whole or len(above) < width):
            break
        first -= 1
    if first < len(rows) - 1 and not any(map(is_titles, rows[:first])):
        label, *numbers = rows[first][: _width(rows[first])] or [""]
        counted = [[str(i + start) for i in range(len(numbers))] for start in (0, 1)]
        if label.lower() in _LABEL_TITLES and numbers and (valued[0] > 0 or numbers in counted):
            first += 1
    return first


def _is_units(row: Row) -> bool:
    filled = [cell for cell in row if cell and cell != "-"]
    units = [cell for cell in filled if find_unit(cell) or cell[0] + cell[-1] in ("[]", "()")]
    return 2 * len(units) >= len(filled)


def _header(above: list[str], separator: str, width: int) -> tuple[list[Row], Row]:
    """The rows that may name the columns, the likeliest first, and the row of units."""
    rows: list[Row] = []
    for line in reversed([line for line in above if line.strip(' \t,;|"`')][-4:]):
        line = line.lstrip("#% ")
        if separator == SPACES:
            line = re.sub(r"(?<=[^\s\])]) (?=[\[(])", "", line)
        row = split(line, separator)
        if len(row) < width or (separator == SPACES and len(row) > width):
            if _width(row) > 1 and not rows and separator != SPACES:
                rows.append(row)
            break
        rows.append(row)
    units = next((row for row in rows[:-1] if _is_units(row)), [])
    titles = [row for row in rows if row is not units]
    titles.sort(key=lambda row: -len({cell for cell in row[:width] if cell}))
    return titles, units


def find_layout(path: Path, decimal: str | None = None) -> Layout:
    lines = _sample(path)
    places = [i for i, line in enumerate(lines) if not is_remark(line)]
    if not places:
        raise InputError(f"{path} holds no table, only blank lines or comments")
    separator = _separator(path, [lines[i] for i in places], decimal)
    rows = [split(lines[i], separator) for i in places]
    body = [row for row in rows[len(rows) // 2 :] if any(map(is_value, row))]
    body = (body or [row for row in rows if any(map(is_value, row))])[-50:]
    if not body:
        raise InputError(f"{path} holds no rows of numbers in its first {len(lines)} lines")
    width = max(Counter(map(len, body)).items(), key=lambda item: (item[1], item[0]))[0]
    holds = [_holds([row[i] for row in body if i < len(row)]) for i in range(width)]
    valued = [i for i, kind in enumerate(holds) if kind in ("numbers", "clock")]
    least = valued[-1] + 1 if valued else width
    first = _first_data_row(rows, valued, least) if valued else len(rows)
    if first == len(rows):
        raise InputError(f"{path} holds no complete row of numbers in its first {len(lines)} lines")
    above = lines[: places[first]]
    titles, units = _header(above, separator, least)
    if titles and _width(titles[0]) < least and len(titles[0]) < least:
        raise InputError(
            f"{path}, line {places[first] + 1}: {least} values under {len(titles[0])} column "
            "names; name every column, and do not use a comma both as separator and decimal mark"
        )

    def cell(row: Row, i: int) -> str:
        return row[i] if i < len(row) else ""

    columns = []
    for i in range(max(width, _width(titles[0])) if titles else width):
        # An apostrophe before a name keeps a spreadsheet from taking it for a formula.
        names = [re.sub(r"^'(?=[-+=@#%])", "", cell(row, i)) for row in titles] or [""]
        bare, unit = split_unit(names[0])
        columns.append(
            Column(
                name=bare or names[0] or str(i + 1),
                unit=unit or cell(units, i).strip("[]()"),
                aliases=tuple(name for name in (*names, cell(units, i)) if name),
                holds=holds[i] if i < width else "nothing",
                first=cell(rows[first], i),
            )
        )
    if titles and _width(titles[0]) > width:
        least = max(least, min(_width(titles[0]), len(rows[first])) - 1)
    decimal = decimal or _decimal(path, rows[first:], separator)
    return Layout(path, separator, decimal, tuple(columns), bool(titles), least, tuple(above))
