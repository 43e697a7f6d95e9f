"""A Monte Carlo campaign of a nonlinear filter: its errors, and whether its bands are honest."""

from dataclasses import replace

from backforce.checks import number, probability, whole
from backforce.errors import InputError, warn
from backforce.nonlinear import diagnostics
from backforce.nonlinear.filters.methods import NonlinearMethod, UnscentedJointInputState
from backforce.nonlinear.hold_cost import hold_warnings
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.realisations import Runs
from backforce.nonlinear.track import team_size
from backforce.nonlinear.verification_result import NonlinearVerification
from backforce.parallel.campaign import collected
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Pool, SerialPool, require_pool

_MOST_SAMPLES = 1e14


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
    watch: Monitor | None = None,
) -> NonlinearVerification:
    """Simulate and filter many records, each from rest, and compare the errors with the bands.

    It warns of what can bias the figures, such as too few sub-steps.

    Parameters
    ----------
    problem
        The structure, with its loads, sensors and unknown parameters.
    method
        The filter; by default `UnscentedJointInputState()`.
    duration
        The length of each record, in s.
    realisations
        How many records.
    settling
        The time at the start that means over time leave out, in s; by default a fifth of the
        duration.
    level
        The probability that an honest filter leaves the consistency bounds.
    seed
        Of the loads and the noise. One seed gives the same bits on any number of ranks.
    pool
        The ranks to work on, from `run_on_ranks`.
    ranks
        How many of them share each filter; by default as many as help.

    Returns
    -------
    NonlinearVerification
        The errors and the tests. Its `reasons()` are empty if the filter passes.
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
    unloaded = diagnostics.load_warnings(problem)
    for text in unloaded:
        warn(text)
    # Two samples compile the kernels before the clock starts, and refuse a hopeless layout.
    replace(runs, samples=2, skip=0)(0, 1)
    size = team_size(problem, method, pool, max(realisations, 1), ranks)
    done = collected(runs, realisations, pool=pool, watch=watch, team_size=size)
    found = NonlinearVerification(
        runs, runs.records(done.values), level, size, done.resumed, done.seconds
    )
    warnings = [
        *diagnostics.small_motion_warnings(problem, found.final_std),
        *diagnostics.simulation_warnings(problem, runs.samples, seed),
        *diagnostics.damage_warnings(problem),
        *diagnostics.delay_warnings(problem, method),
        *hold_warnings(problem, method),
    ]
    for text in warnings:
        warn(text)
    return replace(found, warnings=[*unloaded, *warnings])
