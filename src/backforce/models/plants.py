"""What lies between a structure's responses and a record: the sensors' gains and their timing."""

import numpy as np
import scipy.linalg

from backforce.arrays import Array, ComplexArray, Mask
from backforce.models.structure import StateSpace
from backforce.models.systems import LinearSystem


def plant_matrices(system: StateSpace, gains: Array, known: Mask) -> StateSpace:
    """From [loads, sensor noises] to [sensors, known forces, unknown forces, the other outputs].

    The system's first outputs are the sensors, with these gains, and its first inputs the forces.
    """
    A, B, C, D = system
    (n, loads), sensors = B.shape, len(gains)
    forces = np.eye(len(known), loads)
    C = np.vstack([gains[:, None] * C[:sensors], np.zeros((len(known), n)), C[sensors:]])
    D = np.vstack([gains[:, None] * D[:sensors], forces[known], forces[~known], D[sensors:]])
    B = np.hstack([B, np.zeros((n, sensors))])
    return StateSpace(A, B, C, np.hstack([D, np.eye(len(D), sensors)]))


def delayed_rows(system: StateSpace, delays: Array) -> tuple[Array, Array]:
    """C and D of the first outputs of a continuous system, each so many seconds ago.

    The loads count as constant over that time, which keeps the resonances and static gains exact.
    """
    A, B, C, D = system
    C, D, n = C[: len(delays)].copy(), D[: len(delays)].copy(), len(A)
    balanced, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    for row in np.flatnonzero(delays):
        # A mode that dies within the delay would grow without bound backwards in time.
        if delays[row] * -np.diag(A).min() > 20:
            continue
        block = np.pad(balanced, ((1, 0), (1, 0)))
        size = np.abs(C[row] * scales).max() or 1.0
        block[0, 1:] = C[row] * scales / size
        integral = scipy.linalg.expm(-delays[row] * block)[0, 1 : n + 1] * size / scales
        C[row] += integral @ A
        D[row] += integral @ B
    return C, D


def continuous_response(system: StateSpace, frequencies: Array, rate: float) -> ComplexArray:
    """D + C (sI − A)⁻¹ B at frequencies in hertz, as (frequency, output, input).

    The bilinear map s = 2 rate (z − 1) / (z + 1) gives a discrete system of just that response.
    """
    A, B, C, D = system
    balanced, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    inverse = np.linalg.inv(2 * rate * np.eye(len(A)) - balanced) * scales[:, None] / scales
    step, driven = 4 * rate * inverse - np.eye(len(A)), inverse @ B
    mapped = LinearSystem(step, driven[None], 4 * rate * C @ inverse, (D + C @ driven)[None], rate)
    return mapped.response(np.arctan(np.pi * frequencies / rate) * rate / np.pi)
