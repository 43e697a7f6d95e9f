"""What Welch's method makes of a system's spectra, with the resonances smeared by its window."""

import math

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.models.systems import LinearSystem, doubling_sum
from backforce.records.welch import hann, window_correlation

_LONGEST_MEMORY = 10  # In segments: an undamped mode has only a record's time to grow.


def _correlations(system: LinearSystem, lags: int) -> Array:
    """[lag from 0, output, output] under unit white inputs."""
    B, C, D = system.B[0], system.C, system.D[0]
    radius = max(float(np.abs(system.poles).max()), 0.5)
    A = system.A * min(1.0, (1 - 1 / (_LONGEST_MEMORY * lags)) / radius)
    P = doubling_sum(A, B @ B.T, (8 * _LONGEST_MEMORY * lags).bit_length())
    # Each power of A is a stride's multiple times a remainder, so few products suffice.
    stride = math.isqrt(lags) + 1
    near, far, leap = [A @ P @ C.T + B @ D.T], [C], np.linalg.matrix_power(A, stride)
    for _ in range(stride - 1):
        near.append(A @ near[-1])
        far.append(far[-1] @ leap)
    later = (np.array(far)[:, None] @ np.array(near)).reshape(-1, len(C), len(C))
    return np.concatenate([[C @ P @ C.T + D @ D.T], later[: lags - 1]])


def smeared_spectra(system: LinearSystem, segment: int) -> ComplexArray:
    """The expected [line, output, output] of Hann segments, where white noise has its variance."""
    overlap = window_correlation(hann(segment))
    overlap /= overlap[0]
    overlap[0] = 0.5
    half = np.fft.rfft(_correlations(system, segment) * overlap[:, None, None], axis=0)
    return half + half.conj().mT
