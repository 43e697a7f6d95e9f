"""A uniform Euler-Bernoulli beam of cubic Hermite elements with consistent mass."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.sparse

from backforce.arrays import Array, IndexArray
from backforce.checks import finite, flag, text, whole
from backforce.errors import InputError
from backforce.models.damping import Damping
from backforce.models.geometry import Point, Weights, unquoted
from backforce.models.modes import Modes, from_matrices
from backforce.models.structure import ModalStructure, with_ground

Supports = Literal["cantilever", "simply-supported", "clamped", "free"]

# Rounding grows with the fourth power of the count and overtakes the mesh error well before this.
MOST_ELEMENTS = 500

# Held freedoms; each node has a deflection and a slope.
_HELD = {"cantilever": [0, 1], "simply-supported": [0, -2], "clamped": [0, 1, -2, -1], "free": []}
# The four shape functions on 0 ≤ ξ ≤ 1, as columns of coefficients; slopes are per element length.
_HERMITE = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]], float).T
# ∫ N Nᵀ, ∫ N′ N′ᵀ and ∫ N″ N″ᵀ over an element.
_TRANSLATION = (
    np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) / 420
)
_ROTATION = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]]) / 30
_BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]], float)


@dataclass(frozen=True, eq=False)
class BeamGeometry:
    """Locations are metres from the left end, the clamped one of a cantilever."""

    length: float
    height: float
    elements: int
    supports: Supports
    freedom: IndexArray  # of each nodal freedom, −1 where it is held
    youngs_modulus: float
    bending_stiffness: float

    def motion(self, at: Point) -> Weights:
        along = self._in_elements(at)
        return self._interpolated(min(int(along), self.elements - 1), along, 0)

    def strain(self, at: Point) -> Weights:
        """Of the top fibre, −(height / 2) w″."""
        return self._derivative(at, 2, -self.height / 2)

    def section(self, field: str, at: Point) -> Weights:
        """The slope w′, the moment EI w″, the shear force EI w‴, or the top fibre's stress."""
        derivative, factor = {
            "rotation": (1, 1.0),
            "moment": (2, self.bending_stiffness),
            "force": (3, self.bending_stiffness),
            "stress": (2, -self.youngs_modulus * self.height / 2),
        }[field]
        return self._derivative(at, derivative, factor)

    def spread(self, start: float, stop: float) -> list[tuple[Point, float]]:
        """Two Gauss points in each element's part of a stretch, which integrate cubics exactly."""
        low, high = self._in_elements(start), self._in_elements(stop)
        if low == high:
            return [(start, 1.0)]
        edges = np.unique([low, *np.arange(np.ceil(low), high), high])
        widths = np.diff(edges)
        points = edges[:-1, None] + widths[:, None] * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))
        metres, shares = points.ravel() * self.length / self.elements, widths / (high - low) / 2
        return list(zip(metres.tolist(), np.repeat(shares, 2).tolist(), strict=True))

    def _derivative(self, at: Point, order: int, factor: float) -> Weights:
        """A multiple of a derivative of w along the beam; at a node, the mean of both sides."""
        along = self._in_elements(at)
        sides = {min(int(along), self.elements - 1), max(int(np.ceil(along)) - 1, 0)}
        parts = [self._interpolated(element, along, order) for element in sorted(sides)]
        scale = factor * (self.elements / self.length) ** order / len(parts)
        rows = [row for part_rows, _ in parts for row in part_rows]
        return rows, scale * np.concatenate([weights for _, weights in parts])

    def position(self, at: Point) -> Array:
        return np.array([self._in_elements(at) * self.length / self.elements, 0.0, 0.0])

    def locations(self) -> list[Point]:
        nodes = np.linspace(0, self.length, self.elements + 1)
        return [float(f"{x:.12g}") for x in nodes]

    def _in_elements(self, at: Point) -> float:
        if isinstance(at, str) or not -1e-9 <= at / self.length <= 1 + 1e-9:
            raise InputError(
                f"{at!r} is not on the beam: give metres from 0 to {self.length:g}{unquoted(at)}"
            )
        along = min(max(at / self.length, 0.0), 1.0) * self.elements
        return float(round(along)) if abs(along - round(along)) < 1e-8 else along

    def _interpolated(self, element: int, along: float, derivative: int) -> Weights:
        polynomials = np.polynomial.polynomial
        cubics = polynomials.polyder(_HERMITE, derivative)
        weights = np.asarray(polynomials.polyval(along - element, cubics))
        rows = self.freedom[2 * element : 2 * element + 4]
        return rows[rows >= 0].tolist(), weights[rows >= 0]


