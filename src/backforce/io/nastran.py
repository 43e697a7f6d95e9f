"""Normal modes from a Nastran OP2 file, through pyNastran."""

import contextlib
import io
import os
import re
import struct
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO
from unittest import mock

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.failures import missing_extra, reading, truncated
from backforce.io.mode_set import ModeSet, mode_set, nodal_coordinates, nodal_labels
from backforce.io.text.encoding import require_file

_KIND = "a Nastran OP2 file"
_GRID_POINT = 1
_REAL_MODES = 2
_OTHER_ANALYSES = {7: "static results", 8: "buckling modes", 9: "complex modes"}
_VECTORS = rb"B?OUG|B?OPHI|OVG|OAG"
_MEND = "write a SOL 103 subcase with DISPLACEMENT(PLOT) = ALL"
# What pyNastran 1.3.4 takes from NumPy, which has since removed it. Later ones need NumPy 1.
_REMOVED = {
    "in1d": lambda *given, **options: np.isin(*given, **options).ravel(),
    "chararray": lambda shape, unicode=True: np.zeros(shape, "U1"),
}


def _records(path: Path, file: BinaryIO) -> Iterator[tuple[int, bytes | int | None]]:
    """Where each Fortran record starts, and its content if that is one number or a name."""
    order = {b"\4\0\0\0": "<", b"\b\0\0\0": "<", b"\0\0\0\4": ">", b"\0\0\0\b": ">"}
    if (first := file.read(4)) not in order:
        raise InputError(
            f"{path} does not begin as an OP2 file does; have Nastran write a binary one, with "
            "PARAM,POST,-1"
        )
    length, word = struct.Struct(f"{order[first]}I"), max(first)
    file.seek(0)
    while opening := file.read(4):
        start, (size,) = file.tell() - 4, length.unpack(opening.ljust(4, b"\0"))
        content = file.read(size) if size in (word, 2 * word) else None
        file.seek(start + 4 + size)
        if len(closing := file.read(4)) < 4:
            raise truncated(path, "it ends within a record")
        if closing != opening:
            raise InputError(f"{path} is damaged: the record at byte {start:,} has two lengths")
        if content and size == word:
            yield (
                start,
                int.from_bytes(content, "little" if order[first] == "<" else "big", signed=True),
            )
        else:
            yield start, content


def _tables(path: Path) -> list[tuple[bytes, int]]:
    """Each table's name and start. It opens with the number 2, its name, and the number −1."""
    tables: list[tuple[bytes, int]] = []
    last: list[tuple[int, bytes | int | None]] = [(0, None), (0, None)]
    with path.open("rb") as file:
        for start, content in _records(path, file):
            (opening, two), (_, name) = last
            if two == 2 and isinstance(name, bytes) and content == -1:
                tables.append((name.replace(b" ", b""), opening))
            last = [last[1], (start, content)]
    if last[1][1] != 0:
        raise truncated(path, "its last table is not closed")
    return tables


def _copy(path: Path, tables: list[tuple[bytes, int]], wanted: bytes, target: Path) -> None:
    """The header and the wanted tables, since pyNastran fails on many that modes do not need."""
    ends = [start for _, start in tables[1:]] + [path.stat().st_size]
    with path.open("rb") as source, target.open("wb") as sink:
        word = max(source.read(4))
        source.seek(0)
        sink.write(source.read(ends[0] if tables[0][1] else 0))  # It ends as a table does.
        for (name, start), end in zip(tables, ends, strict=True):
            if re.match(wanted, name):
                source.seek(start)
                for first in range(start, end, 2**24):
                    sink.write(source.read(min(2**24, end - first)))
        if not re.match(wanted, tables[-1][0]):
            source.seek(-8 - word, os.SEEK_END)
            sink.write(source.read())  # The zero that closes the file.


def _read(path: Path) -> Any:
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        for name in (name for name in _REMOVED if not hasattr(np, name)):
            stack.enter_context(mock.patch.object(np, name, _REMOVED[name], create=True))
        try:
            from cpylog import SimpleLogger
            from pyNastran.op2.op2 import read_op2
            from pyNastran.op2.op2_geom import read_op2_geom
        except ImportError as error:
            raise missing_extra(path, "OP2 files", "nastran", error) from error
        tables = _tables(path)
        if not any(re.match(_VECTORS, name) for name, _ in tables):
            raise InputError(f"{path} holds no displacements; {_MEND}")
        stack.enter_context(reading(path, _KIND))
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        part = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "modes.op2"
        options = {
            "include_results": ["eigenvectors"],
            "build_dataframe": False,
            "log": SimpleLogger(level="critical", log_func=lambda *_: None),
        }
        try:
            _copy(path, tables, _VECTORS + b"|LAMA|GEOM1", part)
            return read_op2_geom(os.fspath(part), validate=False, xref=False, **options)
        except Exception:  # A card that pyNastran cannot read costs only the coordinates.
            _copy(path, tables, _VECTORS + b"|LAMA", part)
            return read_op2(os.fspath(part), **options)


def _positions(model: Any) -> dict[int, Array]:
    """In the basic coordinate system; none if the file lacks the systems that its nodes use."""
    nodes = getattr(model, "nodes", {})
    if not any(node.cp for node in nodes.values()):
        return {number: node.xyz for number, node in nodes.items()}
    if not all(node.cp in model.coords for node in nodes.values()):
        return {}
    for system in model.coords.values():
        system.cross_reference(model)
    for system in model.coords.values():
        system.setup()
    return {
        n: model.coords[node.cp].transform_node_to_global(node.xyz) for n, node in nodes.items()
    }


def _real_modes(path: Path, model: Any) -> Any:
    found = list(model.eigenvectors.values())
    real = [vectors for vectors in found if vectors.analysis_code == _REAL_MODES]
    if not real:
        kinds = {_OTHER_ANALYSES.get(vectors.analysis_code, "other results") for vectors in found}
        held = f"only {' and '.join(sorted(kinds))}" if kinds else "displacements, but no modes"
        raise InputError(f"{path} holds {held}, where real normal modes are needed; {_MEND}")
    # One set of modes may be written twice: for all nodes, and for a few.
    if any(list(vectors.eigns) != list(real[0].eigns) for vectors in real):
        raise InputError(
            f"{path} holds {len(real)} sets of normal modes; write one SOL 103 subcase"
        )
    return max(real, key=lambda vectors: vectors.data.shape[1])


def op2_modes(path: Path) -> ModeSet:
    require_file(path)
    model = _read(path)
    with reading(path, _KIND):
        vectors = _real_modes(path, model)
        grid = vectors.node_gridtype[:, 1] == _GRID_POINT
        nodes = vectors.node_gridtype[grid, 0].tolist()
        shapes = vectors.data[:, grid].reshape(len(vectors.data), -1).T
        eigenvalues = np.array(vectors.eigns, dtype=float)
        mass_of = {
            int(mode): float(mass)
            for table in model.eigenvalues.values()
            if hasattr(table, "generalized_mass")
            for mode, mass in zip(table.mode, table.generalized_mass, strict=True)
        }
        positions = _positions(model)
    given = all(mass_of.get(mode, 0) > 0 for mode in vectors.modes)
    assumed = "" if given else ", and its shapes as mass-normalised (it gives no modal masses)"
    return mode_set(
        path,
        np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues)) / (2 * np.pi),
        nodal_labels(nodes, 6),
        shapes,
        modal_masses=np.array([mass_of[mode] for mode in vectors.modes]) if given else None,
        coordinates=nodal_coordinates(nodes, 6, positions),
        notes=[f"{path} states no units, so it is taken as SI{assumed}"],
    )
