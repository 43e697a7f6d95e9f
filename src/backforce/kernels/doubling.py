"""The Riccati equation P = H + A (P⁻¹ + Γ)⁻¹ Aᵀ by doubling, for eight problems at once.

All matrices live in one work array of vectors and are named by their offsets in it. Their order n
is even, so that every product runs in 2 × 2 blocks of registers. H and Γ are symmetric and
semidefinite, which lets Cholesky factors stand in for pivoting: lanes never branch.
"""

from backforce.arrays import Array
from backforce.kernels.jit import inline, kernel
from backforce.kernels.simd import LANES, fma, if_less, load, splat, sqrt, store

# The first three hold A, H and Γ on entry; on exit FACTOR holds Z, with Z Zᵀ = (P⁻¹ + Γ)⁻¹.
TRANSITION, COVARIANCE, INFORMATION, FACTOR, MATRICES = 0, 1, 2, 3, 8

_SETTLED = 1e-12
# A relative lift of the diagonal, at rounding level, lets Cholesky factor a semidefinite matrix.
_LIFT = 1.0 + 2e-14

# How `_product` reads its operands and writes its result.
_LEFT_TRANSPOSED, _RIGHT_TRANSPOSED, _LEFT_LOWER, _RIGHT_LOWER = 1, 2, 4, 8
_LOWER_ONLY, _MIRROR, _ADD, _SUBTRACT = 16, 32, 64, 128


@inline
def _product(w: Array, n: int, out: int, base: int, left: int, right: int, how: int) -> None:
    """out = left right, or base ± left right."""
    left_row, left_step = (1, n) if how & _LEFT_TRANSPOSED else (n, 1)
    right_column, right_step = (n, 1) if how & _RIGHT_TRANSPOSED else (1, n)
    for i in range(0, n, 2):
        for j in range(0, i + 2 if how & _LOWER_ONLY else n, 2):
            first, last = (j if how & _RIGHT_LOWER else 0), n
            if how & _LEFT_LOWER:
                first, last = (i, n) if how & _LEFT_TRANSPOSED else (first, i + 2)
            at = i * n + j
            s00 = s01 = s10 = s11 = splat(0.0)
            if how & (_ADD | _SUBTRACT):
                s00, s01 = load(w, base + at), load(w, base + at + 1)
                s10, s11 = load(w, base + at + n), load(w, base + at + n + 1)
            x = left + i * left_row + first * left_step
            y = right + j * right_column + first * right_step
            for _ in range(last - first):
                x0, x1 = load(w, x), load(w, x + left_row)
                y0, y1 = load(w, y), load(w, y + right_column)
                if how & _SUBTRACT:
                    x0, x1 = -x0, -x1
                s00, s01 = fma(x0, y0, s00), fma(x0, y1, s01)
                s10, s11 = fma(x1, y0, s10), fma(x1, y1, s11)
                x += left_step
                y += right_step
            store(w, out + at, s00)
            store(w, out + at + 1, s01)
            store(w, out + at + n, s10)
            store(w, out + at + n + 1, s11)
            if how & _MIRROR:
                at = out + j * n + i
                store(w, at, s00)
                store(w, at + n, s01)
                store(w, at + 1, s10)
                store(w, at + n + 1, s11)


@kernel
def _posterior_factor(w: Array, n: int, h: int, g: int, z: int, y: int, c: int) -> None:
    """Lower triangular Z with Z Zᵀ = (H⁻¹ + Γ)⁻¹: H = L Lᵀ, I + Lᵀ Γ L = Cᵀ C, Z = L C⁻¹."""
    for j in range(n):
        pivot = load(w, h + j * n + j) * _LIFT
        for k in range(j):
            pivot = fma(-load(w, z + j * n + k), load(w, z + j * n + k), pivot)
        inverse = if_less(0.0, pivot, 1.0 / sqrt(pivot), 0.0)
        store(w, z + j * n + j, pivot * inverse)
        for i in range(j + 1, n):
            entry = load(w, h + i * n + j)
            for k in range(j):
                entry = fma(-load(w, z + i * n + k), load(w, z + j * n + k), entry)
            store(w, z + i * n + j, entry * inverse)
    _product(w, n, y, y, g, z, _RIGHT_LOWER | _LOWER_ONLY)
    _product(w, n, c, c, z, y, _LEFT_TRANSPOSED | _LEFT_LOWER | _LOWER_ONLY)
    for j in range(n - 1, -1, -1):
        pivot = load(w, c + j * n + j) + 1.0
        for k in range(j + 1, n):
            pivot = fma(-load(w, c + k * n + j), load(w, c + k * n + j), pivot)
        inverse = 1.0 / sqrt(pivot)
        for i in range(j):
            entry = load(w, c + j * n + i)
            for k in range(j + 1, n):
                entry = fma(-load(w, c + k * n + i), load(w, c + k * n + j), entry)
            store(w, c + j * n + i, entry * inverse)
        for i in range(j, n):
            entry = load(w, z + i * n + j)
            for k in range(j + 1, i + 1):
                entry = fma(-load(w, z + i * n + k), load(w, c + k * n + j), entry)
            store(w, z + i * n + j, entry * inverse)


@kernel
def solve_by_doubling(w: Array, n: int, doublings: int, verdicts: Array) -> None:
    """Fill FACTOR. `verdicts[lane]` becomes 0 where the filter settles in time, and NaN elsewhere.

    The upper triangle of FACTOR must be zero on entry. A lane that has settled gets A = 0, so that
    its result does not depend on how long its neighbours take.
    """
    size = n * n
    a, h, first_g, z = TRANSITION * size, COVARIANCE * size, INFORMATION * size, FACTOR * size
    g, v, f, e = 4 * size, 5 * size, 6 * size, 7 * size
    for i in range(size):
        store(w, g + i, load(w, first_g + i))
    failed = splat(0.0)
    for _ in range(doublings):
        _posterior_factor(w, n, h, g, z, v, e)
        _product(w, n, v, v, a, z, _RIGHT_LOWER)
        _product(w, n, h, h, v, v, _RIGHT_TRANSPOSED | _LOWER_ONLY | _ADD)
        _product(w, n, f, f, g, a, 0)
        _product(w, n, e, e, z, f, _LEFT_TRANSPOSED | _LEFT_LOWER)
        _product(w, n, v, a, z, e, _LEFT_LOWER | _SUBTRACT)
        _product(w, n, e, e, a, v, 0)
        a, e = e, a
        norm = splat(0.0)
        for i in range(size):
            norm = fma(load(w, a + i), load(w, a + i), norm)
        failed = if_less(norm, 1e60, failed, float("nan"))
        running = if_less(_SETTLED, norm + failed, 1.0, 0.0)
        store(verdicts, 0, running)
        count = 0.0
        for lane in range(LANES):
            count += verdicts[lane]
        if count == 0:
            break
        if count < LANES:
            for i in range(size):
                store(w, a + i, load(w, a + i) * running)
        _product(w, n, g, g, f, v, _LEFT_TRANSPOSED | _LOWER_ONLY | _MIRROR | _ADD)
    store(verdicts, 0, if_less(load(verdicts, 0), 0.5, failed, float("nan")))
    _posterior_factor(w, n, h, first_g, z, v, f)
