"""How often `verify` fails a right study, over many seeds, and how soon it fails a wrong one."""

import timing  # noqa: F401  # isort: skip

from dataclasses import replace

import numpy as np
from problems import TENTHS, cantilever, coloured_cantilever

import backforce as bf

SEEDS, LEVELS = 1000, (0.2, 0.05, 0.01, 0.001)


def p_values(problem: bf.Problem, seeds: int, **settings) -> np.ndarray:
    estimator = bf.build_estimator(problem)
    return np.array(
        [bf.verify(problem, estimator, seed=s, **settings).verdict.p_value for s in range(seeds)]
    )


def main() -> None:
    white = cantilever()
    print(f"Share of {SEEDS} right studies (16 realisations of 0.5 s) that fail at levels {LEVELS}")
    for name, problem in {"white": white, "coloured": coloured_cantilever()}.items():
        found = p_values(problem, SEEDS, realisations=16, duration=0.5, segment=128)
        print(f"  {name:10}", *(f"{np.mean(found < level):7.3f}" for level in LEVELS), flush=True)

    bump = bf.Spectrum("0.1**2 / 2000 * where(1000 < f < 1020, 1.1, 1)")
    faults = {
        "ambient level 2 % high": bf.Ambient(TENTHS, std=0.102),
        "1000 to 1020 Hz 10 % high": bf.Ambient(TENTHS, psd=bump),
    }
    print("Wrong studies (32 realisations of 20 s) that fail at the level 0.001")
    for name, ambient in faults.items():
        found = p_values(
            white, 20, realisations=32, duration=20.0, simulated=replace(white, ambient=[ambient])
        )
        print(f"  {name:26} {np.sum(found < 0.001)} of {len(found)}", flush=True)


if __name__ == "__main__":
    main()
