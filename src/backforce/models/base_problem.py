"""What linear and nonlinear problems share: loads, sensors and targets at a sample rate."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.checks import items, positive, refusal
from backforce.errors import InputError, warn
from backforce.models.ambient import Ambient
from backforce.models.components import Force, Target
from backforce.models.discretise import Hold, TrueHold, is_stated
from backforce.models.geometry import UNITS
from backforce.models.priors import at_rate
from backforce.models.sensors import Sensor
from backforce.models.signals import Pulse, Sine
from backforce.models.spectra import Spectrum, why_silent
from backforce.models.structure import Output


class Channel(NamedTuple):
    """One column of a problem's data or quantities.

    Attributes
    ----------
    name
        The name of its sensor, force, target, parameter or state.
    unit
        Its SI unit.
    kind
        "sensor", "force", "target", "parameter" or "state".
    """

    name: str
    unit: str
    kind: Literal["force", "target", "parameter", "state", "sensor"]


def require_linear(name: str, structure: object, otherwise: str = "") -> None:
    if isinstance(structure, type) or not hasattr(structure, "matrices"):
        otherwise = otherwise or "a nonlinear one needs a NonlinearProblem"
        wanted = f"from beam, chain, modal, from_matrices or state_space ({otherwise})"
        raise refusal(name, wanted, structure)


class BaseProblem:
    """What linear and nonlinear problems share: loads, sensors and targets at a sample rate."""

    structure: Any
    sample_rate: float
    forces: Sequence[Force]
    sensors: Sequence[Sensor]
    targets: Sequence[Target]
    ambient: Sequence[Ambient]
    hold: Hold
    truth_hold: TrueHold | None

    def _convert_parts(self) -> None:
        """Lists of its own, since a problem's cached model would not follow the caller's."""
        object.__setattr__(self, "sample_rate", positive("the sample rate", self.sample_rate))
        kinds = {"forces": Force, "sensors": Sensor, "targets": Target, "ambient": Ambient}
        for field, kind in kinds.items():
            object.__setattr__(self, field, items(field, getattr(self, field), kind))
        priors = [at_rate(force.prior, self.sample_rate) for force in self.forces]
        pairs = zip(self.forces, priors, strict=True)
        forces = [f if f.prior is prior else replace(f, prior=prior) for f, prior in pairs]
        object.__setattr__(self, "forces", forces)

    def _check_signals(self) -> None:
        """Refuse, or warn of, what the samples cannot carry."""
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

    def _channel(self, force: Force) -> Channel:
        return Channel(force.name, force.unit_on(self.structure), "force")

    def _forces_and_targets(self) -> list[Channel]:
        targets = [Channel(each.name, UNITS[each.measures], "target") for each in self.targets]
        return [*map(self._channel, self.unknown_forces), *targets]

    @property
    def hold_is_stated(self) -> bool:
        """Whether `hold` was given, rather than left at its default."""
        return is_stated(self.hold)

    @property
    def true_hold(self) -> TrueHold:
        """`truth_hold`, or `hold` if there is none."""
        return self.truth_hold or self.hold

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
            self._channel(force) for force in self.known_forces
        ]

    @property
    def physical_count(self) -> int:
        """How many of the quantities are forces and targets."""
        return len(self.unknown_forces) + len(self.targets)


def forces_in_order(problem: BaseProblem, estimates: Array, data: Array) -> Array:
    """All the problem's forces: the unknown ones as estimated, and the known ones as measured."""
    known = np.array([force.known for force in problem.forces], bool)
    forces = np.empty((len(data), len(known)))
    forces[:, ~known] = estimates[:, : np.count_nonzero(~known)]
    forces[:, known] = data[:, len(problem.sensors) :]
    return forces


def outputs_of(*groups: Sequence[Sensor | Target]) -> list[Output]:
    """What sensors and targets read, as `Structure.matrices` takes it."""
    return [(item.measures, item.at) for group in groups for item in group]
