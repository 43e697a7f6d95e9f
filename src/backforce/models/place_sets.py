"""Sets of places, chosen by a list, a pattern or a region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from backforce.checks import finite, listed, location, text, vector, whole
from backforce.errors import InputError
from backforce.models.geometry import (
    Geometry,
    Labelled,
    Location,
    is_pattern,
    labels_matching,
)
from backforce.models.places import position
from backforce.names import listing
from backforce.weighted_sum import SET_KEYS, WeightedSum, place_text

_MOST_PLACES = 1_000_000
_STEP_KEYS = {"from", "to", "step"}


def select_places(structure: Any, at: Any) -> list[Location]:
    """The places of a structure that a list, a pattern or a region stands for.

    Parameters
    ----------
    structure
        Any structure.
    at
        One place, "all", a pattern of labels such as "*Z" (`*` is any text and `?` one letter), a
        table, or a list of any of these. The table {"from": 1, "to": 9, "step": 2} counts places
        off. Otherwise a table keeps the places that match its "pattern" and lie in the box between
        its "corner" and "opposite" (each [x, y, z] in m), and of those one in "every". Either may
        hold "each", a place or a weighted sum in which `*` stands for each place chosen, or for
        what the pattern's one `*` matched.

    Returns
    -------
    list
        The places, in the order given and then in the structure's.
    """
    return [place for entry in listed(at) for place in _selected(structure.geometry, entry)]


def is_set(structure: Any, at: Any) -> bool:
    """Whether `at` chooses a set of places, and does not name a single one."""
    if isinstance(at, Mapping):
        return not SET_KEYS.isdisjoint(at)
    if not isinstance(at, str):
        return np.ndim(np.asarray(at, object)) > 0
    return _chooses(structure.geometry, at)


def _chooses(geometry: Geometry, at: str) -> bool:
    if not isinstance(geometry, Labelled):
        return at == "all"
    return (at == "all" or (is_pattern(at) and "over " not in at.lower())) and not geometry.has(at)


def _selected(geometry: Geometry, at: Any) -> list[Location]:
    if isinstance(at, str) and _chooses(geometry, at):
        return [*geometry.locations()] if at == "all" else _from_table(geometry, {"pattern": at})
    if isinstance(at, Mapping) and not SET_KEYS.isdisjoint(at):
        return _from_table(geometry, {key: value for key, value in at.items() if value is not None})
    return [location("each place", at)]


def _from_table(geometry: Geometry, table: dict[str, Any]) -> list[Location]:
    stepped = not _STEP_KEYS.isdisjoint(table)
    allowed = {*_STEP_KEYS, "each"} if stepped else SET_KEYS - _STEP_KEYS
    if strangers := [str(key) for key in table if key not in allowed]:
        raise InputError(
            f"this set of places cannot have {listing(strangers)}: "
            f"its keys are {', '.join(sorted(allowed))}"
        )
    chosen = _steps(table) if stepped else _region(geometry, table)
    if "each" not in table:
        return [*chosen]
    each = location("each", table["each"])
    if not any("*" in str(key) for key in (each if isinstance(each, Mapping) else [each])):
        raise InputError('`each` needs a * to stand for each place, as in each = "*Z"')
    if isinstance(each, Mapping):
        return [
            WeightedSum((key.replace("*", star), weight) for key, weight in each.items())
            for star in chosen.values()
        ]
    return [str(each).replace("*", star) for star in chosen.values()]


def _steps(table: dict[str, Any]) -> dict[Any, str]:
    """Each place, with what a * stands for."""
    if "from" not in table or "to" not in table:
        raise InputError("give both ends of the places, as in { from = 1, to = 9 }")
    start, stop = finite("from", table["from"]), finite("to", table["to"])
    if "step" not in table and (start % 1 or stop % 1):
        raise InputError(
            f"say how far apart the places are, as in step = {(stop - start) / 10 or 1:.2g}"
        )
    step = finite("step", table.get("step", 1))
    if step <= 0 or stop < start:
        raise InputError("places are counted upwards: `to` lies after `from`, and step is positive")
    steps = (stop - start) / step
    if steps > _MOST_PLACES:
        raise InputError(f"that is {steps:.3g} places, and the limit is a million; raise step")
    places = [start + n * step for n in range(int(steps + 1e-9) + 1)]
    places = [float(f"{x:.12g}") if isinstance(x, float) else x for x in places]
    return {place: place_text(place) for place in places}


def _region(geometry: Geometry, table: dict[str, Any]) -> dict[Any, str]:
    chosen: dict[Any, str] = {place: place_text(place) for place in geometry.locations()}
    if "pattern" in table:
        if not isinstance(geometry, Labelled):
            raise InputError(
                "a pattern needs labels, and this structure's places are numbers: "
                "write { from = 1, to = 9, step = 2 }"
            )
        chosen = labels_matching(text("pattern", table["pattern"]), geometry.labels)
    if "corner" in table or "opposite" in table:
        corners = [table.get("corner"), table.get("opposite")]
        chosen = {at: star for at, star in chosen.items() if in_box(geometry, at, *corners)}
        if not chosen:
            raise InputError("no place lies between these corners: check them, in metres")
    return dict(list(chosen.items())[:: whole("every", table.get("every", 1), 1)])


def in_box(geometry: Geometry, at: Location, corner: Any, opposite: Any) -> bool:
    """Whether a place lies between two opposite corners, each [x, y, z] in metres."""
    if any(np.shape(end) != (3,) for end in (corner, opposite)):
        raise InputError("a box needs both corner and opposite, each as [x, y, z] in metres")
    low, high = np.sort([vector("corner", corner), vector("opposite", opposite)], axis=0)
    where, slack = known_position(geometry, at), 1e-9 * abs(high - low).max()
    return bool(((low - slack <= where) & (where <= high + slack)).all())


def known_position(geometry: Geometry, at: Any) -> np.ndarray:
    """x, y and z in metres, or a refusal that says how to supply them."""
    found = position(geometry, at)
    if found is None:
        raise InputError(
            f"the position of {str(at)!r} is not known: give the structure a coordinates_file "
            "(or a chain its heights), and use points of it"
        )
    return found
