"""Two ranks against one, the cost of checkpoints, and a projection of `verify` to large jobs.

    python scripts/benchmarks/scaling.py verify [--seconds 35] [--rounds 1]
    python scripts/benchmarks/scaling.py place [--seconds 35] [--rounds 1]

The study is sized to take about that long on one rank, and each round takes three times that. The
best round counts, since other users of a shared machine can only slow one down.
Two independent processes run as well: what they reach is the machine's own ceiling. Ranks
sleep while they wait, so the cores in use show the time lost, however the machine's speed varies.
`large_placement.py` projects a search.
"""

import argparse
import itertools
import json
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
from backforce.parallel.ranks import run_on_ranks
from backforce.parallel.threads import limit_threads

EXAMPLES = Path(__file__).resolve().parents[2] / "src" / "backforce" / "examples"
THIS = (sys.executable, __file__)
MPIRUN = str(Path(sys.executable).with_name("mpirun"))
DEFAULT_CHECKPOINT_SECONDS = 60
NETWORK_BYTES_PER_SECOND = 1e9
DISK_BYTES_PER_SECOND = 2e8
FIRST_CHUNK = 8


@dataclass(frozen=True)
class Case:
    """`key` sets the amount of work, in multiples of `step`."""

    arguments: tuple[str, ...]
    key: str
    step: int


CASES = {
    "verify": Case((str(EXAMPLES / "cantilever.toml"),), "verify.realisations", 64),
    "place": Case((str(EXAMPLES / "place-beam-fine.toml"),), "place.trials", 16),
}


@dataclass
class Trace:
    """What rank 0 did during one command. Times are in seconds."""

    wall: float = 0.0
    shared: float = 0.0
    processor: float = 0.0
    tasks: list[list[float]] = field(default_factory=list)
    answer_bytes: list[int] = field(default_factory=list)
    saves: list[float] = field(default_factory=list)


def traced_command(words: list[str]) -> int:
    """Run one command on this rank, with its maps and its checkpoints timed."""
    trace, launcher = Trace(), find_launcher()
    if launcher is None or launcher.rank == 0:
        limit_threads()
        from backforce.cli import commands
        from backforce.verbs.resume import checkpoints

        carry_out = commands.carry_out

        def on_traced_pool(arguments: Any, pool: Any) -> Any:
            pool.team_map = _traced_map(pool, trace)
            return carry_out(arguments, pool)

        commands.carry_out = on_traced_pool
        checkpoints.CheckpointStore.save = _timed(checkpoints.CheckpointStore.save, trace.saves)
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
        began = time.perf_counter()
        try:
            for answer in answers:
                trace.answer_bytes.append(len(pickle.dumps(answer)))
                yield answer
        finally:
            trace.shared += time.perf_counter() - began

    return traced


