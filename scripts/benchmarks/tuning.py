"""One `tune` on one core, with its evaluations replayed on many ranks: `tuning STUDY [KEY=VALUE]`.

Each evaluation is run once and timed. The real command then hands them to ranks that only keep a
clock, so the projection has the search's true dependencies and all that rank 0 does alone.
"""

from timing import processor  # isort: skip

import sys
import tempfile

from replay import ReplayPool

import backforce as bf


def main(study: str, *settings: str) -> None:
    print(processor())
    known: dict = {}
    for ranks in (2, 16, 64, 256, 1024):
        pool = ReplayPool(ranks, known)
        with tempfile.TemporaryDirectory() as folder:
            summary = bf.run_study("tune", study, f"{folder}/t.h5", overrides=settings, pool=pool)
        pool.tick()
        alone = pool.work + pool.serial
        print(
            f"{summary['objective_before']:.6e} to {summary['objective']:.8e} by "
            f"{summary['evaluations']:,} evaluations in {alone:.0f} CPU s. {ranks} ranks: "
            f"{pool.now:.1f} s, {alone / pool.now:.1f} times one; {pool.serial:.1f} s are serial",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
