"""Antiresonances, and a frequency grid that shows them and the resonances."""

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.models.problem import Problem
from backforce.models.structure import Structure

# Beyond this damping ratio a zero makes a shallow valley, not a dip.
_SHARP = 0.2


def antiresonances(problem: Problem, structure: Structure) -> list[list[Array]]:
    """In hertz, for each sensor and each force: the lightly damped zeros between the two."""
    loads = [force.at for force in problem.forces]
    A, B, C, D = structure.matrices(loads, [(s.measures, s.at) for s in problem.sensors])
    A, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return [
        [
            _sharp_zeros(A, column / scales, row * scales, d, structure)
            for column, d in zip(B.T, feedthrough, strict=True)
        ]
        for row, feedthrough in zip(C, D, strict=True)
    ]


def _sharp_zeros(A: Array, b: Array, c: Array, d: float, structure: Structure) -> Array:
    if not (b.any() and c.any()):
        return np.zeros(0)
    size = np.abs(A).max() or 1.0
    into, out = size / np.abs(b).max(), size / np.abs(c).max()
    pencil = np.block([[A, into * b[:, None]], [out * c, into * out * d]])
    with np.errstate(divide="ignore", invalid="ignore"):
        zeros = scipy.linalg.eigvals(pencil, np.diag([1.0] * len(A) + [0.0]))
    zeros = zeros[np.isfinite(zeros)]
    if structure.sample_rate is not None:
        zeros = np.log(zeros[zeros != 0]) * structure.sample_rate
    zeros = zeros[(zeros.imag > 0) & (np.abs(zeros.real) < _SHARP * np.abs(zeros))]
    hertz, modes = np.sort(np.abs(zeros)) / (2 * np.pi), structure.frequencies
    # A zero on a pole only says that the mode takes no part.
    cancelled = np.isclose(hertz[:, None], modes, rtol=1e-7, atol=0).any(axis=1)
    # Rounding brings in zeros that belong at 0 Hz or at infinity.
    top = modes.max(initial=0.0)
    return hertz[~cancelled & (hertz > 1e-5 * top) & (hertz < 3 * top)]


def frequency_grid(problem: Problem, count: int) -> Array:
    """Half even and half logarithmic, from far below the first mode up to Nyquist, plus the
    natural frequencies. It starts above 0 Hz, where a rigid mode or a drift is infinite."""
    nyquist = problem.sample_rate / 2
    modes = np.concatenate([s.frequencies for s in (problem.structure, problem.truth) if s])
    modes = modes[(modes > 0) & (modes < nyquist)]
    lowest = modes.min(initial=nyquist / 10) / 200
    even = np.linspace(0, nyquist, count // 2 + 1)[1:]
    # A hair off each mode, where an undamped one is finite.
    return np.unique([*even, *np.geomspace(lowest, nyquist, count // 2), *(modes * (1 + 1e-6))])
