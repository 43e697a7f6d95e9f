"""A problem with every candidate sensor on it, and the constraints for choosing among them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.checks import convert, listed, whole
from backforce.errors import InputError
from backforce.models.geometry import Labelled, Location, Measure, Numbered, require_measure
from backforce.models.place_sets import is_set, known_position, select_places
from backforce.models.places import place_key, points_of, position as position_in_metres, storey
from backforce.models.problem import Problem, require_linear_problem
from backforce.models.sensors import DRIFT_TIME, SENSOR_ERRORS, Sensor
from backforce.placement.constraints import EMPTY, SLACK, Constraints, Kind
from backforce.weighted_sum import place_text

MOST_SENSORS = 500
_LETTERS = {"angular-rate": "w", "stress": "t"}


@dataclass(frozen=True)
class Candidates:
    """One kind of sensor, and the places where `place` may put it.

    Parameters
    ----------
    measures
        As for a `Sensor`.
    at
        The places: a list, "all", a pattern or a region, as `select_places` takes them.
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
    directions
        The axes of a sensor with several channels, such as "XYZ" for a triaxial one. Its places are
        then nodes, and it reads their labels that end in these letters. It counts once, has one
        price, and is lost as a whole.
    gain_error, timing_error, offset, drift, drift_time
        The errors that every sensor of this kind is known to have, as for a `Sensor`.
    """

    measures: Measure
    at: Any
    noise_std: float
    assumed_std: float | None = None
    price: float = 1.0
    at_least: int = 0
    at_most: int | None = None
    spacing: float = 0.0
    directions: str | Sequence[str] = ()
    gain_error: float = 0.0
    timing_error: float = 0.0
    offset: float = 0.0
    drift: float = 0.0
    drift_time: float = DRIFT_TIME

    def __post_init__(self) -> None:
        require_measure(self.measures)
        for name in ("price", "noise_std", "assumed_std"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{self.measures} candidates need a positive {name}, not {value}")
        if not isinstance(self.at, Iterable):
            raise InputError(f'candidates are at a list of places or at "all", not {self.at!r}')
        convert(self, whole, "at_least")
        convert(self, partial(whole, least=self.at_least), "at_most")
        convert(self, _axes, "directions")
        self._sensor(f"of the {self.measures} candidates", 1)

    def _sensor(self, name: str, at: Location) -> Sensor:
        errors = {key: getattr(self, key) for key in SENSOR_ERRORS}
        return Sensor(name, self.measures, at, self.noise_std, self.assumed_std, **errors)


def _axes(name: str, given: Any) -> tuple[str, ...]:
    axes = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(axis, str) and axis.strip(" ,") for axis in axes) or len(axes) > len(
        set(axes)
    ):
        raise InputError(f'{name} must be different ends of labels, as in "XYZ" or ["RX", "RY"]')
    return axes


def channel_places(at: Location, directions: Sequence[str]) -> list[Location]:
    """What a sensor at a place reads."""
    return [place_text(at) + axis for axis in directions] if directions else [at]


def offered_places(problem: Problem, at: Any, directions: Sequence[str] = ()) -> list[Location]:
    """With directions these are nodes, and a set offers those of its nodes that have them all."""
    structure, geometry = problem.structure, problem.structure.geometry
    at = at.tolist() if isinstance(at, np.ndarray) else at
    if not directions:
        return select_places(structure, at)
    if not isinstance(geometry, Labelled):
        raise InputError(
            'directions need labels such as "21X", and this structure\'s places are numbers: '
            "remove directions"
        )
    nodes: list[Location] = []
    for entry in listed(at):
        for place in select_places(structure, entry):
            text = place_text(place)
            stems = [text, *(text.removesuffix(axis) for axis in directions)]
            whole_nodes = [s for s in stems if all(geometry.has(s + axis) for axis in directions)]
            if not (whole_nodes or is_set(structure, entry)):
                labels = ", ".join(text + axis for axis in directions)
                raise InputError(
                    f"the structure lacks some of the labels {labels}: name nodes that have "
                    "every direction, or give fewer directions"
                )
            nodes += whole_nodes[:1]
    if not nodes:
        raise InputError(f"none of these nodes has all the directions {', '.join(directions)}")
    return list(dict.fromkeys(nodes))


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """`problem.sensors` are the installed ones; candidate i is at `places[i]`.

    A candidate has one channel for each direction. Channels are numbered kind by kind, and the
    installed sensors come last, among both the candidates and the channels.
    """

    problem: Problem
    kinds: tuple[Candidates, ...]
    places: list[Location]
    constraints: Constraints

    @cached_property
    def channels(self) -> IndexArray:
        """[candidate, axis], with a last row for an empty slot."""
        axes = np.array([max(len(kind.directions), 1) for kind in self.kinds])
        widths = np.concatenate([axes[self.constraints.kind_of], [1] * len(self.problem.sensors)])
        widths, steps = np.append(widths, 0).astype(np.int64)[:, None], np.arange(axes.max())
        return np.where(steps < widths, np.cumsum(widths)[:, None] - widths + steps, EMPTY)

    def channels_of(self, layouts: IndexArray) -> IndexArray:
        """Layouts as the scorers take them."""
        channels = self.channels[layouts]
        return channels.reshape(*layouts.shape[:-1], layouts.shape[-1] * channels.shape[-1])

    @cached_property
    def _owners(self) -> tuple[IndexArray, ...]:
        return np.nonzero(self.channels != EMPTY)

    def output(self, channel: int) -> tuple[Measure, Location]:
        number, axis = (owners[channel] for owners in self._owners)
        if number >= len(self.places):
            sensor = self.problem.sensors[number - len(self.places)]
            return sensor.measures, sensor.at
        kind = self.kinds[self.constraints.kind_of[number]]
        return kind.measures, channel_places(self.places[number], kind.directions)[axis]

    def sensor(self, channel: int, name: str = "") -> Sensor:
        if (number := self._owners[0][channel]) >= len(self.places):
            return self.problem.sensors[number - len(self.places)]
        kind = self.kinds[self.constraints.kind_of[number]]
        return kind._sensor(name or f"\0{channel}", self.output(channel)[1])

    def reading(self, channels: IndexArray) -> Problem:
        """The problem with these channels alone."""
        return replace(self.problem, sensors=[self.sensor(n) for n in channels if n != EMPTY])

    def with_only(self, numbers: IndexArray) -> Problem:
        return self.reading(self.channels_of(numbers))

    def equipped(self, layout: IndexArray) -> Problem:
        """The problem with the layout's sensors added, under names such as a1, d1 and a2X."""
        problem = self.problem
        taken = {channel.name for channel in (*problem.data, *problem.quantities)}
        sensors = list(problem.sensors)
        for number in layout[layout != EMPTY]:
            kind = self.kinds[self.constraints.kind_of[number]]
            letter, ends = _LETTERS.get(kind.measures, kind.measures[0]), kind.directions or [""]
            stems = (f"{letter}{n}" for n in itertools.count(1))
            stem = next(s for s in stems if taken.isdisjoint([s, *(s + end for end in ends)]))
            taken.add(stem)
            for channel, end in zip(self.channels[number], ends, strict=False):
                sensors.append(self.sensor(channel, stem + end))
        return replace(problem, sensors=sensors)

    @cached_property
    def _numbers(self) -> list[dict[str, int]]:
        """For each kind, the candidates by the text of their places."""
        return [
            {_shown(self.places[number]): number for number in members.tolist()}
            for members in self.constraints.members
        ]

    def twins(self, number: int) -> list[int]:
        """The candidates of every kind at this one's place, itself included."""
        at = _shown(self.places[int(number)])
        return [numbers[at] for numbers in self._numbers if at in numbers]

    def under(self, problem: Problem) -> list[int]:
        """A candidate at each unknown force that has one: by choice an accelerometer."""
        order = np.argsort([kind.measures != "acceleration" for kind in self.kinds], kind="stable")
        found = []
        for at in (_shown(force.at) for force in problem.unknown_forces):
            spellings = [
                (self._numbers[kind], at.removesuffix(axis))
                for kind in order
                for axis in self.kinds[kind].directions or [""]
            ]
            found += [numbers[text] for numbers, text in spellings if text in numbers][:1]
        return found

    def describe(self, layout: IndexArray) -> str:
        """Such as "acceleration at 0.15, 0.8; displacement at 1"."""
        chosen = layout[layout != EMPTY]
        return "; ".join(
            f"{self.constraints.kinds[kind].name} at "
            + ", ".join(_shown(self.places[n]) for n in group)
            for kind, group in itertools.groupby(chosen, self.constraints.kind_of.__getitem__)
        )


