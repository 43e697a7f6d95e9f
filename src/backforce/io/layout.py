"""Finding the table in a text file: its separator, decimal mark, header and first row."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from backforce.errors import InputError
from backforce.io.cells import decimal_mark, is_clock, is_gap, is_number, is_value, may_be_thousands
from backforce.io.headings import heading, likeliest_titles
from backforce.io.text import open_text

MAX_LINE = 2**22
SPACES = " "
_SAMPLE_LINES = 1000
_SAMPLE_CELLS = 20_000
_SAMPLE_CHARACTERS = 2**20
_LABEL_TITLES = frozenset({"", "point", "label", "dof", "node", "name", "location"})

_RUN_TOGETHER = re.compile(r"(?<=\d[EeDd][-+]\d\d)(?=-\d?\.)")  # Fortran's fixed columns.
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')

Row = list[str]


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    aliases: tuple[str, ...]
    holds: str  # "numbers", "clock", "words" or "nothing", judged by the first rows
    example: str  # The first cell or, among words, one that is no number.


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
        line = " ".join(_RUN_TOGETHER.sub(" ", line).split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def rejoined(lines: list[str]) -> list[str]:
    """A quoted cell that holds line breaks moves to its first line, and leaves the others blank."""
    for i, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            ends = [j for j in range(i + 1, min(i + 10, len(lines))) if lines[j].count('"') % 2]
            for end in ends[:1]:
                lines[i : end + 1] = [" ".join(lines[i : end + 1]), *[""] * (end - i)]
    return lines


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
    return rejoined(lines)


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
    return SPACES if any(len(split(line, SPACES)) > 1 for line in body) else ","


def _decimal(path: Path, rows: list[Row], separator: str) -> str:
    """The commoner mark; "" if there is none to go by."""
    cells = [cell for row in rows[: 1 + _SAMPLE_CELLS // len(rows[0])] for cell in row]
    marks = [decimal_mark(cell) for cell in cells]
    commas = [cell for cell, mark in zip(cells, marks, strict=True) if mark == ","]
    if not any(marks):
        return "," if any("," in cell and is_number(cell) for cell in cells) else ""
    if len(commas) <= marks.count("."):
        return "."
    if separator != ";" and all(map(may_be_thousands, commas)):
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


def _counts_columns(rows: list[Row], width: int) -> bool:
    """Whether a first row such as 0, 1, 2 above rows of fractions only numbers the columns."""
    top, below = rows[0][:width], [row[:width] for row in rows[1:21] if len(row) >= width]
    if width < 2 or len(below) < 20 or not all(cell.isascii() and cell.isdigit() for cell in top):
        return False
    if [int(cell) - int(top[0]) for cell in top] != list(range(width)):
        return False
    if not all(is_number(cell) and not cell.isdigit() for row in below for cell in row[1:]):
        return False
    # A time column that starts at 0 makes it a row of data.
    starts = [
        float(row[0].replace(",", ".")) for row in below[:2] if re.fullmatch(r"\d+[.,]?\d*", row[0])
    ]
    return len(starts) < 2 or not math.isclose(2 * starts[0], starts[1] + int(top[0]), rel_tol=0.05)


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
        if _counts_columns(rows[first:], width):
            return first + 1
        label, *numbers = rows[first][: _width(rows[first])] or [""]
        counted = [[str(i + start) for i in range(len(numbers))] for start in (0, 1)]
        if label.lower() in _LABEL_TITLES and numbers and (valued[0] > 0 or numbers in counted):
            first += 1
    return first


def _header_rows(above: list[str], separator: str, width: int, labelled: bool) -> list[Row]:
    """The rows of full width just above the data, the nearest first."""
    rows: list[Row] = []
    for line in reversed([line for line in above if line.strip(' \t,;|"`')][-4:]):
        line = line.lstrip("#% ")
        if separator != SPACES:
            row = split(line, separator)
        elif len(row := re.split(r"\s{2,}", line.strip())) != width or '"' in line:
            row = split(re.sub(r"(?<=[^\s\])]) (?=[\[(])", "", line), separator)
            row = [""] * (labelled and len(row) == width - 1) + row
        if len(row) < width or (separator == SPACES and len(row) > width):
            if _width(row) > 1 and not rows and separator != SPACES:
                rows.append(row)
            break
        rows.append(row)
    return rows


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
    header = _header_rows(above, separator, least, holds[0] == "words")
    titles = likeliest_titles(header, least)
    if titles and _width(titles[0]) < least and len(titles[0]) < least:
        raise InputError(
            f"{path}, line {places[first] + 1}: {least} values under {len(titles[0])} column "
            "names; name every column, and do not use a comma both as separator and decimal mark"
        )

    columns = []
    for i in range(max(width, _width(titles[0])) if titles else width):
        kind, cells = holds[i] if i < width else "nothing", [row[i] for row in body if i < len(row)]
        shown = [cell for cell in cells if cell and not is_value(cell)] if kind == "words" else []
        example = (*shown, *rows[first][i : i + 1], "")[0]
        columns.append(Column(*heading(titles, i), kind, example))
    if titles and _width(titles[0]) > width:
        least = max(least, min(_width(titles[0]), len(rows[first])) - 1)
    decimal = decimal or _decimal(path, rows[first:], separator)
    return Layout(path, separator, decimal, tuple(columns), bool(titles), least, tuple(above))
