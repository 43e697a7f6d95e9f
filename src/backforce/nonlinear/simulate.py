"""Simulate a nonlinear problem whole, and warn where the result may mislead."""

from backforce.errors import warn
from backforce.limits import require_memory
from backforce.models.simulation import Simulation, joined
from backforce.nonlinear.diagnostics import simulation_warnings
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.simulation import sample_count, simulated_blocks


def simulate_nonlinear(
    problem: NonlinearProblem,
    duration: float,
    seed: int = 0,
    realisation: int = 0,
    *,
    forces: bool = True,
    noise: bool = True,
) -> Simulation:
    """Simulate the true structure's response from rest, and what its sensors record.

    Parameters
    ----------
    problem
        A NonlinearProblem.
    duration
        In s.
    seed
        The seed of all random signals and noise.
    realisation
        Which of that seed's independent histories, counted from 0.
    forces
        Whether the forces' signals act.
    noise
        Whether the ambient loads, the sensors' noise and the process noise are included.

    Returns
    -------
    Simulation
        `data` and `quantities` as [sample, column], with the columns of `problem.data` and
        `problem.quantities`. The states are left out if those of `truth` are not the structure's.
    """
    samples = sample_count(problem, duration)
    columns = len(problem.data) + len(problem.quantities)
    require_memory(16 * samples * columns, "the simulation", "shorten it", ranks=1)
    blocks = simulated_blocks(problem, samples, seed, realisation, forces=forces, noise=noise)
    record = joined(blocks)
    for text in simulation_warnings(problem, samples, seed, record) if forces else ():
        warn(text)
    return record
