"""What `place` and `tune` minimise, and its exact value for one set of sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from backforce.analysis.error_analysis import analyse
from backforce.analysis.invertibility import diagnose
from backforce.analysis.steady_errors import Band, own_sizes
from backforce.arrays import Array
from backforce.checks import convert, pair
from backforce.errors import BackforceError, InputError
from backforce.estimators.methods import Method
from backforce.estimators.steady import LinearEstimator
from backforce.limits import require_memory
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.models.structure import Structure
from backforce.models.systems import MARGINAL
from backforce.names import in_words
from backforce.notation import squared

MOST_DRAWS = 10_000


@dataclass(frozen=True)
class Objective:
    """What `place` and `tune` minimise: a weighted sum of true error variances.

    It is J = Σ wᵢ E[eᵢ²], where eᵢ is the error of quantity i as `analyse` predicts it.

    Parameters
    ----------
    minimise
        The names of forces and targets. By default the unknown forces, or the targets where there
        is no such force.
    weights
        A positive factor wᵢ by name, in any unit; 1 where none is given.
    normalise
        Divide each variance by its quantity's own mean square, so that units cancel.
    band
        Count only the error between these two frequencies, in Hz.
    scatter
        A `Scatter` of true structures that the filter does not know. The objective is then the mean
        over them.
    draws
        How many structures are drawn from the scatter.
    percentile
        Take this percentile over the draws, from 50 to 100, in place of their mean.
    lose_one
        Take the worst case when any one sensor fails.
    """

    minimise: Sequence[str] | None = None
    weights: Mapping[str, float] = field(default_factory=dict)
    normalise: bool = False
    band: Band | None = None
    scatter: Scatter | None = None
    draws: int = 32
    percentile: float | None = None
    lose_one: bool = False

    def __post_init__(self) -> None:
        convert(self, pair, "band")
        if not 1 <= self.draws <= MOST_DRAWS:
            raise InputError(f"draws must be from 1 to {MOST_DRAWS}, not {self.draws}")
        if self.percentile is not None and not (self.scatter and 50 <= self.percentile <= 100):
            raise InputError("a percentile is a number from 50 to 100, and needs a scatter")

    def criterion(self, problem: Problem, seed: int = 0) -> "Criterion":
        """The objective as a function of a problem and a method, with its structures drawn.

        Parameters
        ----------
        problem
            The problem whose forces and targets are meant.
        seed
            Decides the draws of the scatter.
        """
        if (
            self.band is not None
            and not 0 <= self.band[0] < self.band[1] <= problem.sample_rate / 2
        ):
            raise InputError(
                f"band must be two rising frequencies from 0 to {problem.sample_rate / 2:g} Hz, "
                f"half the sample rate, not {list(self.band)}"
            )
        truths: list[Structure | None] = [problem.truth]
        if self.scatter is not None:
            each = np.size(getattr(problem.truth or problem.structure, "shapes", 0))
            require_memory(16 * each * self.draws, "the ensemble", "use fewer draws")
            nominal = problem.truth or problem.structure
            truths = [self.scatter.draw(nominal, seed, member) for member in range(self.draws)]
        return Criterion(self._factors(problem), self.band, truths, self.percentile, self.lose_one)

    def names(self, problem: Problem) -> list[str]:
        """The names of the quantities that are minimised.

        Parameters
        ----------
        problem
            The problem whose forces and targets are meant.
        """
        names = [channel.name for channel in problem.quantities[: problem.physical_count]]
        if not names:
            raise InputError("there is nothing to estimate: add an unknown force or a target")
        usual = problem.unknown_forces or problem.targets
        given = [self.minimise] if isinstance(self.minimise, str) else self.minimise
        chosen = list(given or [item.name for item in usual])
        for name in chosen:
            if name not in names:
                raise InputError(
                    f"minimise names {name!r}, which is no unknown force or target: "
                    f"choose from {in_words(names)}"
                )
        return chosen

    def unit(self, problem: Problem) -> str:
        """The objective's unit; empty if it is weighted or adds different units.

        Parameters
        ----------
        problem
            The problem whose forces and targets are meant.
        """
        names = self.names(problem)
        if self.normalise:
            return "1"
        units = {channel.unit for channel in problem.quantities if channel.name in names}
        return squared(units.pop()) if len(units) == 1 and not self.weights else ""

    def _factors(self, problem: Problem) -> Array:
        names = [channel.name for channel in problem.quantities[: problem.physical_count]]
        chosen = self.names(problem)
        for name, weight in self.weights.items():
            if name not in chosen or not 0 < weight < np.inf:
                raise InputError(
                    f"weights has {name!r} = {weight:g}: give positive weights, and only to "
                    f"what is minimised ({in_words(chosen)})"
                )
        factors = np.array([self.weights.get(name, 1.0) * (name in chosen) for name in names])
        if self.normalise:
            for index, size in enumerate(_mean_squares(problem, self.band)):
                if factors[index] and not 0 < size < np.inf:
                    raise InputError(
                        f"normalise divides by the mean square of {names[index]}, which is "
                        f"{size:g}: give the forces a stationary signal, or use weights"
                    )
                factors[index] /= size if factors[index] else 1.0
        return factors


def _mean_squares(problem: Problem, band: Band | None) -> Array:
    errors = own_sizes(problem)
    return errors.error_variance if band is None else errors.band_variance(band)


@dataclass(frozen=True, eq=False)
class Criterion:
    """An objective made concrete: a factor for each force and target, and the true structures."""

    factors: Array
    band: Band | None
    truths: Sequence[Structure | None]
    percentile: float | None
    lose_one: bool

    @property
    def ignores_drift(self) -> bool:
        return self.band is not None and self.band[0] > 0

    def __call__(self, problem: Problem, method: Method) -> float:
        """Infinite where the sensors allow no stable filter."""
        return float(self.pooled(self.by_case(problem, method)).max())

    def by_case(self, problem: Problem, method: Method) -> Array:
        """[lost sensor, draw], with a single row unless sensors may be lost."""
        sensors = list(problem.sensors)
        rests = [sensors[:lost] + sensors[lost + 1 :] for lost in range(len(sensors))]
        cases = [replace(problem, sensors=rest) for rest in rests] if self.lose_one else [problem]
        values = np.full((len(cases), len(self.truths)), np.inf)
        for row, case in zip(values, cases, strict=True):
            if (estimator := feasible_estimator(case, method)) is not None:
                row[:] = self.by_draw(case, estimator)
        return values

    def by_draw(self, problem: Problem, estimator: LinearEstimator) -> Array:
        totals, counted = [], self.factors > 0
        for truth in self.truths:
            real = problem if truth is problem.truth else replace(problem, truth=truth)
            errors = analyse(real, estimator)
            variances = errors.band_variance(self.band) if self.band else errors.error_variance
            totals.append(variances[counted] @ self.factors[counted])
        return np.array(totals)

    def pooled(self, by_draw: Array) -> Array:
        """The mean or the percentile along the last axis."""
        if self.percentile is None:
            return by_draw.mean(axis=-1)
        with np.errstate(invalid="ignore"):
            values = np.percentile(by_draw, self.percentile, axis=-1)
        return np.where(np.isnan(values), np.inf, values)


def feasible_estimator(problem: Problem, method: Method) -> LinearEstimator | None:
    """The caller has made sure that the method's settings are sound: a refusal is the sensors'."""
    try:
        with np.errstate(all="ignore"):
            estimator = method.build(problem)
            lasting = abs(estimator.system.poles).max() > 1 - MARGINAL
            return diagnose(problem, method).usable_estimator() if lasting else estimator
    except (BackforceError, np.linalg.LinAlgError):
        return None
