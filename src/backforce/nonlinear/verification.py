"""A Monte Carlo campaign of a nonlinear filter: its errors, and whether its bands are honest."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from backforce.arrays import Array
from backforce.checks import number, probability, whole
from backforce.errors import InputError
from backforce.nonlinear.filters.divergence import likely_cause
from backforce.nonlinear.filters.methods import NonlinearMethod, UnscentedJointInputState
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.realisations import Runs
from backforce.nonlinear.track import team_size
from backforce.parallel.campaign import collected
from backforce.parallel.monitor import Watch
from backforce.parallel.pool import Pool, SerialPool, require_pool

_MOST_SAMPLES = 1e14


class Consistency(NamedTuple):
    """A mean square over the variance that the filter expects, so 1 if the filter is right.

    Chance keeps it between `low` and `high`.
    """

    name: str
    value: float
    low: float
    high: float


class Divergence(NamedTuple):
    realisation: int
    sample: int
    cause: str


@dataclass(frozen=True, eq=False)
class NonlinearVerification:
    """Figures are over the realisations that did not diverge; `divergences` lists the others.

    Arrays by quantity hold the unknown forces, the targets, then the parameters, and are means
    over time after the settling. Arrays by parameter are of the final estimates.
    """

    runs: Runs
    records: NDArray[Any]
    level: float
    ranks: int
    resumed_realisations: int
    seconds: float

    @cached_property
    def survivors(self) -> NDArray[Any]:
        return self.records[self.records["cause"] == 0]

    def mean(self, field: str) -> Array:
        return _mean(self.survivors[field])

    @property
    def divergences(self) -> list[Divergence]:
        failed = np.flatnonzero(self.records["cause"])
        return [
            Divergence(int(r), int(record["failed_at"]), likely_cause(self.runs.problem, cause))
            for r, record in zip(failed, self.records[failed], strict=True)
            for cause in [int(record["cause"])]
        ]

    @property
    def times(self) -> Array:
        return self.runs.snapshots / self.runs.problem.sample_rate

    @cached_property
    def true_parameters(self) -> Array:
        """[time, parameter]."""
        return self.runs.problem.true_parameters(self.times)

    @property
    def parameter_errors(self) -> Array:
        """[surviving realisation, time, parameter]."""
        return self.survivors["estimates"] - self.true_parameters

    @property
    def bias(self) -> Array:
        return _mean(self.parameter_errors[:, -1])

    @property
    def rmse(self) -> Array:
        return np.sqrt(_mean(self.parameter_errors[:, -1] ** 2))

    @property
    def relative_rmse(self) -> Array:
        return _ratio(self.rmse, np.abs(self.true_parameters[-1]))

    @property
    def final_std(self) -> Array:
        return np.sqrt(_mean(self.survivors["std"][:, -1] ** 2))

    def final_coverage(self, sigma: float) -> Array:
        return _mean(np.abs(self.parameter_errors[:, -1]) <= sigma * self.survivors["std"][:, -1])

    @property
    def nrmse(self) -> Array:
        """By quantity: the RMS of the error over that of the truth, with nothing removed."""
        return np.sqrt(_ratio(self.mean("square_error"), self.mean("square_truth")))

    @property
    def coverage(self) -> Array:
        """[quantity, band]: the share of samples within 1, 2 and 3 standard deviations."""
        return self.mean("coverage")

    @property
    def standard_error(self) -> Array:
        """By quantity, of the mean square error."""
        return _standard_error(self.survivors["square_error"])

    @cached_property
    def estimation_tests(self) -> list[Consistency]:
        """The parameters' final errors together, then each force's and target's over time."""
        problem, count = self.runs.problem, len(self.survivors)
        if not count:
            return []
        tests = []
        if problem.parameters:
            freedom = count * len(problem.parameters)
            tests.append(self._test("parameters", float(self.mean("joint")), freedom))
        normalised = self.survivors["normalised"]
        for i, quantity in enumerate(problem.quantities[: problem.physical_count]):
            value, scatter = normalised[:, i].mean(), _standard_error(normalised[:, i])
            if value > 0:
                # Errors are correlated in time, so their freedom comes from the runs' scatter.
                freedom = 2 * (value / scatter) ** 2 if scatter > 0 else count
                tests.append(self._test(quantity.name, float(value), max(freedom, count)))
        return tests

    @cached_property
    def innovation_test(self) -> Consistency | None:
        """None if every sensor is used up on the forces."""
        freedom = self.survivors["freedom"].sum()
        if not freedom:
            return None
        return self._test("innovations", self.survivors["innovations"].sum() / freedom, freedom)

    def _test(self, name: str, value: float, freedom: float) -> Consistency:
        tail = self.level / (2 * (self.runs.problem.physical_count + 2))
        low, high = chdtri(freedom, [1 - tail, tail]) / freedom
        return Consistency(name, float(value), float(low), float(high))

    def inconsistencies(self, tolerance: float = 1.5) -> list[str]:
        """Bands that are too narrow, and innovations of the wrong size.

        These filters are approximations, which a large campaign always resolves. So a variance
        counts as wrong only if it is beyond chance and also `tolerance` times off.
        """
        found = [
            f"the squared errors of {'the ' * (i < bool(self.runs.problem.parameters))}{test.name} "
            f"are {test.value:.3g} times what the filter believes, so its bands are too narrow"
            for i, test in enumerate(self.estimation_tests)
            if not test.value <= max(test.high, tolerance)
        ]
        test = self.innovation_test
        if test and not min(test.low, 1 / tolerance) <= test.value <= max(test.high, tolerance):
            found.append(
                f"the squared innovations are {test.value:.3g} times what the filter expects, so "
                "its noise, priors or model are not those of the simulation"
            )
        return found

    @property
    def samples(self) -> int:
        """How many were filtered: a run that diverged counts up to there."""
        records = self.records
        return int(np.where(records["cause"] == 0, self.runs.samples, records["failed_at"]).sum())

    @property
    def samples_per_second(self) -> float:
        fresh = 1 - self.resumed_realisations / len(self.records)
        return fresh * self.samples / self.seconds


