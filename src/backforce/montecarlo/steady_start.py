"""The state in which a filter would be, had its data been the same spectral lines for ever."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backforce.arrays import ComplexArray, Mask
from backforce.models.state_bases import Part, split_states
from backforce.models.systems import MARGINAL, LinearSystem, lasting_radius

# Nearer than this to a simple or a repeated pole on the unit circle, a line's steady response is so
# large that its rounding would show.
_CLEAR_OF_SIMPLE, _CLEAR_OF_REPEATED = 1e-10, 1e-5


@dataclass(frozen=True, eq=False)
class SteadyPart:
    """Some modes of the filter, and their `inputs` from the first signals that are supplied.

    A line within `clearance` of one of their poles starts them from rest.
    """

    modes: Part
    inputs: ComplexArray
    clearance: float = 0.0

    def is_clear(self, points: ComplexArray) -> Mask:
        clear = np.ones(len(points), bool)
        for pole in np.diag(self.modes.A) if self.clearance else ():
            clear &= np.abs(points - pole) > self.clearance
        return clear


def steady_parts(plant: LinearSystem, estimator: LinearSystem) -> list[SteadyPart]:
    """The filter's modes that decay, then any that last and have a steady state to start from.

    `plant` is the stepped part of the structure, which has no steady state and starts from rest.
    The filter follows it by T times its states, so its own steady state is in what remains.
    """
    n, data, radius = len(plant.A), estimator.D.shape[2], 1 - MARGINAL
    if np.abs(estimator.poles).max(initial=0.0) >= radius:
        radius = lasting_radius(estimator.A)
    lasting, decaying = split_states(estimator.A, lambda poles: np.abs(poles) >= radius)
    gain = decaying.left @ estimator.B[0]
    inputs = gain @ plant.D[0, :data, : n + data]
    if n and len(gain):
        T = scipy.linalg.solve_sylvester(decaying.A, -plant.A + 0j, -gain @ plant.C[:data])
        inputs -= T @ plant.B[0, :, : n + data]
    parts = [SteadyPart(decaying, np.ascontiguousarray(inputs))]
    if len(lasting.A) and not n:
        # A load that a zero of the structure keeps from these modes leaves them bounded, and a
        # start from rest would then add a constant to the error.
        inner = split_states(lasting.A, lambda poles: np.zeros(np.shape(poles), bool))[1]
        modes = Part(inner.A, inner.left @ lasting.left, lasting.right @ inner.right)
        repeated = np.abs(np.triu(modes.A, 1)).max() > MARGINAL
        clearance = _CLEAR_OF_REPEATED if repeated else _CLEAR_OF_SIMPLE
        parts.append(SteadyPart(modes, modes.left @ estimator.B[0], clearance))
    return parts
