"""Verify an error analysis by Monte Carlo."""

from dataclasses import dataclass

import numpy as np

from backforce.analysis.error_analysis import Band, ErrorAnalysis, analyse
from backforce.analysis.error_system import OSCILLATING
from backforce.arrays import Array
from backforce.checks import number, pair, probability, require_kind, whole
from backforce.errors import InputError, NumericalError
from backforce.estimators.steady import LinearEstimator
from backforce.kernels.simd import LANES
from backforce.limits import MOST_SAMPLES, require_memory
from backforce.models.problem import Problem
from backforce.montecarlo.excitation import input_mixing
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.realisations import Realisations, Statistics
from backforce.montecarlo.sparse_step import compile_step
from backforce.montecarlo.verdict import Verdict, judge
from backforce.parallel.campaign import summed
from backforce.parallel.monitor import Watch
from backforce.parallel.pool import Pool, require_pool

MOST_CAMPAIGN_SAMPLES = 10**15
_LONGEST_SETTLING = 10**8
_DEFAULT_SEGMENT = 2048
_DEFAULT_SEGMENTS = 32


@dataclass(frozen=True, eq=False)
class Sampled:
    """A statistic's mean over the realisations, its standard error, and its expectation."""

    mean: Array
    standard_error: Array
    expected: Array


