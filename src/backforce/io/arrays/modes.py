"""Modes in the arrays of MAT, HDF5 and NPZ files."""

from pathlib import Path

import numpy as np

from backforce.errors import InputError
from backforce.io import mode_names
from backforce.io.arrays.files import read_variables
from backforce.io.arrays.metadata import Metadata
from backforce.io.arrays.stored import find_variable, require_variable
from backforce.io.mode_set import ModeSet, mode_set
from backforce.io.mode_units import mass_factor, shapes_in_si
from backforce.io.units import conversion, factor_to, is_si


def array_modes(path: Path) -> ModeSet:
    variables, notes = read_variables(path), list[str]()
    metadata = Metadata(variables)

    def unit_of(key: str, si: str) -> str:
        """A unit that is stated for the whole file may speak of another array."""
        if own := metadata.own_unit(key):
            return own
        if conversion(shared := metadata.shared_unit(key), si) is not None:
            return shared
        if not is_si(shared):
            notes.append(
                f'{path}: "{key}" is taken as {si}, though the file speaks of {shared}; state its '
                f'own unit in a variable "{key.rpartition("/")[2]}_unit"'
            )
        return ""

    def in_si(si: str, key: str | None) -> np.ndarray | None:
        if key is None:
            return None
        values, about = variables[key].load(path), f'{path}: "{key}"'
        if si == "kg":
            factor = mass_factor(unit_of(key, si), about, notes)
        else:
            factor = factor_to(si, unit_of(key, si), about, notes)
        return values * factor if values.dtype.kind in "fiuc" else values

    def find(*names: str) -> str | None:
        return find_variable(path, variables, *names)

    frequencies = in_si("Hz", require_variable(path, variables, *mode_names.FREQUENCIES))
    assert frequencies is not None
    shapes_key = require_variable(path, variables, "shapes", "mode_shapes", "phi")
    shapes = variables[shapes_key].load(path)
    shapes = np.atleast_2d(shapes.toarray() if hasattr(shapes, "toarray") else shapes)
    if shapes.shape[-1] != frequencies.size:
        shapes = shapes.T
    if shapes.ndim != 2 or shapes.shape[1] != frequencies.size or not shapes.size:
        raise InputError(
            f"{path}: shapes of size {shapes.T.shape} do not fit {frequencies.size} frequencies; "
            "give one row a point and one column a mode"
        )
    labels = [str(i + 1) for i in range(len(shapes))]
    if (key := find(*mode_names.LABELS)) is not None:
        numeric = variables[key].load(path).dtype.kind in "fiu"
        labels = [w.removesuffix(".0") if numeric else w for w in variables[key].words()]
    coordinates = in_si("m", find("coordinates"))
    if len(labels) != len(shapes):
        raise InputError(f"{path} has {len(labels)} labels for {len(shapes)} rows of shapes")
    if coordinates is not None and (
        coordinates.shape != (len(shapes), 3) or coordinates.dtype.kind not in "fiu"
    ):
        raise InputError(f"{path}: coordinates must be {len(shapes)} by 3 numbers, a row a label")
    masses_key = find(*mode_names.MASSES)
    damping, masses = in_si("1", find(*mode_names.DAMPING)), in_si("kg", masses_key)
    units = metadata.own_units(shapes_key, len(shapes))
    by_row = len(units) == len(shapes) and len(set(units)) > 1
    shapes = shapes_in_si(
        shapes,
        f'{path}: "{shapes_key}"',
        labels,
        units if by_row else [""] * len(shapes),
        ["" if by_row else unit_of(shapes_key, "1/√kg")] * frequencies.size,
        metadata.own_unit(masses_key) if masses_key else "",
        notes,
    )
    participation = {
        axis: in_si("kg^0.5" if masses is None else "1", find(*names))
        for axis, names in mode_names.PARTICIPATION.items()
    }
    per_mode = [key for key, item in variables.items() if item.size == frequencies.size]
    return mode_set(
        path,
        frequencies,
        labels,
        shapes,
        damping_ratios=damping,
        modal_masses=masses,
        notes=[*mode_names.passed_over(path, per_mode, damping, masses), *notes],
        coordinates=coordinates,
        participation={axis: each for axis, each in participation.items() if each is not None},
    )
