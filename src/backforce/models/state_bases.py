"""Changes of the states of a system that keep apart what is not coupled, such as its modes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from backforce.arrays import ComplexArray, IndexArray

_WORST_CONDITION = 1e3


@dataclass(frozen=True, eq=False)
class Part:
    """New states `left` x that step by A, and add `right` times themselves to the states x."""

    A: Any
    left: Any
    right: Any

    @cached_property
    def reach(self) -> IndexArray:
        """For a triangular A, one more than the last column that is not zero in each row."""
        used = (self.A != 0) | np.eye(len(self.A), dtype=bool)
        return np.where(used, np.arange(1, len(used) + 1), 0).max(axis=1, initial=0)

    def solve(self, points: ComplexArray, driving: ComplexArray) -> ComplexArray:
        """(point I − A)⁻¹ driving for a triangular A, as (point, column, state)."""
        inverse = 1 / (points[:, None, None] - np.diag(self.A))
        states = driving * inverse
        for i in np.flatnonzero(self.reach > np.arange(1, len(self.A) + 1))[::-1]:
            later = slice(i + 1, self.reach[i])
            states[..., i] += states[..., later] @ self.A[i, later] * inverse[..., i]
        return states


def split_states(A: Any, is_slow: Callable[[Any], Any]) -> tuple[Part, Part]:
    """The part with the slow poles, in real numbers, and the others' in triangular form.

    A group of states whose poles are all slow is kept as it is: a free body drifts so far that
    the rounding of a change of basis would show.
    """
    slow, fast = [], []
    for states in _groups(A):
        block, (scales, _) = scipy.linalg.matrix_balance(
            A[np.ix_(states, states)], permute=False, separate=True
        )
        chosen = np.zeros((len(states), len(A)))
        chosen[np.arange(len(states)), states] = 1.0
        left, right = chosen / scales[:, None], chosen.T * scales
        marks = is_slow(np.linalg.eigvals(block))
        if marks.all():
            slow.append(Part(block, left, right))
            continue
        if marks.any():
            T, U, k = scipy.linalg.schur(block, sort=lambda re, im: is_slow(re + 1j * im))
            X = scipy.linalg.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
            left, right = U.T @ left, right @ U
            slow.append(Part(T[:k, :k], left[:k] - X @ left[k:], right[:, :k]))
            block, left, right = T[k:, k:], left[k:], right[:, k:] + right[:, :k] @ X
        T, V = _triangular(block)
        fast.append(Part(T, np.linalg.solve(V, left), right @ V))
    return _joined(slow, len(A), float), _joined(fast, len(A), complex)


def _groups(A: Any) -> Iterator[IndexArray]:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(A != 0, directed=False) if len(A) else (0, None)
    return (np.flatnonzero(labels == label) for label in range(count))


def _triangular(A: Any) -> tuple[ComplexArray, ComplexArray]:
    """T and V of A = V T V⁻¹, with T diagonal where that is accurate."""
    poles, vectors = np.linalg.eig(A)
    if np.linalg.cond(vectors) < _WORST_CONDITION:
        return np.diag(poles), vectors
    return scipy.linalg.schur(A, output="complex")


def _joined(parts: list[Part], states: int, kind: type) -> Part:
    return Part(
        scipy.linalg.block_diag(np.zeros((0, 0), kind), *(part.A for part in parts)),
        np.vstack([np.zeros((0, states), kind), *(part.left for part in parts)]),
        np.hstack([np.zeros((states, 0), kind), *(part.right for part in parts)]),
    )
