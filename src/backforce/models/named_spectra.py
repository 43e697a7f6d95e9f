"""The spectra of wind and waves that a PSD formula may name: one-sided, per hertz, at f in Hz."""

import math
from functools import cache

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.models.quadrature import nodes_and_weights

# About 70.8. It makes the variance exactly std².
_VON_KARMAN = (2 * math.sqrt(math.pi) * math.gamma(1 / 3) / math.gamma(5 / 6)) ** 2


def kaimal(f: Array, *, speed: float, length: float, std: float = 1.0) -> Array:
    """Turbulence with the integral scale `length` (m) in a mean wind of `speed` (m/s)."""
    time = length / speed
    return 4 * std**2 * time / (1 + 6 * f * time) ** (5 / 3)


def von_karman(f: Array, *, speed: float, length: float, std: float = 1.0) -> Array:
    """Turbulence along the wind, with the same arguments as `kaimal`."""
    time = length / speed
    return 4 * std**2 * time / (1 + _VON_KARMAN * (f * time) ** 2) ** (5 / 6)


def jonswap(
    f: Array,
    *,
    period: float,
    height: float | None = None,
    std: float | None = None,
    gamma: float = 3.3,
) -> Array:
    """A sea of the peak `period` (s) and the significant `height`, which is 4 `std`."""
    if height is not None and std is not None:
        raise InputError("give jonswap() a height or a std, which is a quarter of it, not both")
    size = height / 4 if height else std or 1.0
    return size**2 * period * _jonswap_shape(f * period, gamma) / _jonswap_area(gamma)


def _jonswap_shape(ratio: Array, gamma: float) -> Array:
    ratio = np.maximum(ratio, 0.01)  # It has long underflowed to zero there.
    peak = np.exp(-(((ratio - 1) / np.where(ratio <= 1, 0.07, 0.09)) ** 2) / 2)
    return ratio**-5 * np.exp(-1.25 * ratio**-4) * gamma**peak


@cache
def _jonswap_area(gamma: float) -> float:
    """Without its peak the shape has the area 1/5."""
    nodes, weights = nodes_and_weights(np.linspace(0, 2, 41))
    return 0.2 + float(weights @ (_jonswap_shape(nodes, gamma) - _jonswap_shape(nodes, 1.0)))


NAMED_SPECTRA = {spectrum.__name__: spectrum for spectrum in (kaimal, von_karman, jonswap)}
