"""Warnings of what can bias a nonlinear filter's figures without showing in their bands."""

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError, NumericalError
from backforce.models.simulation import UNLOADED, Simulation
from backforce.nonlinear.filters.methods import NonlinearMethod
from backforce.nonlinear.models.dynamics import Linear
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.substeps import StepErrors, simulated_step_errors

# Another record's error may be a few times that of the trial which chose the sub-steps.
_NOTABLE_EXCESS = 5.0
_MOST_TRIAL_SAMPLES = 2**15

CAUTIOUS_THROUGHOUT = (
    "the record ends while the filter still distrusts the sensors for its unknown first state: "
    "use a longer one, or set estimator.initial_std = 0 if the structure starts at rest"
)


def finest_share(problem: NonlinearProblem, std: Array | float) -> float:
    """The least relative std of a parameter, and at most 1 %."""
    with np.errstate(all="ignore"):
        shares = std / np.abs(problem.starts)
    return float(shares[shares > 0].min(initial=0.01))


def small_motion_warnings(problem: NonlinearProblem, std: Array | float) -> list[str]:
    """If Runge-Kutta's error in a stiffness, (ω h)⁴ / 60, nears 1 % or a parameter's `std`."""
    if isinstance(problem.model.dynamics, Linear):
        return []
    stated = [problem.model.dynamics.coefficients[each].max() for each in problem.model.indices]
    fastest = max(problem.model.fastest(values) for values in (stated, problem.starts))
    needed = int(np.ceil(fastest / problem.sample_rate / (30 * finest_share(problem, std)) ** 0.25))
    text = (
        f"substeps = {problem.filter_substeps} is too few for motion at "
        f"{fastest / (2 * np.pi):.3g} Hz, and may bias the estimates: set at least {needed}"
    )
    return [text] if needed > problem.filter_substeps else []


def large_motion_warnings(
    problem: NonlinearProblem, errors: StepErrors, substeps: int
) -> list[str]:
    """If the motion needs more than `substeps`, and more than a small one does."""
    if errors.excess(substeps) < _NOTABLE_EXCESS:
        return []
    try:
        least = max(substeps, problem.model.substeps(problem.starts))
    except InputError:
        return []
    needed = errors.enough(least)
    text = (
        f"substeps = {substeps} is too few for so large a motion, in which the structure is "
        f"stiffer than at rest: set structure.substeps to at least {needed}"
    )
    return [text] if needed > least else []


def simulation_warnings(
    problem: NonlinearProblem, samples: int, seed: int, record: Simulation | None = None
) -> list[str]:
    """`large_motion_warnings` along a simulated `record`, or else along the seed's first."""
    if not problem.true_model.can_stiffen:
        return []
    substeps = problem.true_substeps // 2
    if record is not None and problem.truth is None:
        errors = StepErrors(problem.model, samples)
        errors.add(record.data, record.quantities)
        return large_motion_warnings(problem, errors, substeps)
    try:
        errors = simulated_step_errors(problem, min(samples, _MOST_TRIAL_SAMPLES), seed, substeps)
    except NumericalError:
        return []  # The caller's own simulation reports it.
    return large_motion_warnings(problem, errors, substeps)


def sign_warnings(problem: NonlinearProblem, values: Array, std: Array) -> list[str]:
    return [
        f"{parameter.name} ends at {value:.3g}, well below zero: check the model and the sensors' "
        "signs and units, or declare it positive"
        for parameter, start, value, error in zip(
            problem.parameters, problem.starts, values, std, strict=True
        )
        if start > 0 > value + 3 * error
    ]


def damage_warnings(problem: NonlinearProblem) -> list[str]:
    return [
        f"{parameter.name} changes in the simulations, but the filter holds it constant: "
        "give it a drift"
        for parameter in problem.parameters
        if parameter.varies and not parameter.drift
    ]


def delay_warnings(problem: NonlinearProblem, method: NonlinearMethod) -> list[str]:
    felt = np.abs(problem.at_rest.D).sum(axis=0)
    unfelt = [
        f.name for f, seen in zip(problem.forces, felt, strict=False) if not (seen or f.known)
    ]
    text = (
        f"no sensor feels {', '.join(unfelt)} at once, so each estimate is little more than the "
        "prior's forecast: give unscented-jis or egdf a delay of a few samples, smooth the record, "
        "or put an accelerometer where the force acts"
    )
    return [text] if unfelt and not method.delay else []


def load_warnings(problem: NonlinearProblem) -> list[str]:
    loaded = problem.ambient or any(force.signal for force in problem.forces)
    return [] if loaded else [UNLOADED]
