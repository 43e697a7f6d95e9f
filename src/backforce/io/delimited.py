"""Reading the rows of a text table, a block at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.cells import Clock, to_number
from backforce.io.layout import MAX_LINE, SPACES, Layout, Row, is_remark, rejoined, split
from backforce.io.text import open_text

_BLOCK_CHARACTERS = 2**20
_ALIKE = 40


def _decimals(cell: str) -> int:
    """How many characters follow the whole part of a number; −1 for anything else."""
    match = re.fullmatch(r"[-+]?\d+([.,]\d*(?:[eE][-+]?\d*)?)?", cell)
    return len(match[1] or "") if match else -1


def _require_whole_number(layout: Layout, first: int, text: str) -> None:
    """A file without a last line end was cut if its last number lacks the usual digits."""
    *above, last = (
        split(line, layout.separator)[-1] for line in text.rsplit("\n", _ALIKE)[-_ALIKE:]
    )
    digits = {_decimals(cell) for cell in above}
    padded = any(re.search(r"[.,]\d*0(?!\d)", cell) for cell in above)
    if (
        len(above) == _ALIKE - 1
        and padded
        and len(digits) == 1
        and 2 < digits.pop() > _decimals(last) >= 0
    ):
        raise InputError(
            f"{layout.path}, line {first + text.count(chr(10))}: the file ends within a number, "
            "so it is truncated; export it again, or delete that line"
        )


def _line_blocks(layout: Layout) -> Iterator[tuple[int, str]]:
    """Whole lines of the data, with the number of the first."""
    with open_text(layout.path) as file:
        for _ in layout.lines_above:
            file.readline()
        number = len(layout.lines_above) + 1
        while text := file.read(_BLOCK_CHARACTERS):
            rest = file.readline(MAX_LINE)
            if len(rest) == MAX_LINE:
                raise InputError(f"{layout.path}: a line after line {number} never ends")
            text += rest
            if not text.endswith("\n"):
                _require_whole_number(layout, number, text)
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
                "the file is truncated or a value is missing"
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
    for first, text in _line_blocks(layout):
        yield from _rows(layout, first, text)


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


def number_blocks(layout: Layout, columns: Sequence[int]) -> Iterator[Array]:
    """The chosen columns; gaps become NaN, and time stamps seconds."""
    parsers: list[Callable[[str], float]] = [
        Clock()
        if layout.columns[i].holds == "clock"
        else partial(to_number, decimal=layout.decimal)
        for i in columns
    ]
    for first, text in _line_blocks(layout):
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
        yield block
