"""An estimation problem: a structure with its loads and sensors, and its discrete model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.checks import items, positive, refusal
from backforce.errors import InputError, warn
from backforce.models.ambient import Ambient
from backforce.models.components import Force, Target
from backforce.models.discretise import Hold, discretise
from backforce.models.geometry import UNITS
from backforce.models.sensors import Sensor
from backforce.models.signals import Pulse, Signal, Sine, White
from backforce.models.spectra import Spectrum, why_silent
from backforce.models.structure import Structure
from backforce.models.systems import LinearSystem, independent_inputs

# The error that the forces drive is "model": only a wrong model or a prior's bias lets them in.
SourceKind = Literal["model", "ambient", "sensor"]
SOURCE_KINDS: tuple[SourceKind, ...] = ("model", "ambient", "sensor")


class Channel(NamedTuple):
    """One column of a problem's data or quantities.

    Attributes
    ----------
    name
        The name of its sensor, force, target or state.
    unit
        Its SI unit.
    kind
        "sensor", "force", "target" or "state".
    """

    name: str
    unit: str
    kind: Literal["force", "target", "state", "sensor"]


@dataclass(frozen=True, eq=False)
class Model:
    """x[k+1] = A x + B u, sensors = G x + J u, targets = Ge x + Je u, states = x + Jx u.

    u holds every force in the problem's order, then each group of ambient loads (`ambient`).
    """

    A: Array
    B: Array
    G: Array
    J: Array
    Ge: Array
    Je: Array
    Jx: Array
    ambient: tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Source:
    """Independent signals alike in kind; `mixing` takes them to the inputs of `Problem.plant`."""

    name: str
    kind: SourceKind
    signal: Signal
    mixing: Array


def require_linear(name: str, structure: object, otherwise: str = "") -> None:
    if isinstance(structure, type) or not hasattr(structure, "matrices"):
        otherwise = otherwise or "a nonlinear one needs a NonlinearProblem"
        wanted = f"from beam, chain, modal, from_matrices or state_space ({otherwise})"
        raise refusal(name, wanted, structure)


class BaseProblem:
    """What linear and nonlinear problems share: loads, sensors and targets at a sample rate."""

    sample_rate: float
    forces: Sequence[Force]
    sensors: Sequence[Sensor]
    targets: Sequence[Target]
    ambient: Sequence[Ambient]

    def _convert_parts(self) -> None:
        """Lists of its own, since a problem's cached model would not follow the caller's."""
        object.__setattr__(self, "sample_rate", positive("the sample rate", self.sample_rate))
        kinds = {"forces": Force, "sensors": Sensor, "targets": Target, "ambient": Ambient}
        for field, kind in kinds.items():
            object.__setattr__(self, field, items(field, getattr(self, field), kind))

    def _warn_of_silent_spectra(self) -> None:
        for owner, signal in (
            *((f"force {force.name}", force.signal) for force in self.forces),
            *((f"sensor {sensor.name}", sensor.noise_psd) for sensor in self.sensors),
            *((f"load {group.name}", group.psd) for group in self.ambient),
        ):
            if isinstance(signal, Spectrum) and (reason := why_silent(signal, self.sample_rate)):
                warn(f"{owner}: {reason}; check its frequencies, which are in hertz")

    def _require_distinct_names(self, also_estimated: Sequence[Any] = ()) -> None:
        estimated: list[Any] = [*self.forces, *self.targets, *also_estimated]
        read: list[Any] = [*self.known_forces, *self.sensors]
        for named in (estimated, read):
            for name, count in Counter(item.name for item in named).items():
                if count > 1:
                    raise InputError(f"the name {name!r} is used {count} times: rename one")

    @property
    def unknown_forces(self) -> list[Force]:
        """The forces to estimate, in their order."""
        return [force for force in self.forces if not force.known]

    @property
    def known_forces(self) -> list[Force]:
        """The measured forces, in their order."""
        return [force for force in self.forces if force.known]

    @property
    def data(self) -> list[Channel]:
        """What an estimator reads: the sensors, then the known forces."""
        return [Channel(s.name, UNITS[s.measures], "sensor") for s in self.sensors] + [
            Channel(force.name, "N", "force") for force in self.known_forces
        ]

    @property
    def physical_count(self) -> int:
        """How many of the quantities are forces and targets."""
        return len(self.unknown_forces) + len(self.targets)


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
        "zero-order" if loads are constant between samples, or "first-order" if they are linear.
    truth
        The structure that the measurements really come from, if it differs from `structure`.
    """

    structure: Structure
    sample_rate: float
    forces: Sequence[Force] = ()
    sensors: Sequence[Sensor] = ()
    targets: Sequence[Target] = ()
    ambient: Sequence[Ambient] = ()
    hold: Hold = "zero-order"
    truth: Structure | None = None

    def __post_init__(self) -> None:
        self._convert_parts()
        require_linear("the structure", self.structure)
        if self.truth is not None:
            require_linear("the truth", self.truth)
        self._require_distinct_names()
        self._warn_of_silent_spectra()
        for force in self.forces:
            if isinstance(force.signal, Sine) and force.signal.frequency >= self.sample_rate / 2:
                raise InputError(
                    f"the sine of force {force.name} must lie below half the sample rate"
                )
            if isinstance(force.signal, Pulse) and force.signal.slips_through(self.sample_rate):
                raise InputError(
                    f"the pulse of force {force.name} is zero at every sample: make it last "
                    f"{2 / self.sample_rate:.3g} s or more, or sample faster"
                )

    @property
    def quantities(self) -> list[Channel]:
        """What an estimator gives: the unknown forces, the targets, then the states."""
        return [
            *(Channel(force.name, "N", "force") for force in self.unknown_forces),
            *(Channel(target.name, UNITS[target.measures], "target") for target in self.targets),
            *(Channel(name, unit, "state") for name, unit in self.structure.states),
        ]

    @cached_property
    def model(self) -> Model:
        """The discrete state-space model of `structure`, on which estimators are built."""
        return self._discretised(self.structure)

    @cached_property
    def true_model(self) -> Model:
        """The discrete state-space model of `truth`, or of `structure` if there is none."""
        return self.model if self.truth is None else self._discretised(self.truth)

    @cached_property
    def plant(self) -> LinearSystem:
        """The true structure, from [forces, ambient loads, sensor noises] to [data, quantities].

        With a `truth` the states are left out: those of two models are not comparable.
        """
        model, sensors = self.true_model, len(self.sensors)
        n, loads = model.B.shape
        known = np.array([force.known for force in self.forces], bool)
        forces = np.eye(len(known), loads)
        states = n if self.truth is None else 0
        C = np.vstack([model.G, np.zeros((len(known), n)), model.Ge, np.eye(states, n)])
        D = np.vstack([model.J, forces[known], forces[~known], model.Je, model.Jx[:states]])
        B = np.hstack([model.B, np.zeros((n, sensors))])
        D = np.hstack([D, np.eye(len(D), sensors)])
        return LinearSystem(model.A, B[None], C, D[None], self.sample_rate)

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
                mixing = mixing @ independent_inputs(effects @ mixing)
                sources.append(Source(group.name, "ambient", group.psd or White(1.0), mixing))
        for column, sensor in enumerate(self.sensors, model.B.shape[1]):
            if sensor.noise:
                sources.append(Source(sensor.name, "sensor", sensor.noise, inputs[:, [column]]))
        return sources

    def _discretised(self, structure: Structure) -> Model:
        groups = [group.places(structure) for group in self.ambient]
        loads = [*(force.at for force in self.forces), *(at for places in groups for at in places)]
        responses: list[Sensor | Target] = [*self.sensors, *self.targets]
        outputs = [(item.measures, item.at) for item in responses]
        A, B, C, D = structure.matrices(loads, outputs)
        Jx = np.zeros_like(B)
        if structure.sample_rate is None:
            A, B, Jx = discretise(A, B, self.sample_rate, self.hold)
            D = D + C @ Jx
        elif not np.isclose(structure.sample_rate, self.sample_rate, rtol=1e-9):
            raise InputError(
                f"the structure is discrete at {structure.sample_rate:g} Hz, "
                f"but the sample rate is {self.sample_rate:g} Hz: make them equal"
            )
        elif self.hold != "zero-order":
            raise InputError("a discrete structure has its hold built in: remove `hold`")
        ends = np.cumsum([len(self.forces), *map(len, groups)]).tolist()
        G, Ge = np.split(C, [len(self.sensors)])
        J, Je = np.split(D, [len(self.sensors)])
        return Model(A, B, G, J, Ge, Je, Jx, tuple(map(slice, ends, ends[1:])))