def beam(
    *,
    length: float,
    width: float,
    height: float,
    youngs_modulus: float,
    density: float,
    damping: Damping,
    modes: Modes,
    supports: Supports = "cantilever",
    elements: int = 100,
    rotary_inertia: bool = False,
    static_correction: bool = False,
) -> ModalStructure:
    """A uniform Euler-Bernoulli beam of rectangular section that bends in the direction of its
    height.

    It is meshed with cubic Hermite elements of consistent mass. Locations are metres from its left
    end, the clamped one of a cantilever. Strain is that of the top fibre, −(height / 2) w″ for the
    deflection w, and so is stress. The rotation is w′, the moment EI w″ and the shear force EI w‴.

    Parameters
    ----------
    length
        In m.
    width
        Of the section, in m.
    height
        Of the section, in m.
    youngs_modulus
        In Pa.
    density
        In kg/m³.
    damping
        One damping ratio for every mode (0.02 is 2 %), a list with one for each mode kept, or a
        Rayleigh, RayleighRatio or DampingMatrix.
    modes
        The modes to keep: a count of the lowest ones, a tuple (first, last) counted from 1 with
        both ends included, or None for all.
    supports
        "cantilever", "simply-supported", "clamped" (at both ends) or "free".
    elements
        The number of equal elements, from 2 to 500.
    rotary_inertia
        Whether the mass includes the inertia of the sections' rotation, as in a Rayleigh beam.
    static_correction
        Whether displacements and strains include the static deflection of the higher modes that
        were dropped.

    Returns
    -------
    ModalStructure
        The structure, which prints its natural frequencies and damping ratios.
    """
    length, width = finite("length", length), finite("width", width)
    height = finite("height", height)
    youngs_modulus, density = finite("youngs_modulus", youngs_modulus), finite("density", density)
    elements, rotary_inertia = whole("elements", elements), flag("rotary_inertia", rotary_inertia)
    if text("supports", supports) not in _HELD:
        raise InputError(f"unknown supports {supports!r}: choose one of {', '.join(_HELD)}")
    if not min(length, width, height, youngs_modulus, density) > 0:
        raise InputError("a beam's sizes, Young's modulus and density must be positive")
    if not all(1e-30 <= size <= 1e30 for size in (length, width, height, youngs_modulus, density)):
        raise InputError("a beam's sizes, Young's modulus and density must lie from 1e-30 to 1e30")
    if not 2 <= elements <= MOST_ELEMENTS:
        raise InputError(f"give from 2 to {MOST_ELEMENTS} elements, not {elements}")
    h, area, inertia = length / elements, width * height, width * height**3 / 12
    element_mass = density * (area * h * _TRANSLATION + rotary_inertia * inertia / h * _ROTATION)

    free = np.ones(2 * elements + 2, bool)
    free[_HELD[supports]] = False
    nodal = 2 * np.arange(elements)[:, None] + np.arange(4)
    places = (np.repeat(nodal, 4, axis=1).ravel(), np.tile(nodal, 4).ravel())
    M, K = (
        scipy.sparse.csr_array((np.tile(element.ravel(), elements), places))[free]
        for element in (element_mass, youngs_modulus * inertia / h**3 * _BENDING)
    )
    freedom = np.where(free, np.cumsum(free) - 1, -1)
    geometry = BeamGeometry(
        length, height, elements, supports, freedom, youngs_modulus, youngs_modulus * inertia
    )
    structure = from_matrices(
        M[:, free],
        K[:, free],
        damping,
        modes=modes,
        static_correction=static_correction,
        geometry=geometry,
    )
    # The supports move with the ground too, and the consistent mass joins them to the rest.
    return with_ground(structure, {"": (M @ np.tile([1.0, 0.0], elements + 1), None)})
