"""The discrete linear system: the one type that structures, estimators and their errors share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.checks import frequency_list
from backforce.models.resolvent import FEW_STATES, Resolvent, mixed

# Poles closer than this to the unit circle never forget: their time constant is 1e7 samples.
MARGINAL = 1e-7

Index = slice | list[int] | IndexArray
Enough = Callable[[Array, Array, Array], bool]


def powers_of_two(sizes: Array) -> Array:
    """Scale factors near `sizes` that cause no rounding; 1 where a size is zero."""
    return np.where(sizes > 0, np.ldexp(1.0, np.frexp(sizes)[1]), 1.0)


def doubling_sum(A: Array, Q: Array, doublings: int, enough: Enough | None = None) -> Array:
    """Σ Aᵏ Q Aᵏᵀ over k < 2**doublings, or until `enough(sum, last addition, next power)`."""
    for _ in range(doublings):
        added = A @ Q @ A.T
        Q, A = Q + added, A @ A
        if enough and enough(Q, added, A):
            break
    return Q


def balancing_scales(A: Array, B: Array, C: Array) -> Array:
    """State units in which every state is about as easy to excite as to see.

    The gramians over a horizon of twice the state count supply the sizes, so that the result
    does not depend on the units that the states came in.
    """
    sizes = []
    for step, start in ((A, B), (A.T, C.T)):
        gramian = doubling_sum(step, start @ start.T, len(A).bit_length() + 1)
        sizes.append(np.sqrt(np.abs(np.diag(gramian))))
    return _scales_between(A, *sizes)


def _probed_sizes(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """The sizes that `balancing_scales` takes from the gramians, from the impulse response to one
    blend of the inputs and of the outputs. That costs a fifth as much."""
    forward, backward = (M @ np.cos(np.arange(M.shape[1]) ** 2.0)[:, None] for M in (B, C.T))
    for doubling in range(len(A).bit_length()):
        A = A @ A if doubling else A
        forward, backward = np.hstack([forward, A @ forward]), np.hstack([backward, A.T @ backward])
    return np.linalg.norm(forward, axis=1), np.linalg.norm(backward, axis=1)


def _scales_between(A: Array, reach: Array, sight: Array) -> Array:
    both = (reach > 0) & (sight > 0)
    typical = np.sqrt((reach * sight).max(initial=0.0)) or 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        one_sided = np.where(reach > 0, reach / typical, np.where(sight > 0, typical / sight, 1.0))
        scales = powers_of_two(np.where(both, np.sqrt(reach / sight), one_sided))
    # A state that is barely excited or barely seen would otherwise give A enormous entries.
    scaled = np.abs(A) * scales / scales[:, None] + np.eye(len(A))
    return scales * scipy.linalg.matrix_balance(scaled, permute=False, separate=True)[1][0]


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """x[k+1] = A x[k] + Σ B[j] u[k+j] and y[k] = C x[k] + Σ D[j] u[k+j], for j = 0 … delay.

    B and D have a leading axis of look-ahead taps, of length 1 for a causal system.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    sample_rate: float

    @property
    def delay(self) -> int:
        return len(self.D) - 1

    @cached_property
    def poles(self) -> ComplexArray:
        return np.linalg.eigvals(self.A).astype(complex)

    def outputs(self, rows: slice | ArrayLike) -> "LinearSystem":
        index = rows if isinstance(rows, slice) else np.asarray(rows, int)
        fewer = LinearSystem(self.A, self.B, self.C[index], self.D[:, index], self.sample_rate)
        if len(self.A) > FEW_STATES and "modal" in vars(self):
            resolvent, D = self.modal
            vars(fewer)["modal"] = resolvent.outputs(index), D[:, index]
        return fewer

    def driven_by(self, mixing: Array) -> "LinearSystem":
        """The system from new inputs v, with u = mixing v."""
        return LinearSystem(self.A, self.B @ mixing, self.C, self.D @ mixing, self.sample_rate)

    def balanced(self, *, roughly: bool = False) -> "LinearSystem":
        """The same transfer function in well-scaled states."""
        if not len(self.A):
            return self
        parts = self.A, _unit_columns(np.hstack(list(self.B))), _unit_columns(self.C.T).T
        s = _scales_between(self.A, *_probed_sizes(*parts)) if roughly else balancing_scales(*parts)
        A = self.A * s / s[:, None]
        return LinearSystem(A, self.B / s[:, None], self.C * s, self.D, self.sample_rate)

    def with_causal_state(self) -> "LinearSystem":
        """The same transfer function with look-ahead in D alone: the state holds only the past."""
        if not self.B[1:].any():
            return self
        B, D = np.zeros_like(self.B), self.D.copy()
        carried = self.B[-1]
        for j in range(self.delay - 1, -1, -1):
            D[j] += self.C @ carried
            carried = self.A @ carried + self.B[j]
        B[0] = carried
        return LinearSystem(self.A, B, self.C, D, self.sample_rate)

    def response(
        self,
        frequencies: ArrayLike,
        inputs: Index | Array | None = None,
        outputs: Index | None = None,
    ) -> ComplexArray:
        """The transfer function at frequencies in hertz, as (frequency, output, input).

        `inputs` may be a matrix from other signals to the inputs. It is NaN exactly at a pole.
        """
        z: ComplexArray = np.exp(2j * np.pi * frequency_list(frequencies) / self.sample_rate)
        rows = slice(None) if outputs is None else outputs
        columns = slice(None) if inputs is None else inputs
        resolvent, D = self.modal
        result, D = resolvent(z, rows, columns), mixed(D[:, rows], columns)
        result += np.tensordot(z[:, None] ** np.arange(len(D)), D, 1) if self.delay else D[0]
        return result

    @cached_property
    def modal(self) -> tuple[Resolvent, Array]:
        """The system as C (z I − A)⁻¹ B, in its modal states, and the taps that add to that."""
        system = self.with_causal_state().balanced(roughly=len(self.A) > FEW_STATES)
        return Resolvent(system.A, system.B[0], system.C), system.D


