"""One history of what the sensors would record, and of the true forces and responses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array
from backforce.checks import number, require_kind
from backforce.errors import InputError, NumericalError
from backforce.kernels.response import respond
from backforce.kernels.simd import LANES
from backforce.limits import require_memory
from backforce.models.problem import Problem, Source
from backforce.models.random_streams import generator
from backforce.models.signals import White, draw
from backforce.models.spectra import Spectrum
from backforce.series import block_length


@dataclass(frozen=True, eq=False)
class Simulation:
    """Rows are samples; the columns are `problem.data` and `problem.quantities`.

    With a `truth`, the states are left out of the quantities.
    """

    data: Array
    quantities: Array


def _player(source: Source, samples: int, rate: float, seed: int) -> Callable[[int, int], Array]:
    """A function that gives the source's signals for consecutive stretches."""
    signal, count = source.signal, source.mixing.shape[1]
    # Keyed by the input that it drives, since two groups of ambient loads may share a name.
    first_input = np.flatnonzero(source.mixing.any(axis=1))[0]
    rng = generator(seed, 0, f"simulate {source.kind} {source.name} {first_input}")
    if isinstance(signal, White):
        return lambda start, stop: signal.std * rng.standard_normal((stop - start, count))
    if isinstance(signal, Spectrum):
        require_memory(
            (160 + 16 * count) * samples,
            f'the coloured signal of "{source.name}", which is drawn whole,',
            "shorten the duration",
            ranks=1,
        )
        whole = np.column_stack([draw(signal, samples, rate, rng) for _ in range(count)])
        return lambda start, stop: whole[start:stop]
    return lambda start, stop: signal(np.arange(start, stop) / rate)[:, None]


def simulated_blocks(
    problem: Problem, samples: int, seed: int = 0, *, forces: bool = True, noise: bool = True
) -> Iterator[Simulation]:
    """`simulate` for a record of any length, a block at a time."""
    plant, n = problem.plant, len(problem.plant.A)
    sources = [s for s in problem.sources if (forces if s.kind == "model" else noise)]
    players = [_player(source, samples, problem.sample_rate, seed) for source in sources]
    effects = np.vstack([plant.B[0], plant.D[0]])
    system = np.hstack([np.vstack([plant.A, plant.C]), *(effects @ s.mixing for s in sources)])
    system = np.ascontiguousarray(np.pad(system, ((0, -len(system) % LANES), (0, 0))).T)
    state, length = np.zeros(n), block_length(len(plant.C))
    for start in range(0, samples, length):
        stop = min(start + length, samples)
        inputs = np.hstack([np.empty((stop - start, 0)), *(play(start, stop) for play in players)])
        outputs = np.empty((stop - start, len(plant.C)))
        respond(system, state, np.ascontiguousarray(inputs), outputs)
        if not np.isfinite(state).all():
            raise NumericalError("the response overflows: the structure is unstable")
        yield Simulation(*np.hsplit(outputs, [len(problem.data)]))


def simulate(
    problem: Problem, duration: float, seed: int = 0, *, forces: bool = True, noise: bool = True
) -> Simulation:
    """The true structure's response from rest, for `duration` seconds.

    `forces=False` leaves out the forces' signals, as in an ambient test; `noise=False` leaves out
    the ambient loads and the sensors' noise.
    """
    require_kind("the problem", problem, Problem)
    duration = number("the duration", duration)
    if not 1 <= duration * problem.sample_rate < np.inf:
        raise InputError(f"a duration of {duration} s holds no sample")
    samples = round(duration * problem.sample_rate)
    require_memory(16 * samples * len(problem.plant.C), "the simulation", "shorten it", ranks=1)
    parts = list(simulated_blocks(problem, samples, seed, forces=forces, noise=noise))
    return Simulation(
        np.concatenate([part.data for part in parts]),
        np.concatenate([part.quantities for part in parts]),
    )