def _shown(at: object) -> str:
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
    positions = [
        position(problem, channel_places(at, kind.directions)[0])
        for kind, group in zip(kinds, per_kind, strict=True)
        for at in group
    ]
    measures = [f"{kind.measures} {''.join(kind.directions)}".strip() for kind in kinds]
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


def _open_places(problem: Problem, kind: Candidates, spacing: float) -> list[Location]:
    """Each place once, but none that an installed sensor holds or comes too close to."""
    geometry, axes = problem.structure.geometry, kind.directions
    taken = {place_key(geometry, s.at) for s in problem.sensors if s.measures == kind.measures}
    kept = []
    for at in offered_places(problem, kind.at, axes):
        keys = [place_key(geometry, place) for place in channel_places(at, axes)]
        if taken.isdisjoint(keys):
            taken.update(keys)
            kept.append(at)
    if kept and (spacing or kind.spacing):
        positions = np.array([_known_position(problem, channel_places(at, axes)[0]) for at in kept])
        clear = np.ones(len(kept), bool)
        for sensor in problem.sensors:
            if points_of(geometry, sensor.at):
                gap = max(spacing, kind.spacing * (sensor.measures == kind.measures)) * (1 - SLACK)
                apart = np.linalg.norm(positions - _known_position(problem, sensor.at), axis=1)
                clear &= apart >= gap
        kept = list(itertools.compress(kept, clear))
    return kept


def position(problem: Problem, at: Location) -> Array | None:
    """In metres; in storeys on a chain, and None where the structure has no coordinates."""
    geometry = problem.structure.geometry
    if isinstance(geometry, Numbered) and geometry.noun == "storey":
        return np.array([storey(geometry, at) or 0.0, 0.0, 0.0])
    return position_in_metres(geometry, at)


def _known_position(problem: Problem, at: Location) -> Array:
    found = position(problem, at)
    return known_position(problem.structure.geometry, at) if found is None else found
