"""Where things are: from a user's location to weights on a structure's degrees of freedom."""

import difflib
import fnmatch
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.names import folded, listing, matching
from backforce.weighted_sum import place_text

Point = int | float | str
# Loads, sensors and targets keep a dictionary as a WeightedSum, which can be hashed.
Location = Point | dict[Any, float]
Measure = Literal[
    "acceleration",
    "velocity",
    "displacement",
    "strain",
    "rotation",
    "angular-rate",
    "moment",
    "force",
    "stress",
]
Weights = tuple[Sequence[int], Sequence[float] | Array]
AXES = ("X", "Y", "Z")


class Quantity(NamedTuple):
    """What can be measured: a time derivative of a field that the displacements determine."""

    unit: str
    field: str
    derivative: int = 0


QUANTITIES: dict[str, Quantity] = {
    "acceleration": Quantity("m/s^2", "motion", 2),
    "velocity": Quantity("m/s", "motion", 1),
    "displacement": Quantity("m", "motion"),
    "strain": Quantity("m/m", "strain"),
    "rotation": Quantity("rad", "rotation"),
    "angular-rate": Quantity("rad/s", "rotation", 1),
    "moment": Quantity("N m", "moment"),
    "force": Quantity("N", "force"),
    "stress": Quantity("Pa", "stress"),
}
UNITS: dict[str, str] = {name: quantity.unit for name, quantity in QUANTITIES.items()}

# "21X", "21RZ", "deck uy", "21X-" or "21:-X". In "21-X" the dash could be a sign or not.
_DIRECTED = re.compile(
    r"(?P<node>.*\d|.+?(?=[:_. ]))(?:[:_. ]+(?P<before>[-+]?))?(?:u|(?P<turns>r|rot))?"
    r"(?P<axis>[xyz])(?P<after>[-+]?)",
    re.IGNORECASE,
)


class Direction(NamedTuple):
    node: str
    axis: str
    sign: float
    turns: bool


def label_direction(label: str) -> Direction | None:
    """The node and the axis that a label such as "21Z" or "21RX" names, if it does."""
    if (found := _DIRECTED.fullmatch(label)) is None:
        return None
    sign = -1.0 if "-" in (found["before"], found["after"]) else 1.0
    return Direction(found["node"], found["axis"].upper(), sign, bool(found["turns"]))


def is_pattern(text: str) -> bool:
    return "*" in text or "?" in text or bool(re.search(r"\[.+\]", text))


def labels_matching(pattern: str, labels: Sequence[str]) -> dict[str, str]:
    """The labels that a shell pattern matches, each with what its only * stood for, or itself."""
    head, *tails = pattern.split("*")
    # A bracket stands for one letter, so the text around a single * has a known length.
    before, after = (len(re.sub(r"\[.+?\]", "?", part)) for part in (head, "".join(tails)))
    for flags in (re.NOFLAG, re.IGNORECASE):
        matches = re.compile(fnmatch.translate(pattern), flags).match
        if found := [label for label in labels if matches(label)]:
            return {at: at[before : len(at) - after] if len(tails) == 1 else at for at in found}
    raise InputError(f'no label matches "{pattern}": the labels are {listing(labels, 6)}')


def require_measure(measures: str) -> None:
    if measures not in UNITS:
        raise InputError(f"cannot measure {measures!r}: choose one of {', '.join(UNITS)}")


def no_field(field: str, mend: str = "") -> InputError:
    mend = mend or (
        "write it as a weighted sum of displacements, as in "
        'at = { "displacement at 2" = 1e6, "displacement at 1" = -1e6 }'
    )
    return InputError(f"this structure has no {field} field: {mend}")


class Geometry(Protocol):
    def motion(self, at: Point) -> Weights:
        """Degrees of freedom and their weights in the displacement, or the force, at a place."""

    def strain(self, at: Point) -> Weights: ...

    def section(self, field: str, at: Point) -> Weights:
        """The same for the "rotation", "moment", "force" or "stress" at a place."""

    def position(self, at: Point) -> Array | None:
        """x, y and z in metres, where they are known."""

    def locations(self) -> list[Point]:
        """Every place that can be listed."""


def unquoted(at: Point) -> str:
    """The end of a mend, for text where a number belongs."""
    return ", without quotes" * isinstance(at, str)


def whole_number(at: Point, count: int, noun: str) -> int:
    """The index from 0 of a location that is counted from 1."""
    if isinstance(at, str | bool) or not 1 <= at <= count or at != int(at):
        raise InputError(
            f"there is no {noun} {at!r}: give a whole number from 1 to {count}{unquoted(at)}"
        )
    return int(at) - 1


