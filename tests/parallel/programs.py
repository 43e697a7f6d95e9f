"""Small programs that the tests run on real ranks: `python programs.py NAME`."""

import atexit
import functools
import json
import os
import sys
import time
from pathlib import Path

import numpy as np

from backforce.errors import BackforceError, NumericalError
from backforce.launcher import find_launcher
from backforce.parallel.campaign import collected, summed
from backforce.parallel.notices import LOGGER, notices_to
from backforce.parallel.ranks import leave, run_on_ranks


def rows(start, stop):
    """Terms of very different sizes, so that any change in the order of adding shows."""
    streams = map(np.random.default_rng, range(start, stop))
    return np.array([stream.normal(size=5) * 10 ** stream.uniform(-4, 4) for stream in streams])


def team_rows(start, stop, team):
    shares = np.zeros((team.size, stop - start, 5))
    shares[team.rank, team.rank :: team.size] = rows(start, stop)[team.rank :: team.size]
    team.allgather(shares)
    return shares.sum(axis=0)


def own_rank(*_):
    return find_launcher().rank


class Counted:
    """Knows how often its rank has unpacked it."""

    unpacked = 0

    def __reduce__(self):
        return unpack_counted, ()

    def __call__(self, item):
        time.sleep(0.002)
        return Counted.unpacked


def unpack_counted():
    Counted.unpacked += 1
    return Counted()


def agreement(pool):
    counted = Counted()
    many = [functools.partial(pow, exp=power) for power in range(7)]
    maps = [pool.map(work, range(40)) for work in many]  # More works than the ranks keep.
    return {
        "ranks": pool.on_every_rank(own_rank),
        "interleaved": list(zip(*maps, strict=True)),
        "empty": list(pool.map(abs, [])),
        "unpacked": max(max(pool.map(counted, range(12))) for _ in range(3)),
        "sum": summed(rows, 333, grain=8, pool=pool).values.tolist(),
        "few": summed(rows, 2, grain=8, pool=pool).values.tolist(),
        "rows": collected(rows, 37, grain=4, pool=pool).values.tolist(),
        "team": summed(team_rows, 333, grain=8, pool=pool, team_size=2).values.tolist(),
    }


def after_an_abandoned_map(pool):
    next(pool.map(time.sleep, [0] + [0.5] * 20))
    return list(pool.map(abs, range(3)))


def dispatch_only(pool):
    from backforce.parallel.mpi import pool as mpi_pool

    mpi_pool.DISPATCH_ONLY_FROM = pool.size
    return sorted(set(pool.map(own_rank, range(20))))


def log_elsewhere():
    if own_rank() > 0:
        LOGGER.info("compiling")


def notices(pool):
    shown = []
    with notices_to(lambda _, text: shown.append(text)):
        pool.on_every_rank(log_elsewhere)
        pool.on_every_rank(own_rank)
    return shown


def nap(item):
    time.sleep(1000 if own_rank() == 1 else 0.01)
    return own_rank()


def stuck_rank(pool):
    return list(pool.map(nap, range(150)))


class Marking:
    """Leaves a file for each of its runs; the last item is long overdue."""

    repeatable = False

    def __call__(self, item):
        Path(f"ran-{item}-on-{own_rank()}").touch()
        time.sleep(3 * (item == 5))


def side_effects(pool):
    pool.on_every_rank(own_rank)
    return list(pool.map(Marking(), range(6)))


def failure_beside_a_stuck_rank(pool):
    """Rank 1 must leave its task behind, and is gone well before rank 0."""
    from mpi4py import MPI

    stuck_rank(pool)
    atexit.register(time.sleep, 1.5)
    atexit.register(MPI.Finalize)
    raise NumericalError("it diverged")


def idle_cost(pool):
    before = pool.on_every_rank(time.process_time)
    list(pool.map(time.sleep, [1.5]))
    return np.subtract(pool.on_every_rank(time.process_time), before).tolist()


class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


def fail(kind, item, team):
    if own_rank() == 1:
        raise Unpicklable("this", "that") if kind == "odd" else NumericalError("it diverged")
    if kind == "team":
        team.allgather(np.zeros(team.size))
    time.sleep(1000)


def failure(pool, kind):
    list(pool.team_map(functools.partial(fail, kind), range(3), 3 if kind == "team" else 1))


def endless(pool):
    pool.on_every_rank(own_rank)
    Path("started").touch()
    list(pool.on_every_rank(functools.partial(time.sleep, 1000)))


def reverse(values):
    return values[::-1].copy()


def large(pool, size):
    values = np.resize(np.arange(251, dtype=np.uint8), int(size))
    answers = pool.on_every_rank(functools.partial(reverse, values))
    return [bool(np.array_equal(answer[::-1], values)) for answer in answers]


def slow_rows(start, stop):
    time.sleep(1000 if start >= int(os.environ.get("STALL_AT", 10**9)) else 0.005)
    return rows(start, stop)


def campaign(pool, *flags):
    """What a verb does, with cheap work."""
    import h5py

    from backforce.results.atomic import atomic_path
    from backforce.verbs.resume.supervisor import Supervisor

    class Study:
        class spec:
            @staticmethod
            def model_dump(**_):
                return {"toy": {"checkpoint_seconds": 0.0}}

    result = Path("toy.h5")
    with Supervisor("verify", result, resume="--resume" in flags) as supervisor:
        outcome = summed(slow_rows, 64, pool=pool, watch=supervisor.watch(Study, "toy", "rows"))
        with atomic_path(result, replace=supervisor.replaces) as path, h5py.File(path, "w") as file:
            supervisor.keep(file)
    return {"sum": outcome.values.tolist(), "resumed": outcome.resumed}


def main():
    name, *arguments = sys.argv[1:]
    try:
        run_on_ranks(lambda pool: print(json.dumps(globals()[name](pool, *arguments))))
    except (BackforceError, RuntimeError) as error:
        print(f"backforce: {error}", file=sys.stderr)
        leave(getattr(error, "exit_status", 70))
    leave(0)


if __name__ == "__main__":
    main()
