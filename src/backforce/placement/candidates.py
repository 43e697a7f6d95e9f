"""A problem with every candidate sensor on it, and the constraints for choosing among them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.checks import convert, whole
from backforce.errors import InputError
from backforce.models.geometry import Location, Measure, Numbered
from backforce.models.problem import Problem, require_linear_problem
from backforce.models.sensors import Sensor
from backforce.placement.constraints import EMPTY, SLACK, Constraints, Kind

MOST_SENSORS = 500
_LETTERS = {"acceleration": "a", "velocity": "v", "displacement": "d", "strain": "s"}


@dataclass(frozen=True)
class Candidates:
    """One kind of sensor, and the places where `place` may put it.

    Parameters
    ----------
    measures
        "acceleration", "velocity", "displacement" or "strain".
    at
        The places, written as for a `Sensor`, or "all" for every place that the structure lists.
    noise_std
        The standard deviation of the sensor's white noise, in the SI unit of what it measures.
    assumed_std
        The level that the filter assumes, in the same unit; by default the true one.
    price
        The cost of one sensor, in the unit of the budget.
    at_least
        The fewest of this kind to add.
    at_most
        The most of this kind to add.
    spacing
        The least distance between two of this kind, in m (in storeys on a chain).
    """

    measures: Measure
    at: Sequence[Location] | Literal["all"]
    noise_std: float
    assumed_std: float | None = None
    price: float = 1.0
    at_least: int = 0
    at_most: int | None = None
    spacing: float = 0.0

    def __post_init__(self) -> None:
        for name in ("price", "noise_std", "assumed_std"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{self.measures} candidates need a positive {name}, not {value}")
        if not (self.at == "all" if isinstance(self.at, str) else isinstance(self.at, Iterable)):
            raise InputError(f'candidates are at a list of places or at "all", not {self.at!r}')
        convert(self, whole, "at_least")
        convert(self, partial(whole, least=self.at_least), "at_most")


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """`problem.sensors` are the installed ones; candidate i is at `places[i]`."""

    problem: Problem
    kinds: tuple[Candidates, ...]
    places: list[Location]
    constraints: Constraints

    def sensor(self, number: int, name: str = "") -> Sensor:
        if number >= len(self.places):
            return self.problem.sensors[number - len(self.places)]
        kind = self.kinds[self.constraints.kind_of[number]]
        name = name or f"\0{number}"
        return Sensor(name, kind.measures, self.places[number], kind.noise_std, kind.assumed_std)

    @cached_property
    def sensors(self) -> list[Sensor]:
        """The candidates, then the installed sensors: the numbering of all scorers."""
        return [self.sensor(n) for n in range(len(self.places) + len(self.problem.sensors))]

    def with_only(self, numbers: IndexArray) -> Problem:
        return replace(self.problem, sensors=[self.sensor(n) for n in numbers if n != EMPTY])

    def equipped(self, layout: IndexArray) -> Problem:
        """The problem with the layout's sensors added, under names such as a1, a2 and d1."""
        problem = self.problem
        taken = {channel.name for channel in (*problem.data, *problem.quantities)}
        sensors = list(problem.sensors)
        for number in layout[layout != EMPTY]:
            letter = _LETTERS[self.sensor(number).measures]
            name = next(name for n in itertools.count(1) if (name := f"{letter}{n}") not in taken)
            taken.add(name)
            sensors.append(self.sensor(number, name))
        return replace(problem, sensors=sensors)

    def describe(self, layout: IndexArray) -> str:
        """Such as "acceleration at 0.15, 0.8; displacement at 1"."""
        chosen = layout[layout != EMPTY]
        return "; ".join(
            f"{self.constraints.kinds[kind].name} at "
            + ", ".join(_shown(self.places[n]) for n in group)
            for kind, group in itertools.groupby(chosen, self.constraints.kind_of.__getitem__)
        )

    @cached_property
    def shapes(self) -> Array:
        """The mode shapes at the candidates, as each kind sees them."""
        sensors = self.sensors[: len(self.places)]
        outputs = [("strain" if s.measures == "strain" else "displacement", s.at) for s in sensors]
        return self.problem.structure.matrices([], outputs).C  # type: ignore[arg-type]

    @cached_property
    def directions(self) -> Array:
        """Shapes scaled so that sensors which read nearly the same lie close, whatever the kind."""
        directions = self.shapes.copy()
        for members in self.constraints.members:
            sizes = np.sqrt((directions[members] ** 2).sum(axis=0) / max(len(members), 1))
            directions[members] /= np.where(sizes > 0, sizes, 1.0)
        return directions


def _shown(at: Location) -> str:
    return f"{at:.10g}" if isinstance(at, float) else str(at)


