"""What `place` and `tune` minimise, and its exact value for one set of sensors."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from backforce.analysis.invertibility import diagnose
from backforce.analysis.steady_errors import Band, own_sizes, steady_errors
from backforce.arrays import Array, IndexArray
from backforce.checks import convert, pair, refusal
from backforce.errors import BackforceError, InputError
from backforce.estimators.methods import Method
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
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
        The names of forces, targets and fields of targets. By default the unknown forces, or the
        targets where there is no such force.
    weights
        A positive factor wᵢ by name, in any unit; 1 where none is given.
    normalise
        Divide each variance by its quantity's own mean square, so that units cancel.
    band
        Count only the error between these two frequencies, in Hz.
    scatter
        A `Scatter` of true structures and sensors that the filter does not know. The objective is
        then the mean over them.
    draws
        How many members are drawn from the scatter.
    percentile
        Take this percentile over the draws, from 50 to 100, in place of their mean.
    lose_one
        Take the worst case when any one sensor fails.
    over_field
        Whether a field counts with the "mean" of its points' variances, or with the "worst".
    """

    minimise: Sequence[str] | None = None
    weights: Mapping[str, float] = field(default_factory=dict)
    normalise: bool = False
    band: Band | None = None
    scatter: Scatter | None = None
    draws: int = 32
    percentile: float | None = None
    lose_one: bool = False
    over_field: Literal["mean", "worst"] = "mean"

    def __post_init__(self) -> None:
        convert(self, pair, "band")
        if self.over_field not in ("mean", "worst"):
            raise refusal("over_field", "'mean' or 'worst'", self.over_field)
        if not 1 <= self.draws <= MOST_DRAWS:
            raise InputError(f"draws must be from 1 to {MOST_DRAWS}, not {self.draws}")
        if self.percentile is not None and not (self.scatter and 50 <= self.percentile <= 100):
            raise InputError("a percentile is a number from 50 to 100, and needs a scatter")

    def criterion(self, problem: Problem, seed: int = 0) -> "Criterion":
        """The objective as a function of a problem and a method.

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
        members = self._members(problem)
        fields = {target.field for target in problem.targets if self.over_field == "worst"}
        return Criterion(
            self._factors(problem),
            self.band,
            self.scatter,
            seed,
            range(self.draws if self.scatter else 1),
            self.percentile,
            self.lose_one,
            tuple(rows for name, rows in members.items() if name in fields),
        )

    def names(self, problem: Problem) -> list[str]:
        """The names of the quantities and the fields that are minimised.

        Parameters
        ----------
        problem
            The problem whose forces and targets are meant.
        """
        return list(self._members(problem))

    def _members(self, problem: Problem) -> dict[str, IndexArray]:
        """The numbers of the quantities behind each name that is minimised."""
        names = [channel.name for channel in problem.quantities[: problem.physical_count]]
        if not names:
            raise InputError("there is nothing to estimate: add an unknown force or a target")
        forces = len(problem.unknown_forces)
        owners = names[:forces] + [target.field or target.name for target in problem.targets]
        rows: dict[str, list[int]] = {name: [row] for row, name in enumerate(names)}
        for row, owner in enumerate(owners):
            if owner != names[row]:
                rows.setdefault(owner, []).append(row)
        given = [self.minimise] if isinstance(self.minimise, str) else self.minimise
        chosen = list(given or dict.fromkeys(owners[:forces] or owners))
        for name in chosen:
            if name not in rows:
                raise InputError(
                    f"minimise names {name!r}, which is no unknown force or target: "
                    f"choose from {in_words(list(dict.fromkeys(owners)))}"
                )
        members = {name: np.array(rows[name]) for name in chosen}
        for row, count in Counter(np.concatenate(list(members.values())).tolist()).items():
            if count > 1:
                raise InputError(f"minimise names {names[row]} and its field too: remove one")
        return members

    def unit(self, problem: Problem) -> str:
        """The objective's unit; empty if it is weighted or adds different units.

        Parameters
        ----------
        problem
            The problem whose forces and targets are meant.
        """
        members, quantities = self._members(problem), problem.quantities
        if self.normalise:
            return "1"
        units = {quantities[rows[0]].unit for rows in members.values()}
        return squared(units.pop()) if len(units) == 1 and not self.weights else ""

    def _factors(self, problem: Problem) -> Array:
        names = [channel.name for channel in problem.quantities[: problem.physical_count]]
        chosen = self._members(problem)
        for name, weight in self.weights.items():
            if name not in chosen or not 0 < weight < np.inf:
                raise InputError(
                    f"weights has {name!r} = {weight:g}: give positive weights, and only to "
                    f"what is minimised ({in_words(list(chosen))})"
                )
        factors = np.zeros(len(names))
        sizes = _mean_squares(problem, self.band) if self.normalise else np.ones(len(names))
        for name, rows in chosen.items():
            # A field has one size, since some of its points may hardly move.
            if not 0 < (size := sizes[rows].mean()) < np.inf:
                raise InputError(
                    f"normalise divides by the mean square of {name}, which is "
                    f"{size:g}: give the forces a stationary signal, or use weights"
                )
            points = len(rows) if self.over_field == "mean" else 1
            factors[rows] = self.weights.get(name, 1.0) / size / points
        return factors


def _mean_squares(problem: Problem, band: Band | None) -> Array:
    errors = own_sizes(problem)
    return errors.error_variance if band is None else errors.band_variance(band)


@dataclass(frozen=True, eq=False)
class Criterion:
    """An objective made concrete: a factor for each force and target, and the members to draw.

    Its *terms* are weighted variances: first the sum of all that are added up, then one for each
    point of the `fields`, of which only the worst counts.
    """

    factors: Array
    band: Band | None
    scatter: Scatter | None
    seed: int
    members: range
    percentile: float | None
    lose_one: bool
    fields: tuple[IndexArray, ...] = ()

    @property
    def ignores_drift(self) -> bool:
        return self.band is not None and self.band[0] > 0

    @property
    def points(self) -> IndexArray:
        return np.concatenate([np.empty(0, np.int64), *self.fields])

    @property
    def summed(self) -> IndexArray:
        return np.setdiff1d(np.flatnonzero(self.factors), self.points)

    def __call__(self, problem: Problem, method: Method) -> float:
        """Infinite where the sensors allow no stable filter."""
        sensors = list(problem.sensors)
        rests = [sensors[:lost] + sensors[lost + 1 :] for lost in range(len(sensors))]
        cases = [replace(problem, sensors=rest) for rest in rests] if self.lose_one else [problem]
        return max(self.value(self.terms(case, method, self.members)) for case in cases)

    def member(self, problem: Problem, number: int) -> Problem:
        return self.scatter.member(problem, self.seed, number) if self.scatter else problem

    def terms(self, problem: Problem, method: Method, members: Sequence[int]) -> Array:
        """[member, term], by the code of `analyse`."""
        summed, points = self.summed, self.points
        terms = np.full((len(members), 1 + len(points)), np.inf)
        if (estimator := feasible_estimator(problem, method)) is None:
            return terms
        counted = np.append(summed, points)
        for row, number in zip(terms, members, strict=True):
            errors = steady_errors(self.member(problem, number), estimator, counted.tolist())
            variances = errors.band_variance(self.band) if self.band else errors.error_variance
            row[0] = variances[: len(summed)] @ self.factors[summed]
            row[1:] = variances[len(summed) :] * self.factors[points]
        return terms

    def total(self, terms: Array) -> Array:
        """Along the last axis."""
        starts = np.cumsum([0, 1, *map(len, self.fields)])[:-1]
        return np.maximum.reduceat(terms, starts, axis=-1).sum(axis=-1)

    def value(self, terms: Array) -> float:
        """Of [member, term]."""
        if self.percentile is None:
            return float(self.total(terms.mean(axis=0)))
        return float(self.pooled(self.total(terms)))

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
