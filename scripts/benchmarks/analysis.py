"""Error spectra of large models, against the strongest simple rivals.

All start from the same filter, under white loads. "Residues" squares the gains that
`numpy.linalg.eig` gives. "Lyapunov and residues" gets the totals from one covariance and the same
eigenvectors. Neither guards against poles that coincide, or against sums that cancel.

    analysis.py [MODES [TARGETS ...]] [--beside SRC]
"""

import timing  # isort: skip

from dataclasses import replace
from functools import partial

import beside
import numpy as np
import scipy.linalg
from problems import many_modes

import backforce as bf

FREQUENCIES = 4096
# The slower rivals are left out beyond so many targets.
MOST_FOR_GAINS = 10


def with_targets(problem: bf.Problem, count: int) -> bf.Problem:
    old = problem.structure
    more = np.random.default_rng(1).standard_normal((count, len(old.frequencies))) / 10
    structure = bf.modal(old.frequencies, np.vstack([old.shapes, more]), 0.02)
    targets = [bf.Target(f"a{i}", "acceleration", len(old.shapes) + 1 + i) for i in range(count)]
    return replace(problem, structure=structure, targets=targets, hold="zero-order")


def error_matrices(estimator: bf.LinearEstimator, count: int) -> tuple[np.ndarray, ...]:
    model, gains = estimator.design, estimator.gains
    C, D = model.C[:count] - gains.Z[:count] @ model.G, model.Ne[:count] - gains.Z[:count] @ model.N
    return model.A - gains.L @ model.G, model.E - gains.L @ model.N, C, D


def dense_solves(estimator: bf.LinearEstimator, count: int, z: np.ndarray) -> np.ndarray:
    A, B, C, D = error_matrices(estimator, count)
    identity = np.eye(len(A))
    gains = (np.linalg.solve(point * identity - A.T, C.T).T @ B + D for point in z)
    return np.array([np.sum(np.abs(each) ** 2, axis=1) for each in gains])


def residues(estimator: bf.LinearEstimator, count: int, z: np.ndarray) -> np.ndarray:
    A, B, C, D = error_matrices(estimator, count)
    poles, V = np.linalg.eig(A)
    fractions, B = 1 / (z[:, None] - poles), np.linalg.solve(V, B)
    gains = (fractions @ (c[:, None] * B) + d for c, d in zip(C @ V, D, strict=True))
    return np.transpose([np.sum(each.real**2 + each.imag**2, axis=1) for each in gains])


def lyapunov_and_residues(estimator: bf.LinearEstimator, count: int, z: np.ndarray) -> np.ndarray:
    A, B, C, D = error_matrices(estimator, count)
    A, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    B, C = B / scales[:, None], C * scales
    with_state = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T) @ C.T
    poles, V = np.linalg.eig(A)
    weights = (C @ V).T * np.linalg.solve(V, A @ with_state + B @ D.T)
    variances = np.sum(C.T * with_state, axis=0) + np.sum(D**2, axis=1)
    return variances + 2 * (1 / (z[:, None] - poles) @ weights).real


def compare(modes: int, targets: int) -> None:
    problem = with_targets(many_modes(modes), targets)
    estimator, hertz = bf.build_estimator(problem), np.linspace(0, 500, FREQUENCIES)
    z, count, found = np.exp(2j * np.pi * hertz / 1000), problem.physical_count, {}
    work = {"backforce": lambda: 500 * bf.analyse(problem, estimator).psd(hertz)}
    if targets <= MOST_FOR_GAINS:
        work["residues"] = partial(residues, estimator, count, z)
    work["Lyapunov and residues"] = partial(lyapunov_and_residues, estimator, count, z)
    seconds = timing.least_seconds(
        {name: lambda name=name: found.update({name: work[name]()}) for name in work}
    )
    exact = dense_solves(estimator, count, z[::128])
    print(f"\nError PSD of {modes} modes and {count:,} quantities at {FREQUENCIES} frequencies")
    print(f"  {'':24}{'time':>9}  {'ratio':>7}  largest error against dense solves")
    for name, took in seconds.items():
        error = np.abs(found[name][::128] / exact - 1).max()
        print(f"  {name:24}{took:7.3f} s  {took / seconds['backforce']:5.2f} ×  {error:.1e}")


def main(*words: str) -> None:
    modes, *counts = [int(word) for word in words] or [100]
    print(timing.processor())
    for targets in counts or (1, 1000)[: 1 if beside.OTHER else 2]:
        compare(modes, targets)


if __name__ == "__main__":
    beside.run(main)
