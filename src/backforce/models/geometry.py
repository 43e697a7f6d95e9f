"""Where things are: from a user's location to weights on a structure's degrees of freedom."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.names import matching

Location = int | float | str
Measure = Literal["acceleration", "velocity", "displacement", "strain"]
Weights = tuple[Sequence[int], Sequence[float] | Array]

UNITS: dict[str, str] = {
    "acceleration": "m/s^2",
    "velocity": "m/s",
    "displacement": "m",
    "strain": "m/m",
}


class Geometry(Protocol):
    def motion(self, at: Location) -> Weights:
        """Degrees of freedom and their weights in the displacement, or the force, at a place."""

    def strain(self, at: Location) -> Weights: ...

    def position(self, at: Location) -> Array | None:
        """x, y and z in metres, where they are known."""

    def locations(self) -> list[Location]:
        """Every place that can be listed."""


def unquoted(at: Location) -> str:
    """The end of a mend, for text where a number belongs."""
    return ", without quotes" * isinstance(at, str)


def whole_number(at: Location, count: int, noun: str) -> int:
    """The index from 0 of a location that is counted from 1."""
    if isinstance(at, str | bool) or not 1 <= at <= count or at != int(at):
        raise InputError(
            f"there is no {noun} {at!r}: give a whole number from 1 to {count}{unquoted(at)}"
        )
    return int(at) - 1


def label_index(at: Location, index: dict[str, int], noun: str) -> int:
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

    def motion(self, at: Location) -> Weights:
        pair = re.fullmatch(r"\s*(\d{1,9})\s*-\s*(\d{1,9})\s*", at) if isinstance(at, str) else None
        if pair is None or int(pair[1]) == int(pair[2]):
            return [whole_number(at, self.count, self.noun)], [1.0]
        ends = [(int(end), sign) for end, sign in ((pair[1], 1.0), (pair[2], -1.0)) if int(end)]
        return [whole_number(end, self.count, self.noun) for end, _ in ends], [s for _, s in ends]

    def strain(self, at: Location) -> Weights:
        raise InputError(
            "this structure has no strain field: measure the displacement between two points "
            'instead, such as measures = "displacement" with at = "2-1"'
        )

    def position(self, at: Location) -> Array | None:
        rows = list(self.motion(at)[0])
        return None if self.coordinates is None else self.coordinates[rows].mean(axis=0)

    def locations(self) -> list[Location]:
        return list(range(1, self.count + 1))


@dataclass(frozen=True, eq=False)
class Labelled:
    """One label a row of the mode shapes. A strain gauge's row holds its strain mode shape."""

    labels: tuple[str, ...]
    coordinates: Array | None = None

    @cached_property
    def _index(self) -> dict[str, int]:
        return {label: row for row, label in enumerate(self.labels)}

    def motion(self, at: Location) -> Weights:
        return [label_index(at, self._index, "point")], [1.0]

    def strain(self, at: Location) -> Weights:
        return self.motion(at)

    def position(self, at: Location) -> Array | None:
        if self.coordinates is None:
            return None
        position = self.coordinates[self.motion(at)[0][0]]
        return position if np.isfinite(position).all() else None

    def locations(self) -> list[Location]:
        return list(self.labels)
