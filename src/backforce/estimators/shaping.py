"""Shaping filters: discrete systems that turn unit white noise into one coloured signal."""

import math
from functools import lru_cache

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.estimators.processes import Process, continuous_process, sampled_noise
from backforce.models.priors import Coloured, at_rate
from backforce.models.quadrature import nodes_and_weights
from backforce.models.signals import RandomWalk
from backforce.models.spectra import Spectrum
from backforce.models.structure import StateSpace

_WARPS = 16


def prior_shaper(prior: RandomWalk | Process | Coloured, sample_rate: float) -> StateSpace:
    """The samples of a force with this prior. Only a `Coloured` one has feedthrough."""
    if isinstance(prior, RandomWalk):
        one = np.ones((1, 1))
        return StateSpace(one, prior.std * one, one, 0 * one)
    if isinstance(prior, Coloured):
        lowest = _lowest_of_note(prior.psd, sample_rate)
        A, B, C, D = autoregression(prior.psd, prior.order, sample_rate, lowest)
        std = at_rate(prior, sample_rate).std
        return StateSpace(A, std * B, C, std * D)
    process = continuous_process(prior)
    step, noise = sampled_noise(process.A, process.B, sample_rate)
    return StateSpace(step, noise, process.C, np.zeros((1, noise.shape[1])))


def _lowest_of_note(spectrum: Spectrum, sample_rate: float) -> float:
    """The frequency below which a hundredth of the power lies."""
    nodes, weights = nodes_and_weights(spectrum.panels(sample_rate / 2))
    power = np.cumsum(weights * spectrum(nodes))
    return float(nodes[np.searchsorted(power, power[-1] / 100)])


@lru_cache(maxsize=32)
def autoregression(spectrum: Spectrum, order: int, sample_rate: float, lowest: float) -> StateSpace:
    """A stable filter whose output has about this PSD, divided by its variance.

    It is a Yule-Walker fit on a warped frequency axis, since a plain one spends its few poles on
    the top octaves. The warp is the one that fits best from `lowest` hertz up, judged half on an
    even and half on a logarithmic axis.
    """
    nyquist = sample_rate / 2
    grid = np.append(
        np.linspace(0, np.pi, 1025)[1:], np.pi * np.geomspace(lowest / nyquist, 1, 1024)
    )
    wanted = spectrum(grid * nyquist / np.pi) * nyquist / spectrum.variance(sample_rate)

    def misfit(fit: tuple[float, Array, float]) -> float:
        warp, weights, variance = fit
        delays = np.exp(-1j * np.outer(_warped(grid, warp), np.arange(1, order + 1)))
        fitted = variance / np.abs(1 - delays @ weights) ** 2
        return float(np.mean(wanted / fitted + np.log(fitted)))  # Itakura and Saito's distance.

    fits = [_yule_walker(spectrum, order, sample_rate, 1 - 0.7**k) for k in range(_WARPS)]
    return _warped_filter(*min(fits, key=misfit))


def _warped(angles: Array, warp: float) -> Array:
    """The phase lag of the all-pass (z⁻¹ − warp) / (1 − warp z⁻¹), which stands in for a delay."""
    return angles + 2 * np.arctan2(warp * np.sin(angles), 1 - warp * np.cos(angles))


def _yule_walker(
    spectrum: Spectrum, order: int, sample_rate: float, warp: float
) -> tuple[float, Array, float]:
    """The warp, the weights of the delays, and the variance of what they do not predict."""
    nyquist = sample_rate / 2
    edges = _warped(spectrum.panels(nyquist) * np.pi / nyquist, warp)
    angles, widths = nodes_and_weights(np.union1d(edges, np.linspace(0, np.pi, 65)))
    levels = (
        spectrum(_warped(angles, -warp) * nyquist / np.pi)
        * nyquist
        / spectrum.variance(sample_rate)
    )
    covariance = np.cos(np.outer(np.arange(order + 1), angles)) @ (levels * widths) / np.pi
    # A white floor 80 dB down keeps the fit to a band-limited PSD well posed.
    covariance[0] *= 1 + 1e-8
    weights = scipy.linalg.solve_toeplitz(covariance[:-1], covariance[1:])
    return warp, weights, float(covariance[0] - weights @ covariance[1:])


def _warped_filter(warp: float, weights: Array, variance: float) -> StateSpace:
    """The inverse of 1 − Σ weights[k] Dᵏ⁺¹, where D is the all-pass."""
    order, gain = len(weights), math.sqrt(1 - warp**2)
    # Row k takes [states, input] to the output of k all-passes in a chain.
    taps = np.eye(1, order + 1, order)
    for k in range(order):
        taps = np.vstack([taps, gain * np.eye(1, order + 1, k) - warp * taps[-1]])
    step = warp * np.eye(order, order + 1) + gain * taps[:-1]
    residual = taps[0] - weights @ taps[1:]
    C, D = -residual[None, :-1] / residual[-1], np.array([[math.sqrt(variance) / residual[-1]]])
    return StateSpace(step[:, :-1] + step[:, -1:] @ C, step[:, -1:] @ D, C, D)
