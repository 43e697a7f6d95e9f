"""The inputs of eight realisations that are not white: coloured noise, sines and pulses."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from backforce.arrays import Array
from backforce.kernels.fft import FftPlan, plan_fft, transform
from backforce.kernels.random import fill_normals
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.kernels.synthesis import read_synthesis, scale_lines
from backforce.models.problem import Source
from backforce.models.random_streams import generator, lane_states
from backforce.models.signals import Pulse, Sine, White, line_amplitudes
from backforce.models.spectra import Spectrum

_LINES_A_CHUNK = 1024


def input_mixing(sources: Sequence[Source], inputs: int) -> tuple[Array, int]:
    """From a frame's inputs to the plant's, and how many of the former are fresh normals.

    Normals and coloured signals are made in pairs; an odd one out gets a column of zeros.
    """

    def paired(mixing: Array) -> Array:
        return np.pad(mixing, ((0, 0), (0, mixing.shape[1] % 2)))

    white = [s.signal.std * s.mixing for s in sources if isinstance(s.signal, White)]
    normals = paired(np.hstack([np.zeros((inputs, 0)), *white]))
    others = [
        paired(source.mixing) if isinstance(source.signal, Spectrum) else source.mixing
        for source in sources
        if not isinstance(source.signal, White)
    ]
    return np.hstack([normals, *others]), normals.shape[1]


def synthesis_length(samples: int) -> int:
    """The shortest FFT with at most one small odd factor that holds the samples."""
    return min(odd << (-(-samples // odd) - 1).bit_length() for odd in (1, 3, 5, 7))


def synthesis_bytes(sources: Sequence[Source], samples: int) -> int:
    pairs = sum((s.mixing.shape[1] + 1) // 2 for s in sources if isinstance(s.signal, Spectrum))
    return synthesis_length(samples) * (pairs * 2 * LANES * 8 + 64) if pairs else 0


@lru_cache(maxsize=1)
def _plan(length: int) -> FftPlan:
    return plan_fft(length)


@lru_cache(maxsize=1)
def _workspace(pairs: int, length: int) -> Array:
    """Kept between batches: fresh pages would cost as much as the transform."""
    return aligned_zeros((pairs, length, 2, LANES))


class Excitation:
    """Step `lead` is t = 0; the steps before it let the structure and the filter settle."""

    def __init__(
        self,
        sources: Sequence[Source],
        sample_rate: float,
        seed: int,
        realisations: range,
        lead: int,
        steps: int,
    ) -> None:
        self._rate, self._lead, self._length = sample_rate, lead, synthesis_length(steps)
        self._parts: list[tuple[Spectrum | Sine | Pulse, Array, Array]] = []
        pairs = [(s.mixing.shape[1] + 1) // 2 * isinstance(s.signal, Spectrum) for s in sources]
        free = _workspace(sum(pairs), self._length) if any(pairs) else np.zeros(0)
        for source, count in zip(sources, pairs, strict=True):
            if isinstance(source.signal, White):
                continue
            purpose = f"{source.kind} {source.name} {len(self._parts)}"
            offsets = np.array(
                [generator(seed, r, f"{purpose} offset").random() for r in realisations]
            )
            signals, free = free[:count], free[count:]
            if isinstance(source.signal, Spectrum):
                self._synthesise(
                    source.signal, offsets, signals, lane_states(seed, realisations, purpose)
                )
            self._parts.append((source.signal, offsets, signals))

    def _synthesise(
        self, spectrum: Spectrum, offsets: Array, signals: Array, state: np.ndarray
    ) -> None:
        """Spectral representation with complex Gaussian lines all round the circle, so that the
        real and imaginary parts of one transform are two uncorrelated signals."""
        length, plan = self._length, _plan(self._length)
        for first in range(0, length, _LINES_A_CHUNK):
            lines = np.arange(first, min(first + _LINES_A_CHUNK, length))[:, None] + offsets
            amplitudes = line_amplitudes(spectrum, lines, length, self._rate)
            for pair in signals:
                fill_normals(state, pair[first:], len(lines))
                scale_lines(pair, first, amplitudes)
        for pair in signals:
            transform(pair, plan.passes, plan.roots, plan.scratch)

    def fill(self, supplied: Array, first: int, count: int) -> None:
        """Write steps `first` to `first + count` into supplied (step, input, LANES)."""
        column = 0
        for signal, offsets, signals in self._parts:
            if isinstance(signal, Spectrum):
                angles = np.outer([first, 1], -2 * np.pi * offsets / self._length)
                turn = np.stack([np.cos(angles), np.sin(angles)], axis=1)
                positions = _plan(self._length).position[first : first + count]
                read_synthesis(signals, positions, turn, supplied, column)
                column += 2 * len(signals)
                continue
            times = (np.arange(first, first + count)[:, None] - self._lead) / self._rate
            if isinstance(signal, Sine):
                times = times + offsets / signal.frequency
            supplied[:count, column] = signal(times)
            column += 1
