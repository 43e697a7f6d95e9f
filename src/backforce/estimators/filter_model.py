"""The model that a filter believes: the structure, the priors and the assumed noise as one.

Every linear estimator is a rule for gains on such a model. A white prior is the made-up
measurement "the force is 0 ± std", which tends smoothly to the unbiased filter as it widens;
every other prior, and a coloured load's shaping filter, adds states.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.estimators.shaping import autoregression, prior_shaper
from backforce.models.geometry import Location
from backforce.models.problem import Problem
from backforce.models.signals import Prior, White
from backforce.models.structure import StateSpace
from backforce.models.systems import independent_inputs


@dataclass(frozen=True, eq=False)
class DesignModel:
    """The model that a filter believes, which `Method.gains` is given.

    With unit white noise e, forces p that have no model, and data y (sensors, known forces):

        x[k+1]              = A x + B p + E e + Σ Ux[j] y[k+j]
        Σ Um[j] y[k+j]      = G x + J p + N e
        quantities[k]       = C x + D p + Ne e + Σ Uq[j] y[k+j]

    x starts with the structure's states. Measurement rows start with the sensors; made-up rows
    follow. The U have one tap unless a delay has shifted measurements in time.

    Attributes
    ----------
    A, B, E, Ux
        The next state, from the state, the free forces, the noise and the data.
    G, J, N, Um
        The measurements, likewise. The sensors' own noises are among the last columns of N.
    C, D, Ne, Uq
        The quantities, likewise: unknown forces, targets, and the structure's states.
    sample_rate
        In hertz.
    """

    A: Array
    B: Array
    E: Array
    G: Array
    J: Array
    N: Array
    C: Array
    D: Array
    Ne: Array
    Ux: Array
    Um: Array
    Uq: Array
    sample_rate: float


def design_model(
    problem: Problem,
    priors: Mapping[str, Prior | None],
    dummies: Mapping[Location, float] | None = None,
) -> DesignModel:
    """`priors` has an entry for each unknown force; `dummies` maps places to the standard
    deviations of displacements that are taken to read zero."""
    if not problem.sensors:
        raise InputError("there are no sensors: add a [[sensor]] table")
    model, dummies = problem.model, dummies or {}
    n, loads = model.B.shape
    inputs = np.eye(loads)
    known = [i for i, force in enumerate(problem.forces) if force.known]
    unknown = [i for i, force in enumerate(problem.forces) if not force.known]
    prior_of = {i: priors[problem.forces[i].name] for i in unknown}
    white = {i: prior.std for i, prior in prior_of.items() if isinstance(prior, White)}
    free = [i for i, prior in prior_of.items() if prior is None or i in white]

    # Rows over [structure's state, loads], then the same rows over [x, p, e, known forces].
    made_up = np.vstack(
        [_displacements(problem, list(dummies)), np.pad(inputs[list(white)], ((0, 0), (n, 0)))]
    )
    measured = np.vstack([np.hstack([model.G, model.J]), made_up])
    wanted = np.block(
        [
            [np.zeros((len(unknown), n)), inputs[unknown]],
            [model.Ge, model.Je],
            [model.Gx, model.Jx],
        ]
    )
    rows = np.vstack([np.hstack([model.A, model.B]), measured, wanted])
    shaped = _shaped_loads(problem, prior_of, rows[:, n:])
    added, noises = shaped.B.shape
    over_x = np.hstack([rows[:, :n], rows[:, n:] @ shaped.C])
    over_p, over_known = rows[:, n:][:, free], rows[:, n:][:, known]
    stds = [s.filter_std(problem.sample_rate) for s in problem.sensors]
    stds += [*dummies.values(), *white.values()]
    over_e = np.hstack([rows[:, n:] @ shaped.D, np.eye(len(rows), len(stds), -n) * stds])
    over_data = np.hstack([np.zeros((len(rows), len(problem.sensors))), over_known])

    m = slice(n, n + len(measured))
    q = slice(m.stop, None)
    below = ((0, added), (0, 0))
    return DesignModel(
        A=np.vstack([over_x[:n], np.hstack([np.zeros((added, n)), shaped.A])]),
        B=np.pad(over_p[:n], below),
        E=np.vstack([over_e[:n], np.pad(shaped.B, ((0, 0), (0, over_e.shape[1] - noises)))]),
        G=over_x[m],
        J=over_p[m],
        N=over_e[m],
        C=over_x[q],
        D=over_p[q],
        Ne=over_e[q],
        Ux=np.pad(over_data[:n], below)[None],
        Um=(_sensor_rows(len(measured), len(problem.sensors), len(known)) - over_data[m])[None],
        Uq=over_data[q][None],
        sample_rate=problem.sample_rate,
    )


def _sensor_rows(rows: int, sensors: int, known: int) -> Array:
    return np.pad(np.eye(sensors), ((0, rows - sensors), (0, known)))


def _displacements(problem: Problem, places: list[Location]) -> Array:
    """Rows over [state, loads] of the displacements at places."""
    model = problem.model
    if not places:
        return np.zeros((0, sum(model.B.shape)))
    C = problem.structure.matrices([], [("displacement", at) for at in places]).C
    return np.hstack(model.rows(C, np.zeros((len(C), model.B.shape[1]))))


def _shaped_loads(
    problem: Problem, priors: Mapping[int, Prior | None], effects: Array
) -> StateSpace:
    """One system from unit white noise to all the loads that have a stochastic model."""
    inputs = np.eye(effects.shape[1])
    parts = [
        (inputs[:, [column]], prior_shaper(prior, problem.sample_rate))
        for column, prior in priors.items()
        if prior is not None and not isinstance(prior, White)
    ]
    unshaped = StateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    modes = problem.structure.frequencies
    lowest = modes[modes > 0].min(initial=problem.sample_rate / 2) / 16
    for group, columns in zip(problem.ambient, problem.model.ambient, strict=True):
        count = columns.stop - columns.start
        assumed = group.assumed_mixing(count, problem.sample_rate, problem.structure)
        mixing = inputs[:, columns] @ assumed
        if not mixing.any():
            continue
        mixing = mixing @ independent_inputs(effects @ mixing)
        shaper = unshaped
        if group.psd and group.shaping_order:
            shaper = autoregression(group.psd, group.shaping_order, problem.sample_rate, lowest)
        copies = np.eye(mixing.shape[1])
        parts.append((mixing, StateSpace(*(np.kron(copies, matrix) for matrix in shaper))))
    nothing = np.zeros((0, 0))
    A, B, C, D = (
        scipy.linalg.block_diag(nothing, *(shaper[i] for _, shaper in parts)) for i in range(4)
    )
    mixing = np.hstack([inputs[:, :0], *(mixing for mixing, _ in parts)])
    return StateSpace(A, B, mixing @ C, mixing @ D)
