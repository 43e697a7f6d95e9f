"""How far from rest a structure may be when its record begins."""

import numpy as np

from backforce.arrays import Array
from backforce.models.nonlinear.chain import NonlinearChain
from backforce.models.nonlinear.dynamics import Linear
from backforce.models.nonlinear.parts import ScaledParts
from backforce.models.nonlinear.problem import NonlinearProblem
from backforce.models.structure import ModalStructure, Structure

OPENING_SAMPLES = 64
_DERIVATIVES = {"displacement": 0, "strain": 0, "velocity": 1, "acceleration": 2}


def opening_std(problem: NonlinearProblem, sensed: Array) -> Array:
    """A standard deviation for each state, from the sensors' first samples.

    The motion is taken to be in the lowest mode, where it takes the most displacement.
    """
    present = np.isfinite(sensed[:OPENING_SAMPLES])
    squares = np.where(present, sensed[:OPENING_SAMPLES], 0.0) ** 2
    levels = np.sqrt(squares.sum(axis=0) / np.maximum(present.sum(axis=0), 1))
    dynamics = problem.model.dynamics
    if isinstance(dynamics, Linear | ScaledParts):
        return _modal_std(problem, dynamics.structure, levels)
    poles = problem.model.poles(problem.starts)
    elastic = poles[poles > 1e-4 * poles.max()]
    omega = elastic.min() if elastic.size else problem.sample_rate / OPENING_SAMPLES
    orders = np.array([_DERIVATIVES[sensor.measures] for sensor in problem.sensors])
    # The quietest sensor, since a driven mass shows its force and not its displacement.
    sizes = (levels / omega**orders)[levels > 0]
    size = sizes.min() if sizes.size else 0.0
    std = np.full(len(dynamics.states), size if isinstance(dynamics, NonlinearChain) else 0.0)
    std[: 2 * dynamics.dofs] = np.repeat([size, size * omega], dynamics.dofs)
    return std


def _modal_std(problem: NonlinearProblem, structure: Structure, levels: Array) -> Array:
    """As large as each state could be without showing more than the sensors do."""
    C = structure.matrices([], [(sensor.measures, sensor.at) for sensor in problem.sensors]).C
    shown = np.abs(C[levels > 0] / levels[levels > 0, None]).max(axis=0, initial=0.0)
    if isinstance(structure, ModalStructure):
        omega = np.maximum(2 * np.pi * structure.frequencies, 1e-3 * problem.sample_rate)
        of_displacement, of_velocity = np.split(shown, 2)
        either = np.maximum(of_displacement, of_velocity * omega)
        shown = np.append(either, either / omega)
        # A mode with a node at every sensor must not be taken for a huge one.
        energy = shown / np.append(omega, np.ones_like(omega))
        shown = np.maximum(energy, 1e-3 * energy.max()) * np.append(omega, np.ones_like(omega))
    return np.divide(1.0, shown, out=np.zeros_like(shown), where=shown > 0)
