"""C (point I − A)⁻¹ B at many points, in continuous or discrete time.

Poles that stand apart are summed by their residues, in one matrix product. Those that coincide,
or nearly so, have no accurate residues, and are left in a block that is solved in Schur form.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from backforce.arrays import Array, ComplexArray

# Up to this many states the Schur form alone is as quick.
FEW_STATES = 24
# Residues may be this much larger than their sum, which loses as much to rounding.
_WORST_CONDITION = 1e6
_WELL_APART = 100
_ROWS_A_BLOCK = 32
_VALUES_A_BATCH = 2**19


@dataclass(frozen=True, eq=False)
class ModalForm:
    """A = right · blocks · left, in real numbers.

    The new states are the real parts of the `pairs` of complex modes, then their imaginary parts,
    then the modes of the `reals`, and last the states of the block `rest`.
    """

    pairs: ComplexArray
    reals: Array
    rest: Array
    right: Array
    left: Array

    @property
    def simple(self) -> int:
        """How many states lie outside `rest`."""
        return 2 * len(self.pairs) + len(self.reals)

    @cached_property
    def poles(self) -> ComplexArray:
        parts = [self.pairs, self.pairs.conj(), self.reals, np.linalg.eigvals(self.rest)]
        return np.concatenate(parts)

    def fractions(self, points: ComplexArray) -> ComplexArray:
        """The partial fractions of the simple poles, as (point, fraction)."""
        p, z = len(self.pairs), points[:, None]
        fractions = np.empty((len(points), self.simple), complex)
        inverse = 1 / ((z - self.pairs) * (z - self.pairs.conj()))
        np.multiply(z - self.pairs.real, inverse, out=fractions[:, :p])
        np.multiply(self.pairs.imag, inverse, out=fractions[:, p : 2 * p])
        fractions[:, 2 * p :] = 1 / (z - self.reals)
        return fractions

    def residues(self, c: Array, b: Array) -> Array:
        """What multiplies each fraction in cᵀ (point I − blocks)⁻¹ b, with states on axis 0."""
        p = len(self.pairs)
        real, imaginary, lone = slice(p), slice(p, 2 * p), slice(2 * p, self.simple)
        return np.concatenate(
            [
                c[real] * b[real] + c[imaginary] * b[imaginary],
                c[real] * b[imaginary] - c[imaginary] * b[real],
                c[lone] * b[lone],
            ]
        )

    def late_covariance(self, B: Array, start: int) -> Array | None:
        """Σ Aᵏ B Bᵀ Aᵏᵀ over k ≥ start, for a stable A and B in modal states.

        Rounding grows with the square of a mode's condition, so this is None until every
        ill-conditioned one has died out.
        """
        p, poles = len(self.pairs), np.append(self.pairs, self.reals)
        if len(self.rest) or (self._conditions * np.abs(self.poles) ** start).max() > _WELL_APART:
            return None
        # A pair of states is one complex state, which its pole alone multiplies.
        driven = np.vstack([B[:p] - 1j * B[p : 2 * p], B[2 * p :]]) * poles[:, None] ** start
        crossed = driven @ driven.conj().T / (2 - 2 * np.outer(poles, poles.conj()))
        plain = driven @ driven.T / (2 - 2 * np.outer(poles, poles))
        cross = (crossed - plain).imag[:, :p]
        P = np.block([[(crossed + plain).real, cross], [cross.T, (crossed - plain).real[:p, :p]]])
        right = self.right[:, np.r_[:p, 2 * p : len(P), p : 2 * p]]
        return right @ P @ right.T

    @cached_property
    def _conditions(self) -> Array:
        return np.abs(self.left).max(axis=1)

    def solve_rest(self, C: Array, B: Array, points: ComplexArray) -> ComplexArray:
        """C (point I − rest)⁻¹ B as (point, output, input), by back substitution."""
        T, U = self._schur
        into, out = U.conj().T @ B, C @ U
        result = np.empty((len(points), len(C), B.shape[1]), complex)
        # Solving from the narrower side is cheaper; reversing the states keeps Tᵀ upper triangular.
        narrow_output = len(C) < B.shape[1]
        if narrow_output:
            T, into, out = np.ascontiguousarray(T.T[::-1, ::-1]), out.T[::-1], into.T[:, ::-1]
        batch = max(16, _VALUES_A_BATCH // max(1, into.size))
        for start in range(0, len(points), batch):
            part = np.tensordot(out, _back_substitute(T, into, points[start : start + batch]), 1)
            result[start : start + batch] = part.transpose(
                (2, 1, 0) if narrow_output else (2, 0, 1)
            )
        return result

    @cached_property
    def _schur(self) -> tuple[ComplexArray, ComplexArray]:
        return scipy.linalg.schur(self.rest, output="complex")


def modal_form(A: Array) -> ModalForm:
    """The modal form of a matrix whose states are well scaled."""
    if len(A) > FEW_STATES:
        poles, vectors = np.linalg.eig(A)
        if form := _if_accurate(A, poles, vectors, A[:, :0]):
            return form
        poles, duals, vectors = scipy.linalg.eig(A, left=True)
        apart = np.abs(np.sum(duals.conj() * vectors, axis=0)) > 4 / _WORST_CONDITION
        spanned = _real_columns(poles[apart], duals[:, apart])
        others = np.linalg.qr(spanned, mode="complete")[0][:, spanned.shape[1] :]
        if form := _if_accurate(A, poles[apart], vectors[:, apart], others):
            return form
    return ModalForm(np.zeros(0, complex), np.zeros(0), A, np.eye(len(A)), np.eye(len(A)))


def _real_columns(poles: ComplexArray, vectors: ComplexArray) -> Array:
    upper = vectors[:, poles.imag > 0]
    return np.hstack([upper.real, upper.imag, vectors[:, poles.imag == 0].real])


def _if_accurate(
    A: Array, poles: ComplexArray, vectors: ComplexArray, others: Array
) -> ModalForm | None:
    right = np.hstack([_real_columns(poles, vectors), others])
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(left).max() < _WORST_CONDITION:
        return None
    rest = left[len(poles) :] @ A @ others
    pairs = poles[poles.imag > 0].astype(complex)
    return ModalForm(pairs, poles[poles.imag == 0].real, rest, right, left)


class Resolvent:
    """C (point I − A)⁻¹ B for well-scaled states."""

    def __init__(self, A: Array, B: Array, C: Array) -> None:
        self.A, self.B, self.C, self.form = A, B, C, modal_form(A)
        self.modal_B, self.modal_C = self.form.left @ B, C @ self.form.right
        self._squares = [A]

    def outputs(self, rows: Any) -> "Resolvent":
        fewer = copy.copy(self)
        fewer.C, fewer.modal_C = self.C[rows], self.modal_C[rows]
        return fewer

    def square(self, times: int) -> Array:
        """A, squared so many times. The squares are kept, since every source needs them."""
        while len(self._squares) <= times:
            square = self._squares[-1] @ self._squares[-1]
            # Numbers that underflow would slow every later product.
            self._squares.append(np.where(np.abs(square) < 1e-60, 0.0, square))
        return self._squares[times]

    def __call__(
        self, points: ComplexArray, outputs: Any = slice(None), inputs: Any = slice(None)
    ) -> ComplexArray:
        """As (point, output, input), for the rows and columns given. It is NaN at a pole."""
        form, B, C = self.form, mixed(self.modal_B, inputs), self.modal_C[outputs]
        result = np.zeros((len(points), len(C), B.shape[1]), complex)
        if not result.size:
            return result
        with np.errstate(divide="ignore", invalid="ignore"):
            if form.simple:
                fractions = form.fractions(points)
                parts = np.vstack([fractions.real, fractions.imag])
                batch = max(1, _VALUES_A_BATCH // (B.size + len(parts) * B.shape[1]))
                for start in range(0, len(C), batch):
                    rows = slice(start, start + batch)
                    residues = form.residues(C[rows].T[:, :, None], B[:, None])
                    sums = parts @ residues.reshape(form.simple, -1)
                    sums = sums.reshape(2, len(points), -1, B.shape[1])
                    result[:, rows].real, result[:, rows].imag = sums
            if len(form.rest):
                result += form.solve_rest(C[:, form.simple :], B[form.simple :], points)
        return result


def mixed(matrix: Array, inputs: Any) -> Array:
    """Some of a matrix's columns, by their index, or the combinations that a matrix gives."""
    return matrix @ inputs if np.ndim(inputs) == 2 else matrix[..., inputs]


def _back_substitute(T: ComplexArray, B: ComplexArray, z: ComplexArray) -> ComplexArray:
    """(z I − T)⁻¹ B as (state, column, frequency), with most of the work in matrix products."""
    n = len(T)
    X = np.empty((n, B.shape[1], len(z)), complex)
    X[:] = B[:, :, None]
    flat = X.reshape(n, -1)
    for stop in range(n, 0, -_ROWS_A_BLOCK):
        start = max(0, stop - _ROWS_A_BLOCK)
        if stop < n:
            flat[start:stop] += T[start:stop, stop:] @ flat[stop:]
        for i in range(stop - 1, start - 1, -1):
            flat[i] += T[i, i + 1 : stop] @ flat[i + 1 : stop]
            X[i] *= 1 / (z - T[i, i])
    return X
