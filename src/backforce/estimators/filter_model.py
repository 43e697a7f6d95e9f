"""The model that a filter believes: the structure, the priors and the assumed noise as one.

Every linear estimator is a rule for gains on such a model. A white prior is the made-up
measurement "the force is 0 ± std", which tends smoothly to the unbiased filter as it widens;
every other prior, and a coloured load's shaping filter, adds states. Under the band-limited hold
a prior that is a process in continuous time is sampled together with the structure.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.estimators.processes import Process, continuous_process, sampled_with
from backforce.estimators.shaping import autoregression, prior_shaper
from backforce.models.discretise import resolved_loads
from backforce.models.geometry import Location
from backforce.models.problem import Problem
from backforce.models.signals import Prior, White
from backforce.models.structure import Output, StateSpace
from backforce.models.systems import independent_inputs

Noise = tuple[str, str]
# For each force that is sampled with the structure: how it drives the modes below half the sample
# rate, and how it deflects the others.
_JointLoads = dict[int, tuple[Array, Array]]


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
    noises
        For each entry of e, whose it is: "force", "ambient", "sensor" or "dummy", and a name.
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
    noises: tuple[Noise, ...] = ()


class _Shaped(NamedTuple):
    """Loads with a stochastic model: `mixing` times the output of `shaper`, driven by unit noise.

    Where they are sampled jointly with the structure, `direct` holds what the shaper's states and
    its noise do to the structure's states in one step.
    """

    owner: Noise
    mixing: Array
    shaper: StateSpace
    direct: tuple[Array, Array] | None = None


def design_model(
    problem: Problem,
    priors: Mapping[str, Prior | None],
    dummies: Mapping[Location, float] | None = None,
) -> DesignModel:
    """`priors` has an entry for each unknown force; `dummies` maps places to the standard
    deviations of displacements that are taken to read zero."""
    if not problem.sensors:
        raise InputError("there are no sensors: add a [[sensor]] table")
    dummies, n = dummies or {}, len(problem.model.A)
    known = [i for i, force in enumerate(problem.forces) if force.known]
    prior_of = {i: priors[force.name] for i, force in enumerate(problem.forces) if not force.known}
    white = {i: prior.std for i, prior in prior_of.items() if isinstance(prior, White)}
    free = [i for i, prior in prior_of.items() if prior is None or i in white]
    joint = _joint_loads(problem, prior_of)

    # Rows over [the model's state, loads], then the same rows over [x, p, e, known forces].
    rows = _rows(problem, list(dummies), [*white, *prior_of], joint)
    on_loads = rows[:, n:]
    parts = [*_shaped_forces(problem, prior_of, joint), *_shaped_ambient(problem, on_loads)]
    shaped, direct = _side_by_side(parts, n, on_loads.shape[1])
    added, noises = shaped.B.shape
    stds = [s.filter_std(problem.sample_rate) for s in problem.sensors]
    stds += [*dummies.values(), *white.values()]
    over_x = np.hstack([rows[:, :n], on_loads @ shaped.C])
    over_e = np.hstack([on_loads @ shaped.D, np.eye(len(rows), len(stds), -n) * stds])
    over_x[:n, n:] += direct[0]
    over_e[:n, :noises] += direct[1]
    over_p = on_loads[:, free]
    over_data = np.hstack([np.zeros((len(rows), len(problem.sensors))), on_loads[:, known]])

    m = slice(n, n + len(stds))
    q = slice(m.stop, None)
    below = ((0, added), (0, 0))
    return DesignModel(
        A=np.vstack([over_x[:n], np.hstack([np.zeros((added, n)), shaped.A])]),
        B=np.pad(over_p[:n], below),
        E=np.vstack([over_e[:n], np.pad(shaped.B, ((0, 0), (0, len(stds))))]),
        G=over_x[m],
        J=over_p[m],
        N=over_e[m],
        C=over_x[q],
        D=over_p[q],
        Ne=over_e[q],
        Ux=np.pad(over_data[:n], below)[None],
        Um=(_sensor_rows(len(stds), len(problem.sensors), len(known)) - over_data[m])[None],
        Uq=over_data[q][None],
        sample_rate=problem.sample_rate,
        noises=(
            *(part.owner for part in parts for _ in part.shaper.B.T),
            *(("sensor", sensor.name) for sensor in problem.sensors),
            *(("dummy", str(at)) for at in dummies),
            *(("force", problem.forces[i].name) for i in white),
        ),
    )


def _joint_loads(problem: Problem, priors: Mapping[int, Prior | None]) -> _JointLoads:
    columns = [column for column, prior in priors.items() if isinstance(prior, Process)]
    if not columns or problem.hold != "band-limited":
        return {}
    A, B, _, _ = problem.model.source
    loads, static = resolved_loads(A, B, problem.sample_rate)
    return {column: (loads[:, column], static[:, column]) for column in columns}


def _sensor_rows(rows: int, sensors: int, known: int) -> Array:
    return np.pad(np.eye(sensors), ((0, rows - sensors), (0, known)))


def _rows(
    problem: Problem, dummies: list[Location], forces: list[int], joint: _JointLoads
) -> Array:
    """The next state, the sensors, the dummy displacements, these forces, the targets, the states.

    Of a `joint` force there remains only what it does at once in continuous time.
    """
    model, sensors = problem.model, len(problem.sensors)
    _, B, C, D = model.source
    n, loads = B.shape
    outputs: list[Output] = [("displacement", at) for at in dummies]
    at_rest = problem.structure.matrices([], outputs).C if dummies else np.zeros((0, n))
    C = np.vstack([C[:sensors], at_rest, np.zeros((len(forces), n)), C[sensors:], np.eye(n)])
    made_up = np.vstack([np.zeros((len(dummies), loads)), np.eye(loads)[forces]])
    D = np.vstack([D[:sensors], made_up, D[sensors:], np.zeros_like(B)])
    G, J = model.rows(C, D)
    on_loads = np.vstack([model.B, J])
    for column, (_, static) in joint.items():
        on_loads[:, column] = np.pad(D[:, column] + C @ static, (len(model.B), 0))
    return np.hstack([np.vstack([model.A, G]), on_loads])


def _shaped_forces(
    problem: Problem, priors: Mapping[int, Prior | None], joint: _JointLoads
) -> Iterator[_Shaped]:
    (A, B, _, _), rate = problem.model.source, problem.sample_rate
    for column, prior in priors.items():
        if prior is None or isinstance(prior, White):
            continue
        owner, mixing = ("force", problem.forces[column].name), np.eye(B.shape[1])[:, [column]]
        if column in joint and isinstance(prior, Process):
            process, n = continuous_process(prior), len(A)
            step, noise = sampled_with(A, joint[column][0], process, rate)
            shaper = StateSpace(step[n:], noise[n:], process.C, np.zeros((1, noise.shape[1])))
            yield _Shaped(owner, mixing, shaper, (step[:n], noise[:n]))
        else:
            yield _Shaped(owner, mixing, prior_shaper(prior, rate))


def _shaped_ambient(problem: Problem, effects: Array) -> Iterator[_Shaped]:
    inputs, rate = np.eye(effects.shape[1]), problem.sample_rate
    unshaped = StateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    modes = problem.structure.frequencies
    lowest = modes[modes > 0].min(initial=rate / 2) / 16
    for group, columns in zip(problem.ambient, problem.model.ambient, strict=True):
        count = columns.stop - columns.start
        mixing = inputs[:, columns] @ group.assumed_mixing(count, rate, problem.structure)
        if not mixing.any():
            continue
        mixing = mixing @ independent_inputs(effects @ mixing)
        shaper = unshaped
        if group.psd and group.shaping_order:
            shaper = autoregression(group.psd, group.shaping_order, rate, lowest)
        copies = StateSpace(*(np.kron(np.eye(mixing.shape[1]), matrix) for matrix in shaper))
        yield _Shaped(("ambient", group.name), mixing, copies)


def _side_by_side(parts: list[_Shaped], states: int, loads: int) -> tuple[StateSpace, list[Array]]:
    """One system from unit white noise to all the loads, and the parts' `direct` matrices."""
    A, B, C, D = (
        scipy.linalg.block_diag(np.zeros((0, 0)), *(part.shaper[i] for part in parts))
        for i in range(4)
    )
    mixing = np.hstack([np.zeros((loads, 0)), *(part.mixing for part in parts)])
    direct: list[Array] = [np.zeros((states, 0))] * 2
    for part in parts:
        for i, own in enumerate(part.direct or (part.shaper.A[:0], part.shaper.B[:0])):
            direct[i] = np.hstack([direct[i], np.pad(own, ((0, states - len(own)), (0, 0)))])
    return StateSpace(A, B, mixing @ C, mixing @ D), direct
