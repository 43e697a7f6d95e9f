"""The figures of a nonlinear campaign, and the verdict on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from backforce.arrays import Array
from backforce.display import Displayed, Overview, panels
from backforce.errors import InputError
from backforce.models.signals import RandomWalk
from backforce.nonlinear import diagnostics
from backforce.nonlinear.filters.divergence import likely_cause
from backforce.nonlinear.realisations import Runs
from backforce.notation import fine_percent, percent, unit_text, with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRIFTING_ERROR = 0.3
_MOST_PANELS = 12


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


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearVerification(Displayed):
    """Figures are over the realisations that did not diverge; `divergences` lists the others.

    Arrays by quantity hold the unknown forces, the targets, then the parameters, and are means
    over time after the settling. Arrays by parameter are of the final estimates.

    Attributes
    ----------
    runs
        The problem, the method and the length of the records.
    records
        A structured array with the figures of each realisation.
    level
        The probability that an honest filter leaves the consistency bounds.
    ranks
        How many shared each filter.
    resumed_realisations
        How many came from a checkpoint.
    seconds
        How long the others took.
    warnings
        What may have biased the figures.
    """

    runs: Runs
    records: NDArray[Any]
    level: float
    ranks: int
    resumed_realisations: int
    seconds: float
    warnings: Sequence[str] = ()

    @cached_property
    def survivors(self) -> NDArray[Any]:
        return self.records[self.records["cause"] == 0]

    def mean(self, field: str) -> Array:
        return _mean(self.survivors[field])

    @property
    def divergences(self) -> list[Divergence]:
        """The realisation, the sample and the likely cause of each run that diverged."""
        failed = np.flatnonzero(self.records["cause"])
        return [
            Divergence(int(r), int(record["failed_at"]), likely_cause(self.runs.problem, cause))
            for r, record in zip(failed, self.records[failed], strict=True)
            for cause in [int(record["cause"])]
        ]

    @property
    def times(self) -> Array:
        """When the parameters were kept, in s."""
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
        """By parameter: the mean final error, in its unit."""
        return _mean(self.parameter_errors[:, -1])

    @property
    def rmse(self) -> Array:
        """By parameter: the RMS final error, in its unit."""
        return np.sqrt(_mean(self.parameter_errors[:, -1] ** 2))

    @property
    def relative_rmse(self) -> Array:
        """By parameter: `rmse` over the true value."""
        return _ratio(self.rmse, np.abs(self.true_parameters[-1]))

    @property
    def final_std(self) -> Array:
        """By parameter: the RMS of the final standard deviation that the filter states."""
        return np.sqrt(_mean(self.survivors["std"][:, -1] ** 2))

    def final_coverage(self, sigma: float) -> Array:
        """By parameter: the share of runs whose final band holds the truth.

        Parameters
        ----------
        sigma
            The half-width of the band, in standard deviations.

        Returns
        -------
        Array
            Shares from 0 to 1.
        """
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

        Parameters
        ----------
        tolerance
            The factor by which a variance may be off.

        Returns
        -------
        list
            A sentence for each failed test.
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

    def reasons(
        self,
        tolerance: float = 1.5,
        consistency: bool = True,
        max_relative_rmse: float | None = None,
    ) -> list[str]:
        """Why the filter fails: runs that diverged, parameters that are off, or dishonest bands.

        Parameters
        ----------
        tolerance
            The factor by which a variance may be off.
        consistency
            Whether the bands and the innovations are judged.
        max_relative_rmse
            The largest final RMS error of a parameter, as a share of its true value.

        Returns
        -------
        list
            A sentence for each reason; none if the filter passes.
        """
        problem, reasons = self.runs.problem, []
        if divergences := self.divergences:
            realisation, sample, cause = divergences[0]
            rest = ", and the figures are of the others" * bool(len(self.survivors))
            reasons.append(
                f"{len(divergences)} of {len(self.records)} runs diverged{rest}. "
                f"Realisation {realisation} did at sample {sample} "
                f"({sample / problem.sample_rate:.6g} s): {cause}"
            )
        for parameter, error in zip(problem.parameters, self.relative_rmse, strict=True):
            if max_relative_rmse and error > max_relative_rmse:
                reasons.append(
                    f"{parameter.name} is off by {fine_percent(error)} RMS, where "
                    f"max_relative_rmse allows {fine_percent(max_relative_rmse)}"
                )
        return reasons + (self.inconsistencies(tolerance) if consistency else [])

    def notes(self, tolerance: float = 1.5, consistency: bool = True) -> list[str]:
        """What the verdict does not say.

        Parameters
        ----------
        tolerance
            The factor by which a variance may be off.
        consistency
            Whether the bands and the innovations are judged.

        Returns
        -------
        list
            A sentence for each note.
        """
        problem, notes = self.runs.problem, []
        anchored = problem.is_anchored
        for force, error in zip(problem.unknown_forces, self.nrmse, strict=False):
            prior = self.runs.method.prior_of(force)
            if error > _DRIFTING_ERROR and not anchored and isinstance(prior, RandomWalk | None):
                notes.append(
                    f"the error of {force.name} includes its drift, since these sensors cannot see "
                    "a steady force; in estimate, a high-pass record.filter removes that"
                )
        free = sum(self.runs.method.prior_of(force) is None for force in problem.unknown_forces)
        if len(self.survivors) and not self.innovation_test and len(problem.sensors) > free:
            notes.append(diagnostics.CAUTIOUS_THROUGHOUT)
        changing = [p.name for p in problem.parameters if p.varies and p.drift]
        if changing and self.inconsistencies(tolerance):
            notes.append(
                f"if {', '.join(changing)} changes faster than its drift allows, the bands are "
                "too narrow for a while after: raise the drift, or let tune choose it"
            )
        tests = [test for test in (*self.estimation_tests, self.innovation_test) if test]
        if not consistency:
            notes.append("consistency = false, so the bands and the innovations were not judged")
        elif not self.inconsistencies(tolerance):
            notes += [
                f"the normalised error of {test.name} is {test.value:.3g}: beyond chance, but "
                + ("on the safe side" if test.value < 1 / tolerance else "within the tolerance")
                for test in tests
                if not test.low <= test.value <= test.high
            ]
        return notes

    def _overview(self) -> Overview:
        problem, reasons = self.runs.problem, self.reasons()
        count = problem.physical_count
        figures = np.c_[
            np.r_[self.mean("error")[:count], self.bias],
            np.r_[np.sqrt(self.mean("square_error")[:count]), self.rmse],
            np.r_[np.sqrt(self.mean("variance")[:count]), self.final_std],
        ]
        coverage = np.r_[self.coverage[:count, 1], self.final_coverage(2)]
        rows = [
            [quantity.name, unit_text(quantity.unit), *row, percent(share)]
            for quantity, row, share in zip(problem.quantities, figures, coverage, strict=False)
        ]
        verdict = f"verdict: {'fail' if reasons else 'pass'}, from {len(self.records)} realisations"
        header = ["quantity", "unit", "bias", "RMSE", "filter's std", "within 2 std"]
        return Overview("; ".join([verdict, *reasons]), header, rows)

    def plot(self) -> "Figure":
        """Draw the first 12 parameters' estimates over time, with their scatter and the truth.

        Returns
        -------
        Figure
            A Matplotlib figure.
        """
        problem = self.runs.problem
        shown = problem.quantities[problem.parameter_columns][:_MOST_PANELS]
        if not shown or not len(self.survivors):
            raise InputError("there is nothing to draw: no unknown parameter, or no surviving run")
        figure, grid = panels(len(shown))
        for i, (axes, quantity) in enumerate(zip(grid, shown, strict=True)):
            estimates = self.survivors["estimates"][:, :, i]
            low, median, high = np.quantile(estimates, [0.025, 0.5, 0.975], axis=0)
            axes.fill_between(self.times, low, high, alpha=0.3, label="95 % of the runs")
            axes.plot(self.times, median, label="Median")
            axes.plot(self.times, self.true_parameters[:, i], "k--", label="True")
            axes.set_ylabel(with_unit(quantity.name, quantity.unit), parse_math=False)
        grid[0].legend()
        grid[-1].set_xlabel("Time (s)")
        return figure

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
