"""A causal discrete model of a structure whose loads are smooth between samples.

With the step h and z = exp(sh), the exact response (sI − A)⁻¹ B is the sum of

    (zI − exp(Ah))⁻¹ h exp(Ah) B,

which has every resonance exactly, and a remainder R(s) that has none below half the sample rate.
R is matched exactly at 0 Hz. For forces its slope there is matched too, and its course above is
fitted, with the force's recent changes. Without those a velocity errs by (ωh)² / 12.
"""

import math

import numpy as np
import scipy.linalg

from backforce.arrays import Array

# The poles of the lags that remember a force.
LAGS = np.array([-0.8, -0.5])
BAND = 0.5
NODES = 6
_TAYLOR_TERMS = 14


def band_limited(M: Array, B: Array, forces: int) -> tuple[Array, Array, Array, Array]:
    """A, B, Gx and Jx for dx/dt = M x + B u, with time in samples and M balanced.

    The first `forces` loads are remembered, in states that follow those of x.
    """
    n, loads = B.shape
    slow = _below_nyquist(M)
    step = scipy.linalg.expm(M)
    resonant = slow @ B
    driven = step @ resonant
    value, slope = _remainder_at_rest(M @ slow, resonant)
    # A mode above half the sample rate would alias, so it is left to the remainder whole.
    fast = slow + M @ slow - M
    static = np.linalg.solve(fast, B - resonant)
    value, slope = value + static, slope - np.linalg.solve(fast, static)
    if not len(LAGS):
        return step, driven, np.eye(n), value
    angles, weights = np.polynomial.legendre.leggauss(NODES)
    s = 1j * np.pi * BAND * (angles + 1) / 2
    z, identity = np.exp(s), np.eye(n)
    wanted = np.array(
        [
            np.linalg.solve(a * identity - M, B[:, :forces])
            - np.linalg.solve(b * identity - step, driven[:, :forces])
            - value[:, :forces]
            for a, b in zip(s, z, strict=True)
        ]
    ).reshape(len(s), -1)
    basis = (z[:, None] - 1) / (z[:, None] - LAGS) * (1 - LAGS)
    w = np.sqrt(weights)[:, None]
    sl = slope[:, :forces].ravel()
    lhs, rhs = w * (basis[:, 1:] - basis[:, :1]), w * (wanted - basis[:, :1] * sl)
    rest = np.linalg.lstsq(np.vstack([lhs.real, lhs.imag]), np.vstack([rhs.real, rhs.imag]))[0]
    Y = (np.vstack([sl - rest.sum(axis=0), rest]) * (1 - LAGS)[:, None]).reshape(
        len(LAGS), n, forces
    )
    value[:, :forces] += Y.sum(axis=0)
    return (
        scipy.linalg.block_diag(step, np.diag(np.repeat(LAGS, forces))),
        np.vstack([driven, np.kron((1 - LAGS)[:, None], np.eye(forces, loads))]),
        np.hstack([identity, *(-Y)]),
        value,
    )


def _below_nyquist(M: Array) -> Array:
    """The projector on the modes below half the sample rate, along the others."""
    T, U, count = scipy.linalg.schur(M, sort=lambda _, imag: abs(imag) < np.pi)
    if count in (0, len(M)):
        return np.eye(len(M)) * bool(count)
    low, high = slice(count), slice(count, None)
    X = scipy.linalg.solve_sylvester(T[low, low], -T[high, high], T[low, high])
    projector = U[:, low] @ (U[:, low].T + X @ U[:, high].T)
    # Modes that nothing couples stay uncoupled.
    return np.where(np.abs(projector) > 1e-13, projector, 0.0)


def _remainder_at_rest(M: Array, B: Array) -> tuple[Array, Array]:
    """R(0) and R′(0), by divided differences of exp, so that rigid modes are ordinary."""
    _, first, second, third = _phi_functions(M)
    value = B - np.linalg.solve(first, second @ B)
    return value, np.linalg.solve(first, second @ (B - value) - 2 * third @ B)


def _phi_functions(M: Array) -> list[Array]:
    """φₖ(M) = Σ Mʲ / (j + k)! for k = 0 to 3, at a sixteenth of a block exponential's cost."""
    halvings = max(0, math.frexp(np.linalg.norm(M, 1))[1] + 1)
    small, identity = M / 2**halvings, np.eye(len(M))
    phi = [0 * identity]
    for k in range(_TAYLOR_TERMS + 3, -1, -1):
        phi = [identity / math.factorial(k) + small @ phi[0], *phi[:3]]
    for _ in range(halvings):
        phi = [
            (phi[0] @ phi[k] + sum(phi[j] / math.factorial(k - j) for j in range(1, k + 1))) / 2**k
            for k in range(4)
        ]
    return phi