def _timed(function: Callable[..., Any], seconds: list[float]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        began = time.perf_counter()
        result = function(*arguments)
        seconds.append(time.perf_counter() - began)
        return result

    return timed


def flood(pool: Any, size: int, answers: int = 2000) -> None:
    """Print rank 0's processor time for one answer of that size, when it only dispatches."""
    from backforce.parallel.mpi import pool as mpi_pool

    mpi_pool.DISPATCH_ONLY_FROM = pool.size
    began = time.thread_time()
    for _ in pool.map(bytes, [size] * answers):
        pass
    print((time.thread_time() - began) / answers)


def measure(verb: str, amount: int, *settings: str, ranks: int = 1, copies: int = 1) -> Trace:
    """The trace of the first copy, with the wall time of the slowest."""
    case = CASES[verb]
    command = [*THIS, "--traced", verb, *case.arguments, "--no-report"]
    for setting in (f"{case.key}={amount}", *settings):
        command += ["--set", setting]
    if ranks > 1:
        command = [MPIRUN, "-n", str(ranks), *command]
    with ExitStack() as stack:
        folders = [stack.enter_context(tempfile.TemporaryDirectory(dir=".")) for _ in range(copies)]
        began, used = time.perf_counter(), _childrens_processor_seconds()
        runs = [
            subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
            for folder in folders
        ]
        for run in runs:
            errors = run.communicate()[1]
            if run.returncode not in (0, 1):
                sys.exit(errors.decode())
        wall, used = time.perf_counter() - began, _childrens_processor_seconds() - used
        trace = Trace(**json.loads(Path(folders[0], "trace.json").read_text()))
        return replace(trace, wall=wall, processor=used)


def _childrens_processor_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def print_projection(amount: int, one: Trace, two: Trace, save: float) -> None:
    from projection import Costs, project_campaign

    size = statistics.median(two.answer_bytes)
    flooded = subprocess.check_output([MPIRUN, "-n", "2", *THIS, "--flood", str(round(size))])
    answer = float(flooded) + size / NETWORK_BYTES_PER_SECOND
    first, *tasks = itertools.chain(*one.tasks)
    # The first task loads the kernels, on every rank.
    serial = one.wall - sum(map(sum, one.tasks)) + first
    costs = Costs(serial, answer, save, size / DISK_BYTES_PER_SECOND, DEFAULT_CHECKPOINT_SECONDS)
    print(
        f"serial part {serial:.1f} s; {len(two.answer_bytes)} answers of {size / 1e3:.1f} kB, each "
        f"costing rank 0 {1e3 * answer:.2f} ms"
    )
    print("projected efficiency (not measured):")
    for ranks in (64, 1024):
        for hours in (1, 30):
            job = project_campaign(costs, sum(tasks) / (amount - FIRST_CHUNK), ranks, hours)
            print(
                f"  {ranks:4} ranks, {hours:2} core-hours: {job.efficiency:.0%}; rank 0 takes in "
                f"{job.answers_per_second * size / 1e6:.0f} MB/s and holds "
                f"{job.most_partial_sums * size / 1e6:.0f} MB of sums"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("verb", choices=CASES)
    parser.add_argument("--seconds", type=float, default=35)
    parser.add_argument("--rounds", type=int, default=1)
    arguments = parser.parse_args()
    verb, step = arguments.verb, CASES[arguments.verb].step

    measure(verb, step)  # Warms the cache.
    small = measure(verb, step)
    larger = measure(verb, 4 * step, f"{verb}.checkpoint_seconds=0")
    seconds_per_step = max(larger.wall - sum(larger.saves) - small.wall, 0.3) / 3
    amount = step * max(4, round((arguments.seconds - small.wall) / seconds_per_step))
    rounds = [
        (measure(verb, amount), measure(verb, amount, ranks=2), measure(verb, amount, copies=2))
        for _ in range(arguments.rounds)
    ]
    one, two, pair = (min(runs, key=lambda run: run.wall) for runs in zip(*rounds, strict=True))

    print(f"{verb} with {CASES[verb].key} = {amount}, {os.cpu_count()} cores")
    print(f"{'':28}{'whole command':>18}{'shared part':>20}{'cores in use':>16}")
    for name, trace, jobs in (
        ("one rank", one, 1),
        ("two ranks", two, 1),
        ("two processes", pair, 2),
    ):
        whole, shared = jobs * one.wall / trace.wall, jobs * one.shared / trace.shared
        print(
            f"{name:28}{trace.wall:9.1f} s {whole:5.2f}x{trace.shared:11.1f} s {shared:5.2f}x"
            f"{trace.processor / trace.wall:16.2f}"
        )
    save = statistics.mean(larger.saves)
    print(
        f"a checkpoint takes {1e3 * save:.1f} ms: {save / DEFAULT_CHECKPOINT_SECONDS:.3%} of the "
        f"default interval, {save:.1%} if saved every second"
    )
    if verb == "verify":
        print_projection(amount, one, two, save)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--traced"]:
        sys.exit(traced_command(sys.argv[2:]))
    elif sys.argv[1:2] == ["--flood"]:
        run_on_ranks(lambda pool: flood(pool, int(sys.argv[2])))
    else:
        main()
