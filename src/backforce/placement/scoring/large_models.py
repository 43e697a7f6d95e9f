"""The optimal filter of one layout by LAPACK, for models that outgrow the lanes' cache."""

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.models.systems import covariance_root

_SETTLED = 1e-7


def posterior_root(dynamics: Array, rows: Array, certainty: Array, doublings: int) -> Array | None:
    """A root of the error covariance of [u, x], as in `kernels.placement`; None if it diverges."""
    inputs, (states, width) = len(certainty), dynamics.shape
    stacked = np.vstack([np.eye(inputs, width) * certainty[:, None], rows])
    R = np.asarray(np.linalg.qr(stacked, mode="r"))
    if not np.diag(R)[:inputs].all():
        return None
    # u = unknown (w − R[:inputs, inputs:] x) for unit white noise w.
    unknown = scipy.linalg.solve_triangular(R[:inputs, :inputs], np.eye(inputs))
    through, seen = unknown @ R[:inputs, inputs:], R[inputs:, inputs:]
    noise = dynamics[:, :inputs] @ unknown
    A = dynamics[:, inputs:] - dynamics[:, :inputs] @ through
    with np.errstate(all="ignore"):
        P = _doubled(A, noise @ noise.T, seen, doublings)
    if P is None:
        return None
    try:
        prior = np.linalg.cholesky(P + np.diag(1e-13 * np.diag(P)))
    except np.linalg.LinAlgError:
        prior = covariance_root(P)
    # (I + SᵀS)^(-1/2), from the few singular values of S.
    _, strengths, directions = np.linalg.svd(seen @ prior, full_matrices=False)
    root = prior + (prior @ directions.T * (1 / np.hypot(1, strengths) - 1)) @ directions
    return np.block([[unknown, -through @ root], [np.zeros((states, inputs)), root]])


def _doubled(A: Array, P: Array, seen: Array, doublings: int) -> Array | None:
    """P = H + A (P⁻¹ + Γ)⁻¹ Aᵀ from P = H, with Γ = seenᵀ seen.

    While Γ has a low rank it stays factored, which makes the first doublings far cheaper.
    """
    information, identity = None, np.eye(len(A))
    for _ in range(doublings):
        try:
            if information is None and 3 * len(seen) < len(A):
                shared = seen @ P
                whiten = np.linalg.inv(np.linalg.cholesky(np.eye(len(seen)) + shared @ seen.T))
                shared, later = whiten @ shared, whiten @ seen @ A
                step, left = A - shared.T @ later, P - shared.T @ shared
                seen = np.vstack([seen, later])
            else:
                information = seen.T @ seen if information is None else information
                inverse = _inverse(identity + P @ information)
                step, left = inverse @ A, inverse @ P
                gained = A.T @ (information @ step)
                information = information + (gained + gained.T) / 2
        except np.linalg.LinAlgError:
            return None
        added = A @ left @ A.T
        P, A = P + (added + added.T) / 2, A @ step
        if (size := np.vdot(A, A)) < _SETTLED:
            return P
        if not size < 1e60:
            return None
    return None


def _inverse(matrix: Array) -> Array:
    """NumPy solves for the identity, which is half as much work again."""
    factors, pivots, singular = scipy.linalg.lapack.dgetrf(matrix.T, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError
    return scipy.linalg.lapack.dgetri(factors, pivots, 64 * len(matrix), overwrite_lu=True)[0].T
