"""Which parameters, or mixtures of them, a record from these sensors would leave unknown."""

from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import Array
from backforce.checks import number, require_kind
from backforce.errors import NumericalError
from backforce.models.components import Force
from backforce.models.signals import Matern, Signal, White
from backforce.nonlinear.filters.methods import (
    DualUnscented,
    ExtendedJointInputState,
    NonlinearMethod,
    UnscentedJointInputState,
    require_nonlinear_method,
)
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.simulation import sample_count, simulated_blocks

# A mixture is unidentified if more than this share of its starting standard deviation remains.
UNIDENTIFIED = 0.5
_NOTABLE_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class Identifiability:
    """`std` is about the least that the record allows, and `remaining` its share of the start's.

    Each of `blind_spots` names parameters of which some mixture stays unknown. The errors of
    the `drifting` forces keep growing.
    """

    std: Array
    remaining: Array
    correlation: Array
    blind_spots: list[list[str]]
    drifting: list[str]


def probe_signal(force: Force, method: NonlinearMethod) -> Signal | None:
    """What a force is taken to do: its signal, or else white noise as large as its prior."""
    prior = None if force.known else method.prior_of(force)
    return force.signal or (White(prior.std) if isinstance(prior, White | Matern) else None)


def identifiability(
    problem: NonlinearProblem,
    method: NonlinearMethod | None = None,
    *,
    duration: float,
    seed: int = 0,
) -> Identifiability:
    """The Cramér-Rao bound of constant parameters along one simulated response.

    An extended filter runs on exact data from the true values, with each load known but for an
    unknown part that is zero. It never leaves the truth, so it gains no false information, as a
    filter does that linearises about its own errors.
    """
    method = method or UnscentedJointInputState()
    require_kind("the problem", problem, NonlinearProblem)
    require_nonlinear_method(method)
    duration = number("the duration", duration)
    values = problem.true_parameters(np.zeros(1))[0]
    parameters = [
        replace(parameter, start=value, true=value, drift=0.0, positive=False)
        for parameter, value in zip(problem.parameters, values.tolist(), strict=True)
    ]
    applied = [
        Force(f"\0{number}", force.at, probe_signal(force, method), known=True)
        for number, force in enumerate(problem.forces)
    ]
    for group, places in zip(problem.ambient, problem.model.ambient_places, strict=True):
        levels = np.linalg.norm(group.assumed_mixing(len(places), problem.sample_rate), axis=1)
        for at, level in zip(places, levels, strict=True):
            signal = White(level) if level else None
            applied.append(Force(f"\0{len(applied)}", at, signal, known=True))  # type: ignore[arg-type]
    # The dual filter's walk is a tuning device, not knowledge, unless nothing else is possible.
    felt = (
        np.linalg.matrix_rank(problem.at_rest.D[:, _unknown(problem)])
        if problem.unknown_forces
        else 0
    )
    free = isinstance(method, DualUnscented) and felt == len(problem.unknown_forces)
    doubts = [
        Force(force.name, force.at, prior=None if free else method.prior_of(force))
        for force in problem.unknown_forces
    ]
    probe = replace(
        problem, forces=[*applied, *doubts], targets=(), parameters=parameters, truth=None
    )
    # The simulation halves its steps, and the filter must take the very same ones.
    substeps = probe.filter_substeps
    simulated, filtered = replace(probe, substeps=substeps), replace(probe, substeps=2 * substeps)
    tracker = Tracker(
        filtered, ExtendedJointInputState(initial_std=0.0, process_std=method.process_std)
    )
    samples, forces = sample_count(problem, duration), len(doubts)
    quarters = np.zeros((2, forces))
    for block in simulated_blocks(simulated, samples, seed, noise=False):
        quarter = 4 * np.arange(tracker.samples, tracker.samples + len(block.data)) // samples
        std = tracker.advance(block.data).std[:, :forces]
        quarters += [std[quarter == 1].sum(axis=0), std[quarter == 3].sum(axis=0)]
    # A random walk's error grows by half from the second quarter of a record to the last.
    drifting = [f.name for f, (a, b) in zip(doubts, quarters.T, strict=True) if b > 1.25 * a]
    start = np.array([parameter.std for parameter in parameters], float)
    root = tracker.parameter_root / start[:, None]
    if not np.isfinite(root).all():
        raise NumericalError("the parameters' covariance overflows")
    remaining = np.linalg.norm(root, axis=1)
    unit = root / remaining[:, None]
    return Identifiability(
        remaining * start, remaining, unit @ unit.T, _blind(problem, root), drifting
    )


def _unknown(problem: NonlinearProblem) -> list[int]:
    return [number for number, force in enumerate(problem.forces) if not force.known]


def _blind(problem: NonlinearProblem, root: Array) -> list[list[str]]:
    """Group the parameters that the unidentified mixtures tie together."""
    from scipy.sparse.csgraph import connected_components

    if not len(root):
        return []
    directions, shares, _ = np.linalg.svd(root)
    blind = directions[:, shares > UNIDENTIFIED]
    projector = blind @ blind.T
    weights = np.sqrt(np.diag(projector))
    involved = np.flatnonzero(weights > _NOTABLE_WEIGHT * weights.max())
    tied = np.abs(projector) > _NOTABLE_WEIGHT * np.outer(weights, weights)
    count, groups = connected_components(tied[np.ix_(involved, involved)])
    return [[problem.parameters[i].name for i in involved[groups == g]] for g in range(count)]
