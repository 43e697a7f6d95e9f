"""One history of a nonlinear structure: what its sensors record, and the truth."""

from collections.abc import Iterator

import numpy as np

from backforce import checks
from backforce.errors import InputError, NumericalError
from backforce.kernels.nonlinear.motion import respond
from backforce.limits import MOST_SAMPLES
from backforce.models.drive import Reader, signal_reader
from backforce.models.random_streams import generator
from backforce.models.signals import Signal, White
from backforce.models.simulation import Simulation
from backforce.nonlinear.models.definition import NonlinearDefinition, per_state
from backforce.nonlinear.models.kernel_arrays import Loading, build_plant
from backforce.nonlinear.models.load_shapes import LONGEST_REACH, Interpolation, known_weights

_BLOCK_VALUES = 2**17


def block_samples(problem: NonlinearDefinition) -> int:
    """Few enough samples for a block of every quantity to stay in the processor's cache."""
    return max(64, _BLOCK_VALUES // (len(problem.quantities) + len(problem.data)))


def simulated_blocks(
    problem: NonlinearDefinition,
    samples: int,
    seed: int = 0,
    realisation: int = 0,
    *,
    forces: bool = True,
    noise: bool = True,
) -> Iterator[Simulation]:
    """`simulate_nonlinear` for a record of any length, a block at a time."""
    for sensor in problem.sensors:
        if sensor.timing_error:
            raise InputError(
                f"a nonlinear simulation cannot make sensor {sensor.name} late: remove its "
                "timing_error or its lag for the simulation"
            )
    bound, rate, sensors = problem.true_model, problem.sample_rate, len(problem.sensors)
    states, targets = len(bound.dynamics.states), sensors + len(problem.targets)
    sizes = [len(places) for places in bound.ambient_places]
    between = Interpolation(known_weights(problem.true_hold), len(problem.forces) + sum(sizes))

    def reader(signal: Signal | None, on: bool, purpose: str, count: int = 1) -> Reader:
        rng = generator(seed, realisation, purpose)
        return signal_reader(signal if on else None, count, samples + LONGEST_REACH, rate, rng)

    loads = [reader(force.signal, forces, f"force {force.name}") for force in problem.forces]
    mixing = np.eye(between.loads)
    first = len(loads)
    for number, (group, size) in enumerate(zip(problem.ambient, sizes, strict=True)):
        loads.append(reader(group.psd or White(1.0), noise, f"ambient {number}", size))
        mixing[first : first + size, first : first + size] = group.true_mixing(size)
        first += size
    # The inputs are the signals' samples, then their polynomials.
    parts = 1 + len(between.weights)
    mixings = np.kron(np.eye(parts), mixing).reshape(parts, len(mixing), parts * len(mixing))
    gains = np.array([1.0 + sensor.gain_error for sensor in problem.sensors])
    noises = [
        (column, reader(signal, noise, f"sensor {sensor.name}{fault}"))
        for column, sensor in enumerate(problem.sensors)
        for fault, signal in [("", sensor.noise), *((f" {k}", v) for k, v in sensor.faults.items())]
    ]
    process_std = per_state(problem.process_std, bound.dynamics, "process_std")
    process_noise = (
        reader(White(1.0), True, "process", states) if noise and process_std.any() else None
    )
    plant = build_plant(
        *(bound.dynamics, bound.row_layout(), 1 / rate, problem.true_substeps),
        parameters=[(indices, False) for indices in bound.indices],
        loading=Loading(mixings[0], mixings[1:] if between.reach else None),
        known=0,
        sensors=0,
        targets=targets,
    )
    known = np.array([force.known for force in problem.forces], bool)
    point = np.zeros(len(problem.parameters) + states + mixings.shape[2])
    length = block_samples(problem)
    channels = [*problem.data, *problem.quantities[: problem.physical_count]]
    for start in range(0, samples, length):
        stop = min(start + length, samples)
        parameters = problem.true_parameters(np.arange(start, stop) / rate)
        drawn = (start and start + between.reach, stop + between.reach)
        signals = np.hstack([np.empty((drawn[1] - drawn[0], 0)), *(read(*drawn) for read in loads)])
        inputs = np.hstack([parameters, between.feed(signals)])
        added = process_std * process_noise(start, stop) if process_noise else np.empty((0, states))
        outputs = np.empty((stop - start, targets + states))
        finite = respond(plant, point, start, np.ascontiguousarray(inputs), added, outputs)
        if finite < stop - start:
            when = f"at sample {start + finite} ({(start + finite) / rate:.6g} s)"
            if fault := bound.dynamics.fault(plant.work):
                raise InputError(f"the equations fail {when} of the simulation: {fault}")
            raise NumericalError(
                f"the response in realisation {realisation} overflows {when}: the structure is "
                "unstable under this load, as a softening spring can be, or it needs more substeps"
            )
        outputs[:, :sensors] *= gains
        for column, read in noises:
            outputs[:, column] += read(start, stop)[:, 0]
        applied = inputs[:, parameters.shape[1] :][:, : len(known)]
        truth = [applied[:, ~known], outputs[:, sensors:targets], parameters]
        yield Simulation(
            np.hstack([outputs[:, :sensors], applied[:, known]]),
            np.hstack([*truth, outputs[:, targets:]] if problem.states_compare else truth),
            rate,
            channels,
        )


def sample_count(problem: NonlinearDefinition, duration: float) -> int:
    if not isinstance(problem, NonlinearDefinition):
        raise checks.refusal("the problem", "a NonlinearProblem(...)", problem)
    duration = checks.number("the duration", duration)
    if not 1 <= duration * problem.sample_rate <= MOST_SAMPLES:
        raise InputError(
            f"a duration of {duration:g} s is {duration * problem.sample_rate:.3g} samples; "
            f"give from 1 to {MOST_SAMPLES:.0e}, since more would never finish"
        )
    return round(duration * problem.sample_rate)
