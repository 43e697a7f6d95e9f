"""An uncertain model: random structures and sensors scattered about nominal ones."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from backforce.arrays import Array
from backforce.checks import convert, finite, number, numbers_by_key, positive, refusal
from backforce.errors import InputError
from backforce.models.geometry import UNITS
from backforce.models.problem import Problem
from backforce.models.random_streams import generator
from backforce.models.retuning import retuned, with_port_gains
from backforce.models.sensors import Sensor
from backforce.models.statespace import StateSpaceStructure
from backforce.models.structure import ModalStructure, Structure

_OF_STRUCTURE = ("frequencies", "damping", "shapes", "masses", "stiffnesses")
_OF_SENSORS = ("gain", "timing", "offset", "drift")


class SensorErrors(NamedTuple):
    """The errors of some sensors in one member of an ensemble, with a value for each sensor.

    Attributes
    ----------
    gain_error, timing_error, offset, drift, drift_time
        As for a `Sensor`.
    """

    gain_error: Array
    timing_error: Array
    offset: Array
    drift: Array
    drift_time: Array


@dataclass(frozen=True)
class Scatter:
    """How far real structures and sensors may lie from the model, as standard deviations.

    Those of the structure are fractions from 0 to 1, such as 0.02 for 2 %, of factors that are
    independent and lognormal, with a mean of 1. The sensors' errors are independent and Gaussian,
    and add to those that a sensor is known to have.

    Parameters
    ----------
    frequencies
        Of a factor on each mode's natural frequency.
    damping
        Of a factor on each mode's damping ratio.
    shapes
        The size, in the mass norm, of a random blend of all the shapes that is added to each one. A
        shape thus stays smooth, and its strains stay meaningful. For a state-space structure it is
        that of a factor on each input and each output.
    masses
        Of a factor on each storey's mass in a chain, and otherwise of one on the whole mass.
    stiffnesses
        Of a factor on each storey's stiffness in a chain, and otherwise of one on the whole
        stiffness.
    gain
        Of each sensor's `gain_error`, as a fraction.
    timing
        Of each sensor's `timing_error`, in s.
    offset
        Of the `offset`, in the sensor's unit, by the sensor's name or by what it measures, such as
        {"displacement": 2e-5}. A name comes first.
    drift
        The RMS of a `drift` that is the same in every member, given like `offset`.
    drift_time
        The correlation time of the drift of those sensors, in s; by default each one's own.
    """

    frequencies: float = 0.0
    damping: float = 0.0
    shapes: float = 0.0
    masses: float = 0.0
    stiffnesses: float = 0.0
    gain: float = 0.0
    timing: float = 0.0
    offset: Mapping[str, float] | None = None
    drift: Mapping[str, float] | None = None
    drift_time: float | None = None

    def __post_init__(self) -> None:
        fractions = (*_OF_STRUCTURE, "gain")
        convert(self, number, *fractions)
        convert(self, finite, "timing")
        convert(self, _by_sensor, "offset", "drift")
        convert(self, positive, "drift_time")
        if not all(0 <= getattr(self, kind) <= 1 for kind in fractions):
            raise InputError("scatter is a fraction from 0 to 1, such as 0.02 for 2 %")
        if self.timing < 0:
            raise InputError("the scatter of timing is a standard deviation in s, so zero or more")

    @property
    def kinds(self) -> list[str]:
        """The names of the parameters that are not zero."""
        sizes = {kind: getattr(self, kind) for kind in (*_OF_STRUCTURE, *_OF_SENSORS)}
        return [k for k, v in sizes.items() if (any(v.values()) if isinstance(v, dict) else v)]

    @property
    def of_structure(self) -> bool:
        """Whether the structure is uncertain."""
        return any(kind in _OF_STRUCTURE for kind in self.kinds)

    @property
    def of_sensors(self) -> bool:
        """Whether the sensors are uncertain."""
        return any(kind in _OF_SENSORS for kind in self.kinds)

    def only(self, kind: str) -> "Scatter":
        """One kind of scatter alone.

        Parameters
        ----------
        kind
            The name of a parameter, such as "frequencies".

        Returns
        -------
        Scatter
            With the others at zero. Each kind has its own random stream, so it keeps its draws.
        """
        return Scatter(**{kind: getattr(self, kind)}, drift_time=self.drift_time)

    def require_known(self, names: Sequence[str]) -> None:
        """Refuse an `offset` or a `drift` for what is neither a sensor nor a measure.

        Parameters
        ----------
        names
            The names of the sensors.
        """
        known = [*names, *UNITS]
        for kind, sizes in (("offset", self.offset), ("drift", self.drift)):
            for key in sizes or ():
                if key not in known:
                    raise InputError(
                        f"the {kind} of {key!r} belongs to no sensor: name one, or what it "
                        f"measures; choose from {', '.join(known)}"
                    )

    def member(self, problem: Problem, seed: int, number: int) -> Problem:
        """One member of the ensemble: a problem with a random truth and random sensors.

        Parameters
        ----------
        problem
            The problem to scatter about.
        seed
            The seed of the ensemble.
        number
            Which member, counted from 0.

        Returns
        -------
        Problem
            The same to a filter. Its `truth` is left as it is if only sensors are uncertain.
        """
        truth, sensors = problem.truth, problem.sensors
        if self.of_structure:
            truth = self.draw(truth or problem.structure, seed, number)
        if self.of_sensors:
            rows = np.transpose(self.sensor_errors(sensors, seed, number)).tolist()
            sensors = [
                replace(sensor, **dict(zip(SensorErrors._fields, row, strict=True)))
                for sensor, row in zip(sensors, rows, strict=True)
            ]
        return replace(problem, truth=truth, sensors=sensors)

    def sensor_errors(self, sensors: Sequence[Sensor], seed: int, number: int) -> SensorErrors:
        """The errors of sensors in one member of the ensemble, their known ones included.

        A sensor's draws depend on what and where it measures, and not on its name or on the other
        sensors, so that layouts are compared on equal terms.

        Parameters
        ----------
        sensors
            The sensors.
        seed
            The seed of the ensemble.
        number
            Which member, counted from 0.

        Returns
        -------
        SensorErrors
            An array for each kind of error.
        """
        own = SensorErrors._make(
            np.array([getattr(sensor, key) for sensor in sensors], float)
            for key in SensorErrors._fields
        )
        keys = _identities(sensors)

        def normals(kind: str) -> Array:
            return _keyed_normals(keys, generator(seed, number, f"scatter {kind}"))

        def sizes(given: Mapping[str, float] | None) -> Array:
            given = given or {}
            return np.array([given.get(s.name, given.get(s.measures, 0.0)) for s in sensors], float)

        drift = sizes(self.drift)
        return SensorErrors(
            own.gain_error + self.gain * normals("gain"),
            own.timing_error + self.timing * normals("timing"),
            own.offset + sizes(self.offset) * normals("offset"),
            np.hypot(own.drift, drift),
            np.where(drift > 0, self.drift_time or own.drift_time, own.drift_time),
        )

    def draw(self, nominal: Structure, seed: int, member: int) -> Structure:
        """One random structure of the ensemble.

        Parameters
        ----------
        nominal
            The structure to scatter about.
        seed
            The seed of the ensemble.
        member
            Which member, counted from 0. The same seed and member always give the same structure.

        Returns
        -------
        Structure
            The scattered structure.
        """
        if not isinstance(nominal, ModalStructure | StateSpaceStructure):
            raise refusal("what is scattered", "a linear structure", nominal)

        def factors(kind: str, count: int) -> Array:
            spread = np.sqrt(np.log1p(getattr(self, kind) ** 2))
            normals = generator(seed, member, f"scatter {kind}").standard_normal(count)
            return np.exp(spread * normals - spread**2 / 2)

        parts = getattr(nominal, "parts", 1)
        mass, stiffness = factors("masses", parts), factors("stiffnesses", parts)
        m = len(nominal.frequencies)
        if isinstance(nominal, StateSpaceStructure):
            outputs, inputs = nominal.system.D.shape
            gains = factors("shapes", inputs + outputs)
            frequencies = factors("frequencies", m) * np.sqrt(stiffness / mass)
            moved = retuned(nominal, frequencies, factors("damping", m))
            return with_port_gains(moved, gains[:inputs] / mass, gains[inputs:])
        structure = nominal
        if nominal.rebuild and (self.masses or self.stiffnesses):
            structure = nominal.rebuild(mass, stiffness)
        elif self.masses or self.stiffnesses:
            heavier = _reshaped(nominal, np.eye(m) / np.sqrt(mass))
            # Retuning takes the stiffness to follow the squared frequency, which the mass lowers.
            heavier = replace(heavier, stiffening=nominal.stiffening * mass)
            structure = retuned(heavier, np.sqrt(stiffness / mass))
        m = len(structure.frequencies)
        if self.shapes:
            blend = generator(seed, member, "scatter shapes").standard_normal((m, m))
            structure = _reshaped(structure, np.eye(m) + blend * (self.shapes / np.sqrt(m)))
        return retuned(structure, factors("frequencies", m), factors("damping", m))


def _reshaped(structure: ModalStructure, blend: Array) -> ModalStructure:
    ground = {axis: shaking.in_basis(blend) for axis, shaking in structure.ground.items()}
    return replace(structure, shapes=structure.shapes @ blend, ground=ground)


def _by_sensor(name: str, given: object) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise refusal(name, 'given by sensor or by measure, as in {"displacement": 2e-5}', given)
    sizes = numbers_by_key(name, given)
    if not all(0 <= size < np.inf for size in sizes.values()):
        raise refusal(name, "of finite sizes of zero or more", given)
    return sizes


def _identities(sensors: Sequence[Sensor]) -> NDArray[np.uint64]:
    """A number for what and where each sensor measures. Twins at one place are told apart."""
    seen: Counter[str] = Counter()
    digests = []
    for sensor in sensors:
        at = f"{sensor.at:.10g}" if isinstance(sensor.at, int | float) else str(sensor.at)
        seen[text := f"{sensor.measures} {at}"] += 1
        digests.append(hashlib.blake2b(f"{text} {seen[text]}".encode(), digest_size=8).digest())
    return np.frombuffer(b"".join(digests), "<u8")


def _keyed_normals(keys: NDArray[np.uint64], rng: np.random.Generator) -> Array:
    """A normal draw for each key, by SplitMix64's mixing: a generator each would be far slower."""
    from scipy.special import ndtri

    bits = keys + rng.integers(2**64, dtype=np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ndtri(((bits >> np.uint64(12)) + 0.5) / 2.0**52)
