"""A shear chain with cubic springs and Bouc-Wen hysteresis."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import require_kind, vector
from backforce.errors import InputError
from backforce.kernels.nonlinear import motion
from backforce.models.chain import Storeys, between_storeys, storey_coordinates
from backforce.models.damping import Damping, DampingMatrix, Rayleigh, RayleighRatio, modal_damping
from backforce.models.geometry import QUANTITIES, Location, whole_number
from backforce.models.places import Ground, LoadPoint, Term, load_terms
from backforce.models.structure import Output
from backforce.nonlinear.models.dynamics import Dynamics, Link, RowLayout, links, motion_states

# In the kernel's order.
_ELASTIC = {"mass": "kg", "stiffness": "N/m", "damper": "N s/m", "cubic": "N/m^3"}
_HYSTERETIC = {"amplitude": "", "beta": "1/mⁿ", "gamma": "1/mⁿ", "exponent": "", "post_yield": ""}
_PER_STOREY = _ELASTIC | _HYSTERETIC
_RAYLEIGH = {"rayleigh_mass": "1/s", "rayleigh_stiffness": "s"}


@dataclass(frozen=True, eq=False, kw_only=True)
class BoucWen:
    """Bouc-Wen hysteresis in the springs of a NonlinearChain.

    For a storey's drift d, the hysteretic drift r in m follows ṙ = amplitude ḋ − beta |ḋ| |r|ⁿ⁻¹ r
    − gamma ḋ |r|ⁿ. The spring's force is k (post_yield d + (1 − post_yield) r). Each parameter is
    one value, or one a storey.

    Parameters
    ----------
    amplitude
        The slope of r against d at rest, without unit.
    beta
        In 1/mⁿ. It sets the width of the loop.
    gamma
        In 1/mⁿ. Under a growing drift, r tends to (amplitude / (beta + gamma))^(1/n).
    exponent
        The positive n, usually 1 to 2. A larger one makes the yield sharper.
    post_yield
        The stiffness after yield as a share of k, at most 1.
    """

    amplitude: ArrayLike = 1.0
    beta: ArrayLike
    gamma: ArrayLike
    exponent: ArrayLike = 1.0
    post_yield: ArrayLike = 0.0


class NonlinearChain(Dynamics):
    """A shear chain with cubic springs and, optionally, hysteresis.

    Storeys count from 1, and each is joined to the one below. The shear at a drift d is k d + cubic
    d³ + damper ḋ, with `bouc_wen` changing the first term. A "force" is that in a storey's spring,
    and a "moment" is the overturning moment of those forces at its foot. A load at "ground" is the
    base's acceleration: accelerations are then absolute, and all else is relative to the base.

    A Parameter can be `of` "mass", "stiffness", "damper", "cubic", "rayleigh_mass",
    "rayleigh_stiffness" or any parameter of BoucWen.

    Parameters
    ----------
    masses
        In kg, one a storey from the ground up.
    stiffnesses
        k in N/m: one value, or one a storey.
    damping
        Damping beside the dampers, in any form that `chain` takes. Rayleigh damping follows the
        masses and stiffnesses as they change; modal damping ratios become a fixed matrix.
    dampers
        In N s/m: one value, or one a storey.
    cubic
        In N/m³: one value, or one a storey. A positive one hardens the spring, and a negative one
        softens it.
    bouc_wen
        A BoucWen, to make the springs hysteretic.
    heights
        Of each storey above the one below, in m: one value, or one a storey. Moments need them.
    """

    def __init__(
        self,
        masses: ArrayLike,
        stiffnesses: ArrayLike,
        damping: Damping | None = None,
        *,
        dampers: ArrayLike = 0.0,
        cubic: ArrayLike = 0.0,
        bouc_wen: BoucWen | None = None,
        heights: ArrayLike | None = None,
    ) -> None:
        require_kind("bouc_wen", bouc_wen, BoucWen | None)
        self.dofs = self.inverted = vector("the masses", masses).size
        self.hysteretic, coordinates = bouc_wen is not None, storey_coordinates(heights, self.dofs)
        self.geometry = Storeys(self.dofs, "storey", coordinates, stiffnesses=np.ones(self.dofs))
        hysteresis = astuple(bouc_wen or BoucWen(beta=0, gamma=0))
        given = (masses, stiffnesses, dampers, cubic, *hysteresis)
        table = np.array([self._per_storey(*pair) for pair in zip(_PER_STOREY, given, strict=True)])
        m, k = table[motion.MASS], table[motion.STIFFNESS]
        if not m.size:
            raise InputError("a chain needs at least one mass")
        for name, values in zip(_PER_STOREY, table, strict=True):
            if rule := self.broken_rule(name, values):
                raise InputError(rule)
        rayleigh, self._damping = _split_damping(damping, m, k)
        self.coefficients = np.append(table, [rayleigh.mass, rayleigh.stiffness])

    def _per_storey(self, name: str, given: ArrayLike) -> Array:
        values = vector(name, given)
        if values.shape not in ((), (self.dofs,)) or not np.isfinite(values).all():
            raise InputError(f"{name} must be one finite value, or {self.dofs}, one a storey")
        return np.broadcast_to(values, self.dofs)

    def broken_rule(self, of: str, values: Array) -> str | None:
        if (of == "mass" and values.min() <= 0) or (of == "stiffness" and values.min() < 0):
            return "masses must be positive, and stiffnesses zero or more"
        if of == "exponent" and values.min() <= 0:
            return "a Bouc-Wen exponent must be positive, and is usually 1 to 2"
        if of == "post_yield" and values.max() > 1:
            return "post_yield is a share of the elastic stiffness, so at most 1; 0.05 is 5 %"
        return None

    @property
    def states(self) -> list[tuple[str, str]]:
        """Each state's name and unit: displacements, velocities, then any hysteretic drifts."""
        hysteresis = [(f"storey {i + 1} hysteretic drift", "m") for i in range(self.dofs)]
        return motion_states("storey", self.dofs) + hysteresis * self.hysteretic

    def find(self, of: str, at: Sequence[Location] | None) -> tuple[list[int], str]:
        """Look up what a Parameter stands for.

        Parameters
        ----------
        of
            The kind of coefficient, such as "stiffness".
        at
            The storeys, or None for all.

        Returns
        -------
        tuple
            The indices in `coefficients`, and their unit.
        """
        if of in _RAYLEIGH:
            if at is not None:
                raise InputError(f"{of} belongs to the whole chain: remove `at`")
            return [motion.PER_STOREY * self.dofs + list(_RAYLEIGH).index(of)], _RAYLEIGH[of]
        if of not in _PER_STOREY:
            choices = ", ".join(_PER_STOREY | _RAYLEIGH)
            raise InputError(f"a chain has no {of!r}: set `of` to one of {choices}")
        if of in _HYSTERETIC and not self.hysteretic:
            raise InputError(f"{of} belongs to hysteresis: give the chain a bouc_wen")
        storeys: Sequence[Any] = range(1, self.dofs + 1) if at is None else at
        first = list(_PER_STOREY).index(of) * self.dofs
        return [first + whole_number(s, self.dofs, "storey") for s in storeys], _PER_STOREY[of]

    def lay_out_rows(
        self, loads: Sequence[LoadPoint], outputs: Sequence[Output], rate: float, free: set[int]
    ) -> RowLayout:
        n = self.dofs
        exponents = range(motion.EXPONENT * n, (motion.EXPONENT + 1) * n)
        simple = free.isdisjoint(exponents) and np.isin(self.coefficients[exponents], (1, 2)).all()
        kind = motion.HYSTERETIC if simple else motion.ANY_EXPONENT
        row_layout = RowLayout(kind if self.hysteretic else motion.ELASTIC, 2 * n + 1)
        loaded = first_load = motion.STATE + 2 * len(self.states)
        if self._damping is not None:
            row_layout.spare, loaded = n, first_load + row_layout.loads + len(self.coefficients)
            row_layout.terms = links(first_load, np.eye(n), loaded)
            row_layout.terms += links(first_load, -self._damping, motion.STATE + n)
        row_layout.loading = links(loaded, self.load_shapes(loads), 0)
        row_layout.loading += [
            Link(self._ground_row(term.at), number, term.weight)
            for number, at in enumerate(loads)
            for term in load_terms(self.geometry, at)
            if isinstance(term.at, Ground)
        ]
        row_layout.outputs = self.motion_links(outputs)
        return row_layout

    def _ground_row(self, ground: Ground) -> int:
        if ground.direction:
            raise InputError(f'a chain has one direction: write "ground" for "{ground}"')
        return motion.STATE + 2 * len(self.states) + self.dofs

    def _reading(self, number: int, term: Term) -> list[Link]:
        shape, ground = self._shape(term), self._ground_row(Ground())
        if QUANTITIES[term.measures].field != "motion":
            # The geometry's springs are of 1 N/m, so its weights on the drifts are the levers.
            return links(number, np.cumsum(shape[::-1])[None, ::-1], ground + 1)
        carried = term.weight if isinstance(term.at, Ground) else shape.sum()
        absolute = links(number, np.full((1, 1), carried * (term.derivative == 2)), ground)
        return super()._reading(number, term) + absolute


def _split_damping(damping: Damping | None, m: Array, k: Array) -> tuple[Rayleigh, Array | None]:
    """Rayleigh's coefficients, or else a fixed matrix."""
    if damping is None or isinstance(damping, Rayleigh):
        return damping or Rayleigh(), None
    if isinstance(damping, DampingMatrix):
        matrix = damping.matrix.toarray()
        if matrix.shape != (len(m),) * 2:
            raise InputError(f"the damping matrix must be {len(m)} × {len(m)}, not {matrix.shape}")
        return Rayleigh(), matrix
    squares, shapes = scipy.linalg.eigh(between_storeys(k).toarray(), np.diag(m))
    frequencies = np.sqrt(np.where(squares > 1e-14 * squares[-1], squares, 0.0)) / (2 * np.pi)
    if isinstance(damping, RayleighRatio):
        return damping.coefficients(frequencies), None
    inertia = m[:, None] * shapes
    modal = modal_damping(damping, frequencies, shapes, slice(None))
    return Rayleigh(), inertia @ modal @ inertia.T
