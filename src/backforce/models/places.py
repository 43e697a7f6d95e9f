"""What a load's or a reading's place means: a weighted sum of terms, each at one point.

A term is written `[QUANTITY at] PLACE`. Besides a point of the geometry, a place can be the
ground, a mode, or the mean `over` a stretch or a pattern. A point's own label always wins.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.checks import location
from backforce.errors import InputError
from backforce.models.geometry import (
    AXES,
    QUANTITIES,
    Geometry,
    Labelled,
    Location,
    Point,
    Weights,
    is_pattern,
    label_direction,
    labels_matching,
    require_measure,
    whole_number,
)
from backforce.models.route import Route

_QUANTITY = re.compile(rf"\s*({'|'.join(QUANTITIES)}) at (.{{1,200}})", re.IGNORECASE)
_GROUND = re.compile(r"\s*ground(?:\s+([xyz]))?\s*", re.IGNORECASE)
_MODE = re.compile(r"\s*mode\s*(\d{1,9})\s*", re.IGNORECASE)
_OVER = re.compile(r"\s*over (.+)", re.IGNORECASE)
# A load is stated by what it is, and placed by the motion on which it does work.
_WORKS_ON = {"force": "displacement", "moment": "rotation"}


@dataclass(frozen=True)
class ModalLoad:
    """The place of a load that acts on one mode alone, counted from 0 among those kept."""

    mode: int
    first_kept: int = 1

    def __str__(self) -> str:
        return f"mode {self.mode + self.first_kept}"


@dataclass(frozen=True)
class Ground:
    """The base of a structure, moving along "X", "Y" or "Z", or "" for its only direction."""

    direction: str = ""

    def __str__(self) -> str:
        return f"ground {self.direction}".strip()


LoadPoint = Location | ModalLoad | Route


class Term(NamedTuple):
    """`weight` times a quantity at one place. For a load, the motion on which it does work."""

    measures: str
    at: Point | Ground | ModalLoad
    weight: float = 1.0

    @property
    def derivative(self) -> int:
        """How many times the quantity is differentiated in time."""
        return QUANTITIES[self.measures].derivative

    def weights(self, geometry: Geometry) -> Weights:
        """The degrees of freedom in the quantity at a point, before `weight` is applied."""
        assert not isinstance(self.at, Ground | ModalLoad)
        field = QUANTITIES[self.measures].field
        if field == "motion":
            return geometry.motion(self.at)
        return geometry.strain(self.at) if field == "strain" else geometry.section(field, self.at)


def load_geometry(structure: Any) -> Geometry:
    """Where loads can act. Only a state-space structure has other places for them."""
    return getattr(structure, "inputs", structure.geometry)


def load_terms(geometry: Geometry, at: LoadPoint, first_mode: int = 1) -> list[Term]:
    """The forces ("displacement") and moments ("rotation") that make up a unit load."""
    if isinstance(at, Route):
        raise InputError(
            "a force that moves can only be simulated and estimated, on a linear structure, since "
            "nothing is steady while it moves: for this, fix it at one place with `at`"
        )
    terms = []
    for kind, place, weight in _terms(geometry, "force", at):
        if kind not in _WORKS_ON:
            raise InputError(f'a load is a force or a moment, so it cannot be "{kind} at {place}"')
        if kind == "moment" and isinstance(place, Ground | ModalLoad):
            raise InputError(f'a moment acts at a point, not at "{place}": remove its kind')
        if isinstance(place, ModalLoad) and not isinstance(at, ModalLoad):
            place = ModalLoad(place.mode + 1 - first_mode, first_mode)
        terms.append(Term(_WORKS_ON[kind], place, weight))
    return terms


def reading_terms(geometry: Geometry, measures: str, at: Location) -> list[Term]:
    """The quantities that a sensor or a target adds up. Only an acceleration is at the ground."""
    require_measure(measures)
    terms = list(_terms(geometry, measures, at))
    for term in terms:
        if isinstance(term.at, ModalLoad):
            raise InputError(
                f'"{term.at}" is a place for a load only; every result holds the modal '
                "displacements and velocities as its states"
            )
        if isinstance(term.at, Ground) and term.measures != "acceleration":
            raise InputError(
                f"the {term.measures} of the ground is not modelled, since all but accelerations "
                'are relative to it: use measures = "acceleration", or another place'
            )
    return terms


def as_moment(at: Location) -> Location:
    """The place with each term that names no quantity made a moment."""
    if isinstance(at, Mapping):
        return location("at", {as_moment(place): weight for place, weight in at.items()})
    return at if isinstance(at, str) and _QUANTITY.fullmatch(at) else f"moment at {at}"


def load_kind(geometry: Geometry, at: LoadPoint) -> str:
    """ "force", "moment", "acceleration" (of the ground) or "modal force". A mixture is a force."""
    kinds = {
        "acceleration"
        if isinstance(place, Ground)
        else "modal force"
        if isinstance(place, ModalLoad)
        else kind
        for kind, place, _ in _terms(geometry, "force", at)
    }
    return kinds.pop() if len(kinds) == 1 else "force"


def position(geometry: Geometry, at: LoadPoint) -> Array | None:
    """x, y and z in metres, of a sum's centre. None for the ground, a mode or no coordinates."""
    points = points_of(geometry, at)
    found = [geometry.position(point) for point, _ in points]
    known = [each for each in found if each is not None]
    if not known or len(known) < len(found):
        return None
    sizes = [abs(weight) for _, weight in points]
    return known[0] if len(known) == 1 else np.average(known, axis=0, weights=sizes)


