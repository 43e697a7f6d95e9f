"""The true structure as a system to step from rest, and the stream of its inputs."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np

from backforce.arrays import Array
from backforce.models.coherence import Coherence
from backforce.models.coloured import block_reader, coloured_blocks
from backforce.models.problem import Problem, Source
from backforce.models.random_streams import generator
from backforce.models.signals import Constant, Signal, Sine, White
from backforce.models.spectra import Spectrum
from backforce.models.split_plant import EDGE_REACH, SLOWEST_CONVOLVED, SplitPlant

# Gives the rows from `start` to `stop`, for consecutive stretches.
Reader = Callable[[int, int], Array]


class Drive:
    """Some sources' way to the plant's first `outputs`.

    `system` must be stepped from `lead` samples before t = 0, since a band-limited load is felt
    before its first sample.
    """

    def __init__(self, problem: Problem, sources: Sequence[Source], outputs: int) -> None:
        self._rate, plant = problem.sample_rate, problem.untimed_plant.outputs(slice(outputs))
        self._inputs, self._sources = plant.B.shape[2], sources
        self._tones = (Sine, Constant) if problem.true_hold == "continuous" else ()
        if problem.plant_is_exact:
            self._split = None
            self.system, self.lead = plant.driven_by(self._mixing(sources)), 0
        else:
            self._split = SplitPlant(problem, outputs, SLOWEST_CONVOLVED)
            self.system, self.lead = self._split.stepped, EDGE_REACH
        self._direct = plant.D[0]

    def reader(self, samples: int, seed: int) -> Reader:
        """The inputs of `system`, for `lead` + `samples` steps."""
        if self._split is None:
            return self._signals(self._sources, samples, seed)
        loads = [source for source in self._sources if source.kind != "sensor"]
        tones = [
            self._split.switched_on(hertz / self._rate, phasor * self._split.effects(source.mixing))
            for source in loads
            if isinstance(source.signal, self._tones)
            for hertz, phasor in [_phasor(source.signal)]
        ]
        loads = [source for source in loads if not isinstance(source.signal, self._tones)]
        noises = [source for source in self._sources if source.kind == "sensor"]
        blocks = _blocks(self._signals(loads, samples + EDGE_REACH, seed), samples + EDGE_REACH)
        response = block_reader(self._split.supplied_blocks(blocks, self._mixing(loads)))
        noise, effects = self._signals(noises, samples, seed), self._direct @ self._mixing(noises)

        def read(start: int, stop: int) -> Array:
            rows, first = response(start, stop), max(start - self.lead, 0)
            if (last := stop - self.lead) > first:
                rows[first - last :, -len(effects) :] += noise(first, last) @ effects.T
                for tone in tones:
                    rows[first - last :] += tone(first, last)
            return rows

        return read

    def _mixing(self, sources: Sequence[Source]) -> Array:
        return np.hstack([np.zeros((self._inputs, 0)), *(source.mixing for source in sources)])

    def _signals(self, sources: Sequence[Source], samples: int, seed: int) -> Reader:
        readers = [_source_reader(source, samples, self._rate, seed) for source in sources]
        return lambda start, stop: np.hstack(
            [np.empty((stop - start, 0)), *(read(start, stop) for read in readers)]
        )


def _phasor(signal: Sine | Constant) -> tuple[float, complex]:
    """f and c of the signal Re c exp(2πi f t)."""
    if isinstance(signal, Constant):
        return 0.0, signal.value
    return signal.frequency, signal.amplitude * np.exp(1j * (signal.phase - np.pi / 2))


def _blocks(read: Reader, samples: int) -> Iterator[Array]:
    """Blocks of 2 EDGE_REACH rows without end, which are zero after the first `samples`."""
    length = 2 * EDGE_REACH
    for start in count(0, length):
        rows = read(min(start, samples), min(start + length, samples))
        yield np.pad(rows, ((0, length - len(rows)), (0, 0)))


def spectrum_of(signal: White | Spectrum, sample_rate: float) -> Spectrum:
    if isinstance(signal, Spectrum):
        return signal
    return Spectrum([[hertz, 2 * signal.std**2 / sample_rate] for hertz in (0, sample_rate / 2)])


def _source_reader(source: Source, samples: int, rate: float, seed: int) -> Reader:
    # Keyed by the input that it drives, since two groups of ambient loads may share a name.
    first_input = np.flatnonzero(source.mixing.any(axis=1))[0]
    rng = generator(seed, 0, f"simulate {source.kind} {source.name} {first_input}")
    columns = source.mixing.shape[1]
    return signal_reader(source.signal, columns, samples, rate, rng, source.coherence)


def signal_reader(
    signal: Signal | None,
    columns: int,
    samples: int,
    rate: float,
    rng: np.random.Generator,
    coherence: Coherence | None = None,
) -> Reader:
    """The samples of a signal. A random one has a draw for each column, and None is zero."""
    if signal is None:
        return lambda start, stop: np.zeros((stop - start, columns))
    if isinstance(signal, White) and coherence is None:
        return lambda start, stop: signal.std * rng.standard_normal((stop - start, columns))
    if isinstance(signal, White | Spectrum):
        spectrum = spectrum_of(signal, rate)
        return block_reader(coloured_blocks(spectrum, columns, samples, rate, rng, coherence))
    return lambda start, stop: signal(np.arange(start, stop) / rate)[:, None]
