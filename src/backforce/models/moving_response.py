"""What moving forces add to a simulation."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from backforce.errors import warn
from backforce.kernels.response import respond
from backforce.kernels.simd import LANES
from backforce.models.moving import Crossing
from backforce.models.problem import Problem


def with_moving_forces(problem: Problem, blocks: Iterable[Any]) -> Iterator[Any]:
    """Add their response, from rest, to the blocks of a simulation of `lifted(problem)`.

    An unknown force is given as zero while it is off the structure.
    """
    crossing = Crossing(problem, problem.truth or problem.structure)
    plant = replace(problem, forces=crossing.stand_ins, ambient=()).plant
    sensors, loads = len(problem.sensors), len(crossing.stand_ins)
    rows = np.r_[:sensors, sensors + loads : len(plant.C)]
    system = np.block([[plant.A, plant.B[0][:, :loads]], [plant.C[rows], plant.D[0][rows, :loads]]])
    system = np.ascontiguousarray(np.pad(system, ((0, -len(system) % LANES), (0, 0))).T)
    known, unknown = ([f.name for f in fs] for fs in (problem.known_forces, problem.unknown_forces))
    state, done = np.zeros(len(plant.A)), 0
    for block in blocks:
        data, quantities = block.data.copy(), block.quantities.copy()
        time = (done + np.arange(len(data))) / problem.sample_rate
        inputs = []
        for name, shares in crossing.shares.items():
            if name in known:
                force = data[:, sensors + known.index(name)]
            else:
                force = quantities[:, unknown.index(name)]
                force *= shares.is_on(time)
            inputs.append(force[:, None] * shares(time))
        outputs = np.empty((len(time), len(rows)))
        respond(system, state, np.ascontiguousarray(np.hstack(inputs)), outputs)
        data[:, :sensors] += outputs[:, :sensors]
        quantities[:, len(unknown) :] += outputs[:, sensors:]
        done += len(time)
        yield replace(block, data=data, quantities=quantities)
    for name, shares in crossing.shares.items():
        if shares.edges[0] * problem.sample_rate >= done or shares.edges[-1] < 0:
            warn(f"force {name} is never on the structure: check the times of its route")
