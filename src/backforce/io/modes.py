"""Modal models from CSV, UFF, Nastran OP2, MAT, HDF5 and NPZ files."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.checks import file_path
from backforce.errors import InputError, warn
from backforce.io.array_files import find_variable, read_variables, require_variable
from backforce.io.detect import file_kind
from backforce.io.mode_set import ModeSet, mode_set
from backforce.io.text.tables import TextTable, read_table
from backforce.names import folded, listing

_FREQUENCIES = (
    *("frequency_hz", "frequencies_hz", "frequencies", "frequency", "natural_frequency"),
    *("freq", "fn", "f"),
)
_DAMPING = ("damping_ratio", "damping_ratios", "dampingratio", "damping", "zeta", "xi")
_MASSES = ("modal_mass", "modal_masses", "modalmass", "generalized_mass", "generalised_mass")
_LABELS = ("labels", "label", "point", "points", "dof", "dofs")


def _column(table: TextTable, names: Sequence[str], measures: str) -> Array | None:
    index, factor = table.find_measure(names, measures)
    return None if index is None else factor * table.numbers([index])[:, 0]


def _passed_over(
    path: Path, names: Sequence[str], damping: Array | None, masses: Array | None
) -> list[str]:
    """Notes on what looks like the damping or the modal masses, under a name that is not read."""
    return [
        f'{path}: "{name}" is not used; if it is the {key.replace("_", " ")}, name it {key}'
        for key, sign, found in (
            ("damping_ratio", "damp", damping),
            ("modal_mass", r"^(?!.*(eff|partic|cumul)).*mass", masses),
        )
        for name in names
        if found is None and re.search(sign, name.lower())
    ]


def _labels(table: TextTable, column: int) -> list[str]:
    """A spreadsheet may have saved node 21 as 21.0."""
    return [re.sub(r"^(\d+)[.,]0+$", r"\1", word) for word in table.words(column)]


def _shapes(path: Path, modes: TextTable, count: int) -> tuple[list[str], Array]:
    table = read_table(path)
    label = table.find(*_LABELS) or 0
    # A nameless column before the labels only numbers the rows.
    columns = [
        i
        for i in range(len(table.names))
        if i > label or (i < label and table.layout.columns[i].aliases)
    ]
    titles = {i: re.fullmatch(r"(?i:mode|phi)?[ _]?(\d+)", table.names[i]) for i in columns}
    numbered = {int(match[1]): i for i, match in titles.items() if match and table.layout.named}
    # Where both files number their modes, the numbers pair them, whatever their order.
    index = modes.find("mode", "mode_number", "no")
    numbers = [
        int(n) if n.isdecimal() else -1 for n in ([] if index is None else _labels(modes, index))
    ]
    if len(set(numbers) & set(numbered)) == count:
        columns = [numbered[number] for number in numbers]
    elif len(numbered) == count:
        columns = [numbered[number] for number in sorted(numbered)]
    if len(columns) != count:
        raise InputError(
            f"{path} has {len(columns)} columns after its labels, and {modes.layout.path} has "
            f"{count} modes; give a label column, then one column a mode"
        )
    return _labels(table, label), table.numbers(columns)


def _from_tables(modes_file: Path, shapes_file: Path | None) -> ModeSet:
    table = read_table(modes_file)
    frequencies = _column(table, _FREQUENCIES, "frequency")
    if frequencies is None:
        raise InputError(
            f'{modes_file} has no column "frequency_hz"; its columns are {listing(table.names)}'
        )
    if shapes_file is None:
        raise InputError(f"{modes_file} holds no shapes; name their table in shapes_file")
    labels, shapes = _shapes(shapes_file, table, len(frequencies))
    damping, masses = _column(table, _DAMPING, "ratio"), _column(table, _MASSES, "mass")
    return mode_set(
        Path(f"{modes_file} with {shapes_file.name}"),
        frequencies,
        labels,
        shapes,
        damping_ratios=damping,
        modal_masses=masses,
        notes=_passed_over(modes_file, table.names, damping, masses),
    )


def _from_variables(path: Path) -> ModeSet:
    variables = read_variables(path)

    def optional(*names: str) -> np.ndarray | None:
        key = find_variable(path, variables, *names)
        return None if key is None else variables[key].load(path)

    frequencies = require_variable(path, variables, *_FREQUENCIES).load(path)
    shapes = require_variable(path, variables, "shapes", "mode_shapes", "phi").load(path)
    shapes = np.atleast_2d(shapes.toarray() if hasattr(shapes, "toarray") else shapes)
    if shapes.shape[-1] != frequencies.size:
        shapes = shapes.T
    if shapes.ndim != 2 or shapes.shape[1] != frequencies.size or not shapes.size:
        raise InputError(
            f"{path}: shapes of size {shapes.T.shape} do not fit {frequencies.size} frequencies; "
            "give one row a point and one column a mode"
        )
    labels = [str(i + 1) for i in range(len(shapes))]
    if (key := find_variable(path, variables, *_LABELS)) is not None:
        numeric = variables[key].load(path).dtype.kind in "fiu"
        labels = [w.removesuffix(".0") if numeric else w for w in variables[key].words()]
    coordinates = optional("coordinates")
    if len(labels) != len(shapes):
        raise InputError(f"{path} has {len(labels)} labels for {len(shapes)} rows of shapes")
    if coordinates is not None and (
        coordinates.shape != (len(shapes), 3) or coordinates.dtype.kind not in "fiu"
    ):
        raise InputError(f"{path}: coordinates must be {len(shapes)} by 3 numbers, a row a label")
    damping, masses = optional(*_DAMPING), optional(*_MASSES)
    per_mode = [key for key, v in variables.items() if np.prod(v.data.shape) == frequencies.size]
    return mode_set(
        path,
        frequencies,
        labels,
        shapes,
        damping_ratios=damping,
        modal_masses=masses,
        notes=_passed_over(path, per_mode, damping, masses),
        coordinates=coordinates,
    )


def read_modes(modes_file: str | Path, shapes_file: str | Path | None = None) -> ModeSet:
    """Read modes from a CSV or text table, or a UFF, Nastran OP2, MAT, HDF5 or NPZ file.

    Whatever had to be assumed is given as a BackforceWarning, and kept in the result's `notes`.

    Parameters
    ----------
    modes_file
        The file. A text table has a row a mode, with the column frequency_hz and, optionally,
        damping_ratio and modal_mass.
    shapes_file
        For a text table only, the table of shapes: a column of labels, then one column a mode.

    Returns
    -------
    ModeSet
        Mass-normalised modes in rising order, to pass on to `modal`.
    """
    found = _modes_in(file_path(modes_file), shapes_file)
    for note in found.notes:
        warn(note)
    return found


def _modes_in(path: Path, shapes_file: str | Path | None) -> ModeSet:
    kind = file_kind(path)
    if kind in ("tdms", "lvm"):
        raise InputError(f"{path} holds a record, not modes; name it as record.file")
    if kind == "text":
        return _from_tables(path, None if shapes_file is None else file_path(shapes_file))
    if shapes_file is not None and Path(shapes_file) != path:
        raise InputError(f"{path} holds its own shapes; remove shapes_file")
    if kind == "arrays":
        return _from_variables(path)
    if kind == "op2":
        from backforce.io.nastran import op2_modes

        return op2_modes(path)
    from backforce.io.uff import uff_modes

    return uff_modes(path)


def read_coordinates(path: str | Path, labels: Sequence[str]) -> Array:
    """[label, 3] from a table of a node or label column and x, y, z; "21Z" lies at node 21."""
    path = Path(path)
    table = read_table(path)
    axes = [_column(table, [axis], "displacement") for axis in "xyz"]
    if axes[0] is None:
        raise InputError(f'{path} has no column "x_m"; its columns are {listing(table.names)}')
    nodes = _labels(table, table.find("node", *_LABELS) or 0)
    points = np.column_stack([np.zeros(len(nodes)) if axis is None else axis for axis in axes])
    row_of = {folded(node): row for row, node in enumerate(nodes)}
    if len(row_of) < len(nodes):
        raise InputError(f"{path} lists a node twice; keep one row a node")
    found = []
    for label in labels:
        key = folded(label)
        row = row_of.get(key, row_of.get(re.sub(r"[-+:_. ]*r?[xyz][-+]?$", "", key)))
        if row is None:
            raise InputError(f'{path} has no row for "{label}" or its node; add one')
        found.append(row)
    return points[found]
