"""The true error of any linear estimator on many true structures, by quadrature.

With each true structure diagonalised once, a filter costs a few matrix products. The sums are
good to about four digits, enough to search with; the finalists are then analysed exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.estimators.methods import Method
from backforce.models.systems import MARGINAL
from backforce.placement.constraints import EMPTY
from backforce.placement.scoring.true_models import TrueModels
from backforce.placement.scoring.white_noise import WhiteScorer
from backforce.search.objective import feasible_estimator


def building_seconds(method: Method, optimal_scorer: WhiteScorer) -> float:
    """A nominal time to build one filter in NumPy."""
    return (4e-3 + 30 * optimal_scorer.seconds) * (5 if method.rule == "published" else 1)


@dataclass(frozen=True, eq=False)
class SpectralScorer:
    """`optimal_scorer` screens the swaps. With a leak, its filters replace the method's own."""

    true_models: TrueModels
    method: Method
    optimal_scorer: WhiteScorer

    @cached_property
    def seconds(self) -> float:
        (states, width), constraints = (
            self.optimal_scorer.dynamics.shape,
            self.true_models.candidate_set.constraints,
        )
        sensors, loads = constraints.slots + constraints.installed, width - states + 1
        products = len(self.optimal_scorer.quantities) * (
            states * (sensors + loads) + sensors * loads
        )
        each = 6e-5 + 2e-9 * len(self._z) * products
        building = 3e-4 + 4 * self.optimal_scorer.seconds
        if not self.optimal_scorer.leak:
            building += building_seconds(self.method, self.optimal_scorer)
        return building + (len(self.true_models.criterion.truths) + 1) * each

    def changes(self, layout: IndexArray) -> Array:
        return self.optimal_scorer.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        values = np.empty((len(layouts), len(self.true_models.criterion.truths)))
        for number, layout in enumerate(layouts):
            values[number] = self._by_draw(layout[layout != EMPTY])
        return self.true_models.criterion.pooled(np.where(values >= 0, values, np.inf))

    def _by_draw(self, sensors: IndexArray) -> Array | float:
        if self.optimal_scorer.leak and (response := self._compiled(sensors)) is not None:
            return self._variances(sensors, response)
        criterion, problem = (
            self.true_models.criterion,
            self.true_models.candidate_set.with_only(sensors),
        )
        if (estimator := feasible_estimator(problem, self.method)) is None:
            return np.inf
        # A grid would give a drifting error a finite variance.
        if abs(estimator.system.poles).max() > 1 - MARGINAL and not criterion.ignores_drift:
            return criterion.by_draw(problem, estimator)
        counted = np.flatnonzero(criterion.factors)
        response = estimator.system.outputs(counted).response(self.true_models.grid.hertz)
        weighted = np.sqrt(criterion.factors[counted])[:, None, None] * response.transpose(1, 0, 2)
        return self._variances(sensors, weighted)

    def _compiled(self, sensors: IndexArray) -> ComplexArray | None:
        n = len(self.optimal_scorer.dynamics)
        for system in self.optimal_scorer.filters(sensors[None])[1]:
            taken = system[:, n:] / self.true_models.assumed_stds[sensors]
            poles, vectors = np.linalg.eig(system[:n, :n])
            if np.linalg.cond(vectors) < 1e10:
                left, right = system[n:, :n] @ vectors, np.linalg.solve(vectors, taken[:n])
                return 1 / (self._z[:, None] - poles) @ (left[..., None] * right) + taken[n:, None]
        return None

    @cached_property
    def _z(self) -> ComplexArray:
        return np.exp(2j * np.pi * self.true_models.grid.hertz / self.true_models.grid.sample_rate)

    def _variances(self, sensors: IndexArray, response: ComplexArray) -> Array:
        """On each true structure, of a filter given as (quantity, frequency, channel)."""
        true_models, quantities = self.true_models, len(response)
        gains = _squared(response[..., : len(sensors)]).sum(axis=0)
        from_noise = np.vdot(gains.T, true_models.powers[true_models.noise_of[sensors]])
        # The error is the quantity less the filtered data: one more input for each quantity.
        less = np.broadcast_to(-np.eye(quantities)[:, None], (*response.shape[:2], quantities))
        error = np.concatenate([response, less], axis=2)
        others = np.arange(
            len(true_models.candidate_set.sensors), true_models.modes.outputs.shape[1]
        )
        variances = []
        for outputs, vectors, poles, drive, signal_of in zip(*true_models.modes, strict=True):
            C, D = np.hsplit(outputs[np.append(sensors, others)], [len(poles)])
            through = (error @ (C @ vectors)) / (self._z[:, None] - poles)
            gains = _squared(through @ drive + error @ D).sum(axis=0)
            variances.append(np.vdot(gains.T, true_models.powers[signal_of]))
        return np.array(variances) + from_noise


def _squared(values: ComplexArray) -> Array:
    return values.real**2 + values.imag**2
