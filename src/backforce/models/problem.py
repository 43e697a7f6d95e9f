"""An estimation problem: a structure with its loads and sensors, and its discrete model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array, ComplexArray
from backforce.checks import frequency_list, refusal
from backforce.errors import InputError
from backforce.models.ambient import Ambient
from backforce.models.base_problem import BaseProblem, Channel, outputs_of, require_linear
from backforce.models.coherence import Coherence, require_possible
from backforce.models.components import Force, Target
from backforce.models.discrete_model import HOLD_IS_BUILT_IN, Model, discrete_model, stepped
from backforce.models.discretise import UNSTATED_HOLD, Hold, TrueHold, require_holds
from backforce.models.places import LoadPoint
from backforce.models.plants import ExactResponse, delayed_rows, plant_matrices
from backforce.models.sensors import Fault, Sensor
from backforce.models.signals import Signal, White
from backforce.models.structure import StateSpace, Structure
from backforce.models.systems import LinearSystem, independent_inputs

# The error that the forces drive is "model": only a wrong model or a prior's bias lets them in.
SourceKind = Literal["model", "ambient", "sensor"]
SOURCE_KINDS: tuple[SourceKind, ...] = ("model", "ambient", "sensor")
_LATEST = 1000


@dataclass(frozen=True, eq=False)
class Source:
    """Independent signals alike in kind; `mixing` takes them to the inputs of `Problem.plant`.

    With a `coherence` they are not independent, and the inputs have the cross-PSD
    psd(f) × mixing coherence(f) mixingᵀ. `fault` marks a sensor's offset or drift.
    """

    name: str
    kind: SourceKind
    signal: Signal
    mixing: Array
    coherence: Coherence | None = None
    fault: Fault | None = None


def require_linear_problem(problem: object, twin: str | None = None) -> None:
    """Refuse all but a Problem. `twin` is the function that does this job for a nonlinear one."""
    if isinstance(problem, Problem):
        return
    error = refusal("the problem", "a Problem(...)", problem)
    if isinstance(problem, BaseProblem):
        mend = f"use {twin} for it" if twin else "this needs a linear structure in a Problem"
        raise InputError(f"{error}: {mend}")
    raise error


@dataclass(frozen=True, eq=False)
class Problem(BaseProblem):
    """A linear structure with its loads, its sensors and the responses that are wanted.

    Parameters
    ----------
    structure
        What the estimators are built on, from `beam`, `chain`, `modal`, `from_matrices` or
        `state_space`.
    sample_rate
        In Hz.
    forces
        The Force objects, both unknown and known.
    sensors
        The Sensor objects, in the order of a record's columns.
    targets
        The Target objects, which are the unmeasured responses to estimate.
    ambient
        The Ambient loads, which disturb the structure and are not estimated.
    hold
        What the estimators assume of loads between samples: "band-limited" if they are smooth, as
        on any real record, "zero-order" if they are constant, or "first-order" if they are linear.
    truth
        The structure that the measurements really come from, if it differs from `structure`.
    truth_hold
        What loads really do between samples: any `hold`, or "continuous" for the exact frequency
        response up to half the sample rate. By default it is `hold`.
    """

    structure: Structure
    sample_rate: float
    forces: Sequence[Force] = ()
    sensors: Sequence[Sensor] = ()
    targets: Sequence[Target] = ()
    ambient: Sequence[Ambient] = ()
    hold: Hold = UNSTATED_HOLD
    truth: Structure | None = None
    truth_hold: TrueHold | None = None

    def __post_init__(self) -> None:
        self._convert_parts()
        require_holds(self.hold, self.truth_hold)
        require_linear("the structure", self.structure)
        if self.truth is not None:
            require_linear("the truth", self.truth)
        self._require_distinct_names()
        self._check_signals()
        for sensor in self.sensors:
            if abs(sensor.timing_error) * self.sample_rate > _LATEST:
                raise InputError(
                    f"the timing_error of sensor {sensor.name} is over {_LATEST} samples: "
                    "give it in seconds"
                )

    @property
    def quantities(self) -> list[Channel]:
        """What an estimator gives: the unknown forces, the targets, then the states."""
        states = [Channel(name, unit, "state") for name, unit in self.structure.states]
        return [*self._forces_and_targets(), *states]

    @property
    def timing_errors(self) -> Array:
        """How late each sensor is, in s."""
        return np.array([sensor.timing_error for sensor in self.sensors], float)

    @property
    def plant_is_exact(self) -> bool:
        """False where `plant` only comes close to `response`."""
        return self.true_hold != "continuous" and not self.timing_errors.any()

    @property
    def is_ideal(self) -> bool:
        """Whether the data follow `model` exactly, apart from what is added to the readings."""
        wrong = any(sensor.gain_error or sensor.timing_error for sensor in self.sensors)
        return self.truth is None and self.true_hold == self.hold and not wrong

    def load_places(self, structure: Structure) -> list[LoadPoint]:
        """Where the inputs of a model act.

        Parameters
        ----------
        structure
            The problem's structure or its truth.

        Returns
        -------
        list
            The place of each force, then of each ambient load.
        """
        ambient = (at for group in self.ambient for at in group.places(structure))
        return [*(force.at for force in self.forces), *ambient]

    @cached_property
    def model(self) -> Model:
        """The discrete state-space model of `structure`, on which estimators are built."""
        return self._discretised(self.structure, self.hold)

    @cached_property
    def true_model(self) -> Model:
        """The model of the true structure under the true hold, read by perfect sensors.

        The band-limited hold stands in for "continuous".
        """
        hold: Hold = "band-limited" if self.true_hold == "continuous" else self.true_hold
        if self.truth is None and hold == self.hold:
            return self.model
        return self._discretised(self.truth or self.structure, hold)

    @cached_property
    def plant(self) -> LinearSystem:
        """The true structure, from [forces, ambient loads, sensor noises] to [data, quantities].

        With a `truth` the states are left out: those of two models are not comparable.
        """
        model, late = self.true_model, self.timing_errors
        if not late.any() or (self.truth or self.structure).sample_rate is not None:
            return self.untimed_plant
        return self._discrete_plant(*model.rows(*delayed_rows(model.source, late)))

    @cached_property
    def untimed_plant(self) -> LinearSystem:
        """`plant` without the sensors' timing errors."""
        return self._discrete_plant(self.true_model.G, self.true_model.J)

    @cached_property
    def continuous_plant(self) -> StateSpace:
        """`untimed_plant` in continuous time, as (A, B, C, D)."""
        if (self.truth or self.structure).sample_rate is not None:
            raise InputError(HOLD_IS_BUILT_IN)
        A, B, C, D = self.true_model.source
        return self._connected(A, B, np.vstack([C, np.eye(len(A))]), np.vstack([D, 0 * B]))

    def response(
        self,
        frequencies: ArrayLike,
        inputs: ArrayLike | slice | None = None,
        outputs: ArrayLike | slice | None = None,
    ) -> ComplexArray:
        """The exact frequency response of what `plant` models, timing errors included.

        Parameters
        ----------
        frequencies
            In Hz, from 0 to half the sample rate.
        inputs
            The numbers of the inputs wanted, or a matrix from other signals to all the inputs.
        outputs
            The numbers of the outputs wanted, or a slice of them.

        Returns
        -------
        ndarray
            Complex, as [frequency, output, input]. It is NaN exactly at a pole.
        """
        inputs, outputs = (
            given if isinstance(given, slice | None) else np.asarray(given)
            for given in (inputs, outputs)
        )
        return self._exact(frequency_list(frequencies), inputs, outputs)

    @cached_property
    def _exact(self) -> ExactResponse:
        if self.true_hold != "continuous":
            return ExactResponse(self.untimed_plant, self.timing_errors)
        plant = self.continuous_plant
        return ExactResponse.in_continuous_time(plant, self.timing_errors, self.sample_rate)

    def _discrete_plant(self, G: Array, J: Array) -> LinearSystem:
        model = self.true_model
        rows = np.vstack([G, model.Ge, model.Gx]), np.vstack([J, model.Je, model.Jx])
        A, B, C, D = self._connected(model.A, model.B, *rows)
        return LinearSystem(A, B[None], C, D[None], self.sample_rate)

    def _connected(self, A: Array, B: Array, C: Array, D: Array) -> StateSpace:
        """A plant from a system whose outputs are the sensors, the targets and the states."""
        kept = slice(None if self.truth is None else len(self.sensors) + len(self.targets))
        gains = np.array([1.0 + sensor.gain_error for sensor in self.sensors])
        known = np.array([force.known for force in self.forces], bool)
        return plant_matrices(StateSpace(A, B, C[kept], D[kept]), gains, known)

    @cached_property
    def sources(self) -> list[Source]:
        """Everything that really drives the plant."""
        model, effects = self.true_model, np.vstack([self.plant.B[0], self.plant.D[0]])
        inputs = np.eye(effects.shape[1])
        sources = [
            Source(force.name, "model", force.signal, inputs[:, [column]])
            for column, force in enumerate(self.forces)
            if force.signal
        ]
        for group, columns in zip(self.ambient, model.ambient, strict=True):
            mixing = inputs[:, columns] @ group.true_mixing(columns.stop - columns.start)
            if mixing.any():
                coherence = group.coherence_on(self.truth or self.structure)
                if coherence is None:
                    mixing = mixing @ independent_inputs(effects @ mixing)
                else:
                    require_possible(coherence, self.sample_rate)
                signal = group.psd or White(1.0)
                sources.append(Source(group.name, "ambient", signal, mixing, coherence))
        for column, sensor in enumerate(self.sensors, model.B.shape[1]):
            if sensor.noise:
                sources.append(Source(sensor.name, "sensor", sensor.noise, inputs[:, [column]]))
            sources += [
                Source(f"{sensor.name} {fault}", "sensor", added, inputs[:, [column]], fault=fault)
                for fault, added in sensor.faults.items()
            ]
        return sources

    def _discretised(self, structure: Structure, hold: Hold) -> Model:
        outputs = outputs_of(self.sensors, self.targets)
        source = structure.matrices(self.load_places(structure), outputs)
        groups = [len(self.forces), *(len(group.places(structure)) for group in self.ambient)]
        steps = stepped(source, structure.sample_rate, self.sample_rate, hold, len(self.forces))
        return discrete_model(source, steps, len(self.sensors), groups)