def _unit_columns(B: Array) -> Array:
    """B with each input in a unit of its own, so that no input's unit decides the balance."""
    sizes = np.abs(B).max(axis=0, initial=0.0)
    return B / powers_of_two(sizes)


def lasting_radius(A: Array) -> float:
    """The radius from which poles count as on the unit circle, for a balanced A.

    Rounding splits a double pole by 1e-8. A lone one is known far better, and may be just slow,
    as behind a nearly noise-free accelerometer.
    """
    poles, left, right = scipy.linalg.eig(A, left=True)
    near = np.abs(poles) >= 1 - MARGINAL
    overlap = np.abs(np.sum(left.conj() * right, axis=0))[near].min(initial=1.0)
    return 1 - float(np.clip(1e-12 * np.linalg.norm(A, 2) / max(overlap, 1e-16), 1e-11, MARGINAL))


def ordered_schur(A: Array, least_radius: float) -> tuple[Array, Array, int]:
    """The real Schur form T, U that starts with the poles of at least this radius; their count."""
    return scipy.linalg.schur(A, sort=lambda re, im: np.hypot(re, im) >= least_radius)


def independent_inputs(effects: Array) -> Array:
    """The fewest combinations of equal, independent inputs that have the same joint effect.

    Ten ambient loads on four modes act as four. Returns orthonormal columns, or the identity
    where nothing is saved, which keeps a sparse `effects` sparse.
    """
    count = effects.shape[1]
    if count <= 1:
        return np.eye(count)
    rows = effects / powers_of_two(np.abs(effects).max(axis=1))[:, None]
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    rank = max(1, int(np.count_nonzero(strengths > 1e-13 * strengths[0])))
    return np.eye(count) if rank == count else directions[:rank].T


def covariance_root(covariance: Array) -> Array:
    """F with F Fᵀ = covariance, accurate for every entry however the variances differ in size."""
    std = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    unit = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    return std[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def stationary_covariance(A: Array, Q: Array) -> Array:
    """P = A P Aᵀ + Q for a stable A, by doubling: a sum of positive terms, free of units."""

    def settled(P: Array, added: Array, _: Array) -> bool:
        return bool(np.all(np.abs(np.diag(added)) <= 1e-17 * np.abs(np.diag(P))))

    P = doubling_sum(A, Q, 64, settled)
    return (P + P.T) / 2
