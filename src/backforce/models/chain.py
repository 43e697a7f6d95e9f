"""A chain of masses and springs, such as a shear building, fixed below its first storey."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import vector
from backforce.errors import InputError
from backforce.models.damping import Damping, DampingMatrix
from backforce.models.geometry import Numbered, Point, Weights, no_field, whole_number
from backforce.models.modes import Modes, from_matrices
from backforce.models.structure import ModalStructure


@dataclass(frozen=True, eq=False, kw_only=True)
class Storeys(Numbered):
    """A chain's storeys, with the spring below each and, if they are known, their heights."""

    stiffnesses: Array

    def section(self, field: str, at: Point) -> Weights:
        """The force in a storey's spring, or the moment of those forces about the storey's foot."""
        if field not in ("force", "moment"):
            return super().section(field, at)
        levers = np.zeros(self.count)
        storey = whole_number(at, self.count, self.noun)
        if field == "force":
            levers[storey] = 1.0
        elif self.coordinates is None:
            raise no_field(field, "give the chain the `heights` of its storeys")
        else:
            levers[storey:] = np.diff(self.coordinates[:, 2], prepend=0.0)[storey:]
        weights = -np.diff(levers * self.stiffnesses, append=0.0)
        rows = np.arange(max(storey - 1, 0), storey + 1 if field == "force" else self.count)
        return rows.tolist(), weights[rows]


def storey_coordinates(heights: ArrayLike | None, count: int) -> Array | None:
    """[storey, 3] of an upright chain, from one height for all storeys or one for each."""
    if heights is None:
        return None
    values = vector("the heights", heights)
    if values.shape not in ((), (count,)) or not np.all((values > 0) & (values < np.inf)):
        raise InputError(f"give one positive height for all storeys, or {count}, one a storey")
    return np.outer(np.cumsum(np.broadcast_to(values, count)), [0.0, 0.0, 1.0])


def between_storeys(values: Array) -> Any:
    """The matrix of springs or dampers, each joining a storey to the one below."""
    above = np.append(values[1:], 0.0)
    return scipy.sparse.diags_array([-values[1:], values + above, -values[1:]], offsets=[-1, 0, 1])


def dampers(coefficients: ArrayLike) -> DampingMatrix:
    """The damping of a chain with a dashpot beside each spring.

    Parameters
    ----------
    coefficients
        In N s/m, one a storey from the ground up.

    Returns
    -------
    DampingMatrix
        To pass as the `damping` of `chain`.
    """
    values = np.atleast_1d(vector("the dampers", coefficients))
    if values.ndim != 1 or not values.size:
        raise InputError("give the dampers as a list, with one value a storey")
    return DampingMatrix(between_storeys(values))


def chain(
    masses: ArrayLike,
    stiffnesses: ArrayLike,
    damping: Damping,
    *,
    modes: Modes = None,
    static_correction: bool = False,
    heights: ArrayLike | None = None,
) -> ModalStructure:
    """Masses and springs in series, such as a shear building, with one of each a storey.

    Locations are storeys counted from 1. "3-2" is the motion of storey 3 relative to storey 2, or a
    pair of opposite forces on them; 0 is the ground. A "force" is that in the spring below a
    storey, and a "moment" is the overturning moment of those forces at the storey's foot.

    Parameters
    ----------
    masses
        In kg, from the ground up.
    stiffnesses
        In N/m, of the spring below each mass. A first stiffness of zero sets the chain free.
    damping
        One damping ratio for every mode (0.02 is 2 %), a list with one for each mode kept, or a
        Rayleigh, RayleighRatio or DampingMatrix. `dampers` makes the matrix of dashpots.
    modes
        The modes to keep: a count of the lowest ones, a tuple (first, last) counted from 1 with
        both ends included, or None for all.
    static_correction
        Whether displacements and strains include the static deflection of the higher modes that
        were dropped.
    heights
        Of each storey above the one below, in m: one for all, or one a storey. Moments and
        distances need them.

    Returns
    -------
    ModalStructure
        The structure, which prints its natural frequencies and damping ratios.
    """
    m = np.atleast_1d(vector("the masses", masses))
    k = np.atleast_1d(vector("the stiffnesses", stiffnesses))
    if m.ndim != 1 or m.shape != k.shape or not m.size:
        raise InputError(f"{m.size} masses and {k.size} stiffnesses: give one of each a storey")
    if (m <= 0).any() or (k < 0).any():
        raise InputError("masses must be positive, and stiffnesses zero or more")
    structure = from_matrices(
        scipy.sparse.diags_array(m),
        between_storeys(k),
        damping,
        modes=modes,
        static_correction=static_correction,
        geometry=Storeys(m.size, "storey", storey_coordinates(heights, m.size), stiffnesses=k),
        influence=1.0,
    )
    same_otherwise = partial(
        chain, damping=damping, modes=modes, static_correction=static_correction, heights=heights
    )
    return replace(structure, rebuild=partial(_scaled, same_otherwise, m, k), parts=m.size)


def _scaled(build: Any, m: Array, k: Array, m_factors: Array, k_factors: Array) -> ModalStructure:
    return build(m * m_factors, k * k_factors)
