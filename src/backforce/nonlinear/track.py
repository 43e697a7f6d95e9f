"""One nonlinear filter on a record, with its sigma points shared among ranks if that pays."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from backforce import series
from backforce.arrays import Array
from backforce.checks import flag, reals, require_kind, whole
from backforce.errors import InputError, NumericalError, warn
from backforce.estimators.recursion import Estimates
from backforce.kernels.simd import LANES
from backforce.limits import require_memory
from backforce.nonlinear import diagnostics
from backforce.nonlinear.filters.methods import NonlinearMethod, UnscentedJointInputState
from backforce.nonlinear.filters.recursion import Recursion
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.hold_cost import better_hold_warnings, warn_about_hold
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.simulation import block_samples
from backforce.nonlinear.models.substeps import StepErrors
from backforce.parallel.pool import Pool, SerialPool, Team, require_pool

# What an exchange between nodes costs, with the return to Python that it takes.
_LATENCY_SECONDS, _BYTES_A_SECOND = 1e-4, 2e9
# A smaller team is taken if it is this nearly as fast.
_NEARLY = 1.1
# In this first share of a record, the estimates may swing further than the structure did.
_UNSETTLED = 0.1
# Another hold is tried only if the innovations' mean square is larger.
_MISFIT = 1.1
# This delay stands in for the smoother in a trial.
_SMOOTHER_DELAY = 16


def _least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        began = time.thread_time()
        work()
        times.append(time.thread_time() - began)
    return min(times)


def team_size(
    problem: NonlinearProblem, method: NonlinearMethod, pool: Pool, runs: int, wanted: int | None
) -> int:
    """How many ranks share each filter, when `runs` filters are to run.

    Whole filters side by side waste nothing, so only spare ranks join teams. A few timed steps
    then decide how many help. Timing cannot affect a result, since no split changes a bit of it.
    """
    if wanted is not None:
        wanted = whole("ranks", wanted, None)
        if wanted < 1:
            raise InputError(f"a filter needs at least one rank, not {wanted}")
        return min(wanted, pool.size)
    if pool.size < 2 * runs:
        return 1
    recursion = Recursion(problem, method, traced=method.delay > 0)
    quiet, blocks = np.zeros((4, recursion.width)), recursion.blocks
    try:
        step = _least_seconds(lambda: recursion.run(quiet)) / len(quiet)
    except NumericalError:
        return 1
    shared = min(_least_seconds(recursion.move_points), step)
    sizes = np.arange(1, min(pool.size // runs, blocks) + 1)
    exchange = _LATENCY_SECONDS + 8 * LANES * blocks * recursion.variables / _BYTES_A_SECOND
    part = np.ceil(blocks / sizes) / blocks
    seconds = step - shared + shared * part + exchange * (sizes > 1)
    return int(sizes[seconds <= _NEARLY * seconds.min()][0])


@dataclass(frozen=True, eq=False)
class _Block:
    problem: NonlinearProblem
    method: NonlinearMethod

    def __call__(
        self, item: tuple[list[Array], Array], team: Team
    ) -> tuple[list[Array], Estimates]:
        tracker = Tracker(self.problem, self.method, team)
        tracker.recall(item[0])
        estimates = tracker.advance(item[1])
        return tracker.memory(), estimates


def tracked_blocks(
    tracker: Tracker,
    data: series.Series,
    pool: Pool | None = None,
    ranks: int = 1,
    smooth: bool = False,
) -> Iterator[Estimates]:
    """Take a filter through a record of any length, a block at a time, on a team of `ranks`."""
    blocks = series.blocks(data, block_samples(tracker.problem))
    if pool is None or ranks == 1 or smooth:
        yield from tracker.stream(blocks, smooth=smooth)
        return
    work = _Block(tracker.problem, tracker.method)
    for block in blocks:
        ((memory, estimates),) = pool.team_map(work, [(tracker.memory(), block)], ranks)
        tracker.recall(memory)
        yield from filter(len, [estimates])
    yield from filter(len, [tracker.finish()])


def diagnosed_blocks(
    tracker: Tracker, data: series.Series, pool: Pool, ranks: int, smooth: bool, warnings: list[str]
) -> Iterator[Estimates]:
    """`tracked_blocks`, which then adds to `warnings` what the estimates show to be amiss."""
    problem, samples = tracker.problem, data.shape[0]
    stiffens, squares, count = problem.model.can_stiffen, 0.0, 0
    errors = StepErrors(problem.model, samples, int(_UNSETTLED * samples))
    for block in tracked_blocks(tracker, data, pool, ranks, smooth):
        if stiffens:
            errors.add(data[tracker.samples - len(block) : tracker.samples], block.values)
        squares += float(np.nansum(block.innovations**2))
        count += int(np.count_nonzero(~np.isnan(block.innovations)))
        yield block
    if stiffens:
        warnings += diagnostics.large_motion_warnings(problem, errors, problem.filter_substeps)
    values, std = (each[-1, problem.parameter_columns] for each in (block.values, block.std))
    warnings += diagnostics.sign_warnings(problem, values, std)
    warnings += [diagnostics.CAUTIOUS_THROUGHOUT] * (tracker.cautious_samples >= samples)
    if squares > _MISFIT * count:
        warnings += better_hold_warnings(problem, tracker.method, data)


def warn_about_settings(problem: NonlinearProblem, method: NonlinearMethod, smooth: bool) -> None:
    """Of what will cost accuracy on any record."""
    method = replace(method, delay=_SMOOTHER_DELAY) if smooth else method
    for text in diagnostics.delay_warnings(problem, method):
        warn(text)
    warn_about_hold(problem, method)


def track(
    problem: NonlinearProblem,
    data: ArrayLike,
    method: NonlinearMethod | None = None,
    *,
    smooth: bool = False,
    pool: Pool | None = None,
    ranks: int | None = None,
) -> Estimates:
    """Estimate the forces, targets, parameters and states of a nonlinear problem from a record.

    It warns if the sub-steps are too few for the motion, if a parameter ends well below zero, if
    the record ends before the first state is known, or if the hold seems wrong. It raises
    `Diverged` if the filter fails. `score` judges the result.

    Parameters
    ----------
    problem
        The structure, with its loads, sensors and unknown parameters.
    data
        [sample, channel] in SI units, with the columns of `problem.data`. NaN in a sensor's column
        is a gap.
    method
        The filter; by default `UnscentedJointInputState()`.
    smooth
        Whether each estimate uses the whole record. One rank then does the work.
    pool
        The ranks to work on, from `run_on_ranks`.
    ranks
        How many of them share the sigma points; by default as many as help.

    Returns
    -------
    Estimates
        A column for each of `problem.quantities`. Row k is the estimate of sample k, from the
        samples up to k + `delay`.
    """
    require_pool(pool)
    method, pool = method or UnscentedJointInputState(), pool or SerialPool()
    require_kind("the problem", problem, NonlinearProblem)
    rows = reals("the data", data)
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"the data must have a row a sample and a column a channel: {rows.shape}")
    need = 32 * len(rows) * len(problem.quantities)
    require_memory(need, "the estimates", "track a shorter record", ranks=1)
    size = 1 if flag("smooth", smooth) else team_size(problem, method, pool, 1, ranks)
    tracker, warnings = Tracker(problem, method), list[str]()
    estimates = Estimates.joined(
        list(diagnosed_blocks(tracker, rows, pool, size, smooth, warnings))
    )
    final_std = estimates.std[-1, problem.parameter_columns]
    for text in (*warnings, *diagnostics.small_motion_warnings(problem, final_std)):
        warn(text)
    warn_about_settings(problem, method, smooth)
    return estimates
