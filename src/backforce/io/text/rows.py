"""Reading the rows of a text table, a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import TextIO

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError, warn
from backforce.io.text.cells import Clock, is_gap, is_value, to_number
from backforce.io.text.headings import units_in_lines
from backforce.io.text.lines import SPACES, Row, is_remark, is_sentence, rejoined, split
from backforce.io.text.sniffing import MAX_LINE, Layout
from backforce.io.text.truncation import ALIKE, check_ending
from backforce.io.units import is_si

_BLOCK_CHARACTERS = 2**20
_FOOTER_CHARACTERS = 2000


def _without_footer(layout: Layout, text: str) -> str:
    """The sentences with which a solver or a logger closes its file are no part of the table."""
    valued = [i for i, column in enumerate(layout.columns) if column.holds in ("numbers", "clock")]
    end = len(text)
    while end > max(len(text) - _FOOTER_CHARACTERS, 0):
        start = text.rfind("\n", 0, end) + 1
        row = split(line := text[start:end], layout.separator)
        fits = len(row) >= layout.least_width and all(is_value(row[i]) for i in valued[:1])
        if not is_remark(line) and (fits or not is_sentence(row)):
            break
        end = max(start - 1, 0)
    stated = [unit for _, units in units_in_lines(text[end:].splitlines()) for unit in units]
    if unused := [unit for unit in stated if unit and not is_si(unit)]:
        warn(
            f'{layout.path}: the unit "{unused[0][:40]}" below the last row is not applied; move '
            "that line above the table"
        )
    return text if end == len(text) else text[:end] + "\n"


def _whole_lines(layout: Layout, file: TextIO, size: int, number: int) -> str:
    text, rest = file.read(size), file.readline(MAX_LINE)
    if len(rest) == MAX_LINE:
        raise InputError(f"{layout.path}: a line after line {number} never ends")
    return text + rest


def _line_blocks(layout: Layout, notes: list[str]) -> Iterator[tuple[int, str]]:
    """Whole lines of the data, with the number of the first."""
    with layout.open() as file:
        for _ in layout.lines_above:
            file.readline()
        number = len(layout.lines_above) + 1
        ahead = ""
        while text := ahead + _whole_lines(layout, file, _BLOCK_CHARACTERS, number):
            ahead = _whole_lines(layout, file, _FOOTER_CHARACTERS, number)
            if len(ahead) < _FOOTER_CHARACTERS:
                text, ahead = _without_footer(layout, text + ahead), ""
            if not text.endswith("\n") and not is_remark(text.rpartition("\n")[2]):
                ends = [split(s, layout.separator)[-1] for s in text.rsplit("\n", ALIKE)[-ALIKE:]]
                notes += check_ending(layout.path, number + text.count("\n"), ends)
            text = text.removesuffix("\n")
            yield number, text
            number += text.count("\n") + 1


def _rows(layout: Layout, first: int, text: str) -> Iterator[tuple[int, Row]]:
    width = len(layout.columns)
    for number, line in enumerate(rejoined(text.split("\n")), first):
        if is_remark(line):
            continue
        row = split(line, layout.separator)
        if len(row) < layout.least_width or any(row[width:]):
            cause = (
                "delete this line if it is no part of the table"
                if not any(map(is_value, row))
                else "the file is truncated or a value is missing"
                if len(row) < width
                else "look for a stray separator, or one inside a number"
            )
            raise InputError(
                f"{layout.path}, line {number}: {len(row)} cells where the table has "
                f"{layout.least_width if len(row) < width else width}; {cause}"
            )
        yield number, row + [""] * (width - len(row))


def rows(layout: Layout) -> Iterator[tuple[int, Row]]:
    """Each row's line number and cells."""
    for first, text in _line_blocks(layout, []):
        yield from _rows(layout, first, text)


class BareRows:
    """Finds the first row of empty cells between samples: a spacer, or a lost sample."""

    def __init__(self) -> None:
        self.line: int | None = None
        self._candidate: int | None = None

    def scan(self, layout: Layout, first: int, text: str) -> None:
        for number, line in enumerate(text.split("\n"), first):
            if not line.strip(' \t,;|"'):
                if line.strip(" ") or len(layout.columns) == 1:
                    self._candidate = self._candidate or number
            elif self._candidate and not is_remark(line):
                self.line = self._candidate
                return


def _quickly(layout: Layout, text: str, columns: Sequence[int]) -> Array | None:
    """NumPy's parser, for a block in which nothing is unusual."""
    if layout.decimal == ",":
        if "." in text or layout.separator == ",":
            return None
        text = text.replace(",", ".")
    if "#" in text or "%" in text or '"' in text or not text.strip():
        return None
    lines = text.split("\n")
    spaced = layout.separator == SPACES
    widths = {len(line.split()) if spaced else line.count(layout.separator) + 1 for line in lines}
    if min(widths) < layout.least_width or max(widths) > len(layout.columns):
        return None
    try:
        values = np.loadtxt(
            lines, delimiter=None if spaced else layout.separator, usecols=columns, ndmin=2
        )
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _parser(layout: Layout, column: int) -> Callable[[str], float]:
    clock = Clock()
    if layout.columns[column].holds == "clock":
        return lambda cell: np.nan if is_gap(cell) else clock(cell)
    return partial(to_number, decimal=layout.decimal)


def first_numbers(layout: Layout, column: int, count: int) -> Array:
    """Of one column; none if they are not all numbers."""
    parse = _parser(layout, column)
    try:
        return np.array([parse(row[column]) for _, row in islice(rows(layout), count)])
    except ValueError:
        return np.empty(0)


def number_blocks(
    layout: Layout,
    columns: Sequence[int],
    bare: BareRows | None = None,
    notes: list[str] | None = None,
) -> Iterator[Array]:
    """The chosen columns; gaps become NaN, and time stamps seconds."""
    parsers = [_parser(layout, i) for i in columns]
    for first, text in _line_blocks(layout, [] if notes is None else notes):
        block = _quickly(layout, text, columns)
        if block is None:
            values = []
            for number, row in _rows(layout, first, text):
                for i, parse in zip(columns, parsers, strict=True):
                    try:
                        values.append(parse(row[i]))
                    except ValueError as error:
                        raise InputError(
                            f'{layout.path}, line {number}, column "{layout.columns[i].name}": '
                            f'"{row[i][:60]}" {error}'
                        ) from None
            block = np.array(values, dtype=float).reshape(-1, len(columns))
        if bare and not bare.line and len(block) <= text.count("\n"):
            bare.scan(layout, first, text)
        yield block
