"""Realisations that step the structure and the filter from rest, and let them settle first."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import Array
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.problem import Problem, Source
from backforce.models.random_streams import generator, lane_states
from backforce.models.signals import Pulse, Sine, White
from backforce.montecarlo.expected_welch import Span, Welch
from backforce.montecarlo.sparse_step import Program
from backforce.montecarlo.stepper import Stepper, stepper_bytes

_SHORTEST_SPAN = 4500


def can_start_from_rest(problem: Problem) -> bool:
    """Whether the plant is a recursion, and each of its inputs can be made a sample at a time."""
    return problem.plant_is_exact and all(
        isinstance(source.signal, White | Sine | Pulse) and source.coherence is None
        for source in problem.sources
    )


def input_mixing(sources: Sequence[Source], inputs: int) -> tuple[Array, int]:
    """From a frame's inputs to the plant's, and how many of the former are fresh normals.

    Normals are made in pairs; an odd one out gets a column of zeros.
    """
    white = [s.signal.std * s.mixing for s in sources if isinstance(s.signal, White)]
    normals = np.hstack([np.zeros((inputs, 0)), *white])
    normals = np.pad(normals, ((0, 0), (0, normals.shape[1] % 2)))
    others = [source.mixing for source in sources if not isinstance(source.signal, White)]
    return np.hstack([normals, *others]), normals.shape[1]


@dataclass(frozen=True, eq=False)
class FromRest:
    """Step `settling` is t = 0."""

    program: Program
    sources: list[Source]
    normals: int
    welch: Welch
    seed: int
    settling: int
    stretches = 1

    @property
    def steps(self) -> int:
        return self.settling + self.program.estimator.delay + self.welch.samples

    @property
    def memory(self) -> int:
        return stepper_bytes(self.program, self.welch.longest_span(self._segments))

    @property
    def _segments(self) -> int:
        return 2 * max(1, _SHORTEST_SPAN // (2 * self.welch.hop))

    def shortened(self, welch: Welch) -> "FromRest":
        return replace(self, welch=welch, settling=0)

    def histories(self, realisations: range) -> Iterator[tuple[Span, Stepper]]:
        """Each span of the record, and the stepper that holds its errors."""
        capacity = self.welch.longest_span(self._segments)
        state = lane_states(self.seed, realisations, "white")
        stepper = Stepper(self.program, capacity, self.normals, state)
        others = [source for source in self.sources if not isinstance(source.signal, White)]
        signals = [self._signal(source, i, realisations) for i, source in enumerate(others)]
        supplied = aligned_zeros((capacity, len(signals), LANES))

        def read(start: int, stop: int) -> Array:
            for column, signal in enumerate(signals):
                steps = np.arange(start, stop)[:, None] - self.settling
                supplied[: stop - start, column] = signal(steps / self.welch.sample_rate)
            return supplied[: stop - start]

        lead = self.steps - self.welch.samples
        for span in stepped_spans(stepper, read, lead, self.welch.spans(self._segments)):
            yield span, stepper

    def _signal(self, source: Source, number: int, realisations: range) -> Callable[[Array], Array]:
        """A function of time. A sine has a phase of its own in each realisation."""
        signal, purpose = source.signal, f"{source.kind} {source.name} {number} offset"
        if not isinstance(signal, Sine):
            return signal  # type: ignore[return-value]
        offsets = np.array([generator(self.seed, r, purpose).random() for r in realisations])
        return lambda times: signal(times + offsets / signal.frequency)


def stepped_spans(
    stepper: Stepper, read: Callable[[int, int], Array], lead: int, spans: Iterator[Span]
) -> Iterator[Span]:
    """After `lead` steps that do not count, fill the stepper's errors with each span in turn."""
    capacity = stepper.errors.shape[1]
    for start in range(0, lead, capacity):
        stepper.advance(read(start, min(start + capacity, lead)), None, counted=False)
    step, filled = lead, 0
    for span in spans:
        for history in stepper.errors:
            history[: span.shared] = history[filled - span.shared : filled]
        stepper.advance(read(step, step + span.length - span.shared), span.shared)
        step, filled = step + span.length - span.shared, span.length
        yield span
