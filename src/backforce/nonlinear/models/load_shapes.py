"""What loads do between two samples: polynomials in τ, the share of the step that has passed.

A table of weights is [power of τ, sample]. It has as many samples up to the step's start as from
its end on.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg
from numpy.polynomial import Legendre, Polynomial, legendre

from backforce.arrays import Array
from backforce.models.discretise import TrueHold

# The samples on each side, the Kaiser window's shape and the polynomial's degree. Both tables are
# good to 2e-5 in the middle of the band, up to 80 and 94 % of half the sample rate.
_SINC = {"band-limited": (16, 10.0, 3), "continuous": (64, 12.0, 5)}
LONGEST_REACH = _SINC["continuous"][0]
_RAMP = np.array([[1.0, 0.0], [-1.0, 1.0]])


def in_powers(coefficients: Array) -> Array:
    """From rows for Legendre's polynomials on the step to rows for the powers of τ."""
    size = len(coefficients)
    basis = np.zeros((size, size))
    for n in range(size):
        basis[: n + 1, n] = Legendre.basis(n, [0, 1]).convert(kind=Polynomial).coef
    return basis @ coefficients


@cache
def known_weights(hold: TrueHold) -> Array:
    """For a load whose samples are all at hand. A held one needs no weights."""
    if hold not in _SINC:
        return _RAMP if hold == "first-order" else np.empty((0, 0))
    reach, steepness, degree = _SINC[hold]
    points, weights = legendre.leggauss(12)
    projection = (legendre.legvander(points, degree) * (np.arange(degree + 1) + 0.5)).T * weights
    distance = (points[:, None] + 1) / 2 - np.arange(1 - reach, reach + 1)
    values = np.sinc(distance) * np.i0(steepness * np.sqrt(1 - (distance / reach) ** 2))
    return in_powers(projection @ (values / values.sum(axis=1, keepdims=True)))


def unknown_weights(hold: TrueHold, samples: int | None) -> Array:
    """For a load of which each sample costs the filter a variable, so from 2 or 4 of them, or
    else from as many as a known load.

    The short tables are no interpolations: they are chosen so that the response at the samples is
    right. With θ the radians that the load turns in a step, a line of twice the slope gives
    displacements an error of θ⁴/360, but velocities one of θ²/12 away from resonance. The cubic
    mends both.
    """
    if hold == "first-order" or samples is None:
        return known_weights(hold)
    if samples == 2:
        return in_powers(np.array([[0.5, 0.5], [-1.0, 1.0]]))
    mean, bend = np.array([-1, 13, 13, -1]) / 24, np.array([1, -1, -1, 1]) / 24
    change, third = np.array([0, -1, 1, 0]), np.array([-1, 3, -3, 1])
    return in_powers(np.array([mean, change / 2 - 13 / 120 * third, bend, third / 120]))


def next_sample_weights(hold: TrueHold) -> Array:
    """The load in a step for a unit rise from its first sample to the next, by power of τ.

    Only its effect on a linear structure is used, so a steep cubic term can cancel that θ⁴/360.
    """
    return _RAMP[:, 1] if hold == "first-order" else in_powers(np.array([0.5, 1.0, 0.0, -7 / 3]))


def step_responses(A: Array, B: Array, period: float, degree: int) -> Array:
    """[power, state, load]: where the load τⁿ takes ẋ = A x + B p from rest in one step."""
    n, loads = B.shape
    balanced, (scales, _) = scipy.linalg.matrix_balance(A * period, permute=False, separate=True)
    driven = B * period / scales[:, None]
    sizes = np.abs(driven).max(axis=0, initial=0.0)
    sizes[sizes == 0] = 1.0
    block = scipy.linalg.block_diag(balanced, np.eye((degree + 1) * loads, k=loads))
    block[:n, n : n + loads] = driven / sizes
    parts = scipy.linalg.expm(block)[:n, n:].reshape(n, degree + 1, loads).transpose(1, 0, 2)
    factorials = np.array([math.factorial(power) for power in range(degree + 1)])
    return parts * factorials[:, None, None] * scales[:, None] * sizes


@dataclass(eq=False)
class Interpolation:
    """Adds to consecutive rows the polynomials of their last `loads` columns, a power at a time.

    A row comes out once `reach` later ones have come in. Beyond its ends, a record is mirrored
    about its first and last values. `kept` holds the rows that are still needed.
    """

    weights: Array
    loads: int
    kept: Array | None = None
    begun: bool = False

    @property
    def reach(self) -> int:
        return self.weights.shape[1] // 2 if self.loads else 0

    def feed(self, rows: Array, last: bool = False) -> Array:
        reach, added = self.reach, len(self.weights) * self.loads
        if not reach:
            return rows
        rows = rows if self.kept is None else np.concatenate([self.kept, rows])
        if not self.begun and len(rows) <= (0 if last else reach):
            self.kept = rows.copy()
            return np.empty((0, rows.shape[1] + added))
        padding = (0 if self.begun else reach - 1, reach if last else 0)
        rows = np.pad(rows, (padding, (0, 0)), "reflect", reflect_type="odd")
        count = len(rows) - 2 * reach + 1
        self.kept, self.begun = rows[count:].copy(), True
        loads = np.ascontiguousarray(rows[:, -self.loads :].T)
        powers = [np.correlate(load, row)[:count] for row in self.weights for load in loads]
        return np.column_stack([rows[reach - 1 : reach - 1 + count], *powers])
