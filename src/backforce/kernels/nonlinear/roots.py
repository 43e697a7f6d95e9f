"""Square-root algebra. A covariance is only ever held as L with P = L Lᵀ, so it cannot go negative.

Rows are padded with zeros to whole vectors.
"""

import math

from backforce.arrays import Array
from backforce.kernels.bare import bare
from backforce.kernels.jit import inline
from backforce.kernels.nonlinear.lanes import first_lane, later_sums, total
from backforce.kernels.simd import LANES, fma, load, splat, sqrt, store


@inline
def dot(rows: Array, one: int, other: int, vectors: int) -> float:
    """Of two stretches that start at these vectors."""
    running = splat(0.0)
    for b in range(vectors):
        running = fma(load(rows, one + b), load(rows, other + b), running)
    return total(running)


@bare
def absorb(root: Array, columns: Array, count: int, narrow: int, height: int) -> None:
    """Make the lower triangle L of `count` rows the root of L Lᵀ + W Wᵀ, by reflections.

    W, `columns`, is destroyed. Its first `narrow` rows are zero beyond as many columns. Further
    rows, up to `height`, become their covariance with the new root's unit variables.
    """
    width = columns.shape[1] // LANES
    for i in range(count):
        used = (narrow + LANES - 1) // LANES if i < narrow else width
        pivot, added = root[i, i], dot(columns, i * width, i * width, used)
        if added < 1e-290:
            continue
        length = math.sqrt(pivot * pivot + added)
        root[i, i] = length
        to_unit, to_mirror = 1 / length, -1 / (length + pivot)
        one, k = i * width, i + 1
        # Two rows at a time share the loads of row i, and hide each other's latency.
        while k < height:
            j = min(k + 1, height - 1)
            upper, lower = splat(0.0), splat(0.0)
            for b in range(used):
                mirror = load(columns, one + b)
                upper = fma(mirror, load(columns, k * width + b), upper)
                lower = fma(mirror, load(columns, j * width + b), lower)
            old_k, old_j = root[k, i], root[j, i]
            new_k = (old_k * pivot + total(upper)) * to_unit
            new_j = (old_j * pivot + total(lower)) * to_unit
            root[k, i], root[j, i] = new_k, new_j
            by_k, by_j = splat((new_k + old_k) * to_mirror), splat((new_j + old_j) * to_mirror)
            for b in range(used):
                mirror = load(columns, one + b)
                upper = fma(mirror, by_k, load(columns, k * width + b))
                lower = fma(mirror, by_j, load(columns, j * width + b))
                store(columns, k * width + b, upper)
                store(columns, j * width + b, lower)
            k += 2


@inline
def _rotate_row(rows: Array, at: int, vectors: int, scratch: Array) -> float:
    """Apply the rotations in `scratch` to one row, and return its product with the measurement."""
    carried = 0.0
    for b in range(vectors - 1, -1, -1):
        row = load(rows, at + b)
        products = row * load(scratch, 3 * b)
        later = later_sums(products) + carried
        store(rows, at + b, fma(row, load(scratch, 3 * b + 1), later * load(scratch, 3 * b + 2)))
        carried = first_lane(later + products)
    return carried


@bare
def condition(
    mean: Array,
    root: Array,
    shifts: Array,
    slopes: Array,
    surprises: Array,
    first: int,
    scratch: Array,
) -> float:
    """Carlson's update, which keeps the root triangular, on the measurements from `first` on.

    The variables are mean + root ξ, and surprises = slopes ξ + v, with ξ and v unit white.
    The surprises become unit white innovations. Returns their covariance's log-determinant.
    Further rows of the root, which are full, have their means in `shifts`.
    """
    width, used = root.shape[1] // LANES, (len(mean) + LANES - 1) // LANES
    log_determinant = 0.0
    for s in range(first, len(surprises)):
        variance = 1.0
        for b in range(used - 1, -1, -1):
            slope = load(slopes, s * width + b)
            before = later_sums(slope * slope) + variance
            after = fma(slope, slope, before)
            scale = 1.0 / sqrt(before * after)
            store(scratch, 3 * b, slope)
            store(scratch, 3 * b + 1, before * scale)
            store(scratch, 3 * b + 2, -(slope * scale))
            variance = first_lane(after)
        weight = surprises[s] / variance
        surprises[s] = weight * math.sqrt(variance)
        log_determinant += math.log(variance)
        for i in range(len(mean)):
            mean[i] += weight * _rotate_row(root, i * width, i // LANES + 1, scratch)
        for i in range(len(shifts)):
            shifts[i] += weight * _rotate_row(root, (len(mean) + i) * width, used, scratch)
        for i in range(s + 1, len(surprises)):
            surprises[i] -= weight * _rotate_row(slopes, i * width, used, scratch)
    return log_determinant


@bare
def solve_free(
    mean: Array, root: Array, slopes: Array, surprises: Array, free: int, scales: Array
) -> float:
    """Spend the first `free` measurements on the last `free` variables, which have no prior.

    This is Gillijns and De Moor's input estimate. Those variables' columns of `slopes` are for a
    change by `scales`. Returns the log-determinant of their information, or NaN if it is singular.
    """
    n, first = len(mean), len(mean) - free
    log_determinant = 0.0
    for f in range(free - 1, -1, -1):
        column, whole = first + f, 0.0
        for s in range(len(surprises)):
            whole += slopes[s, column] ** 2
        for s in range(len(surprises)):
            if f <= s < free or slopes[s, column] == 0:
                continue
            length = math.hypot(slopes[f, column], slopes[s, column])
            cos, sin = slopes[f, column] / length, slopes[s, column] / length
            for j in range(column + 1):
                kept, other = slopes[f, j], slopes[s, j]
                slopes[f, j], slopes[s, j] = cos * kept + sin * other, cos * other - sin * kept
            slopes[s, column] = 0.0
            kept, other = surprises[f], surprises[s]
            surprises[f], surprises[s] = cos * kept + sin * other, cos * other - sin * kept
        if not slopes[f, column] ** 2 > 1e-18 * whole:
            return math.nan
        log_determinant += 2 * math.log(abs(slopes[f, column]) / scales[f])
    for f in range(free):
        row, gain = first + f, scales[f] / slopes[f, first + f]
        change = surprises[f]
        for j in range(n):
            root[row, j] = -gain * slopes[f, j] if j < first else 0.0
        root[row, row] = abs(gain)
        for g in range(f):
            coupling = slopes[f, first + g] / scales[g]
            change -= coupling * surprises[g]
            for j in range(first + g + 1):
                root[row, j] -= gain * coupling * root[first + g, j]
        surprises[f] = gain * change
        mean[row] += surprises[f]
    return log_determinant
