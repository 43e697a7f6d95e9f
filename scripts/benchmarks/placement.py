"""Sensor placement on one core.

python scripts/benchmarks/placement.py [layouts] [large] [search] [growth] [STUDY.toml]

layouts: layouts scored a second, against SciPy's solver and doubling batched in NumPy
large:   the same for swaps on a plate with 200 modes, against doubling in NumPy
search:  the best objective against time, beside plain swapping and plain TPE
growth:  time and memory of a search at ten times the candidates
A study: its search against greedy choice and swaps on the Wiener smoother's error, in plain NumPy
"""

import itertools
import sys
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.resources import files

from timing import least_seconds, processor  # isort: skip

import numpy as np
import optuna
import scipy.linalg

import backforce as bf
from backforce.placement.candidates import build_candidate_set
from backforce.placement.judging import FullScorer
from backforce.placement.scoring.frequency_grid import Grid
from backforce.placement.scoring.select import Scoring
from backforce.study.methods import build_method
from backforce.study.searches import build_candidates


def example(name: str) -> tuple[bf.Problem, list[bf.Candidates], int]:
    path = str(files("backforce") / "examples" / f"{name}.toml")
    study = bf.load_study(path, ['hold="zero-order"'])
    problem = bf.build_problem(study)
    return problem, build_candidates(study, problem), study.spec.place.sensors


def scoring_of(problem, candidates, sensors, objective=None) -> Scoring:
    site = build_candidate_set(problem, candidates, sensors)
    return Scoring.of(site, bf.JointInputState(), objective or bf.Objective())


def by_scipy(A, B, rows, layouts) -> np.ndarray:
    """The variance of the first input, an unknown force; the others are unit white noise.

    The model is scaled once beforehand, and each sensor's noise has variance one.
    """
    inputs, values = B.shape[1], np.full(len(layouts), np.inf)
    for number, chosen in enumerate(rows[layouts]):
        J, N, G = chosen[:, :1], chosen[:, 1:inputs], chosen[:, inputs:]
        R, S = N @ N.T + np.eye(len(J)), B[:, 1:] @ N.T
        # Eliminate the force: M estimates it, and V spans what it does not reach.
        M = np.linalg.solve(R, J).T
        M, V = M / (M @ J), np.linalg.svd(J)[0][:, 1:]
        K = B[:, :1] @ M
        Q = B[:, 1:] @ B[:, 1:].T - K @ S.T - S @ K.T + K @ R @ K.T
        seen = V.T @ R @ V
        try:
            P = scipy.linalg.solve_discrete_are(
                (A - K @ G).T, G.T @ V, (Q + Q.T) / 2, (seen + seen.T) / 2, s=(S - K @ R) @ V
            )
        except (np.linalg.LinAlgError, ValueError):
            continue
        values[number] = 1 / (J.T @ np.linalg.solve(G @ P @ G.T + R, J)).item()
    return values


def by_numpy(A, B, rows, layouts) -> np.ndarray:
    """The same by doubling, on stacks of layouts that fit the cache."""
    inputs, identity, values = B.shape[1], np.eye(len(A)), []
    prior = np.diag([0.0] + [1.0] * (inputs - 1))
    for first in range(0, len(layouts), 512):
        J, G = np.split(rows[layouts[first : first + 512]], [inputs], axis=2)
        U = np.linalg.inv(prior + J.mT @ J)
        K = U @ J.mT @ G
        F, P, seen = A - B @ K, B @ U @ B.T, G.mT @ (G - J @ K)
        information = seen
        for _ in range(26):
            inverse = np.linalg.inv(identity + P @ information)
            step = inverse @ F
            P, information = P + F @ inverse @ P @ F.mT, information + F.mT @ information @ step
            F = F @ step
            if np.median(abs(F).max(axis=(1, 2))) < 1e-12:
                break
        posterior = np.linalg.solve(identity + P @ seen, P)
        values.append(U[:, 0, 0] + (K[:, :1] @ posterior @ K[:, :1].mT)[:, 0, 0])
    return np.concatenate(values)