def storey(geometry: Geometry, at: LoadPoint) -> float | None:
    """On a chain, the mean number of the storeys that a place involves."""
    points = points_of(geometry, at)
    numbers = [np.mean(geometry.motion(point)[0]) + 1 for point, _ in points]
    sizes = [abs(weight) for _, weight in points]
    return float(np.average(numbers, weights=sizes)) if points else None


def direction(geometry: Geometry, at: LoadPoint) -> Array | None:
    """The unit vector along (or about) which a place acts, where labels such as "21Z" say so."""
    if not isinstance(geometry, Labelled):
        return None
    sums = {False: np.zeros(3), True: np.zeros(3)}
    for point, weight in points_of(geometry, at):
        if (found := label_direction(geometry.labels[geometry.row(point)])) is None:
            return None
        sums[found.turns][AXES.index(found.axis)] += found.sign * weight
    vector = sums[not sums[False].any()]
    return vector / np.linalg.norm(vector) if vector.any() else None


def points_of(geometry: Geometry, at: LoadPoint) -> list[tuple[Point, float]]:
    """The points of the structure that a place involves, with their weights."""
    return [
        (place, weight)
        for _, place, weight in _terms(geometry, "", at)
        if weight and not isinstance(place, Ground | ModalLoad)
    ]


def place_key(geometry: Geometry, at: LoadPoint) -> tuple[object, ...]:
    """Equal for two spellings of one place, such as 0.3 and 0.1 + 0.2, or 21z and 21Z."""
    keys: list[tuple[object, ...]] = []
    for quantity, place, weight in _terms(geometry, "", at):
        if isinstance(place, Ground | ModalLoad):
            keys.append((quantity, weight, str(place)))
        else:
            rows, weights = geometry.motion(place)
            keys.append((quantity, weight, *rows, *np.round(weights, 10).tolist()))
    return tuple(sorted(keys, key=repr) if len(keys) > 1 else keys)


def _terms(geometry: Geometry, quantity: str, at: LoadPoint, weight: float = 1.0) -> Iterator[Term]:
    if isinstance(at, Route):
        for place in at.through:
            yield from _terms(geometry, quantity, place, weight)
    elif isinstance(at, Mapping):
        for place, factor in location("a weighted sum", at).items():  # type: ignore[union-attr]
            yield from _terms(geometry, quantity, _point(geometry, place), weight * factor)
    elif not isinstance(at, str) or (isinstance(geometry, Labelled) and geometry.has(at)):
        yield Term(quantity, at, weight)
    elif named := _QUANTITY.fullmatch(at):
        yield from _terms(geometry, named[1].lower(), _point(geometry, named[2]), weight)
    elif ground := _GROUND.fullmatch(at):
        yield Term(quantity, Ground((ground[1] or "").upper()), weight)
    elif mode := _MODE.fullmatch(at):
        yield Term(quantity, ModalLoad(int(mode[1]) - 1), weight)
    elif over := _OVER.fullmatch(at):
        for point, share in _spread(geometry, over[1].strip()):
            yield Term(quantity, point, weight * share)
    elif is_pattern(at) and isinstance(geometry, Labelled):
        raise InputError(
            f'"{at}" is a pattern, and one place is needed here: name one, or write "over {at}" '
            "for the mean of all that match"
        )
    else:
        yield Term(quantity, at, weight)


def _point(geometry: Geometry, text: str) -> Point:
    """The keys of a table are text, even where places are numbers."""
    if isinstance(geometry, Labelled):
        return text
    try:
        return int(text) if text.strip().isdecimal() else float(text)
    except ValueError:
        return text


def _spread(geometry: Geometry, where: str) -> list[tuple[Point, float]]:
    """Points and shares that add up to 1, over a pattern of labels or a stretch "a to b"."""
    points: list[Point]
    if isinstance(geometry, Labelled):
        points = [*labels_matching(where, geometry.labels)]
        return [(point, 1 / len(points)) for point in points]
    ends = [_point(geometry, end) for end in where.split(" to ")]
    if len(ends) != 2 or isinstance(ends[0], str) or isinstance(ends[1], str) or ends[0] >= ends[1]:
        raise InputError(f'cannot read "over {where}": give rising ends, as in "over 1 to 3"')
    if hasattr(geometry, "spread"):
        return geometry.spread(ends[0], ends[1])
    count, noun = len(geometry.locations()), getattr(geometry, "noun", "point")
    first, last = (whole_number(end, count, noun) + 1 for end in ends)
    return [(point, 1 / (last - first + 1)) for point in range(first, last + 1)]
