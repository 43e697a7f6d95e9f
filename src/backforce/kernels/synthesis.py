"""The loops of the spectral representation of coloured signals, for eight realisations at once."""

from backforce.arrays import Array, IndexArray
from backforce.kernels.jit import kernel
from backforce.kernels.simd import fma, load, store


@kernel
def scale_lines(lines: Array, first: int, amplitudes: Array) -> None:
    for k in range(len(amplitudes)):
        amplitude, point = load(amplitudes, k), 2 * (first + k)
        store(lines, point, load(lines, point) * amplitude)
        store(lines, point + 1, load(lines, point + 1) * amplitude)


@kernel
def read_synthesis(
    signals: Array, positions: IndexArray, turn: Array, supplied: Array, column: int
) -> None:
    """Copy the samples at `positions` of transformed signals (pair, point, 2, LANES) into
    `supplied`, turning them by the phase turn[0], which advances by turn[1] each sample."""
    pairs, length, width = signals.shape[0], signals.shape[1], supplied.shape[1]
    cosine, sine, step_cosine, step_sine = (
        load(turn, 0),
        load(turn, 1),
        load(turn, 2),
        load(turn, 3),
    )
    for t in range(len(positions)):
        for pair in range(pairs):
            point = 2 * (pair * length + positions[t])
            re, im = load(signals, point), load(signals, point + 1)
            store(supplied, t * width + column + 2 * pair, fma(re, cosine, -(im * sine)))
            store(supplied, t * width + column + 2 * pair + 1, fma(re, sine, im * cosine))
        cosine, sine = (
            fma(cosine, step_cosine, -(sine * step_sine)),
            fma(cosine, step_sine, sine * step_cosine),
        )
