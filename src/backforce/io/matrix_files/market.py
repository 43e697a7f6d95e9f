"""Matrix Market files, through SciPy."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from backforce.errors import InputError
from backforce.io.failures import reading, truncated
from backforce.io.text.cells import is_number

MAX_ROWS = 10_000_000
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# SciPy's parser reads "1,5" as 1, and passes over the rest of a line, without a word.
_ODD_ENTRY = {
    "coordinate": re.compile(rf"(?m)^(?![0-9]+[ \t]+[0-9]+[ \t]+{_NUMBER}$).+"),
    "array": re.compile(rf"(?m)^(?!{_NUMBER}$|[0-9]+[ \t]+[0-9]+$).+"),
}


def matrix_market(path: Path, text: str) -> Any:
    from scipy.io import mminfo, mmread

    lines = [line.strip() for line in text.replace("\xa0", " ").split("\n")]
    banner = next((line for line in lines if line), "")
    body = "\n".join("" if line.startswith("%") else line for line in lines)
    body = re.sub(r"(?<=[0-9.])[Dd](?=[-+]?[0-9])", "e", body)
    # SciPy cuts 2.5 to 2 in a file marked "integer", and refuses a plus sign.
    banner, body = re.sub(r"(?i)\binteger\b", "real", banner), re.sub(r"(?<!\S)\+", "", body)
    data = f"{banner}{body}\n".encode() if lines[0] else f"{banner}\n{body}\n".encode()
    with reading(path, "a Matrix Market file"):
        rows, columns, entries, form, field, symmetry = mminfo(io.BytesIO(data))
        if field in ("pattern", "complex"):
            raise InputError(f"{path} is of the kind {field}; export the matrix with real values")
        if odd := _ODD_ENTRY[form].search(body):
            raise InputError(
                f'{path}, line {body.count(chr(10), 0, odd.start()) + 1}: "{odd[0][:60]}" is not a '
                "Matrix Market entry; write finite numbers with decimal points, separated by spaces"
            )
        if max(rows, columns) > MAX_ROWS:
            raise InputError(f"{path} is {rows} by {columns}; the limit is {MAX_ROWS:,} rows")
        if form == "array":
            half = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
            values = list(filter(None, body.split("\n")))[1:]
            due = rows * columns if symmetry == "general" else half
            if len(values) != due or not all(map(is_number, values)):
                raise InputError(
                    f"{path} has {len(values)} lines of entries, where {due} of one number each "
                    "are due; it is truncated, or not in Matrix Market form"
                )
        elif entries > (found := len(re.findall(r"(?m)^.", body)) - 1):
            raise truncated(path, f"it announces {entries} entries, and {found} follow")
        matrix = mmread(io.BytesIO(data), spmatrix=False)
    if form == "coordinate" and symmetry != "general":
        # SciPy lists the file's entries first, and then their mirror images.
        i, j = (index[:entries].astype(np.int64) for index in matrix.coords)
        if np.isin((i * rows + j)[i > j], (j * rows + i)[i < j]).any():
            raise InputError(
                f'{path} is marked {symmetry} but lists both triangles; write "general" instead'
            )
    return matrix
