"""Modified Gram-Schmidt on the rows of a table that is stored as [column, row].

Eight rows at a time are made orthogonal, and then taken out of each later group of rows in two
passes instead of sixteen. Their products with each other make that the modified process still, so
rows that are nearly dependent do no harm.
"""

import numpy as np

from backforce.arrays import Array
from backforce.kernels.bare import bare
from backforce.kernels.jit import inline
from backforce.kernels.simd import LANES, fma, if_less, load, splat, store

_LANE = np.arange(LANES, dtype=float)


def work_rows(columns: int) -> int:
    """The rows, of LANES values each, that `orthogonalise` needs to work in."""
    return columns + 2 * LANES


@bare
def _within_group(work: Array, lanes: tuple[int, int, int], columns: tuple[int, int, int]) -> None:
    """Make these lanes unit rows. Row `end` + i gets every lane's product with lane i."""
    (first, last, height), (start, noise, end), lane = lanes, columns, load(_LANE, 0)
    for i in range(LANES):
        store(work, end + i, splat(0.0))
    for i in range(first, last):
        even, odd = splat(0.0), splat(0.0)
        for c in range(noise, end - 1, 2):
            even = fma(load(work, c), work[c, i], even)
            odd = fma(load(work, c + 1), work[c + 1, i], odd)
        if (end - noise) % 2:
            even = fma(load(work, end - 1), work[end - 1, i], even)
        store(work, end + i, even + odd)
        size = np.sqrt(work[end + i, i])
        scale = 1 / size if size > 0 else 0.0
        along = if_less(lane, height, (even + odd) * scale, 0.0)
        store(work, end + i, along)
        kept = if_less(lane, i, 1.0, if_less(i, lane, 1.0, scale))
        taken = if_less(i, lane, along * -scale, 0.0)
        for c in range(start, end):
            store(work, c, fma(taken, work[c, i], load(work, c) * kept))


@inline
def _products(table: Array, v: int, work: Array, noise: int, end: int) -> None:
    """Of group v with each lane of `work`, into its last rows."""
    vectors, a = table.shape[1] // LANES, splat(0.0)
    b = c = d = e = f = g = h = a
    for column in range(noise, end):
        x, k = load(table, column * vectors + v), np.uint64(column)
        a, b = fma(x, work[k, 0], a), fma(x, work[k, 1], b)
        c, d = fma(x, work[k, 2], c), fma(x, work[k, 3], d)
        e, f = fma(x, work[k, 4], e), fma(x, work[k, 5], f)
        g, h = fma(x, work[k, 6], g), fma(x, work[k, 7], h)
    for i, product in enumerate((a, b, c, d, e, f, g, h)):
        store(work, end + LANES + i, product)


@inline
def _take_out(table: Array, v: int, work: Array, start: int, end: int) -> None:
    vectors, at = table.shape[1] // LANES, end + LANES
    a, b, c, d = -load(work, at), -load(work, at + 1), -load(work, at + 2), -load(work, at + 3)
    e, f, g, h = -load(work, at + 4), -load(work, at + 5), -load(work, at + 6), -load(work, at + 7)
    for column in range(start, end):
        x, k = load(table, column * vectors + v), np.uint64(column)
        x = fma(d, work[k, 3], fma(c, work[k, 2], fma(b, work[k, 1], fma(a, work[k, 0], x))))
        x = fma(h, work[k, 7], fma(g, work[k, 6], fma(f, work[k, 5], fma(e, work[k, 4], x))))
        store(table, column * vectors + v, x)


@bare
def orthogonalise(
    table: Array,
    rows: tuple[int, int, int],
    columns: tuple[int, int, int],
    components: Array,
    work: Array,
) -> None:
    """Take each of the `rows` (first, last, height) out of all later rows up to the height.

    Products are over the `columns` (start, noise, end) from `noise` on, and those from `start` on
    are changed. The rows taken out end scaled to unit size, with their noise columns zero.
    `components` [row taken out, row] gets how much of it each row had, itself included.
    """
    (first, last, height), (start, noise, end) = rows, columns
    vectors, lane = table.shape[1] // LANES, load(_LANE, 0)
    for group in range(first // LANES, (last + LANES - 1) // LANES):
        top = group * LANES
        low, high = max(first - top, 0), min(last - top, LANES)
        for c in range(start, end):
            store(work, c, load(table, c * vectors + group))
        _within_group(work, (low, high, height - top), (start, noise, end))
        for i in range(low, high):
            along = if_less(lane, i, 0.0, load(work, end + i))
            store(components, (top + i - first) * vectors + group, along)
        for v in range(group + 1, (height + LANES - 1) // LANES):
            _products(table, v, work, noise, end)
            for i in range(LANES):
                along = splat(0.0)
                if low <= i < high:
                    along = load(work, end + LANES + i)
                    for j in range(low, i):
                        along = fma(load(work, end + LANES + j), -work[end + i, j], along)
                    along = if_less(lane, height - v * LANES, along, 0.0)
                    store(components, (top + i - first) * vectors + v, along)
                store(work, end + LANES + i, along)
            _take_out(table, v, work, start, end)
        for c in range(start, end):
            kept = load(work, c)
            store(table, c * vectors + group, kept if c < noise else if_less(lane, high, 0.0, kept))
