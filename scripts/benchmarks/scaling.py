"""Two ranks against one, the cost of checkpoints, and a projection to large jobs.

    python scripts/benchmarks/scaling.py verify [--seconds 35]
    python scripts/benchmarks/scaling.py place [--seconds 35]

The study is sized to take about that long on one rank, and the whole run takes three times that.
Two independent processes run as well: what they reach is the machine's own ceiling.
"""

import argparse
import json
import math
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from backforce.cli.main import run_command
from backforce.launcher import find_launcher
from backforce.parallel.threads import limit_threads

JOBS = Path(__file__).resolve().parents[2] / "jobs"
EXAMPLES = JOBS.parent / "src" / "backforce" / "examples"
DEFAULT_CHECKPOINT_SECONDS = 60
NETWORK_BYTES_PER_SECOND = 1e9


@dataclass(frozen=True)
class Case:
    """`key` sets the amount of work, in multiples of `step`."""

    arguments: tuple[str, ...]
    key: str
    step: int


CASES = {
    "verify": Case((str(EXAMPLES / "cantilever.toml"),), "verify.realisations", 16),
    "place": Case((str(JOBS / "place.toml"), "--set", "place.batch=16"), "place.trials", 16),
}


@dataclass
class Trace:
    """What rank 0 did during one command. Times are in seconds."""

    wall: float = 0.0
    shared: float = 0.0
    serving: float = 0.0
    tasks: list[list[float]] = field(default_factory=list)
    answer_bytes: list[int] = field(default_factory=list)
    saves: list[float] = field(default_factory=list)


def traced_command(words: list[str]) -> int:
    """Run one command on this rank, with its maps and its checkpoints timed."""
    trace, launcher = Trace(), find_launcher()
    if launcher is None or launcher.rank == 0:
        limit_threads()
        from backforce.cli import commands, keeper

        carry_out = commands.carry_out

        def on_traced_pool(arguments: Any, pool: Any) -> Any:
            pool.team_map = _traced_map(pool, trace)
            return carry_out(arguments, pool)

        commands.carry_out = on_traced_pool
        keeper.Keeper.save = _timed(keeper.Keeper.save, trace.saves)
    status = run_command(words)
    if trace.tasks:
        Path("trace.json").write_text(json.dumps(asdict(trace)))
    return status


def _traced_map(pool: Any, trace: Trace) -> Callable[..., Iterator[Any]]:
    team_map = pool.team_map

    def traced(work: Any, *arguments: Any, **options: Any) -> Iterator[Any]:
        trace.tasks.append(seconds := [])
        work = _timed(work, seconds) if pool.size == 1 else work
        answers = team_map(work, *arguments, **options)
        began, cpu = time.perf_counter(), time.thread_time()
        try:
            for answer in answers:
                trace.answer_bytes.append(len(pickle.dumps(answer)))
                yield answer
        finally:
            trace.shared += time.perf_counter() - began
            trace.serving += time.thread_time() - cpu

    return traced


def _timed(function: Callable[..., Any], seconds: list[float]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - began)
        return result

    return timed


def measure(verb: str, amount: int, *settings: str, ranks: int = 1, copies: int = 1) -> Trace:
    """The trace of the first copy, with the wall time of the slowest."""
    case = CASES[verb]
    command = [sys.executable, __file__, "--traced", verb, *case.arguments, "--no-report"]
    for setting in (f"{case.key}={amount}", *settings):
        command += ["--set", setting]
    if ranks > 1:
        command = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), *command]
    with ExitStack() as stack:
        folders = [stack.enter_context(tempfile.TemporaryDirectory(dir=".")) for _ in range(copies)]
        began = time.perf_counter()
        runs = [
            subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
            for folder in folders
        ]
        for run in runs:
            errors = run.communicate()[1]
            if run.returncode not in (0, 1):
                sys.exit(errors.decode())
        wall = time.perf_counter() - began
        return replace(Trace(**json.loads(Path(folders[0], "trace.json").read_text())), wall=wall)


