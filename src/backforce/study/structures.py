"""From a [structure] or [truth] table to a linear structure."""

import contextlib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from backforce.arrays import Array
from backforce.errors import BackforceError, InputError
from backforce.io.matrices import holds_several, read_matrices, read_matrix
from backforce.io.modes import read_coordinates, read_modes
from backforce.models.beam import beam
from backforce.models.chain import chain, dampers
from backforce.models.damping import Damping, DampingMatrix, Rayleigh, RayleighRatio
from backforce.models.modes import Modes, from_matrices, kept_modes, modal
from backforce.models.statespace import state_space
from backforce.models.structure import Structure
from backforce.study.schema.nonlinear import ChainKeys, MatricesKeys
from backforce.study.schema.structures import (
    BeamStructure,
    ByDirection,
    ChainStructure,
    MatricesStructure,
    ModalFileStructure,
    ModalKeys,
    ModeRange,
    StateSpaceTable,
    StructureTable,
)

NONLINEAR_METHODS = 'needs estimator.method = "unscented-jis", "egdf" or "dkf-ukf"'


def build_structure(table: StructureTable, sample_rate: float) -> Structure:
    for key in (*ChainKeys.model_fields, *MatricesKeys.model_fields):
        if getattr(table, key, None) != _default(table, key):
            raise InputError(f"{key} {NONLINEAR_METHODS}")
    match table:
        case BeamStructure():
            sizes = table.model_dump(exclude={"type", *ModalKeys.model_fields})
            return beam(**sizes, damping=stated_damping(table), **_truncation(table))
        case ChainStructure():
            masses, stiffnesses = map(table.per_storey, (table.masses, table.stiffnesses))
            damping = stated_damping(table)
            return chain(masses, stiffnesses, damping, heights=table.heights, **_truncation(table))
        case ModalFileStructure():
            return _from_modes(table)
        case MatricesStructure():
            return _from_matrices(table)
        case StateSpaceTable():
            A, B, C = (dense(getattr(table, name), name) for name in "ABC")
            D = None if table.D is None else dense(table.D, "D")
            rate = sample_rate if table.discrete else None
            return state_space(
                A, B, C, D, sample_rate=rate, inputs=table.inputs, outputs=table.outputs
            )
    raise InputError(f"a python structure {NONLINEAR_METHODS}")


def solve_for_most_modes(tables: Iterable[StructureTable | None]) -> None:
    """Where tables share their matrices, fill the cache of modes once for them all."""
    sharing: dict[tuple[Any, ...], dict[int, MatricesStructure]] = {}
    for table in tables:
        if isinstance(table, MatricesStructure) and (modes := _modes(table)):
            files = table.mass_file, table.stiffness_file
            key = *files, table.mass_variable, table.stiffness_variable
            sharing.setdefault(key, {})[np.max(modes)] = table
    for by_count in sharing.values():
        # Whoever builds a table for use reports its faults.
        with contextlib.suppress(BackforceError), warnings.catch_warnings(action="ignore"):
            _from_matrices(by_count[max(by_count)])


def _default(table: StructureTable, key: str) -> Any:
    field = type(table).model_fields.get(key)
    return field and field.get_default(call_default_factory=True)


def dense(matrix: list[list[float]] | Path, variable: str | None = None) -> Array:
    """A matrix that is written out, or in a file; `variable` names it in a file of several."""
    if not isinstance(matrix, Path):
        return np.array(matrix, float)
    values = read_matrix(matrix, variable if holds_several(matrix) else None)
    if values.shape[0] * values.shape[1] > 10**8:
        raise InputError(f"{matrix} is too large to use as a dense matrix; reduce the model")
    return values.toarray() if scipy.sparse.issparse(values) else values


def stated_damping(table: ModalKeys, otherwise: Damping | None = None) -> Damping:
    if table.damping_ratio is not None:
        return table.damping_ratio
    if (rayleigh := table.rayleigh) is not None:
        if rayleigh.ratio is not None and rayleigh.modes is not None:
            return RayleighRatio(rayleigh.ratio, (rayleigh.modes[0], rayleigh.modes[1]))
        return Rayleigh(rayleigh.mass or 0.0, rayleigh.stiffness or 0.0)
    if isinstance(table, ChainStructure) and table.dampers is not None:
        return dampers(table.per_storey(table.dampers))
    if isinstance(table, MatricesStructure) and table.damping_file is not None:
        return DampingMatrix(read_matrix(table.damping_file, table.damping_variable))
    if otherwise is None:
        raise InputError("no damping is given; add damping_ratio, such as 0.02 for 2 %, or 0")
    return otherwise


def _modes(table: ModalKeys) -> Modes:
    if isinstance(table.modes, ModeRange):
        return table.modes.first, table.modes.last
    return table.modes if isinstance(table.modes, int) else None


def _truncation(table: ModalKeys) -> dict[str, Any]:
    return {"modes": _modes(table), "static_correction": table.static_correction}


def _vectors(given: Any) -> Any:
    """Numbers that are written out or in a file, for one direction or for each."""
    if isinstance(given, ByDirection):
        return {axis: _vectors(getattr(given, axis)) for axis in given.given("X", "Y", "Z")}
    return dense(given) if isinstance(given, Path) else given


def _from_modes(table: ModalFileStructure) -> Structure:
    found = read_modes(table.modes_file, table.shapes_file)
    kept = kept_modes(_modes(table), len(found.frequencies_hz))
    ratios = None if found.damping_ratios is None else found.damping_ratios[kept]
    coordinates = found.coordinates
    if table.coordinates_file is not None:
        coordinates = read_coordinates(table.coordinates_file, found.labels)
    return modal(
        found.frequencies_hz,
        found.shapes,
        stated_damping(table, ratios),
        labels=found.labels,
        coordinates=coordinates,
        participation=found.participation
        if table.participation is None
        else _vectors(table.participation),
        influence=_vectors(table.influence),
        **_truncation(table),
    )


def _from_matrices(table: MatricesStructure) -> Structure:
    if table.stiffness_file is None:
        raise InputError("stiffness_file is missing; add it")
    files = [table.mass_file, table.stiffness_file, *filter(None, [table.damping_file])]
    variables = [table.mass_variable, table.stiffness_variable, table.damping_variable]
    (mass, stiffness, *viscous), labels = read_matrices(files, variables[: len(files)])
    coordinates = None
    if table.coordinates_file is not None:
        numbers = [str(row + 1) for row in range(mass.shape[0])]
        coordinates = read_coordinates(table.coordinates_file, labels or numbers)
    return from_matrices(
        mass,
        stiffness,
        DampingMatrix(viscous[0]) if viscous else stated_damping(table),
        labels=labels,
        coordinates=coordinates,
        influence=_vectors(table.influence),
        **_truncation(table),
    )
