"""Realisations whose data are sums of spectral lines, and so steady from their first sample.

The structure acts on each line by its frequency response. The filter runs in time on the data that
result, from the state that those lines would have left it in. A long realisation is a series of
independent stretches, so that memory does not grow with it. Pulses, the same in every realisation,
are stepped from rest beside them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.kernels.fft import plan_fft
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.kernels.synthesis import add_steady_states, spread_lines, sum_lines
from backforce.models.drive import Drive
from backforce.models.lines import LineGrid, grid_size, line_period, spectral_lines
from backforce.models.problem import Problem, Source
from backforce.models.random_streams import lane_states
from backforce.models.signals import Pulse, White
from backforce.models.spectra import Spectrum
from backforce.models.split_plant import SplitPlant
from backforce.models.systems import MARGINAL, LinearSystem
from backforce.montecarlo.expected_welch import Span, Welch
from backforce.montecarlo.from_rest import stepped_spans
from backforce.montecarlo.line_table import line_table, root_entries
from backforce.montecarlo.sparse_step import Program, compile_step
from backforce.montecarlo.steady_start import SteadyPart, steady_parts
from backforce.montecarlo.stepper import Stepper, stepper_bytes

# A short stretch stays in the processor's cache; counting cycles wants a long one.
_PERIOD, _COUNTED_PERIOD = 2**15, 2**17
_FILLED = 7 / 8
# What a stretch costs beyond its period, in samples.
_OVERHEAD = 4000
_STRETCH_BYTES = 128e6
_VECTOR_BYTES = 8 * LANES
_AMPLITUDES_A_BATCH = 4096


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A stretch has up to `segments` of Welch's. See `spectral_lines` for the lines."""

    program: Program
    plant: SplitPlant
    sources: list[Source]
    parts: list[SteadyPart]
    period: int
    cycles: Array
    widths: Array
    pulses: tuple[Drive, Program] | None
    welch: Welch
    segments: int
    seed: int

    @property
    def steps(self) -> int:
        return self.welch.samples

    @property
    def stretches(self) -> int:
        return -(-self.welch.segments // self.segments)

    @property
    def memory(self) -> int:
        capacity, signals = self.welch.longest_span(self.segments), self.program.plant.B.shape[2]
        spread = int(np.count_nonzero(self.cycles * self.period % 1))
        length, reach = grid_size(spread, capacity + lead_steps(self.program), self.period)
        lines = 16 * len(self.cycles) * len(root_entries(self.plant, self.sources)[0])
        grids = 64 * spread * reach + length * (signals + 3) * _VECTOR_BYTES
        programs = [self.program, *(self.pulses or ())[1:]]
        return lines + grids + sum(stepper_bytes(p, capacity) for p in programs)

    def shortened(self, welch: Welch) -> "SteadyState":
        return replace(
            self, welch=welch, cycles=self.cycles[:1], widths=self.widths[:1], pulses=None
        )

    def histories(self, realisations: range) -> Iterator[tuple[Span, Stepper]]:
        """Each span of the record, and the stepper that holds its errors."""
        delay, lead = self.program.estimator.delay, lead_steps(self.program)
        stepper, synthesis = _workspace(self)
        stepper.squares[:] = 0.0
        random_state = lane_states(self.seed, realisations, "lines")
        pulses = self.pulses and self._pulse_errors(*self.pulses)
        for span in self.welch.spans(self.segments):
            signals, states = synthesis.draw(random_state)
            stepper.clear()
            stepper.advance(signals[:delay], None, counted=False)
            stepper.set_filter(states)
            stepper.advance(signals[delay:lead], None, counted=False)
            stepper.advance(signals[lead : lead + span.shared], 0, counted=False)
            before = stepper.squares[0].copy()
            stepper.advance(signals[lead + span.shared : lead + span.length], span.shared)
            if pulses:
                other = next(pulses)
                stepper.errors[:, : span.length] += other.errors[:, : span.length]
                new = stepper.errors[:, span.shared : span.length]
                stepper.squares[0] = before + np.einsum("rtl,rtl->rl", new, new)
                stepper.squares[1] += other.squares[1]
                other.squares[:] = 0.0
            yield span, stepper

    def _pulse_errors(self, drive: Drive, program: Program) -> Iterator[Stepper]:
        stepper = Stepper(program, self.welch.longest_span(self.segments))
        delay = program.estimator.delay
        read = drive.reader(self.welch.samples + delay, self.seed)

        def in_lanes(start: int, stop: int) -> Array:
            return np.repeat(read(start, stop)[:, :, None], LANES, axis=2)

        spans = self.welch.spans(self.segments)
        return (stepper for _ in stepped_spans(stepper, in_lanes, drive.lead + delay, spans))


# The buffers and the table of the latest campaign, which each rank makes once for all its batches.
# Ranks keep several campaigns, so those must not hold them.
_workspaces: dict[SteadyState, tuple[Stepper, "_Synthesis"]] = {}


def _workspace(work: SteadyState) -> tuple[Stepper, "_Synthesis"]:
    if (found := _workspaces.get(work)) is None:
        release_workspace()
        capacity = work.welch.longest_span(work.segments)
        synthesis = _Synthesis(work, capacity + lead_steps(work.program))
        _workspaces[work] = found = Stepper(work.program, capacity), synthesis
    return found


def release_workspace() -> None:
    _workspaces.clear()


def lead_steps(program: Program) -> int:
    """Enough to fill the filter's look-ahead, and the history that differencing takes."""
    return program.estimator.delay + program.history


def steady_state(
    problem: Problem,
    estimator: LinearSystem,
    differences: IndexArray,
    kept: list[int],
    welch: Welch,
    seed: int,
) -> SteadyState:
    """The arguments from `estimator` to `kept` are those of `compile_step`."""
    rate, outputs = problem.sample_rate, len(problem.data) + problem.physical_count
    plant = SplitPlant(problem, outputs, MARGINAL / 2)
    program = compile_step(
        plant.stepped, estimator.with_causal_state().balanced(), differences, kept
    )
    parts, sources = steady_parts(program.plant, program.estimator), problem.sources
    pulses = None
    if impacts := [source for source in sources if isinstance(source.signal, Pulse)]:
        drive = Drive(problem, impacts, outputs)
        pulses = drive, compile_step(drive.system, estimator, differences, kept)

    a_sample = 8 * len(root_entries(plant, sources)[0]) + _VECTOR_BYTES * (
        2 * program.plant.B.shape[2] + program.error_rows.shape[1] + 4
    )
    period, segments = _stretches(problem, welch, lead_steps(program), bool(kept), a_sample)
    spectra = [source.signal for source in sources if isinstance(source.signal, Spectrum)]
    # Over long distances a coherence falls off within a small part of a bin.
    breaks = rate / period / 4.0 ** np.arange(-1, 4) * any(s.coherence for s in sources)
    poles = np.append(plant.poles, np.diag(parts[0].modes.A))
    lines = spectral_lines(spectra, period, rate, poles, breaks)
    if not any(isinstance(source.signal, White | Spectrum) for source in sources):
        lines = lines[0][:1], lines[1][:1]
    return SteadyState(
        program, plant, sources, parts, period, *lines, pulses, welch, segments, seed
    )


def _stretches(
    problem: Problem, welch: Welch, lead: int, counted: bool, bytes_a_sample: int
) -> tuple[int, int]:
    """The period of the lines, and the segments of a stretch, which fill up to 7/8 of it."""
    lags = (
        welch.segment + lead + 2 * np.abs(problem.timing_errors).max(initial=0) * welch.sample_rate
    )
    least = line_period(max(2 * lags, (welch.longest_span(1) + lead) / _FILLED))
    wanted = max(_COUNTED_PERIOD if counted else _PERIOD, 4 * welch.segment)
    most = max(least, line_period(min(wanted, _STRETCH_BYTES / bytes_a_sample / 2)))
    choices = []
    for period in (most, most if counted else max(least, most // 2)):
        room = int(period * _FILLED) - lead - welch.longest_span(1)
        stretches = -(-welch.segments // (room // welch.hop + 1))
        segments = -(-welch.segments // stretches)
        needed = max(least, line_period((welch.longest_span(segments) + lead) / _FILLED))
        choices.append((stretches * (needed + _OVERHEAD), needed, segments))
    return min(choices)[1:]


class _Synthesis:
    """Draws stretches of the signals that a program is supplied with."""

    def __init__(self, work: SteadyState, samples: int) -> None:
        self._table = table = line_table(work.plant, work.sources, work.cycles, work.widths)
        self._lines = lines = LineGrid(table.cycles, samples, work.period)
        self._plan = plan_fft(lines.length)
        self._positions = self._plan.position[-lines.times]
        signals = work.program.plant.B.shape[2]
        size = max(32, _AMPLITUDES_A_BATCH // signals)
        self._normals = aligned_zeros((size, table.columns, 2, LANES))
        self._amplitudes = aligned_zeros((size, signals, 2, LANES))
        self._batches = [
            (slice(first + start, first + min(start + size, len(taps))), taps[start : start + size])
            for first, taps in ((0, np.ones((lines.whole, 1))), (lines.whole, lines.taps))
            for start in range(0, len(taps), size)
        ]
        self._grid = aligned_zeros((signals, lines.points, 2, LANES))
        self._data = aligned_zeros((lines.length, 2, LANES))
        self._signals = aligned_zeros((samples, signals, LANES))

        points = np.exp(2j * np.pi * table.cycles)
        turns = _turns(table.cycles, int(lines.times[0]))
        self._parts = []
        for part in work.parts:
            clear, coupled = part.is_clear(points), np.triu(part.modes.A, 1).any()
            room = aligned_zeros((size * coupled, len(part.inputs), 2, LANES))
            self._parts.append((part, np.where(clear, points, 0), np.where(clear, turns, 0), room))

    def draw(self, random_state: np.ndarray) -> tuple[Array, Array]:
        """Signals (sample, signal, LANES), and the filter's states (state, LANES) at the first."""
        table, lines = self._table, self._lines
        sums = [np.zeros((len(part.inputs), 2, LANES)) for part, *_ in self._parts]
        for some, taps in self._batches:
            spread_lines(
                random_state,
                self._normals,
                table.kinds[some],
                table.roots[some],
                lines.first[some],
                taps,
                self._grid,
                self._amplitudes,
            )
            for (part, points, turns, room), total in zip(self._parts, sums, strict=True):
                system = part.inputs, part.modes.A, part.modes.reach
                add_steady_states(points[some], turns[some], self._amplitudes, *system, room, total)
        plan = self._plan.passes, self._plan.roots, self._plan.scratch
        sum_lines(self._grid, *plan, self._positions, table.sizes, self._data, self._signals)
        states = [
            (part.modes.right @ (total[:, 0] + 1j * total[:, 1])).real
            for (part, *_), total in zip(self._parts, sums, strict=True)
        ]
        return self._signals, np.sum(states, axis=0)


def _turns(cycles: Array, time: int) -> ComplexArray:
    """exp(2πi cycles time), with whole turns taken out before they can cost digits."""
    coarse = np.round(cycles * 2**26) / 2**26
    return np.exp(2j * np.pi * (coarse * time % 1 + (cycles - coarse) * time))