def layouts() -> None:
    problem, candidates, sensors = example("place-beam")
    scoring = scoring_of(problem, candidates, sensors)
    model, random, scorer = scoring.model, np.random.default_rng(0), FullScorer(scoring)
    rows = model.rows(np.arange(len(model.weights)))
    many = np.sort(random.random((20_000, len(rows))).argsort(axis=1)[:, :sensors], axis=1)
    # Layouts of one kind are refused at no cost, which would flatter the ratio.
    many = many[np.isfinite(scorer(many))]
    few, (B, A) = many[:200], np.hsplit(model.dynamics, [len(model.certainty)])
    theirs, ours = by_scipy(A, B, rows, few), scorer(few)
    solved = np.isfinite(theirs)
    print(
        f"place-beam: SciPy solves {solved.sum()} of {len(few)} layouts, with a median relative "
        f"difference of {np.median(abs(theirs[solved] / ours[solved] - 1)):.0e}; batched NumPy "
        f"differs by {np.median(abs(by_numpy(A, B, rows, few) / ours - 1)):.0e}"
    )
    loads = replace(problem.ambient[0], std=None, psd=bf.Spectrum("2*w/(1+w)**2"))
    coloured = scoring_of(replace(problem, ambient=[loads]), candidates, sensors)
    robust = scoring_of(problem, candidates, sensors, bf.Objective(scatter=bf.Scatter(0.02)))
    cases = {
        "solve_discrete_are": (partial(by_scipy, A, B, rows), few),
        "batched NumPy": (partial(by_numpy, A, B, rows), many[:2048]),
        "backforce": (scorer, many),
        "backforce, coloured loads": (FullScorer(coloured), many[:1000]),
        "backforce, 32 uncertain models": (FullScorer(robust), many[:400]),
    }
    seconds = least_seconds({name: partial(*case) for name, case in cases.items()}, rounds=5)
    rates = {name: len(cases[name][1]) / seconds[name] for name in cases}
    for name, rate in rates.items():
        print(f"  {name:32} {rate:9,.0f} layouts/s {rate / rates['batched NumPy']:7.2f}x")


def plain_tpe(scoring: Scoring, seed: int, seconds: float) -> np.ndarray:
    """Rows [time, objective], with one compiled evaluation a trial."""
    constraints, trace, began = scoring.candidate_set.constraints, [], time.process_time()

    def objective(trial: optuna.Trial) -> float:
        chosen = {
            trial.suggest_int(f"s{n}", 0, len(constraints.kind_of) - 1)
            for n in range(constraints.slots)
        }
        value = float(FullScorer(scoring)(constraints.padded(chosen)[None])[0])
        trace.append((time.process_time() - began, value))
        if trace[-1][0] > seconds:
            trial.study.stop()
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(objective)
    return np.array(trace)


def plain_swapping(scoring: Scoring, seed: int, seconds: float) -> np.ndarray:
    """Rows [time, objective]: from random starts, each slot in turn takes its best candidate."""
    constraints, scorer, random = (
        scoring.constraints,
        FullScorer(scoring),
        np.random.default_rng(seed),
    )
    trace, began, count = [], time.process_time(), len(constraints.kind_of)
    while not trace or trace[-1][0] < seconds:
        layout, value, idle = random.choice(count, constraints.slots, replace=False), np.inf, 0
        for slot in itertools.cycle(range(constraints.slots)):
            layouts = np.tile(layout, (count - len(layout), 1))
            layouts[:, slot] = np.setdiff1d(np.arange(count), layout)
            values, idle = scorer(layouts), idle + 1
            if values.min() < value:
                layout, value, idle = layouts[values.argmin()], values.min(), 0
            trace.append((time.process_time() - began, value))
            if idle == constraints.slots:
                break
    return np.array(trace)


