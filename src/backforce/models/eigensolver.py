"""The lowest natural modes of mass and stiffness matrices, with checks that they are those.

It solves M φ = μ (K + σ M) φ. In this inverted form the low modes are the accurate ones, massless
freedoms give μ = 0, and the shift σ admits rigid modes. One shift resolves some ten decades of ω²,
so freedoms on a scale of their own, such as very large masses, get a shift of their own.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from backforce.arrays import Array
from backforce.errors import InputError, NumericalError, warn
from backforce.models.lanczos import Group, largest_eigenpairs
from backforce.models.mode_cache import cached
from backforce.models.sparse_factors import SparseFactors
from backforce.parallel.notices import LOGGER

_DENSE_UP_TO = 1200
_SLOW_FROM = 10_000
_BLOCK = 8
_EPSILON = np.finfo(float).eps
# Freedoms whose K/M lie this factor apart, with none between, are on different scales.
_GAP = 1e4
_WORST_RESIDUAL = 1e-5


class NaturalModes(NamedTuple):
    """ω² in ascending order, the mass-normalised shapes, and a σ that suits the highest."""

    squares: Array
    shapes: Array
    shift: float


def lowest_modes(M: Any, K: Any, count: int) -> NaturalModes:
    """There are fewer than `count` if the rest belong to supports or to massless motions."""
    loose = np.flatnonzero((M.diagonal() == 0) & (K.diagonal() == 0))
    if loose.size:
        raise InputError(
            f"degree of freedom {loose[0] + 1} has neither mass nor stiffness: remove it"
        )
    scales = _scales(M, K)
    shapes, shifts = _shapes(M, K, count, scales)
    squares, rounding, residuals = _measured(M, K, shapes, shifts)
    if (squares < -1e9 * rounding).any():
        raise InputError("the stiffness matrix is not positive semidefinite: check its signs")
    # A rigid mode is all rounding, so that is judged against the scale of most freedoms too.
    scale_shifts, below = np.transpose(scales)
    usual = scale_shifts[np.diff(below, prepend=0).argmax()]
    doubtful = (residuals > _WORST_RESIDUAL) | (rounding > 1e-3 * squares + 1e-2 * usual)
    squares[squares < rounding] = 0.0
    order = np.argsort(squares, kind="stable")
    if doubtful.any():
        warn(
            f"rounding may have spoilt mode {np.argmax(doubtful[order]) + 1} of the matrices, "
            "since parts of the model differ too much in stiffness or mass: make penalty links "
            "softer or replace them by constraints, or keep fewer modes"
        )
    largest = shapes[np.abs(shapes).argmax(axis=0), np.arange(shapes.shape[1])]
    return NaturalModes(squares[order], (shapes * np.sign(largest))[:, order], float(shifts[-1]))


def _scales(M: Any, K: Any) -> list[tuple[float, int]]:
    """A shift for each scale of K/M, ascending, and how many freedoms lie at it or below."""
    masses, springs = M.diagonal(), K.diagonal()
    both = np.flatnonzero((masses > 0) & (springs > 0))
    if not both.size:
        return [(1e-7 * springs.sum() / masses.sum() or 1.0, int(np.count_nonzero(masses)))]
    both = both[np.argsort(springs[both] / masses[both], kind="stable")]
    ratios = springs[both] / masses[both]
    unit = np.divide(1, np.sqrt(springs), out=np.zeros_like(springs), where=springs > 0)
    coupling = unit * (abs(K - scipy.sparse.diags_array(springs)) @ unit)
    scales: list[tuple[float, int]] = []
    below = int(np.count_nonzero(masses)) - len(both)
    for group in np.split(both, np.flatnonzero(ratios[1:] > _GAP * ratios[:-1]) + 1):
        typical = springs[group].sum() / masses[group].sum()
        # A huge number on the diagonal alone is a support, and its own mode means nothing.
        if scales and typical > _GAP**4 * scales[-1][0] and (coupling[group] < 1e-2).all():
            break
        below += len(group)
        scales.append((1e-7 * min(typical, np.median(springs[group] / masses[group])), below))
    return scales


def _shapes(M: Any, K: Any, count: int, scales: list[tuple[float, int]]) -> tuple[Array, Array]:
    """The shapes, and the shift by which each was found."""
    shapes, shifts = np.zeros((M.shape[0], 0)), np.zeros(0)
    # Massless freedoms or links may be so stiff that only a larger shift outweighs their rounding.
    overall = 1e-7 * K.diagonal().sum() / M.diagonal().sum()
    attempts = [*scales, *[(overall, scales[-1][1])] * bool(overall > 10 * scales[-1][0])]
    failure = None
    for shift, below in attempts:
        try:
            found = _rayleigh_ritz(M, K, _inverted_modes(M, K, shift, min(count, below)), shapes)
        except np.linalg.LinAlgError as error:
            failure = error
            continue
        last = below == scales[-1][1]
        if not last:
            sound = _measured(M, K, found, shift)[2] < 1e-3 * _WORST_RESIDUAL
            found = found[:, np.logical_and.accumulate(sound)]
        shapes, shifts = np.hstack([shapes, found]), np.append(shifts, [shift] * found.shape[1])
        if last or len(shifts) == count:
            return shapes, shifts
    raise InputError(
        "the stiffness matrix is not positive semidefinite, or a massless part is free to "
        "move: check its signs and the supports"
    ) from failure


def _rayleigh_ritz(M: Any, K: Any, vectors: Array, known: Array) -> Array:
    """The modes among these vectors, but for those `known`.

    This restores the higher modes' orthogonality, which the inversion blurs.
    """
    modal_masses = np.einsum("im,im->m", vectors, M @ vectors)
    finite = modal_masses > 100 * _EPSILON * modal_masses.max()
    vectors = vectors[:, finite] / np.sqrt(modal_masses[finite])
    if known.size:
        overlap = known.T @ (M @ vectors)
        vectors = (vectors - known @ overlap) @ np.linalg.svd(overlap)[2][len(overlap) :].T
    return vectors @ scipy.linalg.eigh(vectors.T @ (K @ vectors), vectors.T @ (M @ vectors))[1]


def _measured(M: Any, K: Any, shapes: Array, shifts: Array | float) -> tuple[Array, Array, Array]:
    """ω², what rounding K could change it by, and the relative residual of K φ = ω² M φ."""
    elastic, inertial, sizes = K @ shapes, M @ shapes, abs(K) @ np.abs(shapes)
    squares = np.einsum("im,im->m", shapes, elastic)
    rounding = _EPSILON * np.einsum("im,im->m", np.abs(shapes), sizes)
    shifted = np.abs(squares) + shifts
    unit = 1 / np.sqrt(K.diagonal()[:, None] + M.diagonal()[:, None] * shifted)
    residuals = np.linalg.norm(unit * (elastic - inertial * squares), axis=0)
    residuals /= np.linalg.norm(unit * (sizes + np.abs(inertial) * shifted), axis=0)
    return squares, rounding, residuals


def _equilibrated(M: Any, K: Any, shift: float) -> tuple[Any, Any, Any]:
    """A diagonal scaling, and M and K + σ M after it. The latter has ones on its diagonal."""
    shifted = K + shift * M
    unit = scipy.sparse.diags_array(1 / np.sqrt(shifted.diagonal()))
    return unit, (unit @ M @ unit).tocsr(), (unit @ shifted @ unit).tocsr()


def _inverted_modes(M: Any, K: Any, shift: float, count: int) -> Array:
    if (n := M.shape[0]) <= _DENSE_UP_TO or 6 * count > n:
        (unit, M, shifted), wanted = _equilibrated(M, K, shift), (n - count, n - 1)
        return unit @ scipy.linalg.eigh(M.toarray(), shifted.toarray(), subset_by_index=wanted)[1]
    solve = partial(_sparse_modes, M, K, shift, count)
    return solve() if n < _SLOW_FROM else cached((M, K), f"modes {shift}", count, solve)


def _sparse_modes(M: Any, K: Any, shift: float, count: int) -> Array:
    unit, M, shifted = _equilibrated(M, K, shift)
    factors = SparseFactors(abs(shifted) + abs(M))
    # Lanczos's method may miss some of more equal modes than its block has vectors.
    for block in (_BLOCK, count + _BLOCK):
        values, vectors = _lanczos(M, shifted, factors, count, block)
        if _none_skipped(M, shifted, factors, values, vectors, count):
            return unit @ vectors[:, :count]
    raise NumericalError(
        f"the eigen-solver keeps missing some of the lowest {count} modes: look for many equal or "
        "unconnected parts in the matrices, or export the modes from the finite-element program"
    )


def _lanczos(
    M: Any, shifted: Any, factors: SparseFactors, count: int, block: int
) -> tuple[Array, Array]:
    """The largest μ in descending order, and their vectors: more than `count` of them."""
    n = M.shape[0]
    _progress(n, f"factorising the matrices of {n:,} degrees of freedom")
    forward, backward = factors.solvers(shifted)
    found: list[Group] = []
    for group in largest_eigenpairs(lambda x: forward((M @ backward(x).T).T), n, count, block):
        found = [*found * bool(group.first), group]
        _progress(n // 10, f"{min(group.first + len(group.values), count)} of {count} found")
    values, vectors = np.hstack([g.values for g in found]), np.vstack([g.vectors for g in found])
    # Parts of one width round each column alike, however many there are.
    vectors = np.pad(vectors, ((0, -len(values) % _BLOCK), (0, 0)))
    parts = np.split(vectors, len(vectors) // _BLOCK)
    return values, np.vstack([backward(part) for part in parts])[: len(values)].T


def _none_skipped(
    M: Any, shifted: Any, factors: SparseFactors, values: Array, vectors: Array, count: int
) -> bool:
    """Sturm's test: K − λ M has as many negative eigenvalues as there are modes below λ."""
    _progress(M.shape[0], "checking that no mode was skipped")
    rounding = _EPSILON * np.einsum("im,im->m", np.abs(vectors), abs(shifted) @ np.abs(vectors))
    clear = values[1:] < values[:-1] * (1 - 1e-6 - 100 * rounding[1:])
    gaps = np.flatnonzero(clear & (values[1:] > 1e-13 * values[0])) + 1
    if not gaps.size:  # They are all equal, so any of them will do.
        return True
    below = gaps[min(int(np.searchsorted(gaps, count)), len(gaps) - 1)]
    level = 1 / np.sqrt(values[below - 1] * values[below])
    if factors.negative_eigenvalues(shifted - level * M) == below:
        return True
    # Of the modes that equal the last one wanted, some may be missing.
    first = gaps[gaps < count].max(initial=0)
    level = (1 - 5e-7 - 50 * rounding[first]) / values[first]
    return bool(factors.negative_eigenvalues(shifted - level * M) == first)


