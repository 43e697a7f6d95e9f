"""A linear structure whose stiffness is a sum of parts, each with a factor to estimate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from backforce.arrays import Array
from backforce.checks import numbers_by_key, sparse
from backforce.errors import InputError
from backforce.kernels.nonlinear.motion import LINKS_ONLY, STATE
from backforce.models.damping import Damping, Rayleigh, RayleighRatio
from backforce.models.geometry import Location
from backforce.models.modes import Modes, from_matrices
from backforce.models.places import Ground, LoadPoint, ModalLoad, Term
from backforce.models.structure import Output
from backforce.nonlinear.models.dynamics import Dynamics, RowLayout, links


class ScaledParts(Dynamics):
    """A linear structure whose stiffness is a sum of parts, each with a factor to estimate.

    The motion is M q̈ + C q̇ + (stiffness + Σ factorᵢ partᵢ) q = f, and a Parameter with a part's
    name makes its factor unknown. The coordinates are the modes at `factors`. With all the modes of
    a model that has mass everywhere, that is exact; with fewer it is a Ritz basis. Locations are
    degrees of freedom counted from 1.

    Parameters
    ----------
    mass
        The matrix M, dense or sparse, in kg for translations.
    parts
        Each part's stiffness matrix by its name, of the size of M, in N/m for translations.
    damping
        One damping ratio for every mode (0.02 is 2 %), a list with one for each mode kept, or a
        Rayleigh, RayleighRatio or DampingMatrix. Rayleigh damping follows the factors.
    stiffness
        The stiffness matrix of all that is in no part, in N/m; zero by default.
    factors
        The factors by the parts' names, without unit; 1 for a part that is left out.
    modes
        The modes to keep: a count of the lowest ones, a tuple (first, last) counted from 1 with
        both ends included, or None for all.
    """

    def __init__(
        self,
        mass: Any,
        parts: Mapping[str, Any],
        damping: Damping,
        *,
        stiffness: Any = None,
        factors: Mapping[str, float] | None = None,
        modes: Modes = None,
    ) -> None:
        if not isinstance(parts, Mapping):
            raise InputError('give each part a name, as in {"brace": matrix}')
        self.names, mass = list(parts), sparse("the mass matrix", mass)
        factors = None if factors is None else numbers_by_key("the factors", factors)
        if strangers := set(factors or ()) - set(parts):
            raise InputError(f"there is no part {min(strangers)!r} to give a factor")
        self.coefficients = np.array([(factors or {}).get(name, 1.0) for name in parts], float)
        shape = np.shape(mass)
        matrices = [_checked(f"part {name!r}", part, shape) for name, part in parts.items()]
        whole = scipy.sparse.csr_array(shape) if stiffness is None else stiffness
        whole = _checked("stiffness", whole, shape)
        for factor, matrix in zip(self.coefficients, matrices, strict=True):
            whole = whole + factor * matrix
        self.structure = from_matrices(mass, whole, damping, modes=modes)
        self.dofs, self.geometry = len(self.structure.frequencies), self.structure.geometry
        self._first_mode = self.structure.first_mode
        self._parts = [
            self.structure.shapes.T @ (matrix @ self.structure.shapes) for matrix in matrices
        ]
        if isinstance(damping, RayleighRatio):
            lowest = from_matrices(mass, whole, 0.0, modes=max(damping.modes))
            damping = damping.coefficients(lowest.frequencies)
        self._viscosity = damping.stiffness if isinstance(damping, Rayleigh) else 0.0

    @property
    def states(self) -> list[tuple[str, str]]:
        """Each state's name and unit: the modal displacements, then the modal velocities."""
        return self.structure.states

    def squared_frequencies(self, factors: Array) -> Array:
        """The eigenvalues at other factors, as these coordinates give them.

        Parameters
        ----------
        factors
            One for each part, in their order.

        Returns
        -------
        ndarray
            ω² in (rad/s)², in rising order.
        """
        changes = np.tensordot(factors - self.coefficients, self._parts, 1)
        return np.linalg.eigvalsh(np.diag((2 * np.pi * self.structure.frequencies) ** 2) + changes)

    def find(self, of: str, at: Sequence[Location] | None) -> tuple[list[int], str]:
        """Look up what a Parameter stands for.

        Parameters
        ----------
        of
            A part's name.
        at
            None, since a part has one factor.

        Returns
        -------
        tuple
            The indices in `coefficients`, and their unit.
        """
        if of not in self.names:
            raise InputError(f"there is no part {of!r}: choose from {', '.join(self.names)}")
        if at is not None:
            raise InputError("a part has one factor: remove `at`")
        return [self.names.index(of)], ""

    def lay_out_rows(
        self, loads: Sequence[LoadPoint], outputs: Sequence[Output], rate: float, free: set[int]
    ) -> RowLayout:
        n, modal = self.dofs, self.structure
        rates, first_load = STATE + 2 * n, STATE + 4 * n
        first_factor = first_load + n
        # q + b q̇, on which every part acts, is worked out once in the spare rows.
        strained = first_factor + len(self.names)
        mixing = np.hstack([np.eye(n), self._viscosity * np.eye(n)])
        row_layout = RowLayout(LINKS_ONLY, n, spare=n, terms=links(strained, mixing, STATE))
        fixed = np.diag((2 * np.pi * modal.frequencies) ** 2)
        for number in sorted(free):
            fixed = fixed - self.coefficients[number] * self._parts[number]
            row_layout.terms += links(
                rates + n, -self._parts[number], strained, first_factor + number
            )
        damping = modal.damping - self._viscosity * np.diag((2 * np.pi * modal.frequencies) ** 2)
        row_layout.terms += [
            *links(rates + n, -fixed, strained),
            *links(rates + n, -damping, STATE + n),
            *links(rates, np.eye(n), STATE + n),
            *links(rates + n, np.eye(n), first_load),
        ]
        row_layout.loading = links(first_load, self.load_shapes(loads), 0)
        row_layout.outputs = self.motion_links(outputs)
        return row_layout

    def _shape(self, term: Term) -> Array:
        if isinstance(term.at, Ground):
            return super()._shape(term)
        if not isinstance(term.at, ModalLoad):
            rows, weights = term.weights(self.geometry)
            return term.weight * np.dot(weights, self.structure.shapes[list(rows)])
        if not 0 <= term.at.mode < self.dofs:
            raise InputError(f"{term.at} is not among the modes kept: load one of those")
        return term.weight * np.eye(self.dofs)[term.at.mode]


def _checked(name: str, given: Any, shape: tuple[int, ...]) -> Any:
    matrix = sparse(f"the {name}", given)
    if matrix.shape != shape:
        raise InputError(f"the {name} is {matrix.shape}, but the mass matrix is {shape}")
    if abs(matrix - matrix.T).max() > 1e-5 * abs(matrix).max():
        raise InputError(f"the {name} is not symmetric: give both triangles")
    return matrix
