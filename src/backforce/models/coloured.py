"""Records of coloured Gaussian signals, of any length, in bounded memory."""

from collections.abc import Callable, Iterator

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.models.coherence import Coherence
from backforce.models.lines import (
    LINES_A_PANEL,
    LineGrid,
    clearance,
    coherence_roots,
    line_period,
    smooth_step,
    spectral_lines,
)
from backforce.models.quadrature import nodes_and_weights
from backforce.models.spectra import Spectrum

_LONGEST_STRETCH, _SHORTEST_STRETCH = 2**16, 2**13
_VALUES_A_STRETCH = 2**20
# Fading blurs a PSD over about three cycles a stretch, which only features this narrow would show.
_SHARP_CYCLES = 64
_COHERENCE_TOLERANCE = 1e-4


def coloured_blocks(
    spectrum: Spectrum,
    count: int,
    samples: int,
    sample_rate: float,
    rng: np.random.Generator,
    coherence: Coherence | None = None,
) -> Iterator[Array]:
    """Consecutive blocks (sample, signal) of `count` signals, with `samples` rows or more in all.

    A record that fits in one stretch is one sum of lines. In a longer one, independent stretches
    fade into each other at constant power. The PSD's sharp features, which that would blur, come
    from lines that last through the whole record.
    """
    room = _VALUES_A_STRETCH >> (count - 1).bit_length()
    length = min(samples, _LONGEST_STRETCH, max(room, _SHORTEST_STRETCH))
    period = line_period(2 * length)
    cycles, widths = spectral_lines([spectrum], period, sample_rate)

    def lines(cycles: Array, widths: Array, length: int) -> _Lines:
        powers = spectrum(cycles * sample_rate) * widths * sample_rate
        grid = LineGrid(cycles[powers > 0], length, line_period(2 * length))
        return _Lines(grid, powers[powers > 0], sample_rate, count, coherence)

    if length == samples:
        whole = lines(cycles, widths, length)
        yield whole.grid.sum(whole.amplitudes(rng))
        return

    half, width = length // 2, _SHARP_CYCLES / length
    own = spectrum.panels(sample_rate / 2) / sample_rate
    narrow = np.diff(own) < width
    sharp = np.union1d(own[:-1][narrow], own[1:][narrow])
    brief = lines(cycles, widths * clearance(cycles, sharp, width), length)
    cycles, widths = nodes_and_weights(_panels_near(sharp, width, own, samples, length))
    lasting = lines(cycles, widths * (1 - clearance(cycles, sharp, width)).round(12), half)
    amplitudes = lasting.amplitudes(rng)
    angle = np.pi / 2 * smooth_step((np.arange(half)[:, None] + 0.5) / half)

    def halves() -> tuple[Array, Array]:
        stretch = brief.grid.sum(brief.amplitudes(rng))
        return np.sin(angle) * stretch[:half], np.cos(angle) * stretch[half:]

    fading = halves()[1]
    for start in range(0, samples, half):
        block, later = halves()
        block, fading = block + fading, later
        if len(amplitudes):
            turn = np.exp(2j * np.pi * (lasting.grid.cycles * start % 1))
            block += lasting.grid.sum(amplitudes * turn[:, None])
        yield block


def _panels_near(sharp: Array, width: float, own: Array, samples: int, most: int) -> Array:
    """The edges `own`, and within `width` of the `sharp` ones panels whose lines resolve a record
    of so many samples, or else that hold about `most` lines. All are over the sample rate."""
    cells = np.unique(np.floor(sharp / width)[:, None] + [-1, 0, 1]) * width
    parts = min(2 * samples * width, most / max(1, len(cells))) / LINES_A_PANEL
    return np.union1d(own, np.clip(np.linspace(cells, cells + width, int(parts) + 5), 0, 0.5))


class _Lines:
    """Spectral lines of given powers, for `count` signals."""

    def __init__(
        self,
        grid: LineGrid,
        powers: Array,
        sample_rate: float,
        count: int,
        coherence: Coherence | None,
    ) -> None:
        self.grid, self._stds = grid, np.sqrt(powers[:, None])
        self._order = np.argsort(grid.cycles, kind="stable")
        self._hertz = grid.cycles[self._order] * sample_rate
        self._count, self._coherence = count, coherence
        self._knots = _knots(coherence, self._hertz) if coherence and len(self._hertz) else []

    def amplitudes(self, rng: np.random.Generator) -> ComplexArray:
        """A fresh draw, as (line, signal)."""

        def normals(lines: int) -> ComplexArray:
            return rng.standard_normal((lines, 2 * self._count)).view(complex)

        hertz, knots = self._hertz, self._knots
        if self._coherence is None or not knots:
            return self._stds * normals(len(hertz))
        # Weighting the draws of the two nearest knots makes the coherence linear between them.
        amplitudes = np.zeros((len(hertz), self._count), complex)
        place = np.interp(hertz, hertz[knots], np.arange(len(knots)))
        for i, knot in enumerate(knots):
            near = slice(knots[max(i - 1, 0)], knots[min(i + 1, len(knots) - 1)] + 1)
            weights = np.sqrt(np.maximum(1 - np.abs(place[near, None] - i), 0.0))
            root = coherence_roots(self._coherence(hertz[[knot]]))[0]
            amplitudes[self._order[near]] += weights * normals(len(weights)) @ root.T
        return self._stds * amplitudes


def _knots(coherence: Coherence, hertz: Array) -> list[int]:
    """The lines between which the coherence is linear in frequency, within the tolerance."""
    found, pending = {0, len(hertz) - 1}, [(0, len(hertz) - 1)]
    while pending:
        low, high = pending.pop()
        if high - low < 2:
            continue
        middle = (low + high) // 2
        first, actual, last = coherence(hertz[[low, middle, high]])
        part = (hertz[middle] - hertz[low]) / (hertz[high] - hertz[low])
        linear = first + part * (last - first)
        if 32 * (high - low) > len(hertz) or np.abs(actual - linear).max() > _COHERENCE_TOLERANCE:
            found.add(middle)
            pending += [(low, middle), (middle, high)]
    return sorted(found)


def block_reader(blocks: Iterator[Array]) -> Callable[[int, int], Array]:
    """A function that gives rows `start` to `stop` of the blocks, for consecutive stretches."""
    left = None

    def read(start: int, stop: int) -> Array:
        nonlocal left
        parts: list[Array] = []
        while start < stop or not parts:
            if left is None or (start < stop and not len(left)):
                left = next(blocks)
            parts.append(left[: stop - start])
            left, start = left[stop - start :], start + len(parts[-1])
        return np.concatenate(parts)

    return read
