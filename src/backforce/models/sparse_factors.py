"""Factors of a large sparse symmetric matrix, for solving with it and for counting its signs.

After reordering, a finite-element matrix is a band of varying width, on which LAPACK works a
panel of rows at a time at nearly the processor's full speed. SuperLU takes the matrices that no
order makes narrow.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from backforce.arrays import Array, IndexArray
from backforce.limits import host_memory

_WIDTH = 96

Solver = Callable[[Array], Array]


class SparseFactors:
    """For matrices whose entries lie within those of `pattern`, and are of a size near 1."""

    def __init__(self, pattern: Any) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        pattern, n = scipy.sparse.csr_array(pattern), pattern.shape[0]
        orders = np.arange(n), reverse_cuthill_mckee(pattern, symmetric_mode=True)
        self._starts = np.arange(0, n, _WIDTH)
        self._order, self._ends = min(
            ((order, self._panel_ends(pattern, order)) for order in orders),
            key=lambda choice: np.sum((choice[1] - self._starts) ** 2.0),
        )
        entries = _WIDTH * float(np.sum(self._ends - self._starts))
        # The band of a solid cube, the widest that a mesh needs, holds 1.44 n^(5/3) entries.
        self._banded = entries < 2 * n ** (5 / 3) + 2 * _WIDTH * n
        self._banded &= 8 * entries < 0.6 * host_memory()

    def solvers(self, matrix: Any) -> tuple[Solver, Solver]:
        """G⁻¹ and G⁻ᵀ of each of some rows, for a matrix G Gᵀ. Any other raises LinAlgError."""
        if not self._banded:
            factors = _superlu(matrix)
            upper, order = factors.U, np.argsort(factors.perm_c)
            if (upper.diagonal() <= 0).any():
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            factors = _superlu(upper.T.multiply(upper.diagonal() ** -0.5), "NATURAL")
            position = np.argsort(order)
            return (
                lambda rows: factors.solve(rows.T[order]).T,
                lambda rows: factors.solve(rows.T, "T")[position].T,
            )
        panels = [(start, panel) for start, panel, _ in self._eliminate(matrix, _cholesky_root)]
        position = np.argsort(self._order)

        def forward(rows: Array) -> Array:
            x = rows.take(self._order, axis=1)
            for start, panel in panels:
                middle, width, end = start + len(panel), len(panel), start + panel.shape[1]
                x[:, start:middle] = x[:, start:middle] @ panel[:, :width]
                x[:, middle:end] -= x[:, start:middle] @ panel[:, width:]
            return x

        def backward(rows: Array) -> Array:
            x = np.array(rows, order="C")
            for start, panel in reversed(panels):
                middle, width, end = start + len(panel), len(panel), start + panel.shape[1]
                rest = x[:, start:middle] - x[:, middle:end] @ panel[:, width:].T
                x[:, start:middle] = rest @ panel[:, :width].T
            return x.take(position, axis=1)

        return forward, backward

    def negative_eigenvalues(self, matrix: Any) -> int:
        """How many there are: as many as negative pivots, by Sylvester's law of inertia."""
        if not self._banded:
            return int(np.sum(_superlu(matrix).U.diagonal() < 0))
        return sum(int(np.sum(signs < 0)) for *_, signs in self._eliminate(matrix, _signed_root))

    def _panel_ends(self, pattern: Any, order: IndexArray) -> IndexArray:
        """For each panel, the column after the last one that its factor can fill."""
        position = np.argsort(order)
        lowest = np.maximum.reduceat(position[pattern.indices], pattern.indptr[:-1])[order]
        reach = np.maximum(lowest, np.arange(len(order)))
        return np.maximum.accumulate(np.maximum.reduceat(reach, self._starts)) + 1

    def _eliminate(
        self, matrix: Any, root: Callable[[Array], tuple[Array, Array]]
    ) -> Iterator[tuple[int, Array, Array]]:
        """Each panel of U in Uᵀ S U, with the signs S. In place of its first block stands the
        inverse of that, so that solving takes only products."""
        if (np.diff(self._order) != 1).any():
            matrix = matrix[self._order][:, self._order]
        active: dict[int, Array] = {}
        for first, (start, end) in enumerate(zip(self._starts, self._ends, strict=True)):
            reached = range(first, -(-end // _WIDTH))
            for k in reached:
                if k not in active:
                    rows = matrix[k * _WIDTH : (k + 1) * _WIDTH, k * _WIDTH : self._ends[k]]
                    active[k] = rows.toarray()
            panel = active.pop(first)
            width = len(panel)
            panel[:, :width], signs = root(panel[:, :width].T)
            panel[:, width:] = panel[:, :width].T @ panel[:, width:]
            for k in reached[1:]:
                after = panel[:, k * _WIDTH - start :]
                update = (after[:, :_WIDTH] * signs[:, None]).T @ after
                active[k][: len(update), : update.shape[1]] -= update
            yield start, panel, signs


def _cholesky_root(block: Array) -> tuple[Array, Array]:
    """R and the signs S with block⁻¹ = R S Rᵀ, from the block's lower triangle."""
    inverse, _ = scipy.linalg.lapack.dtrtri(np.linalg.cholesky(block), lower=True)
    return inverse.T, np.ones(len(block))


def _signed_root(block: Array) -> tuple[Array, Array]:
    try:
        return _cholesky_root(block)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(block)
        return vectors / np.sqrt(np.abs(values)), np.sign(values)


def _superlu(matrix: Any, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """With pivots from the diagonal only, U's diagonal is that of L D Lᵀ."""
    from scipy.sparse.linalg import splu

    try:
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), ordering, diag_pivot_thresh=0.0, options=options)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
