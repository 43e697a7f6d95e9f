"""Finding the table in a text file: its separator, decimal mark, header and first row."""

import csv
import io
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from backforce.errors import InputError
from backforce.io.text.cells import (
    decimal_mark,
    is_clock,
    is_duration,
    is_gap,
    is_number,
    is_value,
    may_be_thousands,
)
from backforce.io.text.encoding import open_text
from backforce.io.text.headings import heading, likeliest_titles
from backforce.io.titles import time_unit

MAX_LINE = 2**22
SPACES = " "
_SAMPLE_LINES = 1000
_SAMPLE_CELLS = 20_000
_SAMPLE_CHARACTERS = 2**20
_LABEL_TITLES = frozenset({"", "point", "label", "dof", "node", "name", "location", "sensor"})
_HEADER_ROWS = 24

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
    text: str | None = None  # Of a table that is no text file, such as a workbook's sheet.

    def open(self) -> TextIO:
        return _opened(self.path, self.text)


def _opened(path: Path, text: str | None) -> TextIO:
    return open_text(path) if text is None else io.StringIO(text)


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


def is_sentence(row: Row) -> bool:
    """Whether a row reads as words, such as "File closed at 10:00", and not as a row of a table."""
    filled = [cell for cell in row if cell]
    if not filled or is_gap(filled[0]) or is_value(filled[0]) or not row[0]:
        return False
    words = [cell for cell in filled if not (is_value(cell) or is_gap(cell))]
    if len(words) == len(filled) == 1:
        return re.search(r"[^\W\d]{2}\W* +\S|^\W*(?i:end|eof)|^[-=*_]{3}", words[0]) is not None
    return len(words) > len(filled) / 2 and not any(word.startswith("#") for word in words)


def _sample(path: Path, text: str | None) -> list[str]:
    lines: list[str] = []
    size = 0
    with _opened(path, text) as file:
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
                f'{path}: "{body[0]}" may be one number or two; add a header line or, for a '
                'record, say decimal = "," or decimal = "." in [record]'
            )
        return ";" if decimal == "," or (decimal is None and "," not in titles[-1]) else ","
    commas = 2 * sum("," in line for line in body) > len(body)
    if commas and (values(",") >= values(SPACES) or any(", " in line for line in body)):
        return ","
    return SPACES if any(len(split(line, SPACES)) > 1 for line in body) else ","


def _grouped_whole_number(rows: list[Row]) -> str:
    """A cell such as 1.037 in a column with numbers such as 991, if its mark is always used so."""
    columns = list(zip(*rows[: 20 + _SAMPLE_CELLS // len(rows[0])], strict=False))
    mixed = [c for c in columns if any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in c)]
    for mark in ".,":
        suspects = [cell for c in mixed for cell in c if mark in cell and is_number(cell)]
        marked = (cell for c in columns for cell in c if mark in cell and is_number(cell))
        if suspects and all(may_be_thousands(cell.replace(".", ",")) for cell in marked):
            return suspects[0]
    return ""


def _decimal(path: Path, rows: list[Row], separator: str) -> str:
    """The commoner mark; "" if there is none to go by."""
    cells = [cell for row in rows[: 1 + _SAMPLE_CELLS // len(rows[0])] for cell in row]
    marks = [decimal_mark(cell) for cell in cells]
    commas = [cell for cell, mark in zip(cells, marks, strict=True) if mark == ","]
    if not any(marks):
        return "," if any("," in cell and is_number(cell) for cell in cells) else ""
    if separator != "," and (cell := _grouped_whole_number(rows)):
        raise InputError(
            f'{path}: the mark in "{cell}" may be for decimals or thousands; save the file '
            "without thousands separators or, if it has none, set `decimal` in [record]"
        )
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


def _first_data_row(rows: list[Row], valued: list[int], width: int) -> int:
    def cells(row: Row) -> Row:
        return [row[i] for i in valued if i < len(row) and not is_gap(row[i])]

    def is_data(row: Row) -> bool:
        if len(row) < width or not all(map(is_value, cells(row))):
            return False
        return bool(cells(row)) or all(map(is_gap, row))

    def is_reading(cell: str) -> bool:
        return is_value(cell) and not is_duration(cell)

    def is_titles(row: Row) -> bool:
        return _width(row) >= width and not any(map(is_value, cells(row)))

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
        label, *numbers = rows[first][: _width(rows[first])] or [""]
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


def _has_row_names(line: str, rows: list[Row]) -> bool:
    """Whether the first cells are empty, or quoted counts as R writes them under no name."""
    firsts = [row[0] for row in rows[:20]]
    counted = firsts == [str(i + 1) for i in range(len(firsts))]
    return not any(firsts) or (counted and line.startswith('"1"') and line.count('"') == 2)


def _header_rows(above: list[str], separator: str, width: int, labelled: bool) -> list[Row]:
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
            if _width(row) > 1 and not rows and separator != SPACES:
                rows.append(row)
            break
        rows.append(row)
    return rows


def _catman_header(lines: list[str], separator: str) -> tuple[int, list[Row]] | None:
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


def find_layout(path: Path, decimal: str | None = None, text: str | None = None) -> Layout:
    """Of the file or, if it is given, of `text`, whose cells are separated by tabs."""
    lines = _sample(path, text)
    places = [i for i, line in enumerate(lines) if not is_remark(line)]
    if not places:
        raise InputError(f"{path} holds no table, only blank lines or comments")
    separator = "\t" if text else _separator(path, [lines[i] for i in places], decimal)
    rows = [split(lines[i], separator) for i in places]
    # A closing sentence must not sway the count of cells in a short table.
    while len(rows) > 2 and is_sentence(rows[-1]) and not all(map(is_sentence, rows[-12:])):
        rows.pop()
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
    if catman := _catman_header(lines, separator):
        first = places.index(catman[0])
    above = lines[: places[first]]
    labelled = holds[0] == "words" and separator == SPACES
    labelled = labelled or _has_row_names(lines[places[first]], rows[first:])
    header = _header_rows(above, separator, least, labelled)
    titles = catman[1] if catman else likeliest_titles(header, least)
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
    return Layout(path, separator, decimal, tuple(columns), bool(titles), least, tuple(above), text)
