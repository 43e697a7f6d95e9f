"""Modal structures from mass and stiffness matrices, or from modes that are already known."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import distinct_labels, flag, reals, sparse, vector, whole
from backforce.errors import InputError
from backforce.models.damping import Damping, modal_damping, modes_needed
from backforce.models.eigensolver import StaticRemainder, lowest_modes
from backforce.models.geometry import Geometry, Labelled, Numbered
from backforce.models.ground import Shaking, by_direction, influence_of_labels, influence_of_points
from backforce.models.structure import ModalStructure, with_ground

# A count keeps the lowest modes; a pair keeps a range counted from 1, both ends included.
Modes = int | tuple[int, int] | None

MOST_MODES = 1000


def kept_modes(modes: Modes, available: int) -> slice:
    # A list could as well mean those modes alone, so only a tuple is a range.
    if isinstance(modes, tuple) and len(modes) == 2:
        first, last = (whole("each of modes", end, None) for end in modes)
    elif isinstance(modes, str | Sequence) or np.size(modes) != 1:  # type: ignore[arg-type]
        raise InputError(f"modes is a count, a pair (first, last) or None, not {modes!r}")
    else:
        first, last = 1, available if modes is None else whole("modes", modes, None)
    if not 1 <= first <= last <= available:
        raise InputError(f"modes {first} to {last} are asked for, but there are 1 to {available}")
    if last - first >= MOST_MODES:
        raise InputError(
            f"{last - first + 1} modes are more than the limit of {MOST_MODES}: "
            "keep those in the band of interest, with modes = 20, say"
        )
    return slice(first - 1, last)


def modal(
    frequencies: ArrayLike,
    shapes: ArrayLike,
    damping: Damping,
    *,
    labels: Sequence[str] | None = None,
    coordinates: Array | None = None,
    modes: Modes = None,
    static_correction: bool = False,
    participation: Any = None,
    influence: Any = None,
) -> ModalStructure:
    """A structure from modes that are already known, by a test or a finite-element model.

    Locations are the labels, or else the rows of the shapes counted from 1. A strain, rotation,
    moment, force or stress is read at a labelled row that holds its value in each mode.

    Parameters
    ----------
    frequencies
        The natural frequencies in Hz, in rising order; 0 is a rigid mode.
    shapes
        The mass-normalised mode shapes as [point, mode], in 1/√kg for a translation.
    damping
        One damping ratio for every mode (0.02 is 2 %), a list with one for each mode kept, or a
        Rayleigh, RayleighRatio or DampingMatrix.
    labels
        A different name for each row of the shapes.
    coordinates
        x, y and z of each point in m, as [point, 3], for drawings and for the spacing of sensors.
    modes
        The modes to keep: a count of the lowest ones, a tuple (first, last) counted from 1 with
        both ends included, or None for all.
    static_correction
        Whether displacements and strains include the static deflection of the higher modes that
        were dropped. It is summed over the modes given above those kept.
    participation
        For ground motion, the participation factor Φᵀ M r of each mode given, in √kg; or a
        dictionary of such lists for the directions "X", "Y" and "Z".
    influence
        In the same form, r: how far each point moves when the structure shifts with the ground by
        1 m. By default labels such as "21X" tell it, and in a model with one direction it is 1.

    Returns
    -------
    ModalStructure
        The structure, which prints its natural frequencies and damping ratios.
    """
    hertz = np.atleast_1d(vector("the frequencies", frequencies))
    Phi = reals("the shapes", shapes).copy()
    if hertz.ndim != 1 or Phi.ndim != 2 or Phi.shape[1] != hertz.size:
        raise InputError(
            f"the shapes are {Phi.shape} for {hertz.size} frequencies: give one column a mode"
        )
    if not (np.isfinite(Phi).all() and np.isfinite(hertz).all() and (hertz >= 0).all()):
        raise InputError("frequencies must be zero or more, and they and the shapes finite")
    geometry = _points(len(Phi), labels, coordinates)
    kept = kept_modes(modes, hertz.size)
    dropped = hertz[kept.stop :]
    if dropped.size and dropped.min() < hertz[kept].max():
        raise InputError(
            f"the mode at {dropped.min():g} Hz comes after a higher one and would be dropped: "
            "sort the modes by rising frequency"
        )
    residual = None
    if flag("static_correction", static_correction):
        if not dropped.size or not dropped.all():
            raise InputError(
                "the static correction needs elastic modes above those kept: keep fewer modes"
            )
        residual = _DroppedModes(Phi[:, kept.stop :] / (2 * np.pi * dropped))
    damping_matrix = modal_damping(damping, hertz, Phi, kept)
    factors = by_direction("participation", participation, hertz.size, "mode", one_for_all=False)
    ground = {}
    for axis, r in influence_of_points(geometry, list(factors), influence).items():
        remainder = None
        if residual is not None:
            static = factors[axis][kept.stop :] / (2 * np.pi * dropped)
            remainder = partial(np.dot, residual.shapes_over_omega, static)
        ground[axis] = Shaking(factors[axis][kept], r, remainder)
    return ModalStructure(
        hertz[kept], damping_matrix, Phi[:, kept], geometry, kept.start + 1, residual, ground=ground
    )


def from_matrices(
    mass: Any,
    stiffness: Any,
    damping: Damping,
    *,
    modes: Modes = None,
    static_correction: bool = False,
    geometry: Geometry | None = None,
    labels: Sequence[str] | None = None,
    coordinates: Array | None = None,
    influence: Any = None,
) -> ModalStructure:
    """A structure M q̈ + C q̇ + K q = f, reduced to its modes.

    Massless freedoms and rigid modes are allowed. Locations are degrees of freedom counted from 1,
    and "3-2" is the difference of two; or else they are the labels.

    Parameters
    ----------
    mass
        The symmetric matrix M, dense or sparse, in kg for translations.
    stiffness
        The symmetric matrix K, dense or sparse, in N/m for translations.
    damping
        One damping ratio for every mode (0.02 is 2 %), a list with one for each mode kept, or a
        Rayleigh, RayleighRatio or DampingMatrix.
    modes
        The modes to keep: a count of the lowest ones, a tuple (first, last) counted from 1 with
        both ends included, or None for all. At most 1000 can be kept.
    static_correction
        Whether displacements and strains include the static deflection of the higher modes that
        were dropped.
    geometry
        Another way to turn locations into degrees of freedom, as `beam` and `chain` supply.
    labels
        A different name for each degree of freedom, such as "21Z".
    coordinates
        x, y and z of each degree of freedom in m, as [degree of freedom, 3].
    influence
        For ground motion, the vector r of how far each degree of freedom moves when the structure
        shifts with the ground by 1 m: one number for all, one for each, or a dictionary of those
        for the directions "X", "Y" and "Z". By default labels such as "21X" tell it.

    Returns
    -------
    ModalStructure
        The structure, which prints its natural frequencies and damping ratios.
    """
    M, K = _symmetric(mass, "mass"), _symmetric(stiffness, "stiffness")
    if M.shape != K.shape:
        raise InputError(f"the mass matrix has {M.shape[0]} rows, the stiffness {K.shape[0]}")
    available = int(np.count_nonzero(M.diagonal()))
    if not available:
        raise InputError("the mass matrix is zero")
    kept = kept_modes(modes, available)
    static_correction = flag("static_correction", static_correction)
    geometry = geometry or _points(M.shape[0], labels, coordinates, of_matrices=True)
    influences = {
        axis: r for axis, r in influence_of_labels(geometry).items() if np.isfinite(r).all()
    } | by_direction("influence", influence, M.shape[0], "degree of freedom")
    count = min(available, max(kept.stop, modes_needed(damping)))
    squares, shapes, shift = lowest_modes(M, K, count)
    if len(squares) < kept.stop:
        kept = kept_modes(modes, len(squares))
    frequencies = np.sqrt(squares) / (2 * np.pi)
    structure = ModalStructure(
        frequencies[kept],
        modal_damping(damping, frequencies, shapes, kept),
        shapes[:, kept],
        geometry,
        kept.start + 1,
        StaticRemainder(M, K, shapes[:, : kept.stop], shift) if static_correction else None,
    )
    return with_ground(structure, {axis: (M @ r, r) for axis, r in influences.items()})


def _points(
    count: int, labels: Sequence[str] | None, coordinates: Array | None, of_matrices: bool = False
) -> Geometry:
    noun, row = ("degree of freedom",) * 2 if of_matrices else ("point", "row of the shapes")
    if coordinates is not None:
        coordinates = reals("the coordinates", coordinates).copy()
        if coordinates.shape != (count, 3):
            raise InputError(
                f"the coordinates are {coordinates.shape} for {count} points: "
                "give a row of x, y and z for each"
            )
    if labels is None:
        return Numbered(count, noun, coordinates)
    names = distinct_labels(f"labels, one for each {row}", labels, count)
    return Labelled(names, coordinates, freedoms_only=of_matrices)


def _symmetric(given: Any, name: str) -> Any:
    matrix = sparse(f"the {name} matrix", given)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the {name} matrix must be square, not {matrix.shape}")
    if not np.isfinite(matrix.data).all() or (matrix.diagonal() < 0).any():
        raise InputError(f"the {name} matrix needs finite entries and no negative diagonal")
    skew, size = (matrix - matrix.T).tocoo(), np.sqrt(matrix.diagonal())
    wrong = np.flatnonzero(np.abs(skew.data) > 1e-5 * size[skew.row] * size[skew.col])
    if wrong.size:
        raise InputError(
            f"the {name} matrix is not symmetric at row {skew.row[wrong[0]] + 1}, column "
            f"{skew.col[wrong[0]] + 1}: if only one triangle was exported, mark it as symmetric"
        )
    return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class _DroppedModes:
    shapes_over_omega: Array

    def __call__(self, loads: Array) -> Array:
        return self.shapes_over_omega @ (self.shapes_over_omega.T @ loads)
