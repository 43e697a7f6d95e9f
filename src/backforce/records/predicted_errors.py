"""The errors that a filter is likely to have on a record, for all that the record shows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backforce.arrays import Array, ComplexArray, Mask
from backforce.errors import BackforceError
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates
from backforce.models.base_problem import forces_in_order
from backforce.models.scatter import Scatter
from backforce.records.believed_errors import (
    LOWEST,
    SteadyResponse,
    frequency_batches,
    frequency_grid,
)
from backforce.records.conditioning import BandFilter
from backforce.records.estimator import Estimator
from backforce.records.excerpt import LEAST_SAMPLES
from backforce.records.filtered_bands import EVEN_POINTS, POINTS_A_POLE
from backforce.records.misfit import Misfit, fit_misfit
from backforce.records.propagation import ScatteredModels, force_powers

# What a modal test commonly leaves uncertain. Scaled to a misfit, only the proportions count.
USUAL_SCATTER = Scatter(frequencies=0.01, damping=0.2, shapes=0.05)


@dataclass(frozen=True, eq=False)
class PredictedErrors:
    """Of the forces and targets, or the first `most`, after `band`, on `samples` rows."""

    estimator: Estimator
    method: Method
    scatter: Scatter
    draws: range
    seed: int
    samples: int
    band: BandFilter | None = None
    smooth: bool = False
    most: int | None = None

    @property
    def count(self) -> int:
        return min(count := self.estimator.problem.physical_count, self.most or count)

    @cached_property
    def ensemble(self) -> ScatteredModels:
        problem, steady = self.estimator.problem, self.estimator.steady
        return ScatteredModels.of(
            problem, steady, self.scatter, self.draws, self.seed, self.samples
        )

    def passing(self, cycles: Array) -> Array:
        rate = self.estimator.problem.sample_rate
        return np.abs(self.band.response(cycles * rate, rate)) ** 2 if self.band else 1 + 0 * cycles

    @property
    def filter_variance(self) -> Array:
        """What the filter believes at steady state."""
        cycles, power = self._believed
        return self.passing(cycles) @ power

    @property
    def filter_std(self) -> Array:
        """The same without the band, and without a drift: it tells one filter from another."""
        cycles, power = self._believed
        return np.sqrt((cycles > 1e3 * LOWEST) @ power)

    @property
    def drifts(self) -> Mask:
        cycles, power = self._believed
        return (self.passing(cycles) * (cycles < 10 * LOWEST)) @ power > self.filter_variance / 2

    def misfit_of(self, rows: Array) -> Misfit | None:
        """None if the rows are too few, or the model has no Kalman filter to judge them by."""
        if len(rows) < LEAST_SAMPLES:
            return None
        try:
            with np.errstate(all="ignore"):
                problem = self.estimator.problem
                return fit_misfit(problem, self.method, rows, self.scatter, self.draws, self.seed)
        except (BackforceError, np.linalg.LinAlgError):
            return None

    def rescaled(self, misfit: Misfit | None) -> Array:
        """The error variance at the levels that the record shows, over `filter_variance`."""
        if misfit is None or all((level == 1).all() for level in misfit.levels.values()):
            return np.ones(self.count)
        cycles, power = self._power(misfit)
        believed = self.filter_variance
        ratio = self.passing(cycles) @ power / np.where(believed > 0, believed, np.inf)
        return np.where(self.drifts, 1.0, ratio)

    def model_power(self, forces: Iterable[Array], misfit: Misfit | None) -> Array:
        """[frequency of the ensemble, quantity]: the error's power from the scatter at its stated
        size, before the band. `forces` are blocks of all the problem's."""
        problem, cycles = self.estimator.problem, self.ensemble.cycles
        channels, ambient = len(problem.data), np.ones((len(problem.ambient), len(cycles)))
        for row, group in zip(ambient, problem.ambient, strict=True):
            row *= misfit.level(("ambient", group.name), cycles) if misfit else 1.0

        def error(hertz: Array) -> Callable[[ComplexArray], ComplexArray]:
            gains = self._response.estimates(hertz)
            return lambda change: gains @ change[:, :channels] - change[:, channels:]

        powers = force_powers(forces, self.samples, cycles, len(problem.forces))
        return self.ensemble.mean_power(error, channels + self.count, powers, ambient).real

    def reading_power(self) -> Array:
        """The same from the scatter of offsets and drifts, which the misfit cannot show."""
        added, rate = self.ensemble.added_to_readings(), self.estimator.problem.sample_rate
        power = np.zeros((len(added), self.count))
        for part in frequency_batches(added) if added.any() else ():
            gains = self._response.estimates(self.ensemble.cycles[part] * rate)
            passed = np.abs(gains[:, :, : added.shape[1]]) ** 2
            power[part] = (passed @ added[part, :, None])[..., 0]
        return power

    def understatement(self, rows: Array, estimates: Estimates) -> Array | None:
        """The error that the misfit of these rows implies, over the filter's own std."""
        if (misfit := self.misfit_of(rows)) is None:
            return None
        ratio, believed = self.rescaled(misfit), self.filter_variance
        if misfit.scale:
            forces = forces_in_order(self.estimator.problem, estimates.values, rows)
            added = self.passing(self.ensemble.cycles) @ self.model_power([forces], misfit)
            ratio = ratio + misfit.scale**2 * added / np.where(believed > 0, believed, np.inf)
        return np.sqrt(ratio)

    @cached_property
    def _response(self) -> SteadyResponse:
        return SteadyResponse(self.estimator.steady, self.count, self.smooth)

    @cached_property
    def _believed(self) -> tuple[Array, Array]:
        return self._power(None)

    def _power(self, misfit: Misfit | None) -> tuple[Array, Array]:
        """A grid, and the [frequency, quantity] power of the errors that the filter allows for."""
        steady, rate = self.estimator.steady, self.estimator.problem.sample_rate
        cycles, weights = frequency_grid(steady.system.poles, EVEN_POINTS, POINTS_A_POLE)
        levels = np.ones((len(cycles), steady.design.N.shape[1], 1))
        for column, source in enumerate(steady.design.noises if misfit else ()):
            levels[:, column, 0] = misfit.level(source, cycles)  # type: ignore[union-attr]
        parts = [
            np.abs(self._response.errors(cycles[part] * rate)) ** 2 @ levels[part]
            for part in frequency_batches(cycles)
        ]
        return cycles, np.concatenate(parts)[:, :, 0] * weights[:, None]
