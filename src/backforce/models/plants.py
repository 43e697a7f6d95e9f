"""What lies between a structure's responses and a record: the sensors' gains and their timing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from backforce.arrays import Array, ComplexArray, Mask
from backforce.models.resolvent import mixed
from backforce.models.structure import StateSpace
from backforce.models.systems import LinearSystem

_MOST_STEPS = 1000
_TAYLOR_TERMS = 19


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
    C, D = C[: len(delays)], D[: len(delays)]
    size = np.linalg.norm(scipy.linalg.matrix_balance(A, permute=False)[0], np.inf)
    # A mode that dies within a delay would grow beyond all bounds backwards in time.
    usable = (delays * -np.diag(A).min() < 20) & (np.abs(delays) * size < _MOST_STEPS)
    steps = int(np.abs(delays * usable).max() * size) + 1
    step = (-delays * usable / steps)[:, None]
    for _ in range(steps):
        integral = term = C * step
        for power in range(2, _TAYLOR_TERMS):
            term = term @ A * step / power
            integral = integral + term
        C, D = C + integral @ A, D + integral @ B
    return C, D


@dataclass(frozen=True, eq=False)
class ExactResponse:
    """The response of a plant whose first outputs are late by `delays`, and whose last inputs, the
    noises of those outputs, are not. A continuous plant is held as its bilinear map."""

    system: LinearSystem
    delays: Array
    is_mapped: bool = False

    @classmethod
    def in_continuous_time(cls, plant: StateSpace, delays: Array, rate: float) -> "ExactResponse":
        """s = 2 rate (z − 1) / (z + 1) gives a discrete system with the very same response."""
        A, B, C, D = plant
        balanced, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
        inverse = np.linalg.inv(2 * rate * np.eye(len(A)) - balanced) * scales[:, None] / scales
        step, B = 4 * rate * inverse - np.eye(len(A)), inverse @ B
        system = LinearSystem(step, B[None], 4 * rate * C @ inverse, (D + C @ B)[None], rate)
        return cls(system, delays, True)

    def __call__(self, hertz: Array, inputs: Any, outputs: Any) -> ComplexArray:
        system, sensors = self.system, len(self.delays)
        rate, (_, rows, columns) = system.sample_rate, system.D.shape
        mapped = np.arctan(np.pi * hertz / rate) * rate / np.pi if self.is_mapped else hertz
        response = system.response(mapped, inputs, outputs)
        chosen = np.arange(rows)[slice(None) if outputs is None else outputs]
        delays = np.pad(self.delays, (0, rows - sensors))[chosen]
        if (late := np.flatnonzero(delays)).size:
            noise: Array = np.eye(sensors, columns, columns - sensors)[chosen[late]]
            noise = mixed(noise, slice(None) if inputs is None else inputs)
            turn = np.exp(-2j * np.pi * np.outer(hertz, delays[late]))[:, :, None]
            response[:, late] = (response[:, late] - noise) * turn + noise
        return response
