"""The spectral lines of everything that the sensors read and the filter estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.kernels.synthesis import CONSTANT, GAUSSIAN, SINE
from backforce.models.coherence import Coherence
from backforce.models.drive import spectrum_of
from backforce.models.lines import coherence_roots
from backforce.models.problem import Source
from backforce.models.signals import Constant, Sine, White
from backforce.models.spectra import Spectrum
from backforce.models.split_plant import SplitPlant


@dataclass(frozen=True, eq=False)
class LineTable:
    """Each line's frequency over the sample rate, its kind, and its lower triangular matrix, row by
    row, from `columns` random numbers to the amplitudes of the signals. `sizes` is about
    their RMS."""

    cycles: Array
    kinds: IndexArray
    roots: ComplexArray
    columns: int
    sizes: Array


def root_entries(plant: SplitPlant, sources: Sequence[Source]) -> tuple[IndexArray, IndexArray]:
    """The rows and columns of a line's matrix. Many sources need no more columns than rows."""
    signals = plant.stepped.B.shape[2]
    columns = sum(s.mixing.shape[1] for s in sources if isinstance(s.signal, White | Spectrum))
    return np.tril_indices(signals, m=max(1, min(signals, columns)))


def line_table(
    plant: SplitPlant, sources: Sequence[Source], lines: Array, widths: Array
) -> LineTable:
    """The Gaussian `lines`, then one for each sine, and one for all the constants."""
    rate, (rows, columns) = plant.stepped.sample_rate, root_entries(plant, sources)
    tones = [
        (s.signal.frequency, SINE, s.signal.amplitude * s.mixing)
        for s in sources
        if isinstance(s.signal, Sine)
    ]
    if constants := [s.signal.value * s.mixing for s in sources if isinstance(s.signal, Constant)]:
        tones.append((0.0, CONSTANT, np.sum(constants, axis=0)))
    hertz, cycles = lines * rate, np.append(lines, [frequency / rate for frequency, *_ in tones])
    kinds = np.array([GAUSSIAN] * len(hertz) + [kind for _, kind, _ in tones], np.int64)
    roots = np.zeros((len(cycles), len(rows)), complex)
    for line, (*_, inputs) in enumerate(tones, len(hertz)):
        roots[line, columns == 0] = plant.supplied(cycles[[line]], plant.effects(inputs)[None])[
            0, 0
        ]

    random = [
        _Random(
            np.sqrt(spectrum_of(source.signal, rate)(hertz) * widths * rate),
            plant.effects(source.mixing),
            source.coherence,
        )
        for source in sources
        if isinstance(source.signal, White | Spectrum)
    ]
    acting_columns = sum(len(source.effects) * (source.stds > 0) for source in random)
    for batch in plant.batches(len(hertz), int(np.max(acting_columns))):
        if acting := [source for source in random if source.stds[batch].any()]:
            root = _root(plant, acting, lines, batch)
            present = columns < root.shape[2]
            roots[: len(hertz)][batch, present] = root[:, rows[present], columns[present]]
    parts = roots.view(float)
    sizes = np.sqrt(np.bincount(rows.repeat(2), np.einsum("le,le->e", parts, parts)))
    return LineTable(cycles, kinds, roots, int(columns.max()) + 1, sizes)


class _Random(NamedTuple):
    """A Gaussian source: the size of each of its lines, and `SplitPlant.effects` of its signals."""

    stds: Array
    effects: ComplexArray
    coherence: Coherence | None


def _root(plant: SplitPlant, acting: list[_Random], cycles: Array, lines: slice) -> ComplexArray:
    """A lower triangular root of the signals' cross-spectrum, as (line, signal, column).

    A QR decomposition keeps the digits of a faint noise beside a strong response, which forming
    the cross-spectrum would lose.
    """
    effects, first = np.vstack([source.effects for source in acting]), 0
    amplitudes = plant.supplied(cycles[lines], effects[None])
    for source in acting:
        own = amplitudes[:, first : first + len(source.effects)]
        own *= source.stds[lines, None, None]
        if source.coherence is not None:
            mixing = coherence_roots(source.coherence(cycles[lines] * plant.stepped.sample_rate))
            own[:] = (mixing.mT @ np.ascontiguousarray(own).view(float)).view(complex)
        first += len(source.effects)
    return np.asarray(np.linalg.qr(amplitudes, mode="r")).mT
