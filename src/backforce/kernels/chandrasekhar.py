"""How a steady filter's covariance changes when one channel is added or taken away.

From the old steady state, each step of the Riccati recursion adds a matrix of rank one, c cᵀ / d.
Chandrasekhar's recursion follows c and d alone, at a cost of states × channels a step.
"""

import numpy as np

from backforce.arrays import Array
from backforce.kernels.jit import kernel
from backforce.kernels.simd import LANES, fma, load, splat, store
from backforce.kernels.sparse_rows import SparseRows, multiply


@kernel
def increments(
    A: SparseRows,
    rows: Array,
    gain: Array,
    weight: Array,
    column: Array,
    change: Array,
    allowed: Array,
    lasting: float,
    found: Array,
) -> int:
    """Fill rows of `found` with c / √|d|. Returns how many, or -1 at a breakdown.

    `rows` [state, channel] read the states. `gain` [states / 8, channel, 8] takes innovations to
    the next state, and `weight` is their inverse covariance. `column` is c, with a vector of
    zeros before and after it, and `change` the row that c has yet to add to the gain, and then d.
    All are updated, so that a second call goes on. The recursion ends when the increments of the
    variances, over those `allowed`, are small even if they are `lasting` so many steps, and as many
    again as this call has taken.
    """
    groups, channels = gain.shape[:2]
    vectors, states = channels // LANES, len(rows)
    read, new, divisor = np.zeros(channels), np.zeros(groups * LANES), change[channels]
    for step in range(len(found)):
        size, scale = 0.0, 1 / np.sqrt(abs(divisor))
        for v in range(groups):
            store(found, step * groups + v, load(column, v + 1) * scale)
        if step % 8 == 0:
            for i in range(states):
                size += found[step, i] ** 2 / allowed[i]
            if not size * (lasting + step + 8) > 1:
                return step if size >= 0 else -1
        for v in range(vectors):
            even = odd = splat(0.0)
            for i in range(0, states, 2):
                even = fma(load(rows, i * vectors + v), found[step, i], even)
                odd = fma(load(rows, (i + 1) * vectors + v), found[step, i + 1], odd)
            store(read, v, (even + odd) / scale)
        multiply(A, 0, column, new, 0)
        # The gain gets the last step's change in the same pass that uses it.
        for v in range(groups):
            last, even, odd = load(column, v + 1), load(new, v), splat(0.0)
            for s in range(0, channels, 2):
                at = v * channels + s
                first = fma(last, change[s], load(gain, at))
                second = fma(last, change[s + 1], load(gain, at + 1))
                store(gain, at, first)
                store(gain, at + 1, second)
                even, odd = fma(first, -read[s], even), fma(second, -read[s + 1], odd)
            store(column, v + 1, even + odd)
        for v in range(vectors):
            total = splat(0.0)
            for s in range(channels):
                total = fma(load(weight, s * vectors + v), read[s], total)
            store(change, v, total)
        before = divisor
        for s in range(channels):
            divisor += read[s] * change[s]
        if not divisor * before > 0:
            return -1
        for s in range(channels):
            for v in range(vectors):
                at = s * vectors + v
                store(weight, at, fma(load(change, v), -change[s] / divisor, load(weight, at)))
        for v in range(vectors):
            store(change, v, load(change, v) / divisor)
    change[channels] = divisor
    return len(found)
