"""Simulate realisations, eight at a time, and reduce each to its statistics."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.kernels.fft import FftPlan, add_periodograms, plan_fft
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.kernels.stepping import BLOCK, advance
from backforce.models.problem import Source
from backforce.models.random_streams import lane_states
from backforce.montecarlo.excitation import Excitation, synthesis_bytes
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.sparse_step import Program

_NORMALS_A_BLOCK = 96
_SHORTEST_SPAN = 4500


class Statistics(NamedTuple):
    """Of the errors, each as (item, quantity). `signal` is the mean square of the true quantity,
    and `weighted` the PSD summed with the campaign's weights."""

    mean_square: Array
    signal: Array
    weighted: Array
    psd: Array
    bands: Array
    autocovariance: Array

    @classmethod
    def of(
        cls, welch: Welch, weights: Array, mean_square: Array, signal: Array, psd: Array
    ) -> "Statistics":
        weighted = (weights.reshape(weights.shape + (1,) * (psd.ndim - 2)) * psd).sum(axis=0)
        derived = welch.band_sums(psd), welch.autocovariance(psd)
        return cls(mean_square[None], signal[None], weighted[None], psd, *derived)

    @classmethod
    def unpacked(cls, welch: Welch, packed: Array) -> "Statistics":
        sizes = [1, 1, 1, len(welch.frequencies), len(welch.bands)]
        return cls(*np.split(packed, np.cumsum(sizes)))


@dataclass(frozen=True, eq=False)
class Realisations:
    """Called with a range of realisations, it gives each one's statistics and their squares."""

    program: Program
    sources: list[Source]
    normals: int
    supplied: int
    welch: Welch
    weights: Array
    seed: int
    settling: int
    delay: int

    @property
    def steps(self) -> int:
        return self.settling + self.delay + self.welch.samples

    @property
    def memory(self) -> int:
        """Bytes a rank: buffers, a batch's statistics with their copies, and coloured signals."""
        quantities, segment = self.program.error_rows.shape[1], self.welch.segment
        vectors = (quantities + self.supplied) * self._capacity + (8 * quantities + 2) * segment
        return (vectors + self.program.frames * self.program.width) * LANES * 8 + synthesis_bytes(
            self.sources, self.steps
        )

    def __call__(self, start: int, stop: int) -> Array:
        # A realisation always runs in the same lane of a full batch, so its bits never vary.
        first = start - start % LANES
        rows = np.vstack([self._batch(range(r, r + LANES)) for r in range(first, stop, LANES)])
        rows = rows[start - first : stop - first]
        return np.hstack([rows, rows**2])

    def warm_up(self) -> None:
        """Compile or load the kernels, so that this does not count as the campaign's time."""
        welch = replace(self.welch, samples=16, segment=16)
        replace(self, welch=welch, weights=self.weights[:9], settling=0)(0, 1)

    @cached_property
    def _plan(self) -> FftPlan:
        return plan_fft(self.welch.segment)

    @cached_property
    def _segments_a_span(self) -> int:
        return 2 * max(1, _SHORTEST_SPAN // (2 * self.welch.hop))

    @property
    def _capacity(self) -> int:
        return self.welch.segment + (self._segments_a_span - 1) * self.welch.hop

    def _batch(self, realisations: range) -> Array:
        welch, plan, quantities = self.welch, self._plan, self.program.error_rows.shape[1]
        run = _Run(self, realisations, self._capacity)
        power = aligned_zeros((quantities, welch.segment, LANES))
        data = aligned_zeros((welch.segment, 2, LANES))
        run.skip(self.settling + self.delay)
        run.squares[:] = 0.0

        held = 0
        for done in range(0, welch.segments, self._segments_a_span):
            segments = min(self._segments_a_span, welch.segments - done)
            needed = welch.segment + (segments - 1) * welch.hop
            run.advance(held, needed - held)
            add_periodograms(
                run.errors, segments, welch.hop, welch.window, *plan[:2], plan.scratch, data, power
            )
            held = welch.segment - welch.hop
            for history in run.errors:
                history[:held] = history[needed - held : needed]
        run.skip(self.steps - run.step)

        bins = np.arange(len(welch.frequencies))
        even_part = (power[:, plan.position[bins]] + power[:, plan.position[-bins]]) / 2
        psd = welch.from_power(even_part.transpose(1, 0, 2))
        mean_square, signal = run.squares / welch.samples
        statistics = Statistics.of(welch, self.weights, mean_square, signal, psd)
        return np.concatenate(statistics).reshape(-1, LANES).T


class _Run:
    """The changing state of one batch."""

    def __init__(self, work: Realisations, realisations: range, capacity: int) -> None:
        self._program, quantities = work.program, work.program.error_rows.shape[1]
        self._random_state = lane_states(work.seed, realisations, "white")
        self._excitation = Excitation(
            work.sources, work.welch.sample_rate, work.seed, realisations, work.settling, work.steps
        )
        self._frames = aligned_zeros((work.program.frames, work.program.width, LANES))
        self._frame = work.program.history
        block = BLOCK * max(1, _NORMALS_A_BLOCK // (BLOCK * max(1, work.normals)))
        self._normals = aligned_zeros((block, work.normals, LANES))
        self._supplied = aligned_zeros((capacity, work.supplied, LANES))
        self.errors = aligned_zeros((quantities, capacity, LANES))
        self.squares = aligned_zeros((2, quantities, LANES))
        self.step = 0

    def advance(self, first: int, steps: int) -> None:
        """Put the next errors in errors[:, first:]."""
        program = self._program
        self._excitation.fill(self._supplied, self.step, steps)
        self._frame = advance(
            self._frames,
            self._frame,
            program.history,
            program.stages,
            program.tiles,
            program.columns,
            program.weights,
            self._random_state,
            self._normals,
            self._supplied,
            program.error_rows,
            self.errors,
            first,
            self.squares,
            steps,
        )
        self.step += steps

    def skip(self, steps: int) -> None:
        capacity = self.errors.shape[1]
        for done in range(0, steps, capacity):
            self.advance(0, min(capacity, steps - done))
