"""One realisation of a nonlinear campaign: simulate, filter, subtract, and keep a few figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.estimators.recursion import Estimates
from backforce.nonlinear.filters.divergence import Diverged
from backforce.nonlinear.filters.methods import NonlinearMethod
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.simulation import sample_count, simulated_blocks
from backforce.parallel.pool import Team
from backforce.records.scores import SIGMAS

_SNAPSHOTS = 101
_USUAL_SETTLING = 0.2


def with_truth(
    tracker: Tracker, samples: int, seed: int, realisation: int
) -> Iterator[tuple[Estimates, Array]]:
    """Blocks of the estimates from a simulated record, with the true values of the same rows."""
    waiting: list[Array] = []

    def data() -> Iterator[Array]:
        for block in simulated_blocks(tracker.problem, samples, seed, realisation):
            waiting.append(block.quantities)
            yield block.data

    for estimates in tracker.stream(data()):
        truth = np.concatenate(waiting) if len(waiting) > 1 else waiting[0]
        waiting[:] = filter(len, [truth[len(estimates) :]])
        yield estimates, truth[: len(estimates)]


@dataclass(frozen=True, eq=False)
class Runs:
    """Gives a record of `fields` for each realisation. Means leave out the first `skip` samples."""

    problem: NonlinearProblem
    method: NonlinearMethod
    samples: int
    skip: int
    seed: int

    @classmethod
    def of(
        cls,
        problem: NonlinearProblem,
        method: NonlinearMethod,
        duration: float,
        settling: float | None,
        seed: int,
    ) -> "Runs":
        samples = sample_count(problem, duration)
        skip = _USUAL_SETTLING * samples if settling is None else settling * problem.sample_rate
        if not 0 <= skip <= samples - 2:
            raise InputError(f"a duration of {duration:g} s leaves nothing after the settling")
        Tracker(problem, method)  # Its complaints, before any rank starts.
        return cls(problem, method, samples, round(skip), seed)

    @cached_property
    def snapshots(self) -> IndexArray:
        """The samples at which the parameters are kept. The last is the end."""
        return np.unique(np.linspace(0, self.samples - 1, _SNAPSHOTS).round().astype(np.int64))

    @cached_property
    def fields(self) -> np.dtype[Any]:
        """The means are over time, for each force, target and parameter."""
        scored = self.problem.parameter_columns.stop
        history = (len(self.snapshots), len(self.problem.parameters))
        means = ("error", "square_error", "truth", "square_truth", "variance", "normalised")
        totals = ("cause", "failed_at", "joint", "innovations", "freedom")
        return np.dtype(
            [
                *((name, float) for name in totals),
                *((name, float, (scored,)) for name in means),
                ("coverage", float, (scored, len(SIGMAS))),
                ("estimates", float, history),
                ("std", float, history),
            ]
        )

    def __call__(self, start: int, stop: int, team: Team | None = None) -> Array:
        records = np.zeros(stop - start, self.fields)
        for row, realisation in enumerate(range(start, stop)):
            try:
                self._fill(records[row], realisation, team)
            except Diverged as failure:
                records.view(float).reshape(len(records), -1)[row] = np.nan
                records[row]["cause"], records[row]["failed_at"] = failure.cause, failure.sample
        return records.view(float).reshape(len(records), -1)

    def records(self, rows: Array) -> NDArray[Any]:
        return np.ascontiguousarray(rows).view(self.fields)[:, 0]

    def _fill(self, record: Any, realisation: int, team: Team | None) -> None:
        problem, tracker = self.problem, Tracker(self.problem, self.method, team)
        parameters, count = problem.parameter_columns, self.samples - self.skip
        for estimates, quantities in with_truth(tracker, self.samples, self.seed, realisation):
            first = tracker.samples - len(estimates)
            kept = (self.snapshots >= first) & (self.snapshots < tracker.samples)
            record["estimates"][kept] = estimates.values[self.snapshots[kept] - first, parameters]
            record["std"][kept] = estimates.std[self.snapshots[kept] - first, parameters]
            scored = slice(max(self.skip - first, 0), None), slice(parameters.stop)
            truth, values, std = (
                np.ascontiguousarray(each[scored].T)
                for each in (quantities, estimates.values, estimates.std)
            )
            error = values - truth
            distance = np.abs(np.divide(error, std, out=np.zeros_like(std), where=std > 0))
            terms = {"error": error, "square_error": error**2, "truth": truth}
            terms |= {"square_truth": truth**2, "variance": std**2, "normalised": distance**2}
            for name, term in terms.items():
                record[name] += term.sum(axis=1) / count
            for column, sigma in enumerate(SIGMAS):
                record["coverage"][:, column] += np.count_nonzero(distance <= sigma, axis=1) / count
            innovations = estimates.innovations[scored[0]]
            record["innovations"] += np.nansum(innovations**2)
            record["freedom"] += np.count_nonzero(~np.isnan(innovations))
        if problem.parameters:
            final = estimates.values[-1, parameters] - quantities[-1, parameters]
            whitened = scipy.linalg.solve_triangular(
                tracker.parameter_root, final, lower=True, check_finite=False
            )
            record["joint"] = np.mean(whitened**2)
