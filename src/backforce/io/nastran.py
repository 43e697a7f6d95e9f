"""Normal modes from a Nastran OP2 file, through pyNastran."""

import contextlib
import io
import os
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.mode_set import ModeSet, mode_set, nodal_coordinates, nodal_labels
from backforce.io.text.encoding import reading, require_file

MAX_OP2_BYTES = 2**32
_GRID_POINT = 1


def _read(path: Path) -> Any:
    try:
        # pyNastran imports np.in1d, which NumPy 2.4 removed; nothing else stands in its way.
        with mock.patch.object(np, "in1d", lambda *a, **k: np.isin(*a, **k).ravel(), create=True):
            from pyNastran.op2.op2 import read_op2
            from pyNastran.op2.op2_geom import read_op2_geom
    except ImportError as error:
        raise InputError(
            f"{path}: reading OP2 files needs the extra `nastran`: run "
            f"pip install '.[nastran]' in backforce's source folder ({error})"
        ) from error
    with (
        reading(path, "a Nastran OP2 file"),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        from cpylog import SimpleLogger

        options = {
            "include_results": ["eigenvectors"],
            "build_dataframe": False,
            "log": SimpleLogger(level="critical", log_func=lambda *_: None),
        }
        try:
            return read_op2_geom(os.fspath(path), validate=False, xref=False, **options)
        except Exception:  # A card that pyNastran cannot read costs only the coordinates.
            return read_op2(os.fspath(path), **options)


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


def op2_modes(path: Path) -> ModeSet:
    require_file(path, MAX_OP2_BYTES, "write the eigenvectors of fewer nodes")
    model = _read(path)
    if len(model.eigenvectors) != 1:
        raise InputError(
            f"{path} holds {len(model.eigenvectors)} sets of eigenvectors; write one SOL 103 "
            "subcase with DISPLACEMENT(PLOT) = ALL"
        )
    (vectors,) = model.eigenvectors.values()
    with reading(path, "a Nastran OP2 file"):
        grid = vectors.node_gridtype[:, 1] == _GRID_POINT
        nodes = vectors.node_gridtype[grid, 0].tolist()
        shapes = vectors.data[:, grid].reshape(len(vectors.data), -1).T
        eigenvalues = np.array(vectors.eigns, dtype=float)
        mass_of = {
            int(mode): float(mass)
            for table in model.eigenvalues.values()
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
