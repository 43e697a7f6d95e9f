"""A load's prior as a few of the filter's variables, which also give its shape within a step."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.estimators.shaping import prior_shaper
from backforce.models.discretise import Hold
from backforce.models.signals import Matern, Prior, RandomWalk, White
from backforce.models.systems import covariance_root, stationary_covariance
from backforce.nonlinear.models.load_shapes import in_powers, step_nodes, unknown_weights

_DEGREE, _NODES = 3, 24
# A step's mean load and its slope get variables of their own. Higher terms hardly move a structure.
_OWN_TERMS = 2


class Process(NamedTuple):
    """z[k+1] = transition z + noise_root w, from z[0] = initial_root w, with unit white w.

    The variable numbered `sample` is the load. `shape` takes z to the powers of its polynomial.
    """

    transition: Array
    noise_root: Array
    initial_root: Array
    sample: int
    shape: Array


def triangle(root: Array) -> Array:
    """The lower triangle with the same square, root rootᵀ."""
    wide = np.pad(root, ((0, 0), (0, max(len(root) - root.shape[1], 0))))
    upper = np.linalg.qr(wide.T).R
    return upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)


@lru_cache(maxsize=64)
def prior_process(prior: Prior, sample_rate: float, hold: Hold, samples: int) -> Process:
    """A prior that is not continuous in time is shaped by as many `samples`."""
    if hold == "band-limited" and isinstance(prior, Matern):
        return _continuous(*_matern(prior, sample_rate))
    process = _discrete(prior, sample_rate)
    return process if hold == "zero-order" else _shaped(process, unknown_weights(hold, samples))


def _discrete(prior: Prior, sample_rate: float) -> Process:
    """The load is the last variable."""
    if isinstance(prior, White | RandomWalk):
        std = np.full((1, 1), float(prior.std))
        A = np.full((1, 1), float(isinstance(prior, RandomWalk)))
        return Process(A, std, std, 0, np.ones((1, 1)))
    A, B, C, D = prior_shaper(prior, sample_rate)
    if D.any() or not np.array_equal(C[0], np.eye(len(A))[-1]):
        A, B = np.pad(np.vstack([A, C]), ((0, 0), (0, 1))), np.vstack([B, D])
    initial = triangle(covariance_root(stationary_covariance(A, B @ B.T)))
    return Process(A, triangle(B), initial, len(A) - 1, np.eye(len(A))[-1:])


def _shaped(process: Process, weights: Array) -> Process:
    """The process runs ahead of the structure, and further variables keep its earlier samples."""
    order, earlier = len(process.transition), weights.shape[1] - 1
    transition = np.eye(order + earlier, k=-1)
    transition[:order, :order] = process.transition
    noise, initial = (np.pad(root, (0, earlier)) for root in process[1:3])
    for _ in range(earlier):
        initial = triangle(np.hstack([transition @ initial, noise]))
    shape = np.pad(weights[:, ::-1], ((0, 0), (order - 1, 0)))
    return Process(transition, noise, initial, order + earlier // 2, shape)


def _matern(prior: Matern, sample_rate: float) -> tuple[Array, Array]:
    """ṡ = A s + B w for time in samples, where the load is the last of s."""
    order = round(prior.smoothness + 0.5)
    A = (np.eye(order, k=-1) - np.eye(order)) * math.sqrt(2 * prior.smoothness)
    A, B = A / (prior.length * sample_rate), np.eye(order, 1)
    variance = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)[-1, -1]
    return A, B * prior.std / math.sqrt(variance)


def _continuous(A: Array, B: Array) -> Process:
    """The variables are unit ones for what the coming step's noise does, then the state s.

    The step's polynomial is the load's projection, so load and structure are sampled jointly.
    """
    order = len(A)
    times, weights, projection = step_nodes(_NODES, _DEGREE)
    decay = scipy.linalg.expm(A * times[:, None, None])
    # Noise at time t shows in the next state, and in the load from t to the step's end.
    later = times[:, None] + np.outer(1 - times, times)
    loads = (scipy.linalg.expm(A * np.outer(1 - times, times)[..., None, None]) @ B)[:, :, -1]
    basis = np.polynomial.legendre.legvander(2 * later - 1, _DEGREE) * (
        2 * np.arange(_DEGREE + 1) + 1
    )
    terms = np.einsum("t,s,tsn,tsw->ntw", 1 - times, weights, basis, loads)
    effects = np.vstack([(decay[::-1] @ B).transpose(1, 0, 2), terms]) * np.sqrt(weights)[:, None]
    own = order + _OWN_TERMS
    root = triangle(effects.reshape(len(effects), -1))[:, :own]
    transition = np.zeros((own + order,) * 2)
    transition[own:] = np.hstack([root[:order], scipy.linalg.expm(A)])
    stationary = covariance_root(scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T))
    return Process(
        transition,
        np.diag(np.arange(own + order) < own).astype(float),
        scipy.linalg.block_diag(np.eye(own), triangle(stationary)),
        own + order - 1,
        in_powers(np.hstack([root[order:], projection @ decay[:, -1]])),
    )
