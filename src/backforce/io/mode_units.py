"""The units of mode shapes and modal masses, whose scales belong together."""

import re
from collections.abc import Sequence

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.units import PLAIN, conversion, factor_to, find_unit, is_si

_PER_ROOT_MASS = "kg^-0.5"


def mass_factor(text: str, about: str, notes: list[str]) -> float:
    """To kg or, of a mass that belongs to shapes with a length, to kg m²."""
    return conversion(text, "kg m2") or factor_to("kg", text, about, notes)


def _shape_factor(text: str, by_row: bool, about: str, notes: list[str]) -> tuple[float, float]:
    """The factor for a translation, and the one for a rotation."""
    if (factor := conversion(text, _PER_ROOT_MASS)) is not None:
        return factor, factor
    if (factor := conversion(text, "m")) is not None:
        return factor, 1.0
    unit = find_unit(text)
    if unit and unit.is_mechanical and (by_row or unit.powers[0] == -0.5):
        per_mass = re.split("/|√|sqrt", text, maxsplit=1)[0]
        return unit.factor, unit.factor / (conversion(per_mass, "m") or 1.0)
    return (factor_to("1/√kg", text, about, notes),) * 2


def shapes_in_si(
    shapes: Array,
    about: str,
    labels: Sequence[str],
    row_units: Sequence[str],
    column_units: Sequence[str],
    mass_unit: str,
    notes: list[str],
) -> Array:
    """[point, mode], where a row's own unit comes before those of the columns.

    A shape has no scale of its own, so a unit such as mm converts it only on a stated assumption.
    """
    if all(unit.lower() in PLAIN for unit in {*row_units, *column_units}):
        return shapes
    turns = np.array([re.search(r"(?i)R(?:OT)?[XYZ][-+]?$", label) is not None for label in labels])
    own = np.array([unit.lower() not in PLAIN for unit in row_units])
    factors = np.ones(shapes.shape)
    for text in dict.fromkeys(column_units) if not own.all() else ():
        pair = _shape_factor(text, False, about, notes)
        factors[:, np.equal(column_units, text)] = np.where(turns, pair[1], pair[0])[:, None]
    for text in dict.fromkeys(np.array(row_units)[own].tolist()):
        factors[np.equal(row_units, text)] = _shape_factor(text, True, about, notes)[0]
    units = dict.fromkeys([*column_units, *row_units])
    lengths = [text for text in units if conversion(text, "m") not in (None, 1.0)]
    if lengths and (mass_unit.lower() in PLAIN or conversion(mass_unit, "kg m2") is None):
        if not is_si(mass_unit) and conversion(mass_unit, "kg") is not None:
            raise InputError(
                f"{about} is in {lengths[0]} and the modal masses in {mass_unit}, which leaves "
                "open whether the masses belong to those numbers or to metres. If to the numbers, "
                f'as in most solvers, delete the "{lengths[0]}"; else give the shapes in m'
            )
        notes.append(
            f"{about} is in {lengths[0]}, and is converted to m, to which its modal masses (1 kg "
            "where none is given) must belong; if they belong to the numbers as written, delete "
            "that unit and state the masses' own, or every force is off by a factor"
        )
    return shapes * factors if shapes.dtype.kind in "fiuc" else shapes
