"""The speed of `estimate`'s filter with settled gains and with gaps, against plain loops.

python scripts/benchmarks/filtering.py [--beside SRC]
"""

from timing import least_seconds, processor  # isort: skip

from dataclasses import replace

import beside
import numba
import numpy as np
import scipy.linalg
from problems import cantilever, many_modes

import backforce as bf

SAMPLES, GAP_SAMPLES, LOST = 200_000, 400, 1e-3


def steady_loop(A, G, C, L, Z, data):
    """The steady filter a step at a time: the innovation, the estimates, the next state."""
    x, estimates = np.zeros(len(A)), np.empty((len(data), len(C)))
    for k in range(len(data)):
        e = data[k] - G @ x
        estimates[k] = C @ x + Z @ e
        x = A @ x + L @ e
    return estimates


@numba.njit(fastmath=True)
def fused_loop(table, data, states):
    """The same as one matrix [state and data, next state and estimates], with no temporaries."""
    known, out = np.zeros(len(table)), np.empty(table.shape[1])
    estimates = np.empty((len(data), len(out) - states))
    for k in range(len(data)):
        for i in range(data.shape[1]):
            known[states + i] = data[k, i]
        out[:] = 0.0
        for j in range(len(known)):
            for i in range(len(out)):
                out[i] += table[j, i] * known[j]
        for i in range(states):
            known[i] = out[i]
        for i in range(estimates.shape[1]):
            estimates[k, i] = out[states + i]
    return estimates


def covariance_loop(steady: bf.LinearEstimator, count: int, data: np.ndarray) -> np.ndarray:
    """The covariance form on BLAS, with the rows of missing sensors left out."""
    model, P, estimates = steady.design, steady.gains.P, np.empty((len(data), count))
    n, m, x = len(model.A), len(model.G), np.zeros(len(model.A))
    F, noise = (
        np.vstack([model.G, model.A, model.C[:count]]),
        np.vstack([model.N, model.E, model.Ne[:count]]),
    )
    Q = noise @ noise.T
    for k, y in enumerate(data):
        seen, mean, joint = np.flatnonzero(y == y), F @ x, F @ P @ F.T + Q
        root = np.linalg.cholesky(joint[seen][:, seen])
        both = np.c_[joint[seen, m:], y[seen] - mean[seen]]
        white = scipy.linalg.solve_triangular(root, both, lower=True, check_finite=False)
        mean, joint = mean[m:] + white[:, -1] @ white[:, :-1], joint[m:, m:]
        P = joint[:n, :n] - white[:, :n].T @ white[:, :n]
        x, P, estimates[k] = mean[:n], (P + P.T) / 2, mean[n:]
    return estimates


def compared(name: str, problem: bf.Problem, data: np.ndarray, rivals: dict) -> None:
    """Each rival is a function of the data, and how many samples it is timed on."""
    covariance = bf.build_estimator(problem).gains.P
    estimator = bf.Estimator(problem, initial_covariance=covariance, states=False)
    ours = estimator.feed(data[:GAP_SAMPLES]).values
    error = max(np.abs(run(data[:GAP_SAMPLES]) - ours).max() for run, _ in rivals.values())
    work = {key: (lambda run=run, n=n: run(data[:n])) for key, (run, n) in rivals.items()}
    seconds = least_seconds({"ours": lambda: sum(map(len, estimator.stream(data))), **work})
    each = seconds["ours"] / len(data)
    ratios = [f"{seconds[key] / n / each:.1f} times {key}" for key, (_, n) in rivals.items()]
    print(f"{name}: {1e6 * each:.3g} µs a sample; {', '.join(ratios)}", end="; ")
    print(f"they differ by {error / ours.std():.0e}")


def settled(name: str, problem: bf.Problem) -> None:
    data = bf.simulate(problem, SAMPLES / problem.sample_rate).data
    steady, count = bf.build_estimator(problem), problem.physical_count
    model, L, Z = steady.design, steady.gains.L, steady.gains.Z[:count]
    A, G, C, L, Z = map(np.ascontiguousarray, (model.A, model.G, model.C[:count], L, Z))
    table, compiled = np.block([[A - L @ G, L], [C - Z @ G, Z]]).T.copy(), numba.njit(steady_loop)
    rivals = {
        "a NumPy loop": (lambda rows: steady_loop(A, G, C, L, Z, rows), SAMPLES // 20),
        "that loop in Numba": (lambda rows: compiled(A, G, C, L, Z, rows), SAMPLES),
        "a fused Numba loop": (lambda rows: fused_loop(table, rows, len(A)), SAMPLES),
    }
    compared(name, problem, data, rivals)


def with_gaps(name: str, problem: bf.Problem) -> None:
    problem = replace(problem, forces=[bf.Force("p", 1, bf.White(1.0), bf.Matern(1.0, 0.01))])
    data = bf.simulate(problem, GAP_SAMPLES / problem.sample_rate).data
    data[np.random.default_rng(0).random(data.shape) < LOST] = np.nan
    steady, count = bf.build_estimator(problem), problem.physical_count
    rival = (lambda rows: covariance_loop(steady, count, rows), GAP_SAMPLES)
    compared(f"{name}, {LOST:.1%} lost", problem, data, {"a covariance filter": rival})


def main() -> None:
    print(processor())
    settled("cantilever, 8 states", replace(cantilever(), hold="zero-order"))
    for modes, sensors in ((9, 3), (15, 4), (50, 12)):
        settled(
            f"{modes} modes, {sensors} sensors",
            replace(many_modes(modes, sensors), hold="zero-order"),
        )
    if not beside.OTHER:  # The first release has no such hold.
        settled("the same, band-limited", replace(many_modes(50, 12), hold="band-limited"))
    with_gaps("60 modes, 24 sensors", replace(many_modes(60, 24), hold="zero-order"))


if __name__ == "__main__":
    beside.run(main)
