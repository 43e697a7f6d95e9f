"""Real matrices from Matrix Market, MAT, HDF5, NPY, NPZ and text files."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from backforce.checks import file_path, text
from backforce.errors import InputError
from backforce.io.array_files import SUFFIXES, read_variables, require_variable
from backforce.io.text.cells import is_number
from backforce.io.text.encoding import MAX_TEXT_BYTES, open_text, read_text, reading, require_file
from backforce.io.text.tables import read_table
from backforce.names import listing

MAX_ROWS = 10_000_000
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# SciPy's parser reads "1,5" as 1, and passes over the rest of a line, without a word.
_ODD_ENTRY = {
    "coordinate": re.compile(rf"(?m)^(?![0-9]+[ \t]+[0-9]+[ \t]+{_NUMBER}$).+"),
    "array": re.compile(rf"(?m)^(?!{_NUMBER}$|[0-9]+[ \t]+[0-9]+$).+"),
}


def _matrix_market(path: Path) -> Any:
    from scipy.io import mminfo, mmread

    lines = [line.strip() for line in read_text(path).replace("\xa0", " ").split("\n")]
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
        if entries > len(data):
            raise InputError(f"{path} announces {entries} entries and is truncated")
        matrix = mmread(io.BytesIO(data), spmatrix=False)
    if form == "coordinate" and symmetry != "general":
        # SciPy lists the file's entries first, and then their mirror images.
        i, j = (index[:entries].astype(np.int64) for index in matrix.coords)
        if np.isin((i * rows + j)[i > j], (j * rows + i)[i < j]).any():
            raise InputError(
                f'{path} is marked {symmetry} but lists both triangles; write "general" instead'
            )
    return matrix


def _has_banner(path: Path) -> bool:
    with open_text(path) as file:
        return file.read(100).lstrip().lower().startswith("%%matrixmarket")


def _from_variables(path: Path, variable: str | None) -> Any:
    variables = read_variables(path)
    if variable is not None:
        return require_variable(path, variables, variable).load(path)
    numeric = [name for name, item in variables.items() if item.is_numeric]
    names = [name for name in numeric if np.prod(variables[name].data.shape) > 1] or numeric
    if len(names) != 1:
        raise InputError(f"{path} holds the matrices {listing(names)}; name the variable to use")
    return variables[names[0]].load(path)


def read_matrix(path: str | Path, variable: str | None = None) -> Any:
    """Read a real matrix from a Matrix Market, MAT, HDF5, NPY, NPZ or text file.

    Parameters
    ----------
    path
        The file.
    variable
        The name of the array, in a MAT, HDF5 or NPZ file that holds several.

    Returns
    -------
    ndarray or csr_array
        Two-dimensional floats in the file's own units, sparse if the file is.
    """
    path, variable = file_path(path), None if variable is None else text("the variable", variable)
    suffix = path.suffix.lower()
    if suffix in SUFFIXES:
        matrix = _from_variables(path, variable)
    elif variable is not None:
        raise InputError(f'{path} holds one matrix and no variables; remove "{variable}"')
    elif suffix in (".mtx", ".mm") or _has_banner(path):
        require_file(path, MAX_TEXT_BYTES, "save it as a sparse matrix in a MAT or NPZ file")
        matrix = _matrix_market(path)
    else:
        table = read_table(path)
        corner = table.layout.columns[0]
        labelled = corner.holds == "words" or (table.layout.named and not corner.aliases)
        matrix = table.numbers(range(labelled, len(table.names)))
    if matrix.dtype.kind not in "fiu" or matrix.ndim > 2:
        raise InputError(
            f"{path}: expected a real matrix, found {matrix.dtype} of shape {matrix.shape}"
        )
    if hasattr(matrix, "tocsr"):
        from scipy.sparse import csr_array

        matrix = csr_array(matrix, dtype=float)
        entries = matrix.data
    else:
        entries = matrix = np.atleast_2d(matrix).astype(float)
    if not np.isfinite(entries).all():
        raise InputError(f"{path}: the matrix holds NaN or infinity; export it again")
    return matrix