def build_candidate_set(
    problem: Problem,
    kinds: Sequence[Candidates],
    sensors: int | None = None,
    budget: float | None = None,
    spacing: float = 0.0,
) -> CandidateSet:
    """`sensors` counts the installed ones too; `budget` pays only for those that are added."""
    require_linear_problem(problem)
    kinds = list(kinds) if isinstance(kinds, Iterable) else []
    if not (kinds and all(isinstance(kind, Candidates) for kind in kinds)):
        raise InputError("there are no candidates: give a list with a Candidates for each kind")
    sensors = None if sensors is None else whole("sensors", sensors, 1)
    if budget is not None and not budget > 0:
        raise InputError(f"budget must be positive, not {budget}")
    if not all(gap >= 0 for gap in (spacing, *(kind.spacing for kind in kinds))):
        raise InputError("spacing must be a distance of zero or more")
    per_kind = [_open_places(problem, kind, spacing) for kind in kinds]
    places = [at for group in per_kind for at in group]
    if not places:
        raise InputError("no place is left for a new sensor: add places or exclude fewer")
    installed = len(problem.sensors)
    if sensors is None and budget is None:
        sensors = installed + _usual_count(problem, kinds, list(map(len, per_kind)))
    if sensors is not None and sensors <= installed:
        raise InputError(
            f"sensors = {sensors} includes the {installed} installed, which leaves none "
            f"to place: ask for more than {installed}, or remove installed sensors"
        )
    positions = [position(problem, at) for at in places]
    measures = [kind.measures for kind in kinds]
    names = [f"{m} (kind {n})" if measures.count(m) > 1 else m for n, m in enumerate(measures, 1)]
    constraints = Constraints(
        tuple(
            Kind(name, kind.price, kind.at_least, kind.at_most, kind.spacing)
            for name, kind in zip(names, kinds, strict=True)
        ),
        np.repeat(np.arange(len(kinds)), [len(group) for group in per_kind]),
        fewest=1 if sensors is None else sensors - installed,
        most=len(places) if sensors is None else sensors - installed,
        budget=math.inf if budget is None else budget,
        spacing=spacing,
        positions=None if any(p is None for p in positions) else np.array(positions),
        installed=installed,
    )
    if reason := constraints.obstacle():
        raise InputError(f"no layout is allowed: {reason}")
    if constraints.slots > MOST_SENSORS:
        raise InputError(
            f"up to {constraints.slots} sensors could be added, and the limit is {MOST_SENSORS}: "
            "lower the count or the budget, or set at_most"
        )
    return CandidateSet(problem, tuple(kinds), places, constraints)


def _usual_count(problem: Problem, kinds: Sequence[Candidates], places: list[int]) -> int:
    room = sum(
        count if kind.at_most is None else min(count, kind.at_most)
        for kind, count in zip(kinds, places, strict=True)
    )
    if all(kind.at_most is not None for kind in kinds):
        return max(room, 1)
    # A force needs one sensor that feels it at once and one that feels it at rest.
    wanted = min(2 * max(len(problem.unknown_forces), 1), room)
    return max(wanted, sum(kind.at_least for kind in kinds), 1)


def place_key(problem: Problem, at: Location) -> tuple[object, ...]:
    """Equal for two spellings of one place, such as 0.3 and 0.1 + 0.2, or 21z and 21Z."""
    geometry = problem.structure.geometry
    rows, weights = geometry.motion(at)
    return (*rows, *np.round(weights, 10).tolist())


def _open_places(problem: Problem, kind: Candidates, spacing: float) -> list[Location]:
    """Each place once, but none that an installed sensor holds or comes too close to."""
    geometry = problem.structure.geometry
    places: dict[tuple[object, ...], Location] = {}
    for given in geometry.locations() if isinstance(kind.at, str) else kind.at:
        at = given.item() if isinstance(given, np.generic) else given
        places.setdefault(place_key(problem, at), at)
    for sensor in problem.sensors:
        if sensor.measures == kind.measures:
            places.pop(place_key(problem, sensor.at), None)
    kept = list(places.values())
    if kept and (spacing or kind.spacing):
        positions = np.array([known_position(problem, at) for at in kept])
        clear = np.ones(len(kept), bool)
        for sensor in problem.sensors:
            gap = max(spacing, kind.spacing * (sensor.measures == kind.measures)) * (1 - SLACK)
            clear &= np.linalg.norm(positions - known_position(problem, sensor.at), axis=1) >= gap
        kept = list(itertools.compress(kept, clear))
    return kept


def position(problem: Problem, at: Location) -> Array | None:
    """In metres; in storeys on a chain, and None where the structure has no coordinates."""
    geometry = problem.structure.geometry
    if isinstance(geometry, Numbered) and geometry.noun == "storey":
        return np.array([np.mean(geometry.motion(at)[0]) + 1, 0.0, 0.0])
    return geometry.position(at)


def known_position(problem: Problem, at: Location) -> Array:
    found = position(problem, at)
    if found is None:
        raise InputError(
            f"the position of {at!r} is not known: give the structure a coordinates_file, "
            "or do without distances"
        )
    return found
