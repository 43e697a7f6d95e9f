"""A load's prior as a few of the filter's variables, which also give its shape within a step."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import factorial

from backforce.arrays import Array
from backforce.estimators import processes
from backforce.estimators.processes import continuous_process, sampled_noise
from backforce.estimators.shaping import prior_shaper
from backforce.models.discretise import Hold
from backforce.models.signals import Prior, RandomWalk, White
from backforce.models.systems import covariance_root, stationary_covariance
from backforce.nonlinear.models.load_shapes import unknown_weights

_DEGREE = 3
# The noise of a step's first integrals gets its own variables. The rest hardly moves a structure.
_OWN_INTEGRALS = 2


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
def prior_process(prior: Prior, sample_rate: float, hold: Hold, samples: int | None) -> Process:
    """A prior that is not continuous in time is shaped by `samples`: see `unknown_weights`."""
    if hold == "band-limited" and isinstance(prior, processes.Process):
        A, B = _with_load_last(*continuous_process(prior)[:3])
        return _continuous(A / sample_rate, B / np.sqrt(sample_rate))
    process = _discrete(prior, sample_rate)
    return process if hold == "zero-order" else _shaped(process, unknown_weights(hold, samples))


def _discrete(prior: Prior, sample_rate: float) -> Process:
    """The load is the last variable."""
    if isinstance(prior, White | RandomWalk):
        std = np.full((1, 1), float(prior.std))
        A = np.full((1, 1), float(isinstance(prior, RandomWalk)))
        return Process(A, std, std, 0, np.ones((1, 1)))
    A, B, C, D = prior_shaper(prior, sample_rate)
    if D.any():
        A, B = np.pad(np.vstack([A, C]), ((0, 0), (0, 1))), np.vstack([B, D])
    else:
        A, B = _with_load_last(A, B, C)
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


def _with_load_last(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """The same system with its output in place of its last state."""
    basis = np.vstack([np.eye(len(A))[:-1], C])
    return basis @ A @ np.linalg.inv(basis), basis @ B


def _continuous(A: Array, B: Array) -> Process:
    """Of ṡ = A s + B w, for time in samples. The load is the last of s.

    The variables are unit ones for what the coming step's noise does, then s. The polynomial has
    the load's own repeated integrals over the step, so load and structure are sampled jointly.
    """
    order, powers = len(A), np.arange(_DEGREE + 1)
    integrated = np.eye(order + len(powers), k=-1)
    integrated[:order, :order] = A
    step, noise = sampled_noise(integrated, np.pad(B, ((0, len(powers)), (0, 0))), 1.0)
    own = order + _OWN_INTEGRALS
    ends = np.hstack([triangle(noise)[:, :own], step[:, :order]])
    of_powers = factorial(powers) / factorial(powers + powers[:, None] + 1)
    stationary = covariance_root(scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T))
    return Process(
        np.pad(ends[:order], ((own, 0), (0, 0))),
        np.diag(np.arange(own + order) < own).astype(float),
        scipy.linalg.block_diag(np.eye(own), triangle(stationary)),
        own + order - 1,
        np.linalg.solve(of_powers, ends[order:]),
    )
