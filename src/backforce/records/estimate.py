"""Estimates from a record that is held in memory."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from backforce.analysis.invertibility import as_estimator
from backforce.checks import flag, require_kind
from backforce.errors import warn
from backforce.estimators.methods import JointInputState, Method
from backforce.estimators.recursion import Estimates
from backforce.estimators.steady import LinearEstimator
from backforce.models.moving import moves
from backforce.models.problem import Problem, require_linear_problem
from backforce.records.conditioning import BandFilter
from backforce.records.error_bands import ErrorBands, with_error_bands
from backforce.records.estimator import Estimator, checked_data


def estimate(
    problem: Problem,
    data: ArrayLike,
    method: Method | LinearEstimator | None = None,
    *,
    smooth: bool = False,
    initial_state: ArrayLike | None = None,
    initial_covariance: ArrayLike | None = None,
    band: BandFilter | None = None,
    error_bands: ErrorBands | None = None,
) -> Estimates:
    """Estimate `problem.quantities` (forces, targets, states) at each row of `data`.

    `Estimator` describes the start, and takes a record block by block. `score` judges the result.

    Parameters
    ----------
    problem
        The structure, its loads and its sensors.
    data
        The record as (sample, channel) in SI units, in the order of `problem.data`; NaN is a gap.
    method
        A method, by default `JointInputState()`, or an estimator from `build_estimator`.
    initial_state
        The structure's state at the first sample, in its own coordinates; zero by default.
    initial_covariance
        The covariance of that state's error: a matrix, or one variance for every state.
    smooth
        Whether each estimate uses all of the record (Rauch-Tung-Striebel).
    band
        A filter for the estimates. The standard deviations are then those of the filtered error.
    error_bands
        An `ErrorBands`, to allow for a wrong model in the standard deviations of the forces and
        targets. By default they are what the filter believes.

    Returns
    -------
    Estimates
        The values and their standard deviations, a row a sample.
    """
    require_linear_problem(problem, twin="track")
    smooth = flag("smooth", smooth)
    # These findings are about what `analyse` can say, and it knows no smoother.
    ignored: list[Any] = ["drift", "no-signal", *["zero-estimate"] * smooth]
    steady = method if moves(problem) else as_estimator(problem, method, ignore=ignored)
    estimator = Estimator(
        problem, steady, initial_state=initial_state, initial_covariance=initial_covariance
    )
    rows = checked_data(problem, data)
    require_kind("the band", band, BandFilter | None)
    require_kind("error_bands", error_bands, ErrorBands | None)
    if (band or error_bands) and len(rows) > 1:
        given = method if isinstance(method, Method) else JointInputState()
        whole, basis = with_error_bands(
            estimator, given, rows, error_bands or ErrorBands(), band=band, smooth=smooth
        )
        for note in basis.notes:
            warn(note)
        found = Estimates.joined(whole.blocks())
        return replace(found, quantities=estimator.quantities, sample_rate=problem.sample_rate)
    if smooth and len(rows):
        return Estimates.joined(list(estimator.stream(rows, smooth=True)))
    return Estimates.joined([estimator.feed(rows), estimator.finish()])
