"""One history of what the sensors would record, and of the true forces and responses."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from backforce.arrays import Array
from backforce.checks import number
from backforce.display import Displayed, Overview, panels
from backforce.errors import InputError, NumericalError, warn
from backforce.kernels.response import respond
from backforce.kernels.simd import LANES
from backforce.limits import require_memory
from backforce.models.base_problem import Channel
from backforce.models.drive import Drive
from backforce.models.moving import lifted, moves
from backforce.models.moving_response import with_moving_forces
from backforce.models.problem import Problem, require_linear_problem
from backforce.notation import unit_text, with_unit
from backforce.series import block_length

if TYPE_CHECKING:
    from matplotlib.figure import Figure


UNLOADED = "nothing loads the structure; give a force a signal, or add [[ambient]] loads"


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Displayed):
    """The result of `simulate`: histories in SI units, with a row for each sample.

    Attributes
    ----------
    data
        What is measured, with a column for each of `problem.data`.
    quantities
        The true values, with a column for each of `problem.quantities`. With a `truth`, the states
        are left out.
    sample_rate
        In Hz.
    channels
        The `name` and `unit` of each column of `data`, then of each unknown force and target.
    """

    data: Array
    quantities: Array
    sample_rate: float
    channels: Sequence[Channel]

    def _histories(self) -> list[tuple[Channel, Array]]:
        return list(zip(self.channels, [*self.data.T, *self.quantities.T], strict=False))

    def _overview(self) -> Overview:
        return Overview(
            f"{len(self.data):,} samples at {self.sample_rate:g} Hz",
            ["column", "unit", "RMS", "peak"],
            [
                [channel.name, unit_text(channel.unit), np.sqrt(np.mean(x**2)), abs(x).max()]
                for channel, x in self._histories()
            ],
        )

    def plot(self) -> "Figure":
        """Draw the histories of the sensors, forces and targets.

        Returns
        -------
        A Matplotlib figure, with a panel for each.
        """
        figure, grid = panels(len(self.channels))
        time = np.arange(len(self.data)) / self.sample_rate
        for axes, (channel, history) in zip(grid, self._histories(), strict=True):
            axes.plot(time, history, linewidth=0.6)
            axes.set_ylabel(with_unit(channel.name, channel.unit))
        grid[-1].set_xlabel("Time (s)")
        return figure


def warn_if_unloaded(problem: Problem) -> None:
    if all(source.kind == "sensor" for source in lifted(problem).sources):
        warn(UNLOADED)


def simulated_blocks(
    problem: Problem, samples: int, seed: int = 0, *, forces: bool = True, noise: bool = True
) -> Iterator[Simulation]:
    """`simulate` for a record of any length, a block at a time."""
    if moves(problem):
        rest = simulated_blocks(lifted(problem), samples, seed, forces=forces, noise=noise)
        yield from with_moving_forces(problem, rest)
        return
    channels = (*problem.data, *problem.quantities[: problem.physical_count])
    sources = [s for s in problem.sources if (forces if s.kind == "model" else noise)]
    drive = Drive(problem, sources, len(problem.plant.C))
    plant, read = drive.system, drive.reader(samples, seed)
    system = np.block([[plant.A, plant.B[0]], [plant.C, plant.D[0]]])
    system = np.ascontiguousarray(np.pad(system, ((0, -len(system) % LANES), (0, 0))).T)
    state, length = np.zeros(len(plant.A)), block_length(len(plant.C))

    def stepped(start: int, stop: int) -> Array:
        outputs = np.empty((stop - start, len(plant.C)))
        respond(system, state, np.ascontiguousarray(read(start, stop)), outputs)
        if not np.isfinite(state).all():
            raise NumericalError("the response overflows: the structure is unstable")
        return outputs

    for start in range(0, drive.lead, length):
        stepped(start, min(start + length, drive.lead))
    for start in range(drive.lead, drive.lead + samples, length):
        outputs = stepped(start, min(start + length, drive.lead + samples))
        data, quantities = np.hsplit(outputs, [len(problem.data)])
        yield Simulation(data, quantities, problem.sample_rate, channels)


def simulate(
    problem: Problem, duration: float, seed: int = 0, *, forces: bool = True, noise: bool = True
) -> Simulation:
    """Simulate the true structure's response from rest, and what the sensors record of it.

    Parameters
    ----------
    problem
        The problem. Its `truth`, its `truth_hold` and its sensors' errors are simulated.
    duration
        The length of the record, in s.
    seed
        Decides the random loads and the noise.
    forces
        False leaves out the forces' signals, as in an ambient test.
    noise
        False leaves out the ambient loads and the sensors' noise.

    Returns
    -------
    A `Simulation`, whose `data` can be given to `estimate`.
    """
    require_linear_problem(problem, twin="simulate_nonlinear")
    duration = number("the duration", duration)
    if not 1 <= duration * problem.sample_rate < np.inf:
        raise InputError(f"a duration of {duration} s holds no sample")
    samples = round(duration * problem.sample_rate)
    require_memory(
        16 * samples * len(lifted(problem).plant.C), "the simulation", "shorten it", ranks=1
    )
    warn_if_unloaded(problem)
    return joined(simulated_blocks(problem, samples, seed, forces=forces, noise=noise))


def joined(blocks: Iterable[Simulation]) -> Simulation:
    parts = list(blocks)
    return replace(
        parts[0],
        data=np.concatenate([part.data for part in parts]),
        quantities=np.concatenate([part.quantities for part in parts]),
    )
