"""Which parameters, or mixtures of them, a record from these sensors would leave unknown."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from backforce.arrays import Array
from backforce.checks import number, require_kind
from backforce.display import Displayed, Overview, panels
from backforce.errors import NumericalError
from backforce.models.components import Force
from backforce.models.priors import at_rate
from backforce.models.signals import RandomWalk, Signal, White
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
from backforce.notation import fine_percent, unit_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A mixture is unidentified if more than this share of its starting standard deviation remains.
UNIDENTIFIED = 0.5
_NOTABLE_WEIGHT = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class Identifiability(Displayed):
    """How well a record lets the parameters be known. Arrays follow `names`.

    Attributes
    ----------
    names, units
        Of the unknown parameters.
    std
        About the least standard deviation that the record allows, in each parameter's unit.
    remaining
        Its share of the starting standard deviation.
    correlation
        [parameter, parameter], of their errors.
    blind_spots
        Groups of parameters of which some mixture keeps over half of its starting standard
        deviation.
    drifting
        The forces whose errors keep growing.
    warnings
        The blind spots and the drift in words, with their mends.
    """

    std: Array
    remaining: Array
    correlation: Array
    blind_spots: list[list[str]]
    drifting: list[str]
    names: list[str]
    units: list[str]
    warnings: list[str]

    def _overview(self) -> Overview:
        blind = {name for names in self.blind_spots for name in names}
        figures = zip(self.names, self.units, self.std, self.remaining, strict=True)
        rows = [
            [name, unit_text(unit), std, fine_percent(share), name not in blind]
            for name, unit, std, share in figures
        ]
        caption = "; ".join(["The least errors that this record allows", *self.warnings])
        return Overview(caption, ["parameter", "unit", "least std", "share", "identifiable"], rows)

    def plot(self) -> "Figure":
        """Draw the share of each parameter's starting standard deviation that remains.

        Returns
        -------
        Figure
            A Matplotlib figure.
        """
        figure, (axes,) = panels(1)
        axes.plot(self.remaining, "o")
        axes.axhline(UNIDENTIFIED, color="black", linestyle="dashed", label="Unidentified above")
        axes.set_xticks(range(len(self.names)), self.names, parse_math=False)
        axes.set(yscale="log", ylabel="Least std over starting std")
        axes.legend()
        return figure


def trial_signal(force: Force, method: NonlinearMethod, rate: float) -> Signal | None:
    """What a force is taken to do: its signal, or else white noise as large as its prior."""
    prior = None if force.known else at_rate(method.prior_of(force), rate)
    return force.signal or (None if isinstance(prior, RandomWalk | None) else White(prior.std))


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

    Parameters
    ----------
    problem
        The structure, with its loads, sensors and unknown parameters.
    method
        The filter; by default `UnscentedJointInputState()`.
    duration
        The length of the record, in s.
    seed
        Of the simulated loads.

    Returns
    -------
    Identifiability
        The bound, and the parameters that stay unknown.
    """
    method = method or UnscentedJointInputState()
    require_kind("the problem", problem, NonlinearProblem)
    require_nonlinear_method(method)
    duration = number("the duration", duration)
    ideal = problem.idealised()
    parameters = [replace(parameter, positive=False) for parameter in ideal.parameters]
    applied = [
        Force(f"\0{number}", force.at, trial_signal(force, method, problem.sample_rate), known=True)
        for number, force in enumerate(problem.forces)
    ]
    for group, places in zip(problem.ambient, problem.model.ambient_places, strict=True):
        levels = np.linalg.norm(group.assumed_mixing(len(places), problem.sample_rate), axis=1)
        for at, level in zip(places, levels, strict=True):
            signal = White(level) if level else None
            applied.append(Force(f"\0{len(applied)}", at, signal, known=True))  # type: ignore[arg-type]
    # The dual filter's walk is a tuning device, not knowledge, unless nothing else is possible.
    unknown = [number for number, force in enumerate(problem.forces) if not force.known]
    felt = np.linalg.matrix_rank(problem.at_rest.D[:, unknown]) if unknown else 0
    free = isinstance(method, DualUnscented) and felt == len(unknown)
    unknown_parts = [
        Force(force.name, force.at, prior=None if free else method.prior_of(force))
        for force in problem.unknown_forces
    ]
    trial = replace(ideal, forces=[*applied, *unknown_parts], targets=(), parameters=parameters)
    # The simulation halves its steps, and the filter must take the very same ones.
    substeps = trial.filter_substeps
    simulated, filtered = replace(trial, substeps=substeps), replace(trial, substeps=2 * substeps)
    tracker = Tracker(
        filtered, ExtendedJointInputState(initial_std=0.0, process_std=method.process_std)
    )
    samples, forces = sample_count(problem, duration), len(unknown_parts)
    quarters = np.zeros((2, forces))
    blocks = (block.data for block in simulated_blocks(simulated, samples, seed, noise=False))
    for estimates in tracker.stream(blocks):
        quarter = 4 * np.arange(tracker.samples - len(estimates), tracker.samples) // samples
        std = estimates.std[:, :forces]
        quarters += [std[quarter == 1].sum(axis=0), std[quarter == 3].sum(axis=0)]
    # A random walk's error grows by half from the second quarter of a record to the last.
    drifting = [f.name for f, (a, b) in zip(unknown_parts, quarters.T, strict=True) if b > 1.25 * a]
    start = np.array([parameter.std for parameter in parameters], float)
    root = tracker.parameter_root / start[:, None]
    if not np.isfinite(root).all():
        raise NumericalError("the parameters' covariance overflows")
    remaining = np.linalg.norm(root, axis=1)
    unit = root / remaining[:, None]
    blind, named = _blind(problem, root), problem.quantities[problem.parameter_columns]
    return Identifiability(
        *(remaining * start, remaining, unit @ unit.T, blind, drifting),
        *([q.name for q in named], [q.unit for q in named]),
        _warnings(problem, method, blind, drifting),
    )


def _warnings(
    problem: NonlinearProblem, method: NonlinearMethod, blind: list[list[str]], drifting: list[str]
) -> list[str]:
    warnings = []
    if drifting:
        warnings.append(
            f"the error of {', '.join(drifting)} keeps growing, since the sensors cannot "
            "see a steady force: add a displacement sensor, give the force a white or matern "
            "prior with unscented-jis or egdf, or use a high-pass record.filter"
        )
    loaded = problem.ambient or any(
        trial_signal(force, method, problem.sample_rate) for force in problem.forces
    )
    if problem.parameters and not loaded:
        warnings.append("what the sensors can identify depends on the loads: give a force a signal")
        return warnings
    for first, *others in blind:
        warnings.append(
            f"the sensors cannot tell {', '.join([first, *others[:-1]])} and {others[-1]} apart: "
            "make one known, tie them into one parameter, or add a sensor between them"
            if others
            else f"the sensors cannot identify {first}, which hardly affects them: make it known, "
            "add a sensor near it, or load the structure harder or longer"
        )
    return warnings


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
