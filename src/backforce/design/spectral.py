"""The true error of many layouts under any loads and on many true structures, by quadrature.

With each true structure diagonalised once, a layout costs a few matrix products. The sums are
good to about four digits, enough to search with; the finalists are then analysed exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.design.grid import Grid
from backforce.design.objective import Criterion, feasible_estimator
from backforce.design.rules import EMPTY
from backforce.design.site import Site
from backforce.design.white import WhiteScorer
from backforce.estimators.methods import JointInputState, Method
from backforce.limits import require_memory
from backforce.models.signals import Signal, White
from backforce.models.structure import Structure
from backforce.models.systems import MARGINAL, independent_inputs

_FILTERS_AT_ONCE = 64


def is_published(method: Method) -> bool:
    return isinstance(method, JointInputState) and method.variant == "published"


def building_seconds(method: Method) -> float:
    """A nominal time to build one small filter in NumPy."""
    return 4e-2 if is_published(method) else 1e-2


def is_diagonalisable(A: Array) -> bool:
    """False with a rigid or an undamped mode, whose response no fixed grid can sum."""
    poles, vectors = np.linalg.eig(scipy.linalg.matrix_balance(A, permute=False)[0])
    return bool(np.linalg.cond(vectors) < 1e5 and abs(poles).max() < 1 - MARGINAL)


@dataclass(frozen=True, eq=False)
class _Plant:
    """Outputs are all sensors, the known forces, then the weighted quantities."""

    outputs: Array
    vectors: ComplexArray
    resolvent: ComplexArray
    drive: ComplexArray
    powers: Array


@dataclass(frozen=True, eq=False)
class SpectralScorer:
    """`guide` screens the swaps. With `compiled` its filters are the method's own."""

    site: Site
    method: Method
    criterion: Criterion
    guide: WhiteScorer
    compiled: bool

    @cached_property
    def _grid(self) -> Grid:
        return Grid.resolving(self.site.problem, self.criterion.band)

    @cached_property
    def _z(self) -> ComplexArray:
        return np.exp(2j * np.pi * self._grid.hertz / self._grid.sample_rate)

    @cached_property
    def seconds(self) -> float:
        states, width = self.guide.dynamics.shape
        sensors, loads = self.site.rules.slots + self.site.rules.installed, width - states + 1
        products = len(self.guide.quantities) * (states * (sensors + loads) + sensors * loads)
        each_truth = 6e-5 + 2e-9 * len(self._z) * products
        building = 3e-4 + 12 * self.guide.seconds
        if not self.compiled:
            building += building_seconds(self.method)
        return building + len(self.criterion.truths) * each_truth

    def changes(self, layout: IndexArray) -> Array:
        return self.guide.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        return self.criterion.pooled(self.by_draw(layouts))

    def by_draw(self, layouts: IndexArray) -> Array:
        values = np.full((len(layouts), len(self.criterion.truths)), np.inf)
        responses = self._compiled_responses if self.compiled else self._built_responses
        for number, response in responses(layouts):
            values[number] = self._variances(layouts[number], response)
        return np.where(values >= 0, values, np.inf)

    def _compiled_responses(self, layouts: IndexArray) -> Iterator[tuple[int, ComplexArray]]:
        """Each feasible layout's number, and its filter as (quantity, frequency, channel)."""
        n = len(self.guide.dynamics)
        for first in range(0, len(layouts), _FILTERS_AT_ONCE):
            stable, filters = self.guide.filters(layouts[first : first + _FILTERS_AT_ONCE])
            for number, system in zip(first + np.flatnonzero(stable), filters, strict=True):
                used = layouts[number] != EMPTY
                taken = system[:, n:][:, used] / self._assumed_stds[layouts[number][used]]
                poles, vectors = np.linalg.eig(system[:n, :n])
                try:
                    residues = (system[n:, :n] @ vectors)[..., None] * np.linalg.solve(
                        vectors, taken[:n]
                    )
                except np.linalg.LinAlgError:
                    continue
                yield number, 1 / (self._z[:, None] - poles) @ residues + taken[n:, None]

    def _built_responses(self, layouts: IndexArray) -> Iterator[tuple[int, ComplexArray]]:
        counted = np.flatnonzero(self.criterion.factors)
        roots = np.sqrt(self.criterion.factors[counted])
        for number, layout in enumerate(layouts):
            estimator = feasible_estimator(self.site.with_only(layout), self.method)
            if estimator is not None:
                response = estimator.system.outputs(counted).response(self._grid.hertz)
                yield number, roots[:, None, None] * response.transpose(1, 0, 2)

    def _variances(self, layout: IndexArray, response: ComplexArray) -> Array:
        sensors, quantities = layout[layout != EMPTY], len(response)
        kind_of, noise_powers = self._noises
        gains = _squared(response[..., : len(sensors)]).sum(axis=0)
        from_noise = np.vdot(gains.T, noise_powers[kind_of[sensors]])
        # The error is the quantity less the filtered data: one more input for each quantity.
        less = np.broadcast_to(-np.eye(quantities)[:, None], (*response.shape[:2], quantities))
        error = np.concatenate([response, less], axis=2)
        rows = np.append(sensors, np.arange(len(kind_of), len(self._plants[0].outputs)))
        variances = np.empty(len(self._plants))
        for draw, plant in enumerate(self._plants):
            C, D = np.hsplit(plant.outputs[rows], [len(plant.vectors)])
            through = (error @ (C @ plant.vectors)) * plant.resolvent
            variances[draw] = np.vdot(
                _squared(through @ plant.drive + error @ D).sum(0), plant.powers
            )
        return variances + from_noise

    @cached_property
    def _assumed_stds(self) -> Array:
        return np.array([sensor.filter_std(self._grid.sample_rate) for sensor in self.site.sensors])

    @cached_property
    def _noises(self) -> tuple[IndexArray, Array]:
        kinds: dict[Signal | None, int] = {}
        kind_of = [kinds.setdefault(sensor.noise, len(kinds)) for sensor in self.site.sensors]
        return np.array(kind_of), np.array([self._grid.powers(noise) for noise in kinds])

    @cached_property
    def _plants(self) -> list[_Plant]:
        each = 8 * self.guide.rows.shape[1] * (len(self.guide.rows) + 2 * len(self._z))
        require_memory(
            each * len(self.criterion.truths), "the ensemble", "use fewer draws or candidates"
        )
        problem = self.site.problem
        signals = [force.signal for force in problem.forces]
        signals += [group.psd or White(1.0) for group in problem.ambient]
        powers = np.array([self._grid.powers(signal) for signal in signals])
        return [self._plant(truth, powers) for truth in self.criterion.truths]

    def _plant(self, truth: Structure | None, powers: Array) -> _Plant:
        problem = replace(self.site.problem, sensors=self.site.sensors, truth=truth)
        model, factors = problem.true_model, self.criterion.factors
        n, loads = model.B.shape
        known = np.array([force.known for force in problem.forces], bool)
        forces = np.eye(len(known), n + loads, n)
        quantities = np.vstack([forces[~known], np.hstack([model.Ge, model.Je])])
        quantities = (quantities * np.sqrt(factors)[:, None])[factors > 0]
        outputs = np.vstack([np.hstack([model.G, model.J]), forces[known], quantities])
        inputs, effects = np.eye(loads), np.vstack([model.B, outputs[:, n:]])
        mixings = [inputs[:, [column]] for column in range(len(known))]
        for group, columns in zip(problem.ambient, model.ambient, strict=True):
            mixing = inputs[:, columns] @ group.true_mixing(columns.stop - columns.start)
            mixings.append(mixing @ independent_inputs(effects @ mixing))
        source = np.repeat(np.arange(len(mixings)), [mixing.shape[1] for mixing in mixings])
        active = powers[source].any(axis=1)
        mixing = np.hstack([inputs[:, :0], *mixings])[:, active]
        balanced, (scales, _) = scipy.linalg.matrix_balance(model.A, permute=False, separate=True)
        poles, vectors = np.linalg.eig(balanced)
        vectors = scales[:, None] * vectors.astype(complex)
        return _Plant(
            np.hstack([outputs[:, :n], outputs[:, n:] @ mixing]),
            vectors,
            1 / (self._z[:, None] - poles),
            np.linalg.solve(vectors, model.B @ mixing),
            np.ascontiguousarray(powers[source[active]].T),
        )


def _squared(values: ComplexArray) -> Array:
    return values.real**2 + values.imag**2
