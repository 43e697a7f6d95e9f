"""Real matrices from solvers' exports, files of arrays, workbooks and text tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from backforce.checks import file_path, listed, text
from backforce.errors import InputError, warn
from backforce.io.arrays.files import read_variables
from backforce.io.arrays.metadata import Metadata
from backforce.io.arrays.stored import require_variable
from backforce.io.detect import file_kind
from backforce.io.matrix_files import entries, harwell_boeing
from backforce.io.matrix_files.market import matrix_market
from backforce.io.text.encoding import MAX_TEXT_BYTES, open_text, read_text, require_file
from backforce.io.text.headings import units_in_lines
from backforce.io.text.tables import read_table, read_tables
from backforce.io.units import conversion, is_si
from backforce.names import listing, matching

_LISTS = (".mtx", ".mm", ".sti", ".mas")
_UNREAD = {
    r"(?im)^\*(?:USER ELEMENT|ELEMENT MATRIX)": "an Abaqus matrix of an element or substructure; "
    "export the assembled one with *MATRIX GENERATE and *MATRIX OUTPUT",
    r"(?m)^DMIG": "a Nastran DMIG matrix; export its modes to an OP2 file",
    r"\A[ \d-]{32}.{8}1P,": "a Nastran OP4 matrix; export its modes to an OP2 file",
}


@dataclass(frozen=True, eq=False)
class _Found:
    """A list of entries has no size of its own: it `may_grow` by rows that hold only zeros."""

    matrix: Any
    unit: str = ""
    labels: list[str] | None = None
    may_grow: bool = False


def holds_several(path: Path) -> bool:
    """Whether a matrix in this file is chosen by name: a variable, or one of several sheets."""
    kind = file_kind(path)
    return kind == "arrays" or (kind == "workbook" and len(read_tables(path)) > 1)


def _from_variables(path: Path, variable: str | None) -> _Found:
    variables = read_variables(path)
    numeric = [name for name, item in variables.items() if item.is_numeric]
    names = [name for name in numeric if variables[name].size > 1] or numeric
    if variable is not None:
        names = [require_variable(path, variables, variable)]
    if len(names) != 1:
        raise InputError(f"{path} holds the matrices {listing(names)}; name the variable to use")
    metadata = Metadata(variables)
    unit = metadata.own_unit(names[0]) or metadata.shared_unit(names[0])
    return _Found(variables[names[0]].load(path), unit)


def _from_table(path: Path, sheet: str | None) -> _Found:
    table = read_table(path, "the matrix", lambda each: sheet and matching(sheet, [each.sheet]))
    if sheet and not matching(sheet, [table.sheet]):
        raise InputError(f'{path} has no sheet "{sheet}", only "{table.sheet}"')
    corner = table.layout.columns[0]
    labelled = corner.holds == "words" or (table.layout.named and not corner.aliases)
    units = dict.fromkeys(
        filter(None, [*(c.unit for c in table.layout.columns), table.units_above])
    )
    return _Found(table.numbers(range(labelled, len(table.names))), ", ".join(units))


def _from_text(path: Path, square: bool) -> _Found:
    require_file(path, MAX_TEXT_BYTES, "save it as a sparse matrix in a MAT or NPZ file")
    with open_text(path) as file:
        start = file.read(20_000)
    for mark, what in _UNREAD.items():
        if re.search(mark, start):
            raise InputError(f"{path} is {what}")
    remarks = [line for line in start.split("\n") if line.startswith(("%", "#", "**"))]
    unit = ", ".join(word for _, words in units_in_lines(remarks) for word in words if word)
    width, is_list = entries.width_of(start), path.suffix.lower() in _LISTS
    rows = sum(1 for line in start.split("\n") if re.match(r"\s*[-\d]", line))
    if re.match(r"(?i)\s*%%?matrixmarket", start):
        found = _Found(matrix_market(path, read_text(path)), unit)
    elif harwell_boeing.HEADER.match(start):
        found = _Found(harwell_boeing.harwell_boeing(path, read_text(path)), unit)
    # Under another suffix, three or five numbers a line may as well be a table.
    elif width and (is_list or (square and rows != width)):
        matrix, labels = entries.from_entries(path, read_text(path), width)
        found = _Found(matrix, unit, labels, may_grow=True)
    elif is_list:
        raise InputError(
            f'{path} is in no known form: Matrix Market begins with "%%MatrixMarket", and Abaqus '
            'and CalculiX write lines of "node, DOF, node, DOF, value" or "row column value"'
        )
    else:
        return _from_table(path, None)
    if square and found.labels is None:
        return replace(found, labels=entries.labels_beside(path, found.matrix.shape[0]))
    return found


def _read(path: Path, variable: str | None, square: bool) -> _Found:
    kind = file_kind(path)
    if kind == "arrays":
        found = _from_variables(path, variable)
    elif variable is not None and kind != "workbook":
        raise InputError(f'{path} holds one matrix and no variables; remove "{variable}"')
    elif kind in ("workbook", "parquet"):
        found = _from_table(path, variable)
    elif kind == "text":
        found = _from_text(path, square)
    else:
        raise InputError(f"{path} holds modes or a record ({kind.upper()}), and no matrix")
    matrix = found.matrix
    if matrix.dtype.kind not in "fiu" or matrix.ndim > 2:
        raise InputError(
            f"{path}: expected a real matrix, found {matrix.dtype} of shape {matrix.shape}"
        )
    if hasattr(matrix, "tocsr"):
        from scipy.sparse import csr_array

        matrix = csr_array(matrix, dtype=float)
        values = matrix.data
    else:
        values = matrix = np.atleast_2d(matrix).astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{path}: the matrix holds NaN or infinity; export it again")
    return replace(found, matrix=matrix)


def _name(variable: object) -> str | None:
    return None if variable is None else text("the variable", variable)


def read_matrix(path: str | Path, variable: str | None = None) -> Any:
    """Read a real matrix from a solver's export, or a MAT, HDF5, NPY, NPZ, Excel or text file.

    The exports are Matrix Market, Harwell-Boeing, and the lists of Abaqus and CalculiX. A unit
    other than SI that the file states is given as a BackforceWarning.

    Parameters
    ----------
    path
        The file.
    variable
        The name of the array or the sheet, in a file that holds several.

    Returns
    -------
    ndarray or csr_array
        Two-dimensional floats in the file's own units, sparse if the file is.
    """
    found = _read(path := file_path(path), _name(variable), square=False)
    if not is_si(found.unit):
        warn(f"{path} is in {found.unit}, but its numbers are used as they are; convert them to SI")
    return found.matrix


def _in_si(path: Path, found: _Found, si: str) -> Any:
    if is_si(found.unit):
        return found.matrix
    factor = None if "," in found.unit else conversion(found.unit, si)
    if factor is None:
        warn(f"{path} is in {found.unit}, but its numbers are taken as {si}; convert them to SI")
        return found.matrix
    warn(
        f"{path} is converted from {found.unit} to {si}, as if all its rows were translations; "
        "check that the other matrices state their units too"
    )
    return factor * found.matrix


def _on_rows(matrix: Any, rows: Sequence[int], size: int) -> Any:
    from scipy.sparse import coo_array

    old, place = coo_array(matrix), np.array(rows)
    return coo_array((old.data, (place[old.row], place[old.col])), (size, size)).tocsr()


def read_matrices(
    paths: Sequence[str | Path], variables: Sequence[str | None] | None = None
) -> tuple[list[Any], tuple[str, ...] | None]:
    """Read a structure's matrices onto the same rows, with the labels that a solver gives them.

    Abaqus leaves out the rows that hold only zeros, so its mass matrix may lack some rows of its
    stiffness matrix. CalculiX's labels are read from JOB.dof, and those of ANSYS from NAME.mapping.

    Parameters
    ----------
    paths
        The files of the mass matrix, the stiffness matrix and, if there is one, the damping matrix,
        in any format of `read_matrix`. A unit that one of them states is converted to SI.
    variables
        For each, the name of the array or the sheet in a file that holds several, or None.

    Returns
    -------
    tuple
        The matrices, and a label such as "21Z" for each row, or None if the files have none.
    """
    files = [file_path(path) for path in listed(paths)]
    names = [None] * len(files) if variables is None else list(map(_name, listed(variables)))
    if len(files) not in (2, 3) or len(names) != len(files):
        raise InputError("give the files of the mass, stiffness and perhaps damping matrices")
    found = [_read(path, name, square=True) for path, name in zip(files, names, strict=True)]
    matrices = [*map(_in_si, files, found, ("kg", "N/m", "N s/m"))]
    # The stiffness matrix has every row, unless a mass floats free.
    lists = [each.labels or [] for each in (found[1], *found)]
    labels = tuple(dict.fromkeys(label for own in lists for label in own))
    size = len(labels) or max(matrix.shape[0] for matrix in matrices)
    row_of = {label: row for row, label in enumerate(labels)}
    for i, each in enumerate(found):
        if each.labels and tuple(each.labels) != labels:
            matrices[i] = _on_rows(matrices[i], [row_of[label] for label in each.labels], size)
        elif each.may_grow and not labels and matrices[i].shape[0] < size:
            matrices[i] = _on_rows(matrices[i], range(matrices[i].shape[0]), size)
        elif labels and not each.labels and any(o.may_grow and o.labels for o in found):
            warn(f"{files[i]} names no nodes, so its rows are taken in the order of the others'")
    return matrices, labels or None