def _progress(size: int, text: str) -> None:
    if size >= _SLOW_FROM:
        LOGGER.info("modes: %s", text)


@dataclass(frozen=True, eq=False)
class StaticRemainder:
    """K⁻¹ less the lower modes' share; taking their inertia off first also relieves rigid ones."""

    M: Any
    K: Any
    lower_shapes: Array
    shift: float

    def __call__(self, loads: Array) -> Array:
        if len(loads) < _SLOW_FROM:
            return self._solved(loads)
        given, kind = (self.M, self.K, scipy.sparse.csr_array(loads)), self.lower_shapes.shape
        return cached(given, f"static {kind}", loads.shape[1], partial(self._solved, loads))

    def _solved(self, loads: Array) -> Array:
        Phi, (unit, _, shifted) = self.lower_shapes, _equilibrated(self.M, self.K, self.shift)
        forward, backward = SparseFactors(shifted).solvers(shifted)
        loads = loads - self.M @ (Phi @ (Phi.T @ loads))
        deflection = np.zeros_like(loads)
        for _ in range(10_000):
            previous = deflection
            rows = (unit @ (loads + self.shift * (self.M @ deflection))).T
            deflection = unit @ backward(forward(rows)).T
            deflection -= Phi @ (Phi.T @ (self.M @ deflection))
            if np.abs(deflection - previous).max() <= 1e-11 * np.abs(deflection).max():
                break
        return deflection
