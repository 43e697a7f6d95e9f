"""The backward pass of the Rauch-Tung-Striebel smoother, in the filter's unit errors.

The filter leaves each error as a matrix on the next state's unit errors plus a remainder that no
later measurement sees. Knowing the mean and covariance of those unit errors given the whole
record therefore gives the same one step earlier, and no covariance is ever inverted.
"""

import numpy as np

from backforce.arrays import Array
from backforce.kernels.filtering import Output, combine
from backforce.kernels.jit import kernel

_SETTLED = 1e-14


@kernel
def _step_back(table: Array, covariance: Array, std: Array) -> bool:
    """Update the covariance and the quantities' std; whether the covariance stood still."""
    n, q = len(covariance), len(std)
    weighted = np.empty(table.shape)
    for j in range(len(table)):
        if j < n:
            combine(table, covariance[j], 0, n, weighted[j])
        else:
            for i in range(table.shape[1]):
                weighted[j, i] = table[j, i]
    column, product = np.empty(len(table)), np.empty(table.shape[1])
    still = True
    for i in range(q + n):
        variance = 0.0
        for j in range(len(table)):
            column[j] = table[j, i]
            variance += column[j] * weighted[j, i]
        if i < q:
            std[i] = np.sqrt(max(variance, 0.0))
            continue
        combine(weighted, column, 0, len(table), product)
        still = still and abs(variance - covariance[i - q, i - q]) <= _SETTLED * variance
        for j in range(n):
            covariance[i - q, j] = product[q + j]
    return still


@kernel
def smooth_block(output: Output, count: int, mean: Array, covariance: Array) -> None:
    """Turn the first `count` filtered rows into smoothed ones, last first.

    `mean` and `covariance` are of the unit errors after the block, and become those before it.
    """
    values, stds, _, _, traced, tables, table_of = output
    n, q = len(mean), values.shape[1]
    out, std = np.zeros(tables.shape[2]), np.zeros(q)
    still, previous = False, -1
    for k in range(count - 1, -1, -1):
        index = int(table_of[k])
        table = tables[index]
        if not still or index != previous:
            still = _step_back(table, covariance, std)
        previous = index
        combine(table, mean, 0, n, out)
        for i in range(q):
            values[k, i] += out[i]
            stds[k, i] = std[i]
        for i in range(n):
            mean[i] = traced[k, i] + out[q + i]