def project_campaign(one: Trace, two: Trace, amount: int, ranks: int, core_hours: float) -> float:
    """The efficiency of a campaign of the same study that takes `core_hours` on one core."""
    from backforce.kernels.simd import LANES
    from backforce.parallel.campaign import chunk_seconds

    [tasks] = one.tasks
    work, workers, grain = core_hours * 3600, ranks - 1, sum(tasks[1:]) / amount * LANES
    serial = one.wall - sum(tasks) + tasks[0]  # The first task loads the kernels, on every rank.
    # Chunks are powers of two, so at least half their limit; the last ones shrink to a grain.
    limit = max(grain, chunk_seconds(ranks) / 2)
    chunks = work / limit + 4 * workers * (2 + math.log2(limit / grain))
    return (serial + work) / (ranks * (serial + grain + max(work / workers, chunks * cost(two))))


def project_search(one: Trace, two: Trace, ranks: int) -> float:
    """The efficiency of this very search, in which each map must end before the next begins."""
    wall = one.wall - sum(map(sum, one.tasks))
    for tasks in filter(None, one.tasks):
        wall += max(max(tasks), sum(tasks) / (ranks - 1), len(tasks) * cost(two))
    return one.wall / (ranks * wall)


def cost(two: Trace) -> float:
    """Rank 0's seconds for one answer, its polling included."""
    transfer = statistics.mean(two.answer_bytes) / NETWORK_BYTES_PER_SECOND
    return two.serving / len(two.answer_bytes) + transfer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("verb", choices=CASES)
    parser.add_argument("--seconds", type=float, default=35)
    arguments = parser.parse_args()
    verb, step = arguments.verb, CASES[arguments.verb].step

    measure(verb, step)  # Warms the cache.
    small = measure(verb, step)
    larger = measure(verb, 4 * step, f"{verb}.checkpoint_seconds=0")
    seconds_per_step = max(larger.wall - sum(larger.saves) - small.wall, 0.3) / 3
    amount = step * max(4, round((arguments.seconds - small.wall) / seconds_per_step))
    one = measure(verb, amount)
    two = measure(verb, amount, ranks=2)
    pair = measure(verb, amount, copies=2)

    print(f"{verb} with {CASES[verb].key} = {amount}, {os.cpu_count()} cores")
    print(f"{'':28}{'whole command':>18}{'shared part':>20}")
    for name, trace, jobs in (
        ("one rank", one, 1),
        ("two ranks", two, 1),
        ("two processes", pair, 2),
    ):
        whole, shared = jobs * one.wall / trace.wall, jobs * one.shared / trace.shared
        print(f"{name:28}{trace.wall:9.1f} s {whole:5.2f}x{trace.shared:11.1f} s {shared:5.2f}x")
    save = statistics.mean(larger.saves)
    print(
        f"a checkpoint takes {1e3 * save:.1f} ms: {save / DEFAULT_CHECKPOINT_SECONDS:.3%} of the "
        f"default interval, {save:.1%} if saved every second"
    )
    print(
        f"serial part {one.wall - one.shared:.1f} s; {len(two.answer_bytes)} answers of "
        f"{statistics.mean(two.answer_bytes) / 1e3:.1f} kB, each costing rank 0 "
        f"{1e3 * cost(two):.2f} ms"
    )
    print("projected efficiency (not measured):")
    for ranks in (64, 1024):
        if verb == "verify":
            figures = ", ".join(
                f"{project_campaign(one, two, amount, ranks, hours):.0%} for {hours} core-hours"
                for hours in (1, 100)
            )
        else:
            figures = f"{project_search(one, two, ranks):.1%} for this search"
        print(f"  {ranks:4} ranks: {figures}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--traced"]:
        sys.exit(traced_command(sys.argv[2:]))
    main()
