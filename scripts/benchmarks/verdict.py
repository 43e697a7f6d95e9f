"""How often `verify` fails a right study, over many campaigns, and how soon it fails a wrong one.

Given study files, it finds the first figure for campaigns of 8 realisations of each. They are drawn
from one stock of 1024 realisations, so they are not quite independent.
"""

import timing  # noqa: F401  # isort: skip

import sys
import warnings
from dataclasses import replace

import numpy as np
from problems import TENTHS, cantilever, coloured_cantilever

import backforce as bf
from backforce.montecarlo.plan import Plan
from backforce.montecarlo.preparation import welch_settings
from backforce.study.methods import build_methods

CAMPAIGNS, LEVELS = 1000, (0.2, 0.05, 0.01, 0.001)


def p_values(problem: bf.Problem, seeds: int, **settings) -> np.ndarray:
    estimator = bf.build_estimator(problem)
    return np.array(
        [bf.verify(problem, estimator, seed=s, **settings).verdict.p_value for s in range(seeds)]
    )


def of_study(path: str) -> None:
    study = bf.load_study(path)
    problem, table = bf.build_problem(study), study.spec.verify
    estimator = bf.build_estimator(problem, next(iter(build_methods(study).values())))
    welch = welch_settings(problem.sample_rate, table.duration, table.segment, table.overlap)
    plan, rng = Plan(problem, estimator, welch, study.spec.seed), np.random.default_rng(0)
    rows = plan.rows(0, 1024)
    sums = (rng.choice(rows, 8, replace=False).sum(axis=0) for _ in range(CAMPAIGNS))
    show(path, np.array([plan.judged(each, 8, 0.001)[1].p_value for each in sums]))


def show(name: str, found: np.ndarray) -> None:
    print(f"  {name:14}", *(f"{np.mean(found < level):7.3f}" for level in LEVELS), flush=True)


def main() -> None:
    warnings.simplefilter("ignore", bf.BackforceWarning)
    if sys.argv[1:]:
        print(f"Share of {CAMPAIGNS} campaigns of 8 realisations that fail at levels {LEVELS}")
        for path in sys.argv[1:]:
            of_study(path)
        return
    white = cantilever()
    print(
        f"Share of {CAMPAIGNS} campaigns of 16 realisations of 0.5 s that fail at levels {LEVELS}"
    )
    accelerometer, displacement = white.sensors
    right = {
        "white": white,
        "coloured": coloured_cantilever(),
        "narrow load": replace(
            white, ambient=[bf.Ambient(TENTHS, psd=bf.Spectrum("0.1 * (60 < f < 60.1)"))]
        ),
        "slow drift": replace(white, sensors=[accelerometer, replace(displacement, drift=1e-6)]),
        "slow, coherent": replace(
            white,
            sensors=[accelerometer, replace(displacement, noise_std=1.0)],
            ambient=[bf.Ambient(TENTHS, psd=bf.Spectrum("1 / (1 + w)"), coherence="exp(-f*d/50)")],
        ),
    }
    for name, problem in right.items():
        plan = Plan(problem, bf.build_estimator(problem), welch_settings(4000, 0.5, 128, 0.5))
        sums = (plan.rows(16 * i, 16 * i + 16).sum(axis=0) for i in range(CAMPAIGNS))
        show(name, np.array([plan.judged(each, 16, 0.001)[1].p_value for each in sums]))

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
