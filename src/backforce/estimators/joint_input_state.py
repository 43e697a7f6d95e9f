"""The joint input-state filter on plain matrices, any of which may change at every step."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import reals
from backforce.errors import InputError
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.lookahead import feedthrough_split
from backforce.estimators.recursion import Recursion, system_table
from backforce.kernels.filtering import OPTIMAL, PUBLISHED
from backforce.models.systems import covariance_root


@dataclass(frozen=True, eq=False)
class JointEstimates:
    """p̂[k|k], x̂[k|k] and the targets, a row a sample, and their errors' covariance at each.

    Attributes
    ----------
    forces, states, targets
        The estimates, a row a sample.
    covariance
        The joint covariance of the errors of [forces, states, targets], a matrix a sample.
    """

    forces: Array
    states: Array
    targets: Array
    covariance: Array

    @property
    def force_covariance(self) -> Array:
        """The forces' block of `covariance`."""
        return self._diagonal_block(0, self.forces)

    @property
    def state_covariance(self) -> Array:
        """The states' block of `covariance`."""
        return self._diagonal_block(self.forces.shape[1], self.states)

    @property
    def target_covariance(self) -> Array:
        """The targets' block of `covariance`."""
        return self._diagonal_block(self.forces.shape[1] + self.states.shape[1], self.targets)

    def _diagonal_block(self, first: int, of: Array) -> Array:
        part = slice(first, first + of.shape[1])
        return self.covariance[:, part, part]


def _stack(name: str, given: ArrayLike | None, steps: int, rows: int, columns: int) -> Array:
    """[step, row, column], with one step if the matrix is constant; zeros if it is not given."""
    matrix = np.zeros((rows, columns)) if given is None else reals(name, given)
    if matrix.shape not in ((rows, columns), (steps, rows, columns)):
        raise InputError(
            f"{name} must have the shape ({rows}, {columns}), or ({steps}, {rows}, {columns}) to "
            f"vary in time; found {matrix.shape}"
        )
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} holds NaN or infinity")
    return matrix if matrix.ndim == 3 else matrix[None]


def checked_root(name: str, covariance: Array) -> Array:
    root = covariance_root(covariance)
    size = np.sqrt(np.abs(np.diag(covariance)))
    if not np.all(np.abs(root @ root.T - covariance) <= 1e-6 * np.outer(size, size)):
        raise InputError(f"{name} must be symmetric and positive semidefinite")
    return root


