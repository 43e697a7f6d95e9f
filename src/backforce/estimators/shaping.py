"""Shaping filters: discrete systems that turn unit white noise into one coloured signal."""

import math

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.models.signals import Matern, RandomWalk
from backforce.models.spectra import Spectrum
from backforce.models.structure import StateSpace
from backforce.models.systems import covariance_root


def prior_shaper(prior: RandomWalk | Matern, sample_rate: float) -> StateSpace:
    if isinstance(prior, RandomWalk):
        one = np.ones((1, 1))
        return StateSpace(one, prior.std * one, one, 0 * one)
    order = round(prior.smoothness + 0.5)
    # The Matérn process is white noise through `order` equal lags. With time in units of
    # 1/λ, λ = √(2ν)/length, this chain's exponential and its integrals are known exactly.
    step = math.sqrt(2 * prior.smoothness) / (prior.length * sample_rate)
    A = np.zeros((order, order))
    for k in range(order):
        A += math.exp(-step) * step**k / math.factorial(k) * np.eye(order, k=-k)
    Q = _lag_chain_covariance(order, step)
    scale = prior.std / math.sqrt(_lag_chain_covariance(order, np.inf)[-1, -1])
    return StateSpace(
        A, scale * covariance_root(Q), np.eye(1, order, order - 1), np.zeros((1, order))
    )


def _lag_chain_covariance(order: int, time: float) -> Array:
    """∫ h hᵀ dt up to `time`, where hᵢ = tⁱ exp(−t) / i! is the i-th lag's impulse response."""
    from scipy.special import comb, gammainc

    i, j = np.indices((order, order))
    return comb(i + j, i) / 2.0 ** (i + j + 1) * gammainc(i + j + 1, 2 * time)


def autoregression(spectrum: Spectrum, order: int, sample_rate: float) -> StateSpace:
    """The unit-variance Yule-Walker fit: always stable, and exact in its first `order` lags."""
    covariance = spectrum.autocovariance(sample_rate, order + 1)
    correlation = covariance / (covariance[0] or 1.0)
    # A white floor 80 dB down keeps the fit to a band-limited PSD well posed.
    correlation[1:] *= 1 - 1e-8
    correlation[0] = 1.0
    weights = scipy.linalg.solve_toeplitz(correlation[:-1], correlation[1:])
    surprise = math.sqrt(1 - weights @ correlation[1:])
    A = np.vstack([weights, np.eye(order - 1, order)])
    return StateSpace(A, surprise * np.eye(order, 1), weights[None], np.full((1, 1), surprise))
