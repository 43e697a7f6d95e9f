"""The filter of a problem whose forces move, which never becomes steady.

It is designed with the moving forces lifted off, and with known loads at the places that share
them. Each such load is its share times the force, so putting that in gives every sample's model.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.checks import described
from backforce.errors import InputError
from backforce.estimators.filter_model import DesignModel, design_model
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates, Recursion, system_table
from backforce.kernels.filtering import Output
from backforce.models.moving import Crossing, lifted
from backforce.models.problem import Problem
from backforce.models.signals import RandomWalk
from backforce.models.structure import Output as Reading
from backforce.models.systems import doubling_sum
from backforce.series import Lazy, Series

_TABLE_VALUES = 2**20
# A random walk may start anywhere: this many times the least force that the sensors feel.
_WIDE = 1e6


class MovingFilter:
    """The models of a method at every sample, for the first `quantities` of a problem.

    `model` is that with each force where it does most, and `start` the covariance of a structure
    that no moving force has reached yet.
    """

    def __init__(self, problem: Problem, method: object, quantities: int) -> None:
        if not isinstance(method, Method) or method.rule == "fixed":
            name = method.name if isinstance(method, Method) else described(method)
            raise InputError(
                f"a force moves, so the gains must vary, and those of {name} are fixed: "
                "use the method kalman, akf, latent-force or jis"
            )
        dummies = method.dummy_displacements or {}
        readings: list[Reading] = [("displacement", at) for at in dummies]
        crossing, priors = Crossing(problem, problem.structure, readings), method.priors(problem)
        self.method, self._rate = method, problem.sample_rate
        self.fixed = replace(problem, forces=[*lifted(problem).forces, *crossing.stand_ins])
        design = design_model(self.fixed, priors, dummies)
        m, n, data = len(design.G), len(design.A), len(problem.data)
        self._sizes, self._data = (m, n, design.J.shape[1]), data

        # Tables are [column, row], as the kernel takes them.
        table = system_table(design)[0]
        stand_ins = np.arange(n + data, n + design.Um.shape[2])
        effects, table = table[stand_ins], np.delete(table, stand_ins, axis=0)
        self._table = np.ascontiguousarray(table[:, : m + n + quantities])
        self.start = doubling_sum(design.A, design.E @ design.E.T, 16)
        columns = [channel.name for channel in problem.data]
        unknown = [force.name for force in problem.unknown_forces]
        self._forces = []
        typical = self._table.copy()
        for name, shares in crossing.shares.items():
            own, effects = np.split(effects, [len(shares.places)])
            own = own[:, : m + n + quantities]
            row = m + n + unknown.index(name) if name in unknown else None
            # The force, from the state, the data, the free forces and the noise.
            value = table[:, row] if row else np.eye(len(table))[n + columns.index(name)]
            self._forces.append((shares, own, value, row))
            typical += np.outer(value, own[0])
            if isinstance(priors.get(name), RandomWalk):
                width = _WIDE * _least_felt(design, own[0, :m], own[0, m : m + n])
                self.start += width**2 * np.outer(value[:n], value[:n])
        self.model = self._as_model(typical, design)

    def tables(self, samples: Array) -> Array:
        """[sample, column, row] for these numbers of samples."""
        time = samples / self._rate
        tables = np.repeat(self._table[None], len(time), axis=0)
        for shares, effects, value, row in self._forces:
            used = np.flatnonzero(value)
            tables[:, used] += value[used, None] * (shares(time) @ effects)[:, None]
            if row:
                tables[:, :, row] *= shares.is_on(time)[:, None]
        return tables

    def _as_model(self, table: Array, like: DesignModel) -> DesignModel:
        m, n, free = self._sizes
        edges = np.cumsum([n, self._data, free])
        (G, Um, J, N), (A, Ux, B, E), (C, Uq, D, Ne) = (
            np.hsplit(rows, edges) for rows in np.vsplit(table.T, [m, m + n])
        )
        taps: dict[str, Any] = {"Um": -Um[None], "Ux": Ux[None], "Uq": Uq[None]}
        return replace(like, A=A, B=B, E=E, G=G, J=J, N=N, C=C, D=D, Ne=Ne, **taps)


def _least_felt(design: DesignModel, at_once: Array, on_state: Array) -> float:
    gramian = doubling_sum(design.A, np.outer(on_state, on_state), 8)
    squares = at_once**2 + np.einsum("ij,jk,ik->i", design.G, gramian, design.G)
    felt = np.max(squares / np.sum(design.N**2, axis=1))
    if not felt > 0:
        raise InputError("no sensor feels the force that moves: move the sensors, or add some")
    return float(felt**-0.5)


class MovingRecursion(Recursion):
    """Each row of data is joined by its sample's number, which chooses the model."""

    def __init__(self, moving: MovingFilter, *start: Array, **settings: Any) -> None:
        super().__init__(moving.model, *start, **settings)
        self._moving, self._done = moving, 0
        self._length = max(16, _TABLE_VALUES // self._system.size)

    def advance(self, data: Array, systems: Array | None = None) -> tuple[Output, int]:
        data = data[: self._length]
        # One table too many, since a single one would be taken for a system that never varies.
        return super().advance(data[:, :-1], self._moving.tables(np.append(data[:, -1], 0)))

    def run(self, data: Array) -> Estimates:
        rows = _numbered(data, self._done)
        self._done += len(rows)
        starts = range(0, len(rows) or 1, self._length)
        return Estimates.joined(Estimates(*self.advance(rows[i:])[0][:4]) for i in starts)

    def smooth(self, data: Series) -> Iterator[Estimates]:
        shape = (data.shape[0], data.shape[1] + 1)
        return super().smooth(Lazy(shape, lambda start, stop: _numbered(data[start:stop], start)))


def _numbered(rows: Array, first: int) -> Array:
    return np.column_stack([rows, first + np.arange(len(rows))])
