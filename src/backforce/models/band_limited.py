"""A causal discrete model of a structure whose loads are smooth between samples.

With the step h and z = exp(sh), the exact response (sI − A)⁻¹ B is the sum of

    (zI − exp(Ah))⁻¹ h exp(Ah) B,

which has every resonance exactly, and a remainder R(s) that has none below half the sample rate.
R is taken as R(0) + R′(0) s. The second term, without which a velocity errs by (ωh)² / 12, needs
a load's rate of change, and so one more state. Forces get it, and ambient loads do not.
"""

import math

import numpy as np
import scipy.linalg

from backforce.arrays import Array

# At 0 the rate of change would be half a sample late. At −1 it would be on time, but never settle.
_LAG_POLE = -0.8
_TAYLOR_TERMS = 14


def band_limited(M: Array, B: Array, forces: int) -> tuple[Array, Array, Array, Array]:
    """A, B, Gx and Jx for dx/dt = M x + B u, with time in samples and M balanced.

    The first `forces` loads each add a state after those of x.
    """
    slow = _below_nyquist(M)
    step = scipy.linalg.expm(M)
    resonant = slow @ B
    driven = step @ resonant
    value, slope = _remainder_at_rest(M @ slow, resonant)
    # A mode above half the sample rate would alias, so it is left to the remainder whole.
    static = _at_rest(M, slow, B - resonant)
    value, slope = value + static, slope - _at_rest(M, slow, static)
    # The lag's state w follows the force, and (1 − pole) (u − w) is the force's rate of change.
    on_change = (1 - _LAG_POLE) * slope[:, :forces]
    value[:, :forces] += on_change
    return (
        scipy.linalg.block_diag(step, _LAG_POLE * np.eye(forces)),
        np.vstack([driven, (1 - _LAG_POLE) * np.eye(forces, B.shape[1])]),
        np.hstack([np.eye(len(M)), -on_change]),
        value,
    )


def without_aliases(M: Array, B: Array) -> tuple[Array, Array]:
    """The loads on the modes below half the sample rate, and the others' static response."""
    slow = _below_nyquist(M)
    return slow @ B, _at_rest(M, slow, B - slow @ B)


def _at_rest(M: Array, slow: Array, loads: Array) -> Array:
    """−M⁻¹ loads, for loads on the fast modes alone. The slow ones may be rigid."""
    return np.linalg.solve(slow + M @ slow - M, loads)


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
    phi: list[Array] = [0 * identity]
    for k in range(_TAYLOR_TERMS + 3, -1, -1):
        phi = [identity / math.factorial(k) + small @ phi[0], *phi[:3]]
    for _ in range(halvings):
        phi = [
            (phi[0] @ phi[k] + sum(phi[j] / math.factorial(k - j) for j in range(1, k + 1))) / 2**k
            for k in range(4)
        ]
    return phi
