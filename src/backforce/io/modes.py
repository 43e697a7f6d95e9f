"""Modal models from tables, and from UFF, Nastran OP2, MAT, HDF5 and NPZ files."""

from pathlib import Path

from backforce.checks import file_path
from backforce.errors import InputError, warn
from backforce.io.arrays.modes import array_modes
from backforce.io.detect import file_kind
from backforce.io.mode_set import ModeSet
from backforce.io.nastran import op2_modes
from backforce.io.text.modes import read_coordinates, table_modes
from backforce.io.uff.modes import uff_modes

__all__ = ["read_coordinates", "read_modes"]


def read_modes(modes_file: str | Path, shapes_file: str | Path | None = None) -> ModeSet:
    """Read modes from a table in text or a workbook, or a UFF, Nastran OP2, MAT, HDF5 or NPZ file.

    Whatever had to be assumed is given as a BackforceWarning, and kept in the result's `notes`.

    Parameters
    ----------
    modes_file
        The file. A table has a row a mode, with the column frequency_hz and, optionally,
        damping_ratio and modal_mass.
    shapes_file
        For a table only, the table of shapes: a column of labels, then one column a mode. A
        workbook may hold it on another sheet instead.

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
    if kind in ("tdms", "lvm", "outb", "peer"):
        raise InputError(f"{path} holds a record, not modes; name it as record.file")
    if kind in ("text", "workbook", "parquet"):
        own = path if kind == "workbook" else None
        return table_modes(path, own if shapes_file is None else file_path(shapes_file))
    if shapes_file is not None and Path(shapes_file) != path:
        raise InputError(f"{path} holds its own shapes; remove shapes_file")
    return {"arrays": array_modes, "op2": op2_modes, "uff": uff_modes}[kind](path)
