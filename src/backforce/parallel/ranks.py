"""Start and end a job, with or without a launcher."""

import math
import os
import sys
import traceback
from collections.abc import Callable
from typing import NoReturn, TypeVar

from backforce.errors import InputError
from backforce.launcher import find_launcher, ranks_on_host
from backforce.parallel.mpi.startup import end_job, join, sign_off
from backforce.parallel.notices import LOGGER
from backforce.parallel.pool import Pool, SerialPool
from backforce.parallel.runner import tasks_end_within
from backforce.parallel.signals import ignore_stop_signals, was_signalled
from backforce.parallel.threads import limit_threads, oversubscription

Result = TypeVar("Result")

_SILENCE_VARIABLE = "BACKFORCE_SILENCE_SECONDS"
# The pool of the job under way. The other ranks already serve it, and cannot join a second.
_open_pools: list[Pool] = []


def run_on_ranks(main: Callable[[Pool], Result]) -> Result | None:
    """Run a function on rank 0 of an MPI job, while the other ranks work on its tasks.

    Every rank must call it. Without a launcher, or on one rank, MPI is never loaded. If the
    launcher started several processes that cannot reach each other, the first raises InputError and
    the rest exit with status 2. With BACKFORCE_SERIAL=1, each process runs `main` by itself. A
    call from inside `main` uses the same ranks. Each rank's BLAS is limited to one thread, unless
    a variable such as OMP_NUM_THREADS is set.

    Parameters
    ----------
    main
        A function of one argument, the pool of ranks, which it passes as `pool` to functions such
        as `verify`, `place` and `tune`.

    Returns
    -------
    object
        What `main` returns on rank 0, and None on the other ranks.
    """
    if _open_pools:
        return main(_open_pools[0])
    limit_threads()
    launcher = find_launcher()
    first = launcher is None or launcher.rank == 0
    if first and (warning := oversubscription(ranks_on_host())):
        LOGGER.warning("warning: %s", warning)
    if launcher is None or launcher.size == 1:
        return main(SerialPool())
    try:
        silence_seconds = _silence_seconds()
    except InputError:
        if first:
            raise
        return None
    join(launcher, silence_seconds)
    return _run_with_mpi(main, silence_seconds)


def leave(status: int) -> NoReturn:
    """Exit, without waiting for a long task that an error or an interruption left running."""
    idle = tasks_end_within(0.25)
    ignore_stop_signals()
    if status and was_signalled():
        end_job(status)
    if idle:
        sys.exit(status)
    sys.stdout.flush()
    sys.stderr.flush()
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized():
        mpi.Finalize()
        sign_off()
    os._exit(status)


def _run_with_mpi(main: Callable[[Pool], Result], silence_seconds: float) -> Result | None:
    from mpi4py import MPI

    from backforce.parallel.mpi.leader import Leader
    from backforce.parallel.mpi.pool import MpiPool
    from backforce.parallel.mpi.transport import Transport
    from backforce.parallel.mpi.watchdog import Watchdog, abort
    from backforce.parallel.mpi.worker import Worker

    world = MPI.COMM_WORLD
    if world.size == 1:
        return main(SerialPool())
    transport = Transport(world.Dup())
    with Watchdog(world, silence_seconds):
        if world.rank > 0:
            try:
                Worker(transport).serve()
            except BaseException as error:
                reason = traceback.format_exception_only(error)[-1].strip()
                abort(f"backforce: rank {world.rank} lost touch with the job ({reason})")
            return None
        leader = Leader(transport)
        pool = MpiPool(leader, teams_possible=MPI.Query_thread() == MPI.THREAD_MULTIPLE)
        _open_pools.append(pool)
        try:
            return main(pool)
        finally:
            _open_pools.clear()
            try:
                leader.close()
            except MPI.Exception as error:
                abort(f"backforce: rank 0 lost touch with the job ({error})")


def _silence_seconds() -> float:
    text = os.environ.get(_SILENCE_VARIABLE, "900")
    try:
        if 0 < float(text) < math.inf:
            return min(float(text), 1e9)
    except ValueError:
        pass
    raise InputError(f'{_SILENCE_VARIABLE} is "{text}"; give a positive number of seconds')
