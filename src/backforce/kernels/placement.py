"""The optimal filter's steady error for many sensor layouts, eight at a time.

The model is x⁺ = B u + A x, and sensor i reads cᵢ·[u, x] plus noise of variance one. The inputs u
are white and independent, with standard deviations 1 / `certainty` (0 for an unknown force). Every
matrix here has the columns [u, x]. A layout is a row of candidate numbers; -1 is an empty slot.
"""

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.kernels.doubling import (
    COVARIANCE,
    FACTOR,
    INFORMATION,
    TRANSITION,
    solve_by_doubling,
)
from backforce.kernels.jit import kernel
from backforce.kernels.simd import LANES, fma, load, splat, sqrt, store


@kernel
def _eliminate_inputs(stack: Array, sensors: int, certainty: Array) -> None:
    """Rewrite the rows in terms of what the sensors leave unknown of u, which is white.

    One Householder reflection an input removes it from the sensors' rows; the rows below them (the
    dynamics and the quantities) undergo the same change of variables.
    """
    height, width = stack.shape[0], stack.shape[1]
    for j in range(len(certainty)):
        square = splat(certainty[j] * certainty[j])
        for i in range(sensors):
            square = fma(load(stack, i * width + j), load(stack, i * width + j), square)
        norm = sqrt(square)
        inverse, shrink = 1.0 / norm, 1.0 / (norm + certainty[j])
        for i in range(sensors, height):
            store(stack, i * width + j, load(stack, i * width + j) * inverse)
        for column in range(j + 1, width):
            dot = splat(0.0)
            for i in range(sensors):
                dot = fma(load(stack, i * width + j), load(stack, i * width + column), dot)
            dot = -dot * inverse
            for i in range(height):
                share = dot * shrink if i < sensors else dot
                at = i * width
                store(stack, at + column, fma(load(stack, at + j), share, load(stack, at + column)))


@kernel
def _pose_riccati(stack: Array, sensors: int, inputs: int, work: Array) -> None:
    width = stack.shape[1]
    n = width - inputs
    for i in range(n):
        row = (sensors + i) * width
        for j in range(n):
            store(work, (TRANSITION * n + i) * n + j, load(stack, row + inputs + j))
        for j in range(i + 1):
            total = splat(0.0)
            for k in range(inputs):
                total = fma(load(stack, row + k), load(stack, (sensors + j) * width + k), total)
            store(work, (COVARIANCE * n + i) * n + j, total)
            total = splat(0.0)
            for k in range(sensors):
                at = k * width + inputs
                total = fma(load(stack, at + i), load(stack, at + j), total)
            store(work, (INFORMATION * n + i) * n + j, total)
            store(work, (INFORMATION * n + j) * n + i, total)


@kernel
def error_variances(
    candidates: Array,
    common: Array,
    certainty: Array,
    doublings: int,
    layouts: IndexArray,
    stack: Array,
    work: Array,
    values: Array,
    factors: Array,
) -> None:
    """`values[l]` = the summed error variance of the quantities; infinite with no stable filter.

    `common` holds the rows of [B A], then those of the quantities. Unless `factors` is empty,
    `factors[l]` times its transpose is the quantities' error covariance.
    """
    count, sensors = layouts.shape
    height, width = stack.shape[0], stack.shape[1]
    inputs = len(certainty)
    n = width - inputs
    lanes = np.empty(LANES)
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for lane in range(LANES):
            for i in range(sensors):
                chosen = layouts[first + min(lane, used - 1), i]
                for j in range(width):
                    stack[i, j, lane] = candidates[chosen, j] if chosen >= 0 else 0.0
        for i in range(sensors, height):
            for j in range(width):
                store(stack, i * width + j, splat(common[i - sensors, j]))
        _eliminate_inputs(stack, sensors, certainty)
        _pose_riccati(stack, sensors, inputs, work)
        solve_by_doubling(work, n, doublings, lanes)
        total = load(lanes, 0)
        for i in range(sensors + n, height):
            row = i * width + inputs
            for j in range(n):
                entry = splat(0.0)
                for k in range(j, n):
                    entry = fma(load(stack, row + k), load(work, (FACTOR * n + k) * n + j), entry)
                store(stack, row + j, entry)
            for j in range(width):
                total = fma(load(stack, i * width + j), load(stack, i * width + j), total)
        store(lanes, 0, total)
        for lane in range(used):
            values[first + lane] = lanes[lane] if lanes[lane] < np.inf else np.inf
            if len(factors):
                for i in range(sensors + n, height):
                    for j in range(width):
                        factors[first + lane, i - sensors - n, j] = stack[i, j, lane]


