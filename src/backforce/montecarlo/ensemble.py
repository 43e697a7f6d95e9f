"""The errors of one estimator over an ensemble of structures and sensors that might be real."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from backforce.analysis.diagnosis import Code
from backforce.analysis.invertibility import as_estimator
from backforce.analysis.steady_errors import Band, ErrorAnalysis, steady_errors
from backforce.arrays import Array
from backforce.checks import frequency_list, pair, require_kind, whole
from backforce.display import Displayed, Overview, panels
from backforce.errors import InputError, warn
from backforce.estimators.methods import Method
from backforce.estimators.steady import LinearEstimator
from backforce.limits import require_memory
from backforce.models.problem import Channel, Problem, require_linear_problem
from backforce.models.scatter import Scatter
from backforce.notation import squared, with_unit
from backforce.parallel.campaign import collected
from backforce.parallel.monitor import Monitor, State
from backforce.parallel.pool import Pool, require_pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Displayed):
    """The result of `analyse_ensemble`: an estimator's errors over random structures
    and sensors.

    Arrays end in an axis of `quantities`. Variances are in each quantity's unit squared, and within
    the band if there is one.

    Attributes
    ----------
    kinds
        The names of the properties that are uncertain.
    nominal_variance
        The error variance when none is.
    variance
        The error variance of each member: (member, quantity).
    variance_by_kind
        The mean variance when only one of `kinds` is uncertain: (kind, quantity).
    shares
        Each kind's part in the mean distance from the nominal variance; NaN if none moves it.
    psd_percentiles
        The percentiles 5, 25, 50, 75 and 95 of the error's one-sided PSD, in the unit squared per
        Hz: (percentile, frequency, quantity).
    resumed_members
        How many members came from a checkpoint.
    quantities
        The forces and targets, each with its `name` and `unit`.
    frequencies
        The frequencies of the PSD, in Hz.
    """

    kinds: list[str]
    nominal_variance: Array
    variance: Array
    variance_by_kind: Array
    shares: Array
    psd_percentiles: Array
    resumed_members: int
    quantities: Sequence[Channel]
    frequencies: Array

    @property
    def variance_percentiles(self) -> Array:
        """The percentiles 5, 25, 50, 75 and 95 of the variance: (percentile, quantity)."""
        return _percentiles(self.variance)

    @property
    def matters_most(self) -> list[str | None]:
        """For each quantity, the kind with the largest share; None if none moves its variance."""
        return [None if np.isnan(s).any() else self.kinds[s.argmax()] for s in self.shares.T]

    def _overview(self) -> Overview:
        spread, kinds = self.variance_percentiles[::2], self.matters_most
        return Overview(
            f"Error variance over {len(self.variance):,} random members",
            ["quantity", "unit", "nominal", "5 %", "median", "95 %", "matters most"],
            [
                [q.name, squared(q.unit), self.nominal_variance[i], *spread[:, i], kinds[i]]
                for i, q in enumerate(self.quantities)
            ],
        )

    def plot(self) -> "Figure":
        """Draw the median and the spread of each error's PSD over the structures.

        Returns
        -------
        A Matplotlib figure, with a panel for each force and target.
        """
        figure, grid = panels(len(self.quantities))
        order = np.argsort(self.frequencies)
        hertz, spreads = self.frequencies[order], self.psd_percentiles[:, order]
        for i, (axes, quantity) in enumerate(zip(grid, self.quantities, strict=True)):
            lowest, low, median, high, highest = spreads[..., i]
            axes.fill_between(hertz, lowest, highest, color="C0", alpha=0.2, label="5 to 95 %")
            axes.fill_between(hertz, low, high, color="C0", alpha=0.4, label="25 to 75 %")
            axes.plot(hertz, median, label="median")
            if (median > 0).any():
                axes.set_yscale("log")
            axes.set_ylabel(with_unit(quantity.name, f"{squared(quantity.unit)}/Hz"))
        grid[0].set_title("PSD of the error")
        grid[0].legend()
        grid[-1].set_xlabel("Frequency (Hz)")
        return figure


def analyse_ensemble(
    problem: Problem,
    estimator: Method | LinearEstimator,
    scatter: Scatter,
    frequencies: ArrayLike,
    *,
    members: int = 200,
    seed: int = 0,
    band: Band | None = None,
    pool: Pool | None = None,
    watch: Monitor | None = None,
) -> Ensemble:
    """Predict an estimator's errors over random structures and sensors that might be real.

    Each member of the ensemble is analysed exactly, as by `analyse`, and the filter stays the same.

    Parameters
    ----------
    problem
        The problem. The members scatter about its truth, or else about its structure.
    estimator
        A method, or an estimator that is already built.
    scatter
        A `Scatter`: how uncertain each property of the structure and the sensors is.
    frequencies
        Where the errors' PSDs are wanted, in Hz.
    members
        The number of random members.
    seed
        Decides the members.
    band
        Count only the variance between these two frequencies, in Hz.
    pool
        The ranks that share the work, as `run_on_ranks` gives them; by default this process alone.
        The result does not depend on their number.
    watch
        Receives progress and keeps checkpoints; the command supplies one.

    Returns
    -------
    An `Ensemble`.
    """
    require_linear_problem(problem)
    require_kind("the scatter", scatter, Scatter)
    scatter.require_known([sensor.name for sensor in problem.sensors])
    require_pool(pool)
    members = whole("members", members, 1)
    band = None if band is None else pair("the band", band)
    hertz, quantities = frequency_list(frequencies), problem.physical_count
    if not quantities:
        raise InputError("there is nothing to analyse: add an unknown force or a target")
    needless: list[Code] = ["no-signal", "drift"] if band else ["no-signal"]
    estimator = as_estimator(problem, estimator, ignore=needless)
    require_memory(
        3 * 8 * members * quantities * (len(hertz) + 1 + len(scatter.kinds)),
        f"an ensemble of {members:,} members at {len(hertz):,} frequencies",
        "use fewer members or frequencies",
        ranks=1,
    )
    silent = [force.name for force in problem.forces if force.signal is None]
    if silent and not set(scatter.kinds) <= {"offset", "drift"}:
        warn(
            f"a wrong model's error grows with the forces, and {', '.join(silent)} has no "
            "`signal`: give it one to include that part"
        )
    work = _Members(problem, estimator, scatter, hertz, seed, band)
    watch = watch and _Trimming(watch, quantities * (1 + len(scatter.kinds) + len(hertz)))
    campaign = collected(work, members, pool=pool, watch=watch)
    rows = campaign.values.reshape(members, -1, quantities)
    variance, by_kind, psd = np.split(rows, [1, 1 + len(scatter.kinds)], axis=1)
    nominal = work.variance(steady_errors(problem, estimator))
    return Ensemble(
        scatter.kinds,
        nominal,
        variance[:, 0],
        by_kind.mean(axis=0),
        _shares(by_kind, nominal),
        _percentiles(psd),
        campaign.resumed,
        problem.quantities[:quantities],
        hertz,
    )


def _shares(by_kind: Array, nominal: Array) -> Array:
    """Distances, since a scatter that moves the variance both ways would cancel from its mean."""
    with np.errstate(invalid="ignore"):
        moved = np.abs(by_kind - nominal).mean(axis=0)
        moved = np.where(moved <= 1e-9 * nominal, 0.0, moved)
        return moved / moved.sum(axis=0)


def _percentiles(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.percentile(values, PERCENTILES, axis=0)


class _Trimming(Monitor):
    """Resumes members that were stored with their PSDs, at the end of each row, where only their
    variances are now wanted."""

    def __init__(self, watch: Monitor, width: int) -> None:
        self._restore, self._width = watch.restore, width
        vars(self).update(update=watch.update, poll=watch.poll, finish=watch.finish)

    def restore(self) -> State | None:
        state = self._restore()
        if state is None or not state["rows"].size:
            return state
        if state["rows"].shape[1] < self._width:
            raise InputError(
                "the checkpoint's members have no spectra, since memory was short when they were "
                "made: resume with as little memory, or start afresh with --force"
            )
        return {**state, "rows": state["rows"][:, : self._width]}


@dataclass(frozen=True, eq=False)
class _Members:
    problem: Problem
    estimator: LinearEstimator
    scatter: Scatter
    frequencies: Array
    seed: int
    band: Band | None

    def __call__(self, start: int, stop: int) -> Array:
        return np.array([self._row(member) for member in range(start, stop)])

    def variance(self, errors: ErrorAnalysis) -> Array:
        return errors.band_variance(self.band) if self.band else errors.error_variance

    def _row(self, member: int) -> Array:
        errors, kinds = self._errors(self.scatter, member), self.scatter.kinds
        alone = (
            [errors]
            if len(kinds) == 1
            else [self._errors(self.scatter.only(k), member) for k in kinds]
        )
        return np.vstack(
            [*map(self.variance, [errors, *alone]), errors.psd(self.frequencies)]
        ).ravel()

    def _errors(self, scatter: Scatter, member: int) -> ErrorAnalysis:
        return steady_errors(scatter.member(self.problem, self.seed, member), self.estimator)
