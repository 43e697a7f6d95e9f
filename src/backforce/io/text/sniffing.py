"""Finding the table in a text file: its separator, decimal mark, header and first row."""

import io
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from backforce.errors import InputError
from backforce.io.text.cells import (
    decimal_mark,
    is_clock,
    is_gap,
    is_number,
    is_value,
    may_be_thousands,
)
from backforce.io.text.encoding import open_text
from backforce.io.text.header_rows import (
    catman_header,
    filled_width,
    first_data_row,
    has_row_names,
    header_rows,
)
from backforce.io.text.headings import heading, likeliest_titles
from backforce.io.text.lines import SPACES, Row, is_remark, is_sentence, rejoined, split

MAX_LINE = 2**22
_SAMPLE_LINES = 1000
_SAMPLE_CELLS = 20_000
_SAMPLE_CHARACTERS = 2**20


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
    first = first_data_row(rows, valued, least) if valued else len(rows)
    if first == len(rows):
        raise InputError(f"{path} holds no complete row of numbers in its first {len(lines)} lines")
    if catman := catman_header(lines, separator):
        first = places.index(catman[0])
    above = lines[: places[first]]
    labelled = holds[0] == "words" and separator == SPACES
    labelled = labelled or has_row_names(lines[places[first]], rows[first:])
    header = header_rows(above, separator, least, labelled)
    titles = catman[1] if catman else likeliest_titles(header, least)
    if titles and filled_width(titles[0]) < least and len(titles[0]) < least:
        raise InputError(
            f"{path}, line {places[first] + 1}: {least} values under {len(titles[0])} column "
            "names; name every column, and do not use a comma both as separator and decimal mark"
        )

    columns = []
    for i in range(max(width, filled_width(titles[0])) if titles else width):
        kind, cells = holds[i] if i < width else "nothing", [row[i] for row in body if i < len(row)]
        shown = [cell for cell in cells if cell and not is_value(cell)] if kind == "words" else []
        example = (*shown, *rows[first][i : i + 1], "")[0]
        columns.append(Column(*heading(titles, i), kind, example))
    if titles and filled_width(titles[0]) > width:
        least = max(least, min(filled_width(titles[0]), len(rows[first])) - 1)
    decimal = decimal or _decimal(path, rows[first:], separator)
    return Layout(path, separator, decimal, tuple(columns), bool(titles), least, tuple(above), text)
