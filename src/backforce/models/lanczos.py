"""The largest eigenvalues of a symmetric operator, by block Lanczos steps with thick restarts.

A solve with a large factor waits for memory, so eight vectors cost little more than one. No step
depends on how many eigenvalues are wanted, and each vector is taken as soon as it has converged.
So the first vectors of a long run have the same bits as those of a short one.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from backforce.arrays import Array

_TOLERANCE = 1e-9
# Vectors of closer values than this mix anew at each step, so they are taken together.
_APART = 1e-5
_SPARE = 8


class Group(NamedTuple):
    """Consecutive eigenpairs. If `first` is 0 again, a late one has displaced those before."""

    first: int
    values: Array
    vectors: Array


def largest_eigenpairs(
    operator: Callable[[Array], Array], n: int, count: int, block: int
) -> Iterator[Group]:
    """More than `count` pairs, in descending order. The operator maps `block` rows of length n."""

    def room(found: int) -> int:
        return min(3 * found + 192 + 4 * block, n - block)

    basis, projected = np.empty((room(count), n)), np.zeros((room(count),) * 2)
    new = np.linalg.qr(np.random.default_rng(block).standard_normal((n, block)))[0].T
    size = looked = taken = 0
    least = np.inf
    for _ in range(n):
        basis[size : size + block], size = new, size + block
        new, overlap, remainder = _orthonormal(operator(new), basis[:size], 2 * block)
        projected[size - block : size, :size] = overlap
        if size < 1.05 * looked and size + block <= room(taken):
            continue
        values, turn = (each[..., ::-1] for each in np.linalg.eigh(projected[:size, :size]))
        residuals = np.linalg.norm(remainder.T @ turn[-block:], axis=0)
        good = residuals <= _TOLERANCE * np.maximum(values, 1e-11 * values[0])
        converged, looked = int(np.logical_and.accumulate(good).sum()), size
        if taken and values[taken] > least * (1 - _APART / 2):
            taken = 0
        apart = values[1:converged] < values[:converged][:-1] * (1 - _APART)
        end = int(np.flatnonzero(apart).max(initial=-1)) + 1
        if end > taken:
            yield Group(taken, values[taken:end], turn[:, taken:end].T @ basis[:size])
            taken, least = end, values[end - 1]
        if converged > taken and (taken >= count or converged >= count + _SPARE):
            yield Group(taken, values[taken:converged], turn[:, taken:converged].T @ basis[:size])
            return
        if size + block > room(min(max(taken, converged), count)):
            size = looked = min((size + converged) // 2, size - block)
            basis[:size] = turn[:, :size].T @ basis[: len(turn)]
            projected[:size, :size] = np.diag(values[:size])
    raise np.linalg.LinAlgError("Lanczos's method does not converge")


def _orthonormal(vectors: Array, basis: Array, recent: int) -> tuple[Array, Array, Array]:
    """Q, H and L with vectors = H basis + L Q. Most of H is in its `recent` last columns."""
    overlap, remainder = np.zeros((len(vectors), len(basis))), np.eye(len(vectors))
    for rows in (slice(-recent, None), *[slice(None)] * 4):
        along = vectors @ basis[rows].T
        vectors, triangle = _factored(vectors - along @ basis[rows])
        overlap[:, rows] += remainder @ along
        remainder = remainder @ triangle
        if rows.start is None and np.linalg.norm(along) < 0.5:
            break
    return vectors, overlap, remainder


def _factored(vectors: Array) -> tuple[Array, Array]:
    Q, R = scipy.linalg.qr(vectors.T, overwrite_a=True, mode="economic", check_finite=False)
    return Q.T, R.T