def label_index(at: Point, index: dict[str, int], noun: str) -> int:
    """The place of a label. Letter case and code page are forgiven if only one then matches."""
    label = str(at).strip()
    if label in index:
        return index[label]
    if isinstance(at, float) and at.is_integer() and str(int(at)) in index:
        return index[str(int(at))]
    known = list(index)
    alike = [known[i] for i in matching(label, known)]
    if len(alike) == 1:
        return index[alike[0]]
    near = alike or difflib.get_close_matches(label, index) or known[:3]
    raise InputError(f"there is no {noun} {label!r}: use one such as {', '.join(map(repr, near))}")


@dataclass(frozen=True, eq=False)
class Numbered:
    """Degrees of freedom counted from 1. "3-2" is the difference of two; 0 is the ground."""

    count: int
    noun: str = "degree of freedom"
    coordinates: Array | None = None

    def motion(self, at: Point) -> Weights:
        pair = re.fullmatch(r"\s*(\d{1,9})\s*-\s*(\d{1,9})\s*", at) if isinstance(at, str) else None
        if pair is None or int(pair[1]) == int(pair[2]):
            return [whole_number(at, self.count, self.noun)], [1.0]
        ends = [(int(end), sign) for end, sign in ((pair[1], 1.0), (pair[2], -1.0)) if int(end)]
        return [whole_number(end, self.count, self.noun) for end, _ in ends], [s for _, s in ends]

    def strain(self, at: Point) -> Weights:
        raise InputError(
            "this structure has no strain field: measure the displacement between two points "
            'instead, such as measures = "displacement" with at = "2-1"'
        )

    def section(self, field: str, at: Point) -> Weights:
        """A number does not tell a rotation from a translation, so the user's word is taken."""
        if field != "rotation":
            raise no_field(field)
        if self.noun == "storey":
            raise no_field(field, 'its storeys only sway; use a drift, such as at = "2-1"')
        return self.motion(at)

    def position(self, at: Point) -> Array | None:
        rows = list(self.motion(at)[0])
        return None if self.coordinates is None else self.coordinates[rows].mean(axis=0)

    def locations(self) -> list[Point]:
        return list(range(1, self.count + 1))


@dataclass(frozen=True, eq=False)
class Labelled:
    """One label a row of the mode shapes. A strain gauge's row holds its strain mode shape.

    So can any other quantity's, unless the rows are `freedoms_only`, as those of matrices are.
    """

    labels: tuple[str, ...]
    coordinates: Array | None = None
    freedoms_only: bool = False

    @cached_property
    def _index(self) -> dict[str, int]:
        return {label: row for row, label in enumerate(self.labels)}

    @cached_property
    def _folded(self) -> frozenset[str]:
        return frozenset(folded(label.replace("_", " ")) for label in self.labels)

    @cached_property
    def _nodes(self) -> dict[str, list[str]]:
        """The labels of each numbered node."""
        nodes: dict[str, list[str]] = {}
        for label in self.labels:
            if (found := label_direction(label)) and found.node.isdecimal():
                nodes.setdefault(found.node, []).append(label)
        return nodes

    def has(self, label: str) -> bool:
        return label in self._index or folded(label.replace("_", " ")) in self._folded

    def row(self, at: Point) -> int:
        """Of a label, or of a node that has one degree of freedom only."""
        if (node := place_text(at)) not in self._index and (labels := self._nodes.get(node)):
            if len(labels) > 1:
                raise InputError(f"node {node} has several directions: use {listing(labels)}")
            at = labels[0]
        return label_index(at, self._index, "point")

    def motion(self, at: Point) -> Weights:
        return [self.row(at)], [1.0]

    def strain(self, at: Point) -> Weights:
        if self.freedoms_only:
            raise no_field("strain")
        return self.motion(at)

    def section(self, field: str, at: Point) -> Weights:
        if self.freedoms_only and field != "rotation":
            raise no_field(field)
        label = self.labels[self.row(at)]
        found = label_direction(label)
        if found and found.node.isdecimal() and not (found.turns and field == "rotation"):
            turns = [other for other in self._nodes[found.node] if "R" in other.upper()]
            mend = f"add a row with the {field} of each mode to the shapes, under its own label"
            if field == "rotation":
                mend = (
                    f"use {listing(turns)}"
                    if turns
                    else "export the rotations too, or take the slope between two points as a "
                    'weighted sum of their displacements: { "displacement at A" = 1, ... }'
                )
            is_a = "a rotation" if found.turns else "a translation"
            raise InputError(f'the row "{label}" is {is_a}, so it gives no {field}: {mend}')
        return self.motion(at)

    def position(self, at: Point) -> Array | None:
        if self.coordinates is None:
            return None
        position = self.coordinates[self.motion(at)[0][0]]
        return position if np.isfinite(position).all() else None

    def locations(self) -> list[Point]:
        return list(self.labels)