def joint_input_state(
    data: ArrayLike,
    A: ArrayLike,
    B: ArrayLike,
    G: ArrayLike,
    J: ArrayLike,
    *,
    Q: ArrayLike,
    R: ArrayLike,
    S: ArrayLike | None = None,
    initial_covariance: ArrayLike,
    initial_state: ArrayLike | None = None,
    Ge: ArrayLike | None = None,
    Je: ArrayLike | None = None,
    Re: ArrayLike | None = None,
    Rc: ArrayLike | None = None,
    variant: Literal["optimal", "published"] = "optimal",
) -> JointEstimates:
    """Estimate p and x from the rows d of `data` (Maes et al. 2015, Eqs. 29-41), where

        x[k+1] = A x + B p + w,    d = G x + J p + v,    targets = Ge x + Je p + ve.

    The noises are white, with Q = E[w wᵀ], R = E[v vᵀ], S = E[w vᵀ], Re = E[ve veᵀ] and
    Rc = E[ve vᵀ]. The initial values are x̂[0|−1] and its covariance. A matrix varies in time if
    it has a leading axis with an entry for each sample. Any consistent units will do.

    Parameters
    ----------
    data
        The measurements d, as (sample, sensor); NaN is a gap.
    A
        The state matrix.
    B
        From the forces to the next state.
    G
        From the state to the sensors.
    J
        From the forces to the sensors, of full column rank.
    Q
        The covariance of the process noise w.
    R
        The covariance of the measurement noise v, positive definite.
    S
        The covariance of w with v; zero by default.
    initial_covariance
        The covariance of the error of x̂[0|−1], or one variance for every state.
    initial_state
        x̂[0|−1]; zero by default.
    Ge
        From the state to the targets; by default there are none.
    Je
        From the forces to the targets; zero by default.
    Re
        The covariance of the targets' noise ve; zero by default.
    Rc
        The covariance of ve with v; zero by default.
    variant
        "optimal" or "published", as for `JointInputState`.

    Returns
    -------
    JointEstimates
        The estimates and their covariance at each sample.
    """
    if variant not in ("optimal", "published"):
        raise InputError(f'the variant is "optimal" or "published", not {variant!r}')
    d, B = reals("the data", data), reals("B", B)
    d = d[:, None] if d.ndim == 1 else d
    if B.ndim == 3 and d.ndim == 2 and len(B) != len(d) == B.shape[-1]:
        raise InputError(
            "time is the first axis of a matrix that varies: use np.moveaxis(B, -1, 0)"
        )
    if d.ndim != 2 or not d.size or np.isinf(d).any() or np.ndim(B) < 2:
        raise InputError("data must be [sample, sensor] without infinities, and B [state, force]")
    (steps, m), (n, p) = d.shape, np.shape(B)[-2:]
    t = 0 if Ge is None else np.atleast_2d(reals("Ge", Ge)).shape[-2]
    shapes = {"A": (A, n, n), "B": (B, n, p), "G": (G, m, n), "J": (J, m, p), "Q": (Q, n, n)}
    shapes |= {"R": (R, m, m)}
    optional = {"S": (S, n, m), "Ge": (Ge, t, n), "Je": (Je, t, p), "Re": (Re, t, t)}
    stacks = {
        name: _stack(name, reals(name, matrix) if name in shapes else matrix, steps, rows, columns)
        for name, (matrix, rows, columns) in {**shapes, **optional, "Rc": (Rc, t, m)}.items()
    }

    def at(k: int, *names: str) -> list[Array]:
        return [stacks[name][min(k, len(stacks[name]) - 1)] for name in names]

    def noise_rows(k: int) -> tuple[Array, Array, Array]:
        """Roots over [v's unit noise, the rest]. E[w veᵀ] beyond that enters no result."""
        Q, R, S, Re, Rc = at(k, "Q", "R", "S", "Re", "Rc")
        checked_root("[[Q, S], [Sᵀ, R]]", np.block([[Q, S], [S.T, R]]))
        checked_root("[[Re, Rc], [Rcᵀ, R]]", np.block([[Re, Rc], [Rc.T, R]]))
        try:
            N = np.linalg.cholesky(R)
        except np.linalg.LinAlgError:
            raise InputError("R must be positive definite: every sensor has some noise") from None
        shared, seen = (np.linalg.solve(N, cross.T).T for cross in (S, Rc))
        E = np.hstack([shared, covariance_root(Q - shared @ shared.T), np.zeros((n, t))])
        Ne = np.hstack([seen, np.zeros((t, n)), covariance_root(Re - seen @ seen.T)])
        return np.pad(N, ((0, 0), (0, n + t))), E, np.pad(Ne, ((p + n, 0), (0, 0)))

    def models(ks: range) -> dict[str, Array]:
        """The matrices of a DesignModel, each with a leading axis of these steps."""

        def each(stack: Array) -> Array:
            return stack[np.minimum(ks, len(stack) - 1)]

        A, B, G, J, Ge, Je = (each(stacks[name]) for name in ("A", "B", "G", "J", "Ge", "Je"))
        C = np.hstack([each(np.eye(p + n, n, -p)[None]), Ge])
        D = np.hstack([each(np.eye(p + n, p)[None]), Je])
        roots = map(np.array, zip(*map(noise_rows, ks if noise_varies else [0]), strict=True))
        N, E, Ne = (root if noise_varies else each(root) for root in roots)
        return {"A": A, "B": B, "E": E, "G": G, "J": J, "N": N, "C": C, "D": D, "Ne": Ne}

    noise_varies = any(len(stacks[name]) > 1 for name in ("Q", "R", "S", "Re", "Rc"))
    varies = any(len(stack) > 1 for stack in stacks.values())
    if all(feedthrough_split(each)[0] < p for each in stacks["J"]):
        raise InputError("J must have full column rank: the sensors must feel every force at once")
    model = DesignModel(
        **{name: stack[0] for name, stack in models(range(1)).items()},
        Ux=np.zeros((1, n, m)),
        Um=np.eye(m)[None],
        Uq=np.zeros((1, p + n + t, m)),
        sample_rate=1.0,
    )
    start = np.zeros(n) if initial_state is None else reals("initial_state", initial_state).ravel()
    covariance = reals("initial_covariance", initial_covariance)
    covariance = covariance * np.eye(n) if covariance.ndim == 0 else covariance
    covariance = _stack("initial_covariance", covariance, 1, n, n)[0].copy()
    checked_root("initial_covariance", covariance)
    recursion = Recursion(
        model,
        _stack("initial_state", start[None], 1, 1, n)[0, 0],
        covariance,
        rule=PUBLISHED if variant == "published" else OPTIMAL,
        sensors=m,
        traced=True,
    )
    q = p + n + t
    values, covariances = np.empty((steps, q)), np.empty((steps, q, q))
    length = recursion.tables_at_once
    for first in range(0, steps, length):
        rows = slice(first, min(first + length, steps))
        # One table too many, since a single one would be taken for a system that never varies.
        changes: dict[str, Any] = models(range(first, rows.stop + 1)) if varies else {}
        output, _ = recursion.advance(d[rows], system_table(replace(model, **changes)))
        roots = output.tables[output.table_of.astype(int), :, :q]
        values[rows], covariances[rows] = output.values, np.swapaxes(roots, 1, 2) @ roots
    forces, states, targets = np.hsplit(values, [p, p + n])
    return JointEstimates(forces, states, targets, covariances)
