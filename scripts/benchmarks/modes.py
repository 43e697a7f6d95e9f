"""The 30 lowest modes of a clamped steel block of bricks: `modes [NX NY NZ] [--beside SRC]`.

The rivals are SciPy's shift-invert Lanczos on SuperLU, and the same on LAPACK's banded Cholesky
factor. Neither checks for skipped modes. SuperLU is left out beyond 50,000 degrees of freedom.
The whole of `backforce check` is timed first, with its start-up and its report.
"""

from timing import processor  # isort: skip

import os
import resource
import tempfile
import time
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any

import beside
import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh

import backforce as bf

MODES, BRICK, YOUNG, POISSON, DENSITY = 30, 0.02, 210e9, 0.3, 7850
VARIABLES = {"mass": "M", "stiffness": "K"}


def block(*bricks: int) -> tuple[Any, Any]:
    """M and K, as Kronecker products of the integrals of linear shape functions along each axis."""

    def integral(axis: int, first: bool, second: bool) -> Any:
        ends = [sp.eye_array(bricks[axis], bricks[axis] + 1, k=k, format="csc") for k in (0, 1)]
        clamped = slice(int(axis == 0), None)
        mean, slope = ((ends[1] + ends[0]) / 2)[:, clamped], (ends[1] - ends[0])[:, clamped] / BRICK
        product = (slope if first else mean).T @ (slope if second else mean) * BRICK
        return product if first or second else product + slope.T @ slope * BRICK**3 / 12

    def derivatives(i: int, j: int) -> Any:
        return reduce(sp.kron, [integral(axis, axis == i, axis == j) for axis in range(3)])

    shear = YOUNG / (2 + 2 * POISSON)
    lame = 2 * shear * POISSON / (1 - 2 * POISSON)
    K = shear * sp.kron(sum(derivatives(i, i) for i in range(3)), sp.eye_array(3), "csr")
    for i, j in np.ndindex(3, 3):
        part = lame * derivatives(i, j) + shear * derivatives(j, i)
        K += sp.kron(part, sp.coo_array(([1.0], ([i], [j])), (3, 3)), "csr")
    return sp.kron(DENSITY * derivatives(-1, -1), sp.eye_array(3), "csr"), K


def banded(M: Any, K: Any) -> np.ndarray:
    lower = sp.tril(K, format="coo")
    band = np.zeros(((lower.row - lower.col).max() + 1, K.shape[0]), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    factor = scipy.linalg.cholesky_banded(band, overwrite_ab=True, lower=True), True
    inverse = LinearOperator(
        K.shape, lambda x: scipy.linalg.cho_solve_banded(factor, x, check_finite=False), dtype=float
    )
    return eigsh(K, MODES, M, sigma=0, OPinv=inverse, tol=1e-9)[0]


def check(M: Any, K: Any, folder: Path) -> None:
    scipy.io.savemat(folder / "solid.mat", {"M": M, "K": K})
    tables = [
        'sample_rate = 51200\n[structure]\ntype = "matrices"',
        *(f'{k}_file = "solid.mat"\n{k}_variable = "{v}"' for k, v in VARIABLES.items()),
        f'modes = {MODES}\ndamping_ratio = 0.01\n[[force]]\nname = "p"\nat = {K.shape[0]}',
        '[[ambient]]\nat = "modes"\nstd = 0.05',
        *(
            f'[[sensor]]\nname = "{of}"\nmeasures = "{of}"\nat = {K.shape[0]}\nnoise_std = {std}'
            for of, std in (("acceleration", 1e-2), ("displacement", 1e-9))
        ),
    ]
    (study := folder / "solid.toml").write_text("\n".join(tables))
    os.environ["BACKFORCE_CACHE_DIR"] = str(folder / "of commands")
    for label in ("check", "check again")[: 1 if beside.OTHER else 2]:
        beside.command(label, "check", study, "-o", folder / "check.h5")


def compare(folder: Path, *bricks: str) -> None:
    M, K = block(*map(int, bricks or (60, 13, 9)))
    print(f"{processor()}; {K.shape[0]:,} degrees of freedom")
    check(M, K, folder)
    if beside.OTHER:
        return
    os.environ["BACKFORCE_CACHE_DIR"] = str(folder)

    def ours() -> np.ndarray:
        return (2 * np.pi * bf.from_matrices(M, K, 0.01, modes=MODES).frequencies) ** 2

    contenders: dict[str, Callable[[], np.ndarray]] = {"backforce": ours, "again, cached": ours}
    contenders["banded Cholesky"] = lambda: banded(M, K)
    if K.shape[0] <= 50_000:
        contenders["SuperLU"] = lambda: eigsh(K.tocsc(), MODES, M, sigma=0, tol=1e-9)[0]
    first = None
    for name, solve in contenders.items():
        began = time.process_time()
        squares = np.sort(solve())
        seconds = time.process_time() - began
        first = first or (seconds, squares)
        print(
            f"{name}: {seconds:.1f} CPU s, {seconds / first[0]:.2f} x backforce's; ω² differ by "
            f"{np.abs(squares / first[1] - 1).max():.0e}; peak so far "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        beside.run(partial(compare, Path(name)))
