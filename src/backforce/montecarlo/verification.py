"""Verify an error analysis by Monte Carlo."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from backforce.analysis.error_analysis import analyse
from backforce.analysis.invertibility import as_estimator
from backforce.analysis.steady_errors import Band, ErrorAnalysis
from backforce.arrays import Array
from backforce.checks import pair, probability, require_kind, whole
from backforce.display import Displayed, Overview, panels
from backforce.errors import InputError, warn
from backforce.estimators.methods import Method
from backforce.estimators.steady import LinearEstimator
from backforce.kernels.simd import LANES
from backforce.models.problem import Problem, require_linear_problem
from backforce.models.scatter import Scatter
from backforce.montecarlo.fatigue import FatigueErrors
from backforce.montecarlo.fault_text import fault_text
from backforce.montecarlo.plan import Plan
from backforce.montecarlo.preparation import (
    welch_settings,
)
from backforce.montecarlo.steady_state import release_workspace
from backforce.montecarlo.verdict import Verdict, weakness
from backforce.notation import squared, with_unit
from backforce.parallel.campaign import summed
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Pool, require_pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CAMPAIGN_SAMPLES = 10**15


@dataclass(frozen=True, eq=False)
class Sampled:
    """A statistic of the errors, as sampled and as predicted.

    Attributes
    ----------
    mean
        Its mean over the realisations.
    standard_error
        The standard error of that mean, from the scatter between realisations.
    expected
        Its expectation under the analysis.
    """

    mean: Array
    standard_error: Array
    expected: Array


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Displayed):
    """The result of `verify`: the sampled errors beside the predicted ones, and the verdict.

    Each statistic has a `mean`, a `standard_error` and an `expected` value, whose last axis is that
    of `analysis.quantities`. Expectations include what the analysis's steady state does not: the
    bias of Welch's window, and any pulse's error spread over the duration. An error that drifts is
    differenced until it is stationary; its PSD is restored afterwards, and its variance and
    autocovariance are NaN. Over a `scatter`, expectations are the means of its members' own.

    Attributes
    ----------
    analysis
        The `ErrorAnalysis` that was tested.
    verdict
        Whether the test `passed`, its `p_value`, and its `worst` comparison.
    frequencies
        The frequencies of the PSD, in Hz.
    variance
        The mean square error, in each quantity's unit squared.
    band_variance
        The same within the band; None without a band.
    psd
        The one-sided PSD of the error, in the unit squared per Hz.
    autocovariance
        The error's autocovariance at lags of 0, 1, 2 … samples, in the unit squared.
    samples
        The number of samples scored, over all realisations.
    resumed_realisations
        How many realisations came from a checkpoint.
    samples_per_second
        The speed of this run.
    fatigue
        The `FatigueErrors` of each target that has a `fatigue` and does not drift, by its name.
    """

    analysis: ErrorAnalysis
    verdict: Verdict
    frequencies: Array
    variance: Sampled
    band_variance: Sampled | None
    psd: Sampled
    autocovariance: Sampled
    samples: int
    resumed_realisations: int
    samples_per_second: float
    fatigue: dict[str, FatigueErrors] = field(default_factory=dict)

    def _overview(self) -> Overview:
        verdict, sampled = self.verdict, self.band_variance or self.variance
        what = "variance" if self.band_variance is None else "band variance"
        return Overview(
            f"Verdict: {'pass' if verdict.passed else 'fail'} (p = {verdict.p_value:.2g} over "
            f"{verdict.comparisons} comparisons, at the level {verdict.level:g})",
            ["quantity", "unit", f"predicted {what}", "sampled", "standard error", "would notice"],
            [
                [
                    q.name,
                    squared(q.unit),
                    sampled.expected[i],
                    sampled.mean[i],
                    sampled.standard_error[i],
                    fault_text(verdict.variance_resolution[i]),
                ]
                for i, q in enumerate(self.analysis.quantities)
            ],
        )

    def plot(self) -> "Figure":
        """Draw each error's sampled PSD, its prediction, and the limits within which it passes.

        Returns
        -------
        A Matplotlib figure, with a panel for each force and target.
        """
        quantities, hertz = self.analysis.quantities, self.frequencies[1:]
        limits = (self.psd.expected * self.verdict.psd_limits)[:, 1:]
        figure, grid = panels(len(quantities))
        for i, (axes, quantity) in enumerate(zip(grid, quantities, strict=True)):
            axes.plot(hertz, self.psd.mean[1:, i], linewidth=0.8, label="sampled")
            axes.plot(hertz, self.psd.expected[1:, i], "k--", linewidth=1, label="predicted")
            axes.set_xscale("log")
            if (self.psd.mean[1:, i] > 0).any():
                axes.set_yscale("log")
            # A lower limit can be zero, so only the curves set the range.
            axes.margins(y=0.15)
            axes.set_ylim(axes.get_ylim())
            axes.fill_between(hertz, *limits[..., i], color="0.85", label="limits")
            axes.set_ylabel(with_unit(quantity.name, f"{squared(quantity.unit)}/Hz"))
        grid[0].set_title("PSD of the error")
        grid[0].legend()
        grid[-1].set_xlabel("Frequency (Hz)")
        return figure


def verify(
    problem: Problem,
    estimator: Method | LinearEstimator,
    *,
    realisations: int = 64,
    duration: float | None = None,
    segment: int | None = None,
    overlap: float = 0.5,
    level: float = 0.001,
    seed: int = 0,
    band: Band | None = None,
    settling: float | None = None,
    simulated: Problem | None = None,
    scatter: Scatter | None = None,
    pool: Pool | None = None,
    watch: Monitor | None = None,
) -> Verification:
    """Test by Monte Carlo whether an estimator's errors are those that `analyse` predicts.

    The structure is simulated, and the estimator runs on its noisy measurements. The mean square
    and the PSD of each force's and target's error are then compared with their expectations, in one
    test.

    Parameters
    ----------
    problem
        The problem to analyse and simulate.
    estimator
        A method, or an estimator that is already built.
    realisations
        The number of independent simulations, at least 2.
    duration
        The scored length of each, in s; by default 32 segments.
    segment
        The length of a segment of Welch's method, in samples; by default 2048, or less for a short
        duration.
    overlap
        The fraction by which segments overlap.
    level
        The greatest probability with which a right analysis fails.
    seed
        Decides the loads and the noise.
    band
        Also compare the variance between these two frequencies, in Hz.
    settling
        The time simulated from rest before scoring starts, in s; by default as long as the errors
        need to settle. Coloured or continuous loads are steady from the start, and need none.
    simulated
        The problem to simulate, if it is not the one analysed.
    scatter
        Gives every eight realisations the structure and sensors of one more member of this
        ensemble, and compares them with that member's own analysis.
    pool
        The ranks that share the work, as `run_on_ranks` gives them; by default this process alone.
        The result does not depend on their number.
    watch
        Receives progress and keeps checkpoints; the command supplies one.

    Returns
    -------
    A `Verification`; `verdict.passed` is the answer.
    """
    require_linear_problem(problem, twin="verify_nonlinear")
    require_kind("the simulated problem", simulated, Problem | None)
    require_kind("the scatter", scatter, Scatter | None)
    require_pool(pool)
    realisations, level = whole("realisations", realisations), probability("the level", level)
    band = None if band is None else pair("the band", band)
    if simulated and simulated.physical_count != problem.physical_count:
        raise InputError("the simulated problem needs the same unknown forces and targets")
    if realisations < 2:
        raise InputError(
            "standard errors come from the scatter between realisations: give 2 or more"
        )
    if not problem.physical_count:
        raise InputError("there is nothing to verify: add an unknown [[force]] or a [[target]]")
    estimator = as_estimator(problem, estimator, ignore=["drift"] if band else [])
    if scatter:
        scatter.require_known([sensor.name for sensor in problem.sensors])
    welch = welch_settings(problem.sample_rate, duration, segment, overlap)
    plan = Plan(problem, estimator, welch, seed, band, settling, simulated, scatter)
    analysis = analyse(problem, estimator) if scatter else plan.analysis
    if realisations * (steps := plan.work.route.steps) > MOST_CAMPAIGN_SAMPLES:
        raise InputError(
            f"{realisations} realisations of {steps} samples are over the limit of "
            f"{MOST_CAMPAIGN_SAMPLES:.0e} samples: ask for fewer or shorter ones"
        )

    plan.work.warm_up()
    try:
        campaign = summed(plan.rows, realisations, grain=LANES, pool=pool, watch=watch)
    finally:
        release_workspace()
    found, verdict = plan.judged(campaign.values, realisations, level)
    names = [quantity.name for quantity in analysis.quantities]
    targets = enumerate(problem.targets, len(problem.unknown_forces))
    if uncounted := [t.name for i, t in targets if t.fatigue and i not in plan.work.fatigues]:
        warn(
            f"the estimate of {uncounted[0]} drifts, so its fatigue depends on a record's length "
            "and is not counted: add a displacement or strain sensor, or a prior"
        )
    if verdict.passed and (text := weakness(names, verdict.variance_resolution)):
        warn(text)

    def sampled(name: str, factor: Array, item: int | slice = slice(None)) -> Sampled:
        parts = found.mean, found.standard_error, found.expected
        return Sampled(*(getattr(part, name)[item] * factor for part in parts))

    stationary = np.where(plan.analysis.drift_orders > 0, np.nan, 1.0)
    bounded = band and np.where(np.isfinite(plan.analysis.band_variance(band)), 1.0, np.nan)
    return Verification(
        analysis,
        verdict,
        welch.frequencies,
        sampled("mean_square", stationary, 0),
        None if bounded is None else sampled("weighted", bounded, 0),
        sampled("psd", plan.restoring),
        sampled("autocovariance", stationary),
        realisations * welch.samples,
        campaign.resumed,
        (realisations - campaign.resumed) * welch.samples / campaign.seconds,
        {names[i]: errors for i, errors in zip(plan.work.fatigues, found.fatigue, strict=True)},
    )