def _mean(rows: Array) -> Array:
    return rows.mean(axis=0) if len(rows) else np.full(rows.shape[1:], np.nan)


def _standard_error(rows: Array) -> Array:
    if len(rows) < 2:
        return np.full(rows.shape[1:], np.nan)
    return rows.std(axis=0, ddof=1) / math.sqrt(len(rows))


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.full_like(above, np.nan), where=below > 0)


def verify_nonlinear(
    problem: NonlinearProblem,
    method: NonlinearMethod | None = None,
    *,
    duration: float,
    realisations: int = 64,
    settling: float | None = None,
    level: float = 0.001,
    seed: int = 0,
    pool: Pool | None = None,
    ranks: int | None = None,
    watch: Watch | None = None,
) -> NonlinearVerification:
    """Simulate and filter `realisations` records of `duration` seconds, each from rest.

    Means over time leave out the first `settling` seconds, by default a fifth. An honest filter
    leaves the consistency bounds with the probability `level`. `ranks` share each filter.
    """
    require_pool(pool)
    method, pool = method or UnscentedJointInputState(), pool or SerialPool()
    realisations, level = whole("realisations", realisations, None), probability("the level", level)
    settling = None if settling is None else number("settling", settling)
    runs = Runs.of(problem, method, duration, settling, seed)
    if realisations * runs.samples > _MOST_SAMPLES:
        raise InputError(
            f"{realisations * runs.samples:.3g} samples would never finish: "
            "shorten the duration, or ask for fewer realisations"
        )
    # Two samples compile the kernels before the clock starts, and refuse a hopeless layout.
    replace(runs, samples=2, skip=0)(0, 1)
    size = team_size(problem, method, pool, max(realisations, 1), ranks)
    done = collected(runs, realisations, pool=pool, watch=watch, team_size=size)
    return NonlinearVerification(
        runs, runs.records(done.values), level, size, done.resumed, done.seconds
    )
