"""What a verification simulates, and the statistics that it should then find."""

import numpy as np

from backforce.analysis.error_system import OSCILLATING
from backforce.analysis.steady_errors import Band, ErrorAnalysis, steady_errors
from backforce.arrays import Array
from backforce.checks import number, whole
from backforce.errors import InputError
from backforce.estimators.steady import LinearEstimator
from backforce.limits import MOST_SAMPLES, require_memory
from backforce.models.fatigue import Fatigue
from backforce.models.problem import Problem
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.from_rest import FromRest, can_start_from_rest, input_mixing
from backforce.montecarlo.realisations import Realisations, Statistics
from backforce.montecarlo.sparse_step import compile_step
from backforce.montecarlo.steady_state import SteadyState, steady_state

_BRIEF_SETTLING = 2**16
_DEFAULT_SEGMENT = 2048
_DEFAULT_SEGMENTS = 32


def welch_settings(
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


def restoring_gain(analysis: ErrorAnalysis, welch: Welch) -> Array:
    gain = analysis.differencing_gain(welch.frequencies)
    return 1 / np.where((gain > 0) & (analysis.drift_orders < OSCILLATING), gain, np.nan)


def band_weights(analysis: ErrorAnalysis, welch: Welch, band: Band | None) -> Array:
    """How many hertz of the band each bin stands for."""
    low, high = band or (0.0, 0.0)
    step, hertz = welch.frequencies[1], welch.frequencies
    edges = np.clip([hertz - step / 2, hertz + step / 2], 0, analysis.sample_rate / 2)
    inside = np.diff(np.clip(edges, low, high), axis=0) / np.diff(edges, axis=0)
    return step * inside.T


def counted_targets(problem: Problem, analysis: ErrorAnalysis) -> dict[int, Fatigue]:
    """The quantities whose cycles are counted. An estimate that drifts has no steady damage."""
    return {
        i: target.fatigue
        for i, target in enumerate(problem.targets, len(problem.unknown_forces))
        if target.fatigue and not analysis.drift_orders[i]
    }


def realisations_of(
    problem: Problem,
    estimator: LinearEstimator,
    analysis: ErrorAnalysis,
    welch: Welch,
    weights: Array,
    seed: int,
    settling: float | None,
) -> Realisations:
    """Simulate `problem`. Of `analysis`, only the orders of the errors' drift are used."""
    system = estimator.system.outputs(slice(problem.physical_count))
    differences = np.where(analysis.drift_orders == OSCILLATING, 0, analysis.drift_orders)
    fatigues = counted_targets(problem, analysis)
    lead = _settling_samples(problem, estimator, welch, settling, bool(fatigues))
    route: FromRest | SteadyState
    if lead is None:
        route = steady_state(problem, system, differences, list(fatigues), welch, seed)
    else:
        mixing, normals = input_mixing(problem.sources, problem.plant.B.shape[2])
        plant = problem.plant.outputs(slice(len(problem.data) + problem.physical_count))
        program = compile_step(plant.driven_by(mixing), system, differences, list(fatigues))
        route = FromRest(program, problem.sources, normals, welch, seed, lead)
    work = Realisations(route, weights, fatigues)
    require_memory(
        work.memory,
        f"simulating {problem.physical_count} quantities in segments of {welch.segment} samples",
        "use a shorter segment, or fewer targets",
    )
    return work


def _settling_samples(
    problem: Problem, estimator: LinearEstimator, welch: Welch, settling: float | None, counts: bool
) -> int | None:
    """How long to step from rest before t = 0; None to start from the steady state instead.

    Counting cycles needs the structure steady too, which it may be long after the errors are.
    """
    if settling is not None:
        settling = number("settling", settling)
        if not 0 <= settling * problem.sample_rate <= MOST_SAMPLES:
            raise InputError(f"settling must be from 0 to {MOST_SAMPLES:.0e} samples: shorten it")
    if not can_start_from_rest(problem):
        return None
    if settling is not None:
        return round(settling * problem.sample_rate)
    if counts:
        return None
    lead = steady_errors(problem, estimator).settling_samples
    return lead if lead <= max(_BRIEF_SETTLING, 2 * welch.samples) else None


def expectation(analysis: ErrorAnalysis, welch: Welch, weights: Array) -> Statistics:
    covariance = analysis.differenced_autocovariance(welch.segment)
    steady = np.where(analysis.drift_orders > 0, covariance[0], analysis.error_variance)
    first, transient = analysis.pulse_errors(welch.samples)
    recorded = transient[max(0, -first) : max(0, welch.samples - first)]
    mean_square = steady + np.sum(recorded**2, axis=0) / welch.samples
    psd = welch.expected(covariance) + welch.of_transient(first, transient)
    return Statistics.of(welch, weights, mean_square, np.full_like(steady, np.nan), psd)
