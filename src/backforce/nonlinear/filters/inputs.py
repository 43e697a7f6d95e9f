"""What a filter assumes of the loads, as variables beside the parameters and the state."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.models.priors import at_rate
from backforce.models.signals import RandomWalk, White
from backforce.nonlinear.filters.methods import DualUnscented, NonlinearMethod
from backforce.nonlinear.filters.processes import Process, prior_process
from backforce.nonlinear.models.equations import Equations
from backforce.nonlinear.models.kernel_arrays import Loading
from backforce.nonlinear.models.load_shapes import (
    known_weights,
    next_sample_weights,
    step_responses,
)
from backforce.nonlinear.models.problem import NonlinearProblem

# Four samples shape a force well enough if no mode turns further than this in a step.
_FEW_RADIANS = 0.8


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs are those with a prior, the `free` forces, the `known` ones, then the dual ones.

    Those with a prior obey s[k+1] = transition s + noise_root w, and start with `initial_root`.
    The known forces' samples are followed by their polynomials. `of_force` is each unknown force's
    input.
    """

    transition: Array
    noise_root: Array
    initial_root: Array
    free: int
    known: int
    persistence: Array
    walk_std: Array
    loading: Loading
    of_force: list[int]


def carrying_masses(problem: NonlinearProblem) -> dict[int, tuple[int, float]]:
    """Each unmeasured load that acts on an unknown mass, with that parameter's number and start.

    Such a load only ever appears over its mass. No point on an axis sees the product of two
    uncertain variables, so a filter would take the load for a measured one and weigh the mass
    with it. The filter's variable is therefore the load times start / mass.
    """
    bound, starts, found = problem.model, problem.starts, {}
    own = isinstance(bound.dynamics, Equations)
    known = [number for number, force in enumerate(problem.forces) if force.known]
    for number, start in enumerate(starts.tolist()):
        if own or bound.is_mass(number):
            more = starts * (1 + 0.01 * np.eye(len(starts))[number])
            usual, heavier = bound.at_rest(starts).B, bound.at_rest(more).B
            inverse = np.isclose(1.01 * heavier, usual, rtol=1e-5, atol=0).all(axis=0)
            for load in np.flatnonzero(inverse & usual.any(axis=0)).tolist():
                if load not in known:
                    found[load] = (number, start)
    return found


def model_inputs(problem: NonlinearProblem, method: NonlinearMethod) -> Inputs:
    unknown, rate, hold = problem.unknown_forces, problem.sample_rate, problem.hold
    priors = [method.prior_of(force) for force in unknown]
    dual = isinstance(method, DualUnscented)
    walks = getattr(method, "walk_std", None)
    if isinstance(walks, dict) and (strangers := set(walks) - {force.name for force in unknown}):
        raise InputError(f"walk_std names {min(strangers)!r}, which is not an unknown force")
    if any(group.shaping_order for group in problem.ambient):
        raise InputError("the nonlinear filters take ambient loads as white: remove shaping_order")
    levels = [
        group.assumed_mixing(len(places), rate)
        for group, places in zip(problem.ambient, problem.model.ambient_places, strict=True)
    ]
    # From independent signals to the loads, and from each force's name to its own signal.
    mixing = scipy.linalg.block_diag(np.eye(len(problem.forces)), *levels)
    signal = {force.name: number for number, force in enumerate(problem.forces)}
    processes = {
        signal[force.name]: prior_process(
            at_rate(prior, rate), rate, hold, _shaping_samples(problem)
        )
        for force, prior in zip(unknown, priors, strict=True)
        if prior is not None and not dual
    }
    ambient = prior_process(White(1.0), rate, hold, 4 if problem.reads_velocity else 2)
    processes |= dict.fromkeys(range(len(signal), len(mixing)), ambient)
    free = [signal[f.name] for f, prior in zip(unknown, priors, strict=True) if prior is None]
    known = [signal[force.name] for force in problem.known_forces]
    duals = [signal[force.name] for force in unknown if dual]
    columns, shape = _columns(processes, free, known, duals, len(known_weights(hold)))
    sample = np.eye(shape.shape[2])[columns]
    entering = None
    if hold != "zero-order" and (abrupt := [*free, *duals]):
        A, B = problem.model.continuous(problem.starts)
        weights = next_sample_weights(hold)
        responses = step_responses(A, B[:, abrupt], 1 / rate, len(weights) - 1)
        entering = np.tensordot(weights, responses, 1) @ sample[abrupt]
    smooth = hold != "zero-order" and (processes or known)
    transition, noise_root, initial_root = (
        scipy.linalg.block_diag(np.zeros((0, 0)), *(each[part] for each in processes.values()))
        for part in range(3)
    )
    dual_priors = [prior for prior in priors if dual and prior]
    return Inputs(
        *(transition, noise_root, initial_root),
        *(len(free), len(known) * (1 + len(known_weights(hold)))),
        np.array([isinstance(prior, RandomWalk) for prior in dual_priors], float),
        np.array([prior.std for prior in dual_priors], float),
        Loading(mixing @ sample, mixing @ shape if smooth else None, entering),
        [columns[signal[force.name]] for force in unknown],
    )


def _shaping_samples(problem: NonlinearProblem) -> int | None:
    if problem.hold != "band-limited":
        return None
    poles = np.linalg.eigvals(problem.model.continuous(problem.starts)[0])
    return 4 if np.abs(poles.imag).max() < _FEW_RADIANS * problem.sample_rate else None


def _columns(
    processes: dict[int, Process], free: list[int], known: list[int], duals: list[int], powers: int
) -> tuple[list[int], Array]:
    """The input that is each signal's sample, and the signals' shapes as [power, signal, input].

    A force without a prior, like a dual filter's, has no next sample yet, and is held.
    """
    columns, count = {}, 0
    for signal, process in processes.items():
        columns[signal] = count + process.sample
        count += len(process.transition)
    columns |= {signal: count + i for i, signal in enumerate([*free, *known])}
    polynomials = count + len(free) + len(known)
    count = polynomials + powers * len(known)
    columns |= {signal: count + i for i, signal in enumerate(duals)}
    shape = np.zeros((max(powers, 1), len(columns), count + len(duals)))
    for signal, process in processes.items():
        first, (rows, width) = columns[signal] - process.sample, process.shape.shape
        shape[:rows, signal, first : first + width] = process.shape
    for power in range(powers):
        shape[power, known, polynomials + power * len(known) + np.arange(len(known))] = 1.0
    for signal in (*free, *duals):
        shape[0, signal, columns[signal]] = 1.0
    return [columns[signal] for signal in range(len(columns))], shape
