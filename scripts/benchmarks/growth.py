"""How the time and memory of `verify` grow with the size of a study, each in a fresh process."""

import timing  # isort: skip

import multiprocessing
import resource
import sys
import time
from functools import partial

from problems import cantilever, coloured_cantilever, many_modes

import backforce as bf

# A name, the problem, the realisations, and the samples of each.
CASES = [
    ("white cantilever", cantilever, 256, 400_000),
    ("  10 × the realisations", cantilever, 2560, 400_000),
    ("  10 × the duration", cantilever, 256, 4_000_000),
    ("coloured cantilever", coloured_cantilever, 16, 400_000),
    ("  10 × the realisations", coloured_cantilever, 160, 400_000),
    ("  10 × the duration", coloured_cantilever, 16, 4_000_000),
    ("10 modes, 6 sensors", partial(many_modes, 10, 6), 64, 100_000),
    ("  10 × the modes", partial(many_modes, 100, 6), 64, 100_000),
    ("  10 × the sensors", partial(many_modes, 10, 60), 64, 100_000),
]


def measure(build, realisations: int, samples: int) -> str:
    problem = build()
    settings = {"segment": 2048, "overlap": 0.66}
    bf.verify(
        problem,
        bf.build_estimator(problem),
        realisations=2,
        duration=2048 / problem.sample_rate,
        **settings,
    )
    began = time.process_time()
    duration = samples / problem.sample_rate
    result = bf.verify(
        problem,
        bf.build_estimator(problem),
        realisations=realisations,
        duration=duration,
        **settings,
    )
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    verdict = f"{'pass' if result.verdict.passed else 'fail'} (p = {result.verdict.p_value:.2g})"
    return f"{result.samples:9.2e} samples {seconds:7.2f} s {peak / 1e6:6.0f} MB  {verdict}"


def main() -> None:
    print(timing.processor())
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, *case in CASES:
            print(f"{name:26}{pool.apply(measure, case)}", flush=True)


if __name__ == "__main__":
    main()
