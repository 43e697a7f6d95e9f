"""The error spectra of 100 modes at 4096 frequencies, against a dense solve at each frequency.

Both start from the same filter. The baseline solves only for the error's own states, and from the
narrower side.
"""

import timing  # isort: skip

import numpy as np
from problems import many_modes

import backforce as bf


def dense_psd(problem: bf.Problem, estimator: bf.LinearEstimator, hertz: np.ndarray) -> np.ndarray:
    model, gains, wanted = estimator.design, estimator.gains, slice(problem.physical_count)
    A, B = model.A - gains.L @ model.G, model.E - gains.L @ model.N
    C, D = (model.C - gains.Z @ model.G)[wanted], (model.Ne - gains.Z @ model.N)[wanted]
    identity, psd = np.eye(len(A)), np.empty((len(hertz), len(C)))
    for i, z in enumerate(np.exp(2j * np.pi * hertz / problem.sample_rate)):
        response = np.linalg.solve(z * identity - A.T, C.T).T @ B + D
        psd[i] = 2 / problem.sample_rate * np.sum(np.abs(response) ** 2, axis=1)
    return psd


def main() -> None:
    problem, found = many_modes(100), {}
    estimator, hertz = bf.build_estimator(problem), np.linspace(0, 500, 4096)
    seconds = timing.least_seconds(
        {
            "backforce": lambda: found.update(ours=bf.analyse(problem, estimator).psd(hertz)),
            "dense": lambda: found.update(dense=dense_psd(problem, estimator, hertz)),
        },
        rounds=1,
    )
    print(f"{timing.processor()}\n\nError PSD of 100 modes at {len(hertz)} frequencies")
    print(f"  backforce                      {seconds['backforce']:7.3f} s")
    ratio = seconds["dense"] / seconds["backforce"]
    print(f"  a dense solve at each          {seconds['dense']:7.3f} s {ratio:6.1f} ×")
    print(
        f"  largest relative difference    {np.abs(found['ours'] / found['dense'] - 1).max():.1e}"
    )


if __name__ == "__main__":
    main()
