"""Sums over a spectrum on the unit circle."""

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.kernels.jit import kernel
from backforce.kernels.simd import LANES, fma, load, splat, store


@kernel
def resolvent_sums(table: Array, poles: ComplexArray, sums: ComplexArray) -> None:
    """`sums[i, s]` = Σ weight / (z − poles[i]), with each weight shared by z = exp(±iθ).

    The rows of `table` are cos θ, sin² θ, and the weights of each spectrum s, in whole vectors.
    """
    vectors, spectra = table.shape[1] // LANES, sums.shape[1]
    totals = np.empty((spectra, 2, LANES))
    for i in range(len(poles)):
        x, y = poles[i].real, poles[i].imag
        if i > 0 and x == poles[i - 1].real and y == -poles[i - 1].imag:
            for s in range(spectra):
                sums[i, s] = sums[i - 1, s].conjugate()
            continue
        for s in range(2 * spectra):
            store(totals, s, splat(0.0))
        for k in range(vectors):
            # The mean of the two terms is d / (d² + sin² θ), with d = cos θ − pole.
            gap, sine = load(table, k) - x, load(table, vectors + k)
            real, imaginary = fma(gap, gap, sine - y * y), gap * (-2.0 * y)
            inverse = 1.0 / fma(real, real, imaginary * imaginary)
            first = fma(gap, real, imaginary * -y) * inverse
            second = -fma(gap, imaginary, real * y) * inverse
            for s in range(spectra):
                weight = load(table, (2 + s) * vectors + k)
                store(totals, 2 * s, fma(weight, first, load(totals, 2 * s)))
                store(totals, 2 * s + 1, fma(weight, second, load(totals, 2 * s + 1)))
        for s in range(spectra):
            sums[i, s] = 0.0
            for lane in range(LANES):
                sums[i, s] += complex(totals[s, 0, lane], totals[s, 1, lane])
