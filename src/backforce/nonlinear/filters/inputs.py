"""What a filter assumes of the loads, as variables beside the parameters and the state."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.estimators.shaping import prior_shaper
from backforce.models.signals import Matern, Prior, RandomWalk, White
from backforce.models.systems import stationary_covariance
from backforce.nonlinear.filters.methods import DualUnscented, NonlinearMethod
from backforce.nonlinear.models.equations import Equations
from backforce.nonlinear.models.problem import NonlinearProblem


@dataclass(frozen=True, eq=False)
class Inputs:
    """The inputs are those with a prior, the `free` forces, the known ones, then the dual ones.

    Those with a prior obey s[k+1] = transition s + noise_root w, and start with `initial_root`.
    `mixing` takes the inputs to the loads, and `of_force` is each unknown force's input.
    """

    transition: Array
    noise_root: Array
    initial_root: Array
    free: int
    walk_std: Array
    mixing: Array
    of_force: list[int]


def triangle(root: Array) -> Array:
    """The lower triangle with the same square, root rootᵀ."""
    upper = np.linalg.qr(root.T).R
    return upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)


def _process(prior: Prior, sample_rate: float) -> tuple[Array, Array, Array]:
    """The transition, noise root and initial root of variables of which the force is the last."""
    if not isinstance(prior, Matern):
        std = np.full((1, 1), float(prior.std))
        return np.full((1, 1), float(isinstance(prior, RandomWalk))), std, std
    A, B, _, _ = prior_shaper(prior, sample_rate)
    return A, triangle(B), np.linalg.cholesky(stationary_covariance(A, B @ B.T))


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
    unknown = problem.unknown_forces
    priors = [method.prior_of(force) for force in unknown]
    dual = isinstance(method, DualUnscented)
    walks = getattr(method, "walk_std", None)
    if isinstance(walks, dict) and (strangers := set(walks) - {force.name for force in unknown}):
        raise InputError(f"walk_std names {min(strangers)!r}, which is not an unknown force")
    if any(group.shaping_order for group in problem.ambient):
        raise InputError("the nonlinear filters take ambient loads as white: remove shaping_order")
    processes, columns, count = [], {}, 0
    for force, prior in zip(unknown, priors, strict=True):
        if prior is not None and not dual:
            processes.append(_process(prior, problem.sample_rate))
            count += len(processes[-1][0])
            columns[force.name] = count - 1
    first_ambient = count
    levels: list[Array] = [np.zeros((0, 0))]
    for group, places in zip(problem.ambient, problem.model.ambient_places, strict=True):
        levels.append(group.assumed_mixing(len(places), problem.sample_rate))
        processes += [_process(White(1.0), problem.sample_rate)] * len(places)
        count += len(places)
    free = [force for force, prior in zip(unknown, priors, strict=True) if prior is None]
    rest = [*free, *problem.known_forces, *(unknown if dual else ())]
    columns |= {force.name: count + number for number, force in enumerate(rest)}
    forces = len(problem.forces)
    mixing = np.zeros((forces + count - first_ambient, count + len(rest)))
    mixing[range(forces), [columns[force.name] for force in problem.forces]] = 1.0
    mixing[forces:, first_ambient:count] = scipy.linalg.block_diag(*levels)
    transition, noise_root, initial_root = (
        scipy.linalg.block_diag(np.zeros((0, 0)), *(process[part] for process in processes))
        for part in range(3)
    )
    walk_std = np.array([prior.std for prior in priors if dual and prior], float)
    of_force = [columns[force.name] for force in unknown]
    return Inputs(transition, noise_root, initial_root, len(free), walk_std, mixing, of_force)
