"""Priors that are processes in continuous time, sampled exactly, alone or with the structure."""

import math

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.models.priors import Periodic, Resonant
from backforce.models.signals import Matern
from backforce.models.structure import StateSpace
from backforce.models.systems import powers_of_two

Process = Matern | Resonant | Periodic

_NODES = 10
_TAYLOR_TERMS = 20
# Directions of the noise below this share of each state's own are left out.
_NEGLIGIBLE = 1e-8


def continuous_process(prior: Process) -> StateSpace:
    """From white noise of unit intensity to the force, with every state in newtons."""
    if isinstance(prior, Periodic):
        parts = [continuous_process(part) for part in prior.parts]
        A, B = (scipy.linalg.block_diag(*(part[i] for part in parts)) for i in (0, 1))
        return StateSpace(A, B, np.hstack([part.C for part in parts]), np.zeros((1, len(parts))))
    if isinstance(prior, Resonant):
        w, ratio = 2 * np.pi * prior.frequency, prior.damping
        A, gain = w * np.array([[-2 * ratio, -1.0], [1.0, 0.0]]), math.sqrt(4 * ratio * w)
    else:
        # A Matérn process is white noise through ν + 1/2 equal lags.
        more, rate = round(prior.smoothness - 0.5), math.sqrt(2 * prior.smoothness) / prior.length
        A = rate * (np.eye(more + 1, k=-1) - np.eye(more + 1))
        gain = math.sqrt(2 * rate * 4**more / math.comb(2 * more, more))
    n = len(A)
    return StateSpace(A, prior.std * gain * np.eye(n, 1), np.eye(1, n, n - 1), np.zeros((1, 1)))


def sampled_with(A: Array, load: Array, process: StateSpace, rate: float) -> tuple[Array, Array]:
    """One step of [x, the process's states], where ẋ = A x + load × the process's output.

    Returns the columns of the transition that belong to the process, and a root of the noise.
    """
    n = len(A)
    joint = scipy.linalg.block_diag(A, process.A)
    joint[:n, n:] = np.outer(load, process.C)
    step, noise = sampled_noise(joint, np.pad(process.B, ((n, 0), (0, 0))), rate)
    return step[:, n:], noise


def sampled_noise(A: Array, B: Array, rate: float) -> tuple[Array, Array]:
    """exp(Ah), and E with E Eᵀ = ∫ exp(At) B Bᵀ exp(At)ᵀ dt over one step h.

    Van Loan's block exponential overflows on a stiff A, and gives only the square of E. Here
    Gauss's rule gives E for a short step, which is then doubled.
    """
    M, (scales, _) = scipy.linalg.matrix_balance(A / rate, permute=False, separate=True)
    halvings = max(0, math.frexp(np.linalg.norm(M, 1))[1] + 1)
    M = M / 2**halvings
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    term, responses = B / scales[:, None], np.zeros((*B.shape, _NODES))
    for power in range(_TAYLOR_TERMS):
        responses += term[:, :, None] * ((nodes + 1) / 2) ** power
        term = M @ term / (power + 1)
    noise = (responses * np.sqrt(weights / 2 / rate / 2**halvings)).reshape(len(A), -1)
    step, noise = scipy.linalg.expm(M), _narrowed(noise)
    for _ in range(halvings):
        step, noise = step @ step, _narrowed(np.hstack([noise, step @ noise]))
    return step * scales[:, None] / scales, noise * scales[:, None]


def _narrowed(root: Array) -> Array:
    """A root of the same covariance with the fewest columns."""
    sizes = powers_of_two(np.abs(root).max(axis=1))
    _, strengths, directions = np.linalg.svd(root / sizes[:, None], full_matrices=False)
    return root @ directions[strengths > _NEGLIGIBLE * strengths[0]].T
