"""One placement study, with its tasks timed and then replayed on many ranks.

    large_placement.py [STUDY] [--set KEY=VALUE] [--ranks 256 1024 2] [--sample N]
    mpirun -n 2 python large_placement.py STUDY --record TIMES.npz
    large_placement.py STUDY --replay TIMES.npz

The tasks run here on one core, or with `--record` on real ranks, whose time and memory are shown.
`--sample N` projects a study too long to run. Only N of the trials that run whole on a rank are
run, and with a percentile only N of the draws; the others repeat their results and their times.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from timing import processor  # isort: skip

import numpy as np
from replay import RecordingPool, ReplayPool, Timed

import backforce as bf
from backforce.search.task_cache import TaskCache


class PlacementReplay(ReplayPool):
    """Also times each stage of the search, and answers tasks from those `measured` before."""

    def __init__(self, size: int, known: dict, sample: int, measured: dict) -> None:
        super().__init__(size, known)
        self.sample, self.measured = sample, measured
        self.stages: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
        self._stage, self._since = "set-up", np.zeros(2)

    def begin(self, stage: str) -> None:
        self.tick()
        clocks = np.array([self.now, self.work + self.serial])
        self.stages[self._stage] += clocks - self._since
        self._stage, self._since = stage, clocks

    def timed(self, work: Any, item: Any) -> Timed:
        task = item[4] if isinstance(item, tuple) and len(item) == 5 else None
        if task and (recorded := self.measured.get(item[3])):
            return Timed((*item[1:4], recorded.result), recorded.seconds)
        if self.sample and task and (repeated := self._repeated(work, item, task)):
            return repeated
        return super().timed(work, item)

    def _repeated(self, work: Any, item: Any, task: Any) -> Timed | None:
        """The answer to a task from that of one like it."""
        name, share = getattr(task[0], "__name__", ""), 1.0
        if isinstance(task[0], partial) and self._stage == "place":
            key: Hashable = "trial", int(task[1][0]) % self.sample
        elif name == "_intact" and work.work.shared.columns > self.sample:
            key, share = (name, task[1].tobytes()), len(task[2]) / self.sample
            columns, task = task[2], (*task[:2], np.arange(self.sample), *task[3:])
        elif name == "_terms" and work.work.shared.columns > self.sample:
            key = name, task[2].tobytes(), len(task[3])
        else:
            return None
        if key not in self.measured:
            for case in work.work.shared.cases if name == "_intact" else ():
                case.spectral._kept.clear()  # So many draws could not be kept.
            self.measured[key] = super().timed(work, (*item[:4], task))
        (*_, row), seconds = self.measured[key]
        if name == "_intact":
            row = row.reshape(-1, self.sample)[:, columns % self.sample].ravel()
        return Timed((*item[1:4], row), share * seconds)


def project(study: str, settings: list[str], pool: PlacementReplay, output: Path) -> dict:
    results = TaskCache._results

    def staged(cache: TaskCache, stage: str, *arguments: Any) -> Any:
        pool.begin(stage.partition(" from ")[0])
        yield from results(cache, stage, *arguments)
        pool.begin("between stages")

    TaskCache._results = staged
    try:
        return bf.run_study("place", study, output, overrides=settings, pool=pool)
    finally:
        TaskCache._results = results
        pool.begin("")


def described(summary: dict) -> str:
    baselines = ", ".join(
        f"{name} {value or 0:.4e}" for name, value in summary["baselines"].items()
    )
    return (
        f"objective {summary['objective']:.6e}; {summary['trials']} trials, "
        f"{summary['evaluations']:,} layouts, converged: {summary['converged']}\n{baselines}"
    )


def used() -> str:
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return f"{usage.ru_utime + usage.ru_stime:.0f} CPU s and {usage.ru_maxrss / 1e3:.0f} MB"


def record(given: argparse.Namespace, output: Path, ranks: Any) -> None:
    pool, began = RecordingPool(ranks), time.monotonic()
    summary = bf.run_study("place", given.study, output, overrides=given.settings, pool=pool)
    print(described(summary))
    print(
        f"{ranks.size} ranks: {time.monotonic() - began:.1f} s;",
        *ranks.on_every_rank(used),
        sep="\n  ",
    )
    rows = {key.hex(): np.append(seconds, row) for (*_, key, row), seconds in pool.timed}
    np.savez(given.record, **rows)


def main(*words: str) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = str(files("backforce") / "examples" / "place-robust.toml")
    parser.add_argument("study", nargs="?", default=default)
    parser.add_argument("--set", action="append", default=[], dest="settings")
    parser.add_argument("--ranks", type=int, nargs="+", default=[256, 1024, 2])
    parser.add_argument("--sample", type=int, default=0)
    parser.add_argument("--record")
    parser.add_argument("--replay")
    given, known, measured = parser.parse_args(words), {}, {}
    if given.replay:
        with np.load(given.replay) as stored:
            measured = {bytes.fromhex(key): Timed(row[1:], row[0]) for key, row in stored.items()}
    with tempfile.TemporaryDirectory() as folder:
        if given.record:
            bf.run_on_ranks(partial(record, given, Path(folder, "0.h5")))
            return
        print(processor())
        for number, ranks in enumerate(given.ranks):
            pool = PlacementReplay(ranks, known, given.sample, measured)
            summary = project(given.study, given.settings, pool, Path(folder, f"{number}.h5"))
            alone = pool.work + pool.serial
            if not number:
                print(f"{described(summary)}\none rank: {alone:.1f} s; this process: {used()}")
            print(
                f"{ranks:5} ranks, projected: {pool.now:.1f} s, {alone / pool.now:.2f} times one "
                f"rank, {alone / pool.now / ranks:.0%} efficient; rank 0 works {pool.serial:.1f} s"
            )
            for stage, (wall, work) in pool.stages.items():
                print(f"      {stage:24}{wall:7.1f} s, of {work:8.1f} on one rank", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
