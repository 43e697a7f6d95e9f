"""Harwell-Boeing and Rutherford-Boeing files, as from ANSYS. SciPy reads no symmetric one."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from backforce.errors import InputError
from backforce.io.failures import reading, truncated
from backforce.io.matrix_files.market import MAX_ROWS

HEADER = re.compile(r"(?i).*\n(?: *\d+){4,5} *\n *([rcpiq][suhzr][ae])(?: +\d+){3,4} *\n *\(")
_FIELDS = re.compile(r"(?i)\(\s*(?:\d+P\s*,?\s*)?(\d*)\s*(?:[IDEFG]|ES)(\d+)")
_REFUSED = {"C": "complex", "P": "only a pattern", "Q": "only a pattern"}


def _fields(path: Path, lines: list[str], form: tuple[str, str], count: int) -> np.ndarray:
    """Fortran's fixed fields, which may touch; some programs space them otherwise."""
    width = int(form[1])
    cells = " ".join(lines).split()
    if len(cells) != count:
        cut = (line[i : i + width] for line in lines for i in range(0, len(line.rstrip()), width))
        cells = [cell.strip() for cell in cut]
    if len(cells) < count:
        raise truncated(path, f"it announces {count} numbers where {len(cells)} follow")
    text = re.sub(r"(?<=[\d.])[Dd]|(?<=\d)(?=[-+]\d)", "E", " ".join(cells[:count]))
    return np.array(text.split(), dtype=float)


def harwell_boeing(path: Path, text: str) -> Any:
    from scipy.sparse import csc_array, diags_array

    lines = text.split("\n")
    kind, *sizes = lines[2].upper().split()
    if kind[0] in _REFUSED or kind[2] == "E":
        what = _REFUSED.get(kind[0], "not assembled")
        raise InputError(f"{path} is of the type {kind}, which is {what}; export a real matrix")
    rows, columns, entries = map(int, sizes[:3])
    if max(rows, columns) > MAX_ROWS:
        raise InputError(f"{path} is {rows} by {columns}; the limit is {MAX_ROWS:,} rows")
    with reading(path, "a Harwell-Boeing file"):
        _, *cards = map(int, lines[1].split())
        first, parts = 4 + any(cards[3:]), []  # A right-hand side adds a line to the header.
        forms, counts = _FIELDS.findall(lines[3])[:3], (columns + 1, entries, entries)
        for form, count, length in zip(forms, counts, cards[:3], strict=True):
            parts.append(_fields(path, lines[first : first + length], form, count))
            first += length
        width = int(forms[2][1])
        if first == len(lines) and len(lines[-1]) % width and not len(lines[-2]) % width:
            raise truncated(path, "it ends within a number")
        starts, indices = (part.astype(np.int64) - 1 for part in parts[:2])
        matrix = csc_array((parts[2], indices, starts), shape=(rows, columns))
        matrix.check_format()
    if kind[1] in "SH":
        return matrix + matrix.T - diags_array(matrix.diagonal())
    return matrix - matrix.T if kind[1] == "Z" else matrix
