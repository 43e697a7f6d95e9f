"""The spectral lines of everything that the sensors read and the filter estimates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.kernels.synthesis import CONSTANT, GAUSSIAN, SINE
from backforce.models.drive import spectrum_of
from backforce.models.lines import coherence_roots
from backforce.models.problem import Source
from backforce.models.signals import Constant, Sine, White
from backforce.models.spectra import Spectrum
from backforce.models.split_plant import SplitPlant


@dataclass(frozen=True, eq=False)
class LineTable:
    """Each line's frequency over the sample rate, its kind, and its lower triangular matrix, row by
    row, from `columns` random numbers to the amplitudes of the signals."""

    cycles: Array
    kinds: IndexArray
    roots: ComplexArray
    columns: int


def root_entries(plant: SplitPlant, sources: Sequence[Source]) -> tuple[IndexArray, IndexArray]:
    """The rows and columns of a line's matrix. Many sources need no more columns than rows."""
    signals = plant.stepped.B.shape[2]
    columns = sum(s.mixing.shape[1] for s in sources if isinstance(s.signal, White | Spectrum))
    return np.tril_indices(signals, m=max(1, min(signals, columns)))


def line_table(
    plant: SplitPlant, sources: Sequence[Source], hertz: Array, widths: Array
) -> LineTable:
    """The Gaussian lines at `hertz`, then one for each sine, and one for all the constants."""
    rate, (rows, columns) = plant.stepped.sample_rate, root_entries(plant, sources)
    tones = [
        (s.signal.frequency, SINE, s.signal.amplitude * s.mixing)
        for s in sources
        if isinstance(s.signal, Sine)
    ]
    if constants := [s.signal.value * s.mixing for s in sources if isinstance(s.signal, Constant)]:
        tones.append((0.0, CONSTANT, np.sum(constants, axis=0)))
    cycles = np.append(hertz, [frequency for frequency, *_ in tones]) / rate
    kinds = np.array([GAUSSIAN] * len(hertz) + [kind for _, kind, _ in tones], np.int64)
    roots = np.zeros((len(cycles), len(rows)), complex)
    for line, (*_, inputs) in enumerate(tones, len(hertz)):
        roots[line, columns == 0] = plant.supplied(cycles[[line]], inputs.T[None])[0, 0]

    random = [
        (source, np.sqrt(spectrum_of(source.signal, rate)(hertz) * widths))
        for source in sources
        if isinstance(source.signal, White | Spectrum)
    ]
    acting_columns = sum(source.mixing.shape[1] * (stds > 0) for source, stds in random)
    for batch in plant.batches(len(hertz), int(np.max(acting_columns))):
        if acting := [(source, stds[batch]) for source, stds in random if stds[batch].any()]:
            root = _root(plant, acting, hertz[batch])
            present = columns < root.shape[2]
            roots[: len(hertz)][batch, present] = root[:, rows[present], columns[present]]
    return LineTable(cycles, kinds, roots, int(columns.max()) + 1)


def _root(plant: SplitPlant, acting: list[tuple[Source, Array]], hertz: Array) -> ComplexArray:
    """A lower triangular root of the signals' cross-spectrum, as (line, signal, column).

    A QR decomposition keeps the digits of a faint noise beside a strong response, which forming
    the cross-spectrum would lose.
    """
    mixing = np.hstack([source.mixing for source, _ in acting])
    amplitudes, first = plant.supplied(hertz / plant.stepped.sample_rate, mixing.T[None]), 0
    for source, stds in acting:
        own = amplitudes[:, first : first + source.mixing.shape[1]]
        own *= stds[:, None, None]
        if source.coherence is not None:
            own[:] = (coherence_roots(source.coherence(hertz)).mT @ own.view(float)).view(complex)
        first += own.shape[1]
    return np.asarray(np.linalg.qr(amplitudes, mode="r")).mT
