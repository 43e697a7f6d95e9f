"""How many sub-steps a large motion takes. Hardening and hysteresis can be far stiffer than rest.

The error is the difference between a step from a point of a history, and one twice as fine.
"""

import math
from dataclasses import replace

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError, NumericalError
from backforce.kernels.nonlinear.motion import evaluate
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.base_problem import forces_in_order
from backforce.models.signals import Pulse
from backforce.nonlinear.models.definition import BoundStructure, NonlinearDefinition
from backforce.nonlinear.models.kernel_arrays import Loading, build_plant
from backforce.nonlinear.models.simulation import simulated_blocks

# A state's RMS error over its RMS change in a sample. Errors of a smooth motion add up to a bias,
# but are cheap to cut. Those at kinks, as in hysteresis, scatter and shrink slowly.
_SMOOTH_TOLERANCE, _KINKED_TOLERANCE = 1e-5, 1e-3
# Halving the step cuts a smooth motion's error 16 times, and a kink's 4 times.
_SMOOTH_GAIN = 10.0
_MOST_SUBSTEPS = 256
_TRIAL_SAMPLES, _MOST_VALUES = 4096, 2**20
# A state that moves less than this share of the largest of its kind is judged by that share.
_QUIET = 1e-2
_POINTS_A_CALL = 256


class StepErrors:
    """Evenly spaced points of a history of `samples`, from sample `first` on."""

    def __init__(self, bound: BoundStructure, samples: int, first: int = 0) -> None:
        self._bound, self._first, self._seen = bound, first, 0
        most = min(_TRIAL_SAMPLES, _MOST_VALUES // len(bound.dynamics.states))
        self._stride = max(1, (samples - first) // most)
        self._points: list[Array] = []

    def add(self, data: Array, quantities: Array) -> None:
        """The next rows of a problem's `data` and `quantities`."""
        problem, numbers = self._bound.problem, self._seen + np.arange(len(data))
        self._seen += len(data)
        kept = (numbers >= self._first) & (numbers % self._stride == 0)
        forces = forces_in_order(problem, quantities[kept], data[kept])
        times = numbers[kept] / problem.sample_rate
        self._points.append(np.c_[times, quantities[kept, problem.physical_count :], forces])

    def excess(self, substeps: int) -> float:
        """The worst state's error over its tolerance."""
        bound, points = self._bound, np.concatenate(self._points)
        if not len(points) or not bound.can_stiffen:
            return 0.0
        coarse, fine, finest = (self._stepped(points, k * substeps) for k in (1, 2, 4))
        first, dofs = 1 + len(bound.indices), bound.dynamics.dofs
        with np.errstate(all="ignore"):
            errors, finer, changes = (
                np.linalg.norm(fine - other, axis=0)
                for other in (coarse, finest, points[:, first : first + fine.shape[1]])
            )
            for kind in np.split(changes, [dofs, 2 * dofs]):
                np.maximum(kind, _QUIET * kind.max(initial=0.0), out=kind)
            shares = np.where(errors == 0, 0.0, errors / changes)
            smooth = (errors > _SMOOTH_GAIN * finer)[shares > _SMOOTH_TOLERANCE].all()
        worst = shares.max() / (_SMOOTH_TOLERANCE if smooth else _KINKED_TOLERANCE)
        return float(worst) if np.isfinite(worst) else math.inf

    def enough(self, substeps: int) -> int:
        """The first count from `substeps` up that meets the tolerance, or else the limit."""
        while substeps < _MOST_SUBSTEPS and (excess := self.excess(substeps)) > 1:
            growth = min(max(excess**0.25, 1.2), 2.0)
            substeps = min(math.ceil(substeps * growth), _MOST_SUBSTEPS)
        return substeps

    def _stepped(self, points: Array, substeps: int) -> Array:
        bound, problem = self._bound, self._bound.problem
        forces, states = len(problem.forces), len(bound.dynamics.states)
        plant = build_plant(
            *(bound.dynamics, bound.row_layout(), 1 / problem.sample_rate, substeps),
            parameters=[(indices, False) for indices in bound.indices],
            loading=Loading(np.eye(forces + sum(map(len, bound.ambient_places)), forces)),
            known=0,
            sensors=0,
            targets=len(problem.sensors) + len(problem.targets),
        )
        zero, stepped = np.zeros(points.shape[1] - 1), []
        for part in np.split(points, range(_POINTS_A_CALL, len(points), _POINTS_A_CALL)):
            vectors = -(-len(part) // LANES)
            columns = aligned_zeros((len(zero), vectors * LANES))
            columns[:, : len(part)] = part[:, 1:].T
            moved = aligned_zeros((2 * vectors, states, LANES))
            evaluate(plant, zero, columns, 1.0, part[0, 0], (0, 2 * vectors), True, moved)
            stepped.append(np.hstack(list(moved[::2])).T[: len(part)])
        return np.concatenate(stepped)


def simulated_step_errors(
    problem: NonlinearDefinition, samples: int, seed: int, substeps: int
) -> StepErrors:
    """Of the true structure's response, simulated as if `substeps` had been set."""
    trial = replace(
        problem, structure=problem.true_model.dynamics, truth=None, substeps=substeps, sensors=()
    )
    errors = StepErrors(trial.model, samples)
    for block in simulated_blocks(trial, samples, seed):
        errors.add(block.data, block.quantities)
    return errors


def trial_substeps(problem: NonlinearDefinition) -> int:
    """What a trial response to the problem's loads takes, or 1 if small motions take as many."""
    rate, forces = problem.sample_rate, list(problem.forces)
    for i, force in enumerate(forces):
        if isinstance(pulse := force.signal, Pulse):
            # It comes at once, but keeps its place between two samples, or they might miss it.
            forces[i] = replace(force, signal=replace(pulse, start=pulse.start * rate % 1 / rate))
    try:
        loaded = replace(problem, forces=forces)
        substeps = least = problem.small_true_substeps
        while substeps < _MOST_SUBSTEPS:
            try:
                enough = simulated_step_errors(loaded, _TRIAL_SAMPLES, 0, substeps).enough(least)
            except NumericalError:
                substeps *= 4
                continue
            if enough <= 2 * substeps:
                return enough if enough > least else 1
            substeps = min(enough, 4 * substeps)  # So coarse a trial may have gone astray.
    except InputError:
        pass  # A simulation will explain it, and a measured record needs none.
    return 1