@dataclass(frozen=True, eq=False)
class Verification:
    """The sampled errors of `verify` beside the predicted ones, and the verdict on them.

    Arrays end in an axis of `analysis.quantities`.

    Expectations include what the analysis's steady state does not: the bias of Welch's window,
    and any pulse's error spread over the duration. An error that drifts is differenced until it
    is stationary; its PSD is restored afterwards, and its variance and autocovariance are NaN.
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


def verify(
    problem: Problem,
    estimator: LinearEstimator,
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
    pool: Pool | None = None,
    watch: Watch | None = None,
) -> Verification:
    """Simulate the structure, run the estimator on its noisy measurements, and test whether the
    errors of the forces and targets are those that `analyse` predicts for `problem`.

    `duration` and `settling` are in seconds; `simulated` is the problem to simulate, if it is not
    the one analysed. The result is the same to the bit on any pool.
    """
    require_kind("the problem", problem, Problem)
    require_kind("the simulated problem", simulated, Problem | None)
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
    analysis = analyse(problem, estimator)
    if (analysis.drift_orders == OSCILLATING).all():
        raise InputError("every error oscillates ever wider: give the undamped modes some damping")
    welch = _welch(problem.sample_rate, duration, segment, overlap)
    restoring = _restoring_gain(analysis, welch)
    weights = _band_weights(analysis, welch, band) * np.nan_to_num(restoring)
    work = _work(simulated or problem, estimator, analysis, welch, weights, seed, settling)
    if realisations * work.steps > MOST_CAMPAIGN_SAMPLES:
        raise InputError(
            f"{realisations} realisations of {work.steps} samples are over the limit of "
            f"{MOST_CAMPAIGN_SAMPLES:.0e} samples: ask for fewer or shorter ones"
        )
    expected = _expectation(analysis, welch, weights)

    work.warm_up()
    campaign = summed(work, realisations, grain=LANES, pool=pool, watch=watch)
    first, second = campaign.values.reshape(2, -1, len(analysis.quantities)) / realisations
    if not np.isfinite(second).all():
        raise NumericalError("the simulation overflowed: check the sizes of the loads and noise")
    mean = Statistics.unpacked(welch, first)
    error = Statistics.unpacked(
        welch, np.sqrt(np.maximum(second - first**2, 0) / (realisations - 1))
    )

    def sampled(
        field: str, factor: Array | float = 1.0, item: int | slice = slice(None)
    ) -> Sampled:
        return Sampled(*(getattr(each, field)[item] * factor for each in (mean, error, expected)))

    stationary = np.where(analysis.drift_orders > 0, np.nan, 1.0)
    bounded = np.where(np.isfinite(analysis.band_variance(band)), 1.0, np.nan) if band else 1.0
    return Verification(
        analysis,
        judge(welch, expected, mean, error, realisations, level),
        welch.frequencies,
        sampled("mean_square", stationary, 0),
        sampled("weighted", bounded, 0) if band else None,
        sampled("psd", restoring),
        sampled("autocovariance", stationary),
        realisations * welch.samples,
        campaign.resumed,
        (realisations - campaign.resumed) * welch.samples / campaign.seconds,
    )


def _welch(
    sample_rate: float, duration: float | None, segment: int | None, overlap: float
) -> Welch:
    segment = None if segment is None else whole("the segment", segment, 1)
    overlap = number("the overlap", overlap)
    if duration is None:
        segment = segment or _DEFAULT_SEGMENT
        return Welch(sample_rate, _DEFAULT_SEGMENTS * segment, segment, overlap)
    duration = number("the duration", duration)
    if not 0 < duration * sample_rate <= MOST_SAMPLES:
        raise InputError(
            f"a duration of {duration:g} s is {duration * sample_rate:.3g} samples, and the limit "
            f"is {MOST_SAMPLES:.0e} a realisation: use more and shorter realisations"
        )
    samples = round(duration * sample_rate)
    default = min(_DEFAULT_SEGMENT, 1 << max(4, samples.bit_length() - 3))
    return Welch(sample_rate, samples, segment or default, overlap)


def _restoring_gain(analysis: ErrorAnalysis, welch: Welch) -> Array:
    gain = analysis.differencing_gain(welch.frequencies)
    return 1 / np.where((gain > 0) & (analysis.drift_orders < OSCILLATING), gain, np.nan)


def _band_weights(analysis: ErrorAnalysis, welch: Welch, band: Band | None) -> Array:
    """How many hertz of the band each bin stands for."""
    low, high = band or (0.0, 0.0)
    step, hertz = welch.frequencies[1], welch.frequencies
    edges = np.clip([hertz - step / 2, hertz + step / 2], 0, analysis.sample_rate / 2)
    inside = np.diff(np.clip(edges, low, high), axis=0) / np.diff(edges, axis=0)
    return step * inside.T


def _work(
    problem: Problem,
    estimator: LinearEstimator,
    analysis: ErrorAnalysis,
    welch: Welch,
    weights: Array,
    seed: int,
    settling: float | None,
) -> Realisations:
    quantities = problem.physical_count
    lead = analyse(problem, estimator).settling_samples
    if settling is not None:
        settling = number("settling", settling)
        if not 0 <= settling * problem.sample_rate <= MOST_SAMPLES:
            raise InputError(f"settling must be from 0 to {MOST_SAMPLES:.0e} samples: shorten it")
        lead = round(settling * problem.sample_rate)
    elif lead > _LONGEST_SETTLING:
        raise InputError(
            f"the errors take {lead / problem.sample_rate:.3g} s to settle, too long to simulate: "
            "add a displacement sensor or a prior, or set verify.settling"
        )
    mixing, normals = input_mixing(problem.sources, problem.plant.B.shape[2])
    program = compile_step(
        problem.plant.outputs(slice(len(problem.data) + quantities)).driven_by(mixing),
        estimator.system.outputs(slice(quantities)),
        np.where(analysis.drift_orders == OSCILLATING, 0, analysis.drift_orders),
    )
    supplied, delay = mixing.shape[1] - normals, estimator.system.delay
    work = Realisations(
        program, problem.sources, normals, supplied, welch, weights, seed, lead, delay
    )
    require_memory(
        work.memory,
        f"simulating {work.steps:.3g} samples a realisation",
        "use more and shorter realisations, or a shorter segment",
    )
    return work


def _expectation(analysis: ErrorAnalysis, welch: Welch, weights: Array) -> Statistics:
    covariance = analysis.differenced_autocovariance(welch.segment)
    steady = np.where(analysis.drift_orders > 0, covariance[0], analysis.error_variance)
    first, transient = analysis.pulse_errors(welch.samples)
    recorded = transient[max(0, -first) : max(0, welch.samples - first)]
    mean_square = steady + np.sum(recorded**2, axis=0) / welch.samples
    psd = welch.expected(covariance) + welch.of_transient(first, transient)
    return Statistics.of(welch, weights, mean_square, np.full_like(steady, np.nan), psd)