@kernel
def keep_full_rank(gains: Array, layouts: IndexArray, keep: Mask) -> None:
    """Clear `keep` where the layout's rows of `gains` (each of length at most one) lack rank."""
    rank = gains.shape[1]
    basis = np.empty((rank + 1, rank))
    for number in range(len(layouts)):
        found = 0
        for slot in range(layouts.shape[1]):
            chosen = layouts[number, slot]
            if chosen < 0 or found == rank:
                continue
            for j in range(rank):
                basis[found, j] = gains[chosen, j]
            for k in range(found):
                dot = 0.0
                for j in range(rank):
                    dot += basis[k, j] * basis[found, j]
                for j in range(rank):
                    basis[found, j] -= dot * basis[k, j]
            square = 0.0
            for j in range(rank):
                square += basis[found, j] ** 2
            if square > 1e-16:
                for j in range(rank):
                    basis[found, j] /= np.sqrt(square)
                found += 1
        if found < rank:
            keep[number] = False


@kernel
def swap_changes(
    spreads: Array,
    worths: Array,
    own_spread: Array,
    own_worth: Array,
    changes: Array,
    first: int,
) -> None:
    """tr W (Σ' - Σ), where Σ'⁻¹ = Σ⁻¹ - o oᵀ + c cᵀ for each present row o and candidate c.

    A "spread" is a form in Σ and a "worth" one in Σ W Σ. Each column is a candidate's: some
    numbers whose squares add up to its own form, and then its forms with the present rows. The
    results go to `changes[slot, first:]`.
    """
    size, count = len(spreads) - len(own_spread), spreads.shape[1]
    total, worth = np.ones(count), np.zeros(count)
    for j in range(size):
        for i in range(count):
            total[i] += float(spreads[j, i]) ** 2
            worth[i] += float(worths[j, i]) ** 2
    for slot in range(len(own_spread)):
        # An indispensable sensor has oᵀ Σ o = 1 exactly; rounding must not turn the sign.
        kept, own = max(1.0 - own_spread[slot], 1e-12), own_worth[slot]
        shared, shared_worth, out = spreads[size + slot], worths[size + slot], changes[slot, first:]
        for i in range(count):
            change = own * total[i] - 2 * shared[i] * shared_worth[i] - worth[i] * kept
            out[i] = change / (total[i] * kept + shared[i] * shared[i])


@kernel
def least_per_kind(scores: Array, allowed: Mask, kind_of: IndexArray, best: IndexArray) -> None:
    """`best[slot, kind]` lists the allowed candidates with the lowest scores; -1 where none."""
    kinds, depth = best.shape[1], best.shape[2]
    lowest = np.empty((kinds, depth))
    for slot in range(len(best)):
        for kind in range(kinds):
            for at in range(depth):
                lowest[kind, at], best[slot, kind, at] = np.inf, -1
        for candidate in range(len(kind_of)):
            kind, score, at = kind_of[candidate], scores[slot, candidate], depth - 1
            if not (allowed[slot, candidate] and score < lowest[kind, at]):
                continue
            while at > 0 and score < lowest[kind, at - 1]:
                lowest[kind, at] = lowest[kind, at - 1]
                best[slot, kind, at] = best[slot, kind, at - 1]
                at -= 1
            lowest[kind, at], best[slot, kind, at] = score, candidate
