"""One placement study on one core, with its tasks replayed on many ranks.

    python scripts/benchmarks/large_placement.py [STUDY] [--set KEY=VALUE] [--ranks 2 256 1024]
                                                 [--beside SRC]

Every task is run once and timed. The real command then hands those tasks to ranks that only keep a
clock, so the projection has the search's true dependencies and all that rank 0 does alone.
`--beside` also times the command of another version, whose package lies in the folder SRC.
"""

import argparse
import heapq
import json
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

from timing import processor  # isort: skip

import backforce as bf
from backforce.parallel.mpi.pool import DISPATCH_ONLY_FROM
from backforce.parallel.pool import Alone, Pool, Team

# What rank 0 spends on one answer, as `scaling.py` measures it, and the network's speed.
ANSWER_SECONDS, BYTES_A_SECOND = 2e-4, 1e9


class ReplayPool(Pool):
    """`now` is the projected wall time, and `work` the processor time of the tasks."""

    def __init__(self, size: int, known: dict[bytes, tuple[Any, float]]) -> None:
        self.size, self.known, self.now, self.work, self.serial = size, known, 0.0, 0.0, 0.0
        self._mark, self._sent, self._maps = time.process_time(), None, 0

    def tick(self) -> None:
        """Rank 0's own work since the last call."""
        spent = time.process_time() - self._mark
        self.now, self.serial, self._mark = (
            self.now + spent,
            self.serial + spent,
            self._mark + spent,
        )

    def team_map(
        self, work: Any, items: Iterable[Any], team_size: int, *, waiting=None, ordered=True
    ) -> Iterator[Any]:
        self.tick()
        identity = work.work if isinstance(work, Alone) else work
        if identity is not self._sent:
            # It is relayed down a binary tree.
            self.now += len(pickle.dumps(work)) / BYTES_A_SECOND * (self.size - 1).bit_length()
            self._sent, self._maps, self._mark = identity, self._maps + 1, time.process_time()
        numbered, ranks = enumerate(items), self.size - (self.size >= DISPATCH_ONLY_FROM)
        running: list[tuple[float, int, Any]] = []
        finished: dict[int, Any] = {}
        following = 0
        while True:
            while len(running) < ranks and (drawn := next(numbered, None)):
                self.tick()
                result, seconds = self._result(work, drawn[1])
                heapq.heappush(running, (self.now + seconds, drawn[0], result))
            if not running:
                return
            ended, number, result = heapq.heappop(running)
            self.tick()
            self.now = max(self.now, ended) + ANSWER_SECONDS
            finished[number if ordered else following] = result
            while following in finished:
                yield finished.pop(following)
                following += 1

    def _result(self, work: Any, item: Any) -> tuple[Any, float]:
        key = pickle.dumps((self._maps, item))
        if key not in self.known:
            began = time.process_time()
            self.known[key] = work(item, Team()), time.process_time() - began
        self.work += self.known[key][1]
        self._mark = time.process_time()
        return self.known[key]


def beside(source: str, study: str, settings: list[str], folder: str) -> None:
    command = [sys.executable, "-m", "backforce", "place", study, "--json", "--no-report"]
    command += [word for setting in settings for word in ("--set", setting)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    output = subprocess.check_output(
        [*command, "-o", f"{folder}/beside.h5"], env={**os.environ, "PYTHONPATH": source}
    )
    seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
    print(f"{source}: objective {json.loads(output)['objective']:.6e} in {seconds:.1f} CPU s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = str(files("backforce") / "examples" / "place-robust.toml")
    parser.add_argument("study", nargs="?", default=default)
    parser.add_argument("--set", action="append", default=[], dest="settings")
    parser.add_argument("--ranks", type=int, nargs="+", default=[256, 2])
    parser.add_argument("--beside")
    arguments, known = parser.parse_args(), {}
    print(processor())
    with tempfile.TemporaryDirectory() as folder:
        for number, ranks in enumerate(arguments.ranks):
            pool, output = ReplayPool(ranks, known), Path(folder, f"{number}.h5")
            summary = bf.run_study(
                "place",
                arguments.study,
                output,
                overrides=arguments.settings,
                report=False,
                pool=pool,
            )
            pool.tick()
            alone = pool.work + pool.serial
            if not number:
                megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
                print(
                    f"objective {summary['objective']:.6e} in {alone:.1f} CPU s and "
                    f"{megabytes:.0f} MB; {summary['trials']} trials, {summary['evaluations']:,} "
                    f"layouts, converged: {summary['converged']}"
                )
                print(
                    "baselines:",
                    ", ".join(f"{k} {v or 0:.4e}" for k, v in summary["baselines"].items()),
                )
            print(
                f"{ranks:5} ranks, projected: {pool.now:.1f} s, {alone / pool.now:.2f} times one "
                f"rank; rank 0 alone works for {pool.serial:.1f} s",
                flush=True,
            )
        if arguments.beside:
            beside(arguments.beside, arguments.study, arguments.settings, folder)


if __name__ == "__main__":
    main()