def search() -> None:
    problem, candidates, sensors = example("place-beam-fine")
    scoring, marks = scoring_of(problem, candidates, sensors), (0.5, 1, 2, 4)
    bf.place(problem, candidates, sensors=sensors, search=bf.Search(trials=1))
    traces: dict[str, list[np.ndarray]] = {"backforce": [], "plain swapping": [], "plain TPE": []}
    for seed in range(3):
        began, started = time.process_time(), time.monotonic()
        settings = bf.Search(seed, trials=1000, seconds=marks[-1])
        history = bf.place(problem, candidates, sensors=sensors, search=settings).histories["place"]
        share = (time.process_time() - began) / (time.monotonic() - started)
        traces["backforce"].append(np.column_stack([history.seconds * share, history.values]))
        traces["plain swapping"].append(plain_swapping(scoring, seed, marks[-1]))
        traces["plain TPE"].append(plain_tpe(scoring, seed, marks[-1]))
    best = min(trace[:, 1].min() for both in traces.values() for trace in both)
    print(f"place-beam-fine: excess over the best found, {best:.6e}; median of three seeds")
    print(f"  {'processor seconds':18}" + "".join(f"{mark:9g}" for mark in marks))
    for name, runs in traces.items():
        bests = [[t[t[:, 0] <= mark, 1].min(initial=np.inf) for mark in marks] for t in runs]
        print(f"  {name:18}" + "".join(f"{x:9.2%}" for x in np.median(bests, axis=0) / best - 1))


def plate(points: int, waves: tuple[int, int] = (5, 4), rate: float = 4000) -> bf.Problem:
    """The modes of a simply supported plate, on a square grid of about this many points."""
    side = round(points**0.5)
    x, y = np.pi * (np.indices((side, side)).reshape(2, -1, 1) + 0.5) / side
    i, j = np.indices(waves).reshape(2, -1) + 1
    order = np.argsort(hertz := 8 * (i**2 + 1.7 * j**2))
    structure = bf.modal(hertz[order], (np.sin(i * x) * np.sin(j * y))[:, order] / 3, 0.02)
    places = [int(a * side) * side + int(b * side) + 1 for a, b in ((0.23, 0.35), (0.68, 0.55))]
    forces = [bf.Force(name, at) for name, at in zip("pq", places, strict=True)]
    return bf.Problem(structure, rate, forces, ambient=[bf.Ambient("modes", std=0.1)])


def large() -> None:
    problem = plate(4_500, (16, 12), 10_240)
    problem = replace(problem, forces=problem.forces[:1])
    kinds = [bf.Candidates("acceleration", "all", 1e-2), bf.Candidates("displacement", "all", 1e-7)]
    scoring, random = scoring_of(problem, kinds, 40), np.random.default_rng(0)
    model, members = scoring.model, scoring.constraints.members
    layout = np.sort([*random.choice(members[0], 32, False), *random.choice(members[1], 8, False)])
    swaps = np.where(np.eye(40, dtype=bool), random.choice(members[0], 40, False), layout)
    rows, (B, A) = (
        model.rows(np.arange(len(model.weights))),
        np.hsplit(model.dynamics, [len(model.certainty)]),
    )
    start, few = scoring.start_of(layout), swaps[::10]

    def warm() -> np.ndarray:
        with scoring.near(layout, start):
            return model(swaps)

    cases = {"NumPy": partial(by_numpy, A, B, rows, few), "backforce, afresh": partial(model, few)}
    error = abs(warm()[::10] / by_numpy(A, B, rows, few) - 1).max()
    print(f"a plate with {len(A) // 2} modes and 40 sensors: warm starts differ by {error:.0e}")
    seconds = least_seconds(cases | {"backforce, warm": warm}, rounds=2)
    for name, count in zip(seconds, (len(few), len(few), len(swaps)), strict=True):
        ratio = seconds["NumPy"] / len(few) / (each := seconds[name] / count)
        print(f"  {name:32} {1e3 * each:7.1f} ms a layout {ratio:7.2f}x")


