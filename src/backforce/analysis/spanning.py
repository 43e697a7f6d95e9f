"""Many errors as real combinations of a few, so that only those need their gains.

The targets of a field are weighted sums of the same modes, and so are their errors.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.models.systems import powers_of_two

_TOLERANCE = 1e-13


class Span(NamedTuple):
    """The errors `rows` are `weights` times the errors `basis`."""

    rows: IndexArray
    basis: IndexArray
    weights: Array

    def within(self, rows: IndexArray) -> "Span":
        kept = np.isin(self.rows, rows)
        return self if kept.all() else Span(self.rows[kept], self.basis, self.weights[kept])

    @property
    def pays(self) -> bool:
        return len(self.rows) > 1.5 * len(self.basis) > 0

    def powers(self, gains: ComplexArray) -> Array:
        """Each row's sum of squared gains, from the gains of the basis as (error, input)."""
        parts = np.hstack([gains.real, gains.imag])
        if 2 * parts.shape[1] <= len(parts):
            rows: Array = self.weights @ parts
        else:
            # A triangular root halves the work, and unlike a covariance loses no digits.
            root = np.zeros((len(parts),) * 2)
            root[: parts.shape[1]] = np.linalg.qr(parts.T, mode="r")
            rows = self._times(root)
        return np.einsum("rb,rb->r", rows, rows)

    def forms(self, products: Array) -> tuple[Array, Array]:
        """Each row's mean products (item, row), from the upper triangles (item, pair) of those of
        the basis; and for the first item what they would be if nothing cancelled."""
        upper, half = np.triu_indices(len(self.basis)), np.zeros((len(self.basis),) * 2)
        values = np.empty((len(products), len(self.rows)))
        for item in reversed(range(len(products))):
            half[upper] = products[item] * (2 - (upper[0] == upper[1]))
            values[item] = np.einsum("rb,rb->r", self._times(half), self.weights)
        return values, (np.abs(self.weights) @ np.sqrt(np.diag(half))) ** 2

    def _times(self, upper: Array) -> Array:
        """The weights times the transpose of a triangle."""
        return scipy.linalg.blas.dtrmm(1.0, upper, self.weights.T).T


def spanned(rows: IndexArray, table: Array) -> Span:
    """For errors that are linear in their rows of a table, whose entries may have any units."""
    from scipy.linalg.interpolative import interp_decomp

    table, sizes = table[:, table.any(axis=0)], np.ones(len(rows))
    if not table.size:
        return Span(rows, rows[:0], table)
    for _ in range(2):
        table /= np.abs(table).max(axis=0)
        largest = powers_of_two(np.abs(table).max(axis=1))
        table /= largest[:, None]
        sizes *= largest
    rank, order, others = interp_decomp(table.T, _TOLERANCE, rand=False)
    weights = np.vstack([np.eye(rank), others.T])[np.argsort(order)]
    return Span(rows, rows[order[:rank]], weights * sizes[:, None] / sizes[order[:rank]])