def by_wiener(scoring: Scoring) -> Iterator[np.ndarray]:
    """The layout of greedy choice, and that after each sweep of swaps. The loads are stationary."""
    site, count = scoring.candidate_set, len(scoring.constraints.kind_of)
    problem = site.equipped(np.arange(count))
    loads = [source for source in problem.sources if source.kind in ("model", "ambient")]
    grid = Grid.resolving(problem, None, False, 1.0).thinned(160)
    powers = np.repeat(
        grid.powers([s.signal for s in loads]), [s.mixing.shape[1] for s in loads], 0
    )
    gains = problem.response(grid.hertz, np.hstack([source.mixing for source in loads]))
    gains *= np.sqrt(np.maximum(powers.T, 0.0))[:, None]
    noises = grid.powers([sensor.noise for sensor in problem.sensors]).T
    read = gains[:, :count] / np.sqrt(noises)[..., None]
    wanted = gains[:, count + np.flatnonzero(scoring.criterion.factors)]
    own, shared = np.sum(abs(read) ** 2, axis=2), read @ wanted.conj().mT

    def best_beside(others: list[int]) -> int:
        present = read[:, others]
        whiten = np.linalg.inv(
            np.linalg.cholesky(np.eye(len(others)) + present @ present.conj().mT)
        )
        known = read @ (basis := (whiten @ present).conj().mT)
        left = shared - known @ (wanted @ basis).conj().mT
        gain = np.sum(abs(left) ** 2, axis=2) / (1 + own - np.sum(abs(known) ** 2, axis=2))
        return int(np.where(np.isin(np.arange(count), others), -1, gain.sum(axis=0)).argmax())

    layout: list[int] = []
    while len(layout) < scoring.constraints.slots:
        layout.append(best_beside(layout))
    for _ in range(2):
        yield np.sort(layout)
        for _ in range(len(layout)):
            layout = [*layout[1:], best_beside(layout[1:])]
    yield np.sort(layout)


def against_wiener(path: str) -> None:
    study = bf.load_study(path)
    problem, method = bf.build_problem(study), build_method(study)
    kinds, sensors = build_candidates(study, problem), study.spec.place.sensors
    scoring = Scoring.of(build_candidate_set(problem, kinds, sensors), method, bf.Objective())
    began = time.process_time()
    found = [(time.process_time() - began, layout) for layout in by_wiener(scoring)]
    for sweeps, (seconds, layout) in enumerate(found):
        value = scoring.criterion(scoring.candidate_set.equipped(layout), method)
        print(f"  NumPy, greedy and {sweeps} sweeps {seconds:6.1f} CPU s, objective {value:.6e}")
    began = time.process_time()
    value = bf.place(problem, kinds, method, sensors=sensors, search=bf.Search(trials=1)).objective
    seconds = time.process_time() - began
    print(f"  backforce, one trial       {seconds:6.1f} CPU s, objective {value:.6e}")


def growth() -> None:
    kinds = [bf.Candidates("acceleration", "all", 1e-2), bf.Candidates("displacement", "all", 1e-6)]
    run = partial(bf.place, candidates=kinds, sensors=12)
    run(plate(100), search=bf.Search(trials=1))
    print("a plate with 20 modes and 12 sensors: all of `place` for 8 trials, without the front")
    for points in (4_500, 45_000):
        problem, began = plate(points), time.process_time()
        placement = run(problem, search=bf.Search(trials=8))
        seconds = time.process_time() - began
        tracemalloc.start()
        run(problem, search=bf.Search(trials=1))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"  {len(placement.candidate_set.places):6} candidates {seconds:6.1f} s "
            f"{peak / 1e6:6.0f} MB allocated, {placement.evaluations:,} layouts, "
            f"objective {placement.objective:.5g}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BackforceWarning)
    print(processor())
    parts = {"layouts": layouts, "large": large, "search": search, "growth": growth}
    for name in sys.argv[1:] or parts:
        parts.get(name, partial(against_wiener, name))()
