"""How the acceleration a of its base shakes a structure: M q̈ + C q̇ + K q = −M r a.

q is relative to the base, and r is the influence vector: how far each degree of freedom moves
when the whole structure shifts by one metre.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.checks import vector
from backforce.errors import InputError
from backforce.models.geometry import AXES, Geometry, Labelled, label_direction


@dataclass(frozen=True, eq=False)
class Shaking:
    """The base's motion in one direction.

    `participation` is Φᵀ M r of the modes kept. `influence` is r, with NaN where it is not known,
    or None if every point of the structure moves along with the base. `remainder` gives the static
    deflection of the dropped modes under M r.
    """

    participation: Array
    influence: Array | None = None
    remainder: Callable[[], Array] | None = None

    def in_basis(self, transform: Array) -> "Shaking":
        """For the shapes Φ T, which must still add up to the same part of r."""
        return replace(self, participation=np.linalg.solve(transform, self.participation))


def by_direction(
    name: str, given: Any, count: int, noun: str, one_for_all: bool = True
) -> dict[str, Array]:
    """`count` numbers for a model's only direction, "", or for each of "X", "Y" and "Z"."""
    if given is None:
        return {}
    found = {}
    for key, values in (given if isinstance(given, Mapping) else {"": given}).items():
        if (axis := str(key).upper()) not in ("", *AXES):
            raise InputError(f'{name} has the direction "{key}": use X, Y or Z')
        numbers = vector(name, values)
        fits = numbers.shape == (count,) or (not numbers.ndim and (one_for_all or count == 1))
        if not fits or not np.isfinite(numbers).all():
            raise InputError(
                f"{name} has {numbers.size} values: give {count} finite ones, one for each {noun}"
            )
        found[axis] = np.broadcast_to(numbers, count)
    return found


def influence_of_labels(geometry: Geometry) -> dict[str, Array]:
    """r for each direction in which a label such as "21X" moves; NaN for labels that name none."""
    if not isinstance(geometry, Labelled):
        return {}
    found = [label_direction(label) for label in geometry.labels]
    axes = {each.axis for each in found if each and not each.turns}
    return {
        axis: np.array(
            [d.sign * (d.axis == axis and not d.turns) if d else np.nan for d in found], float
        )
        for axis in sorted(axes)
    }


def influence_of_points(geometry: Geometry, axes: list[str], given: Any) -> dict[str, Array]:
    """r at the points of a modal model, for each direction that has participation factors."""
    count = len(geometry.locations())
    stated = by_direction("influence", given, count, "point")
    if stated.keys() - axes:
        raise InputError("give `participation` factors for each direction of the influence")
    labelled = influence_of_labels(geometry) if axes else {}
    some = next(iter(labelled.values()), np.full(count, np.nan))
    # Factors for no named direction say nothing of points that move in several.
    only = np.nan_to_num(some, nan=1.0) if len(labelled) < 2 else np.full(count, np.nan)
    # A point whose label names one direction does not move along another.
    return {axis: labelled.get(axis, 0 * some) if axis else only for axis in axes} | stated


def shaking_along(ground: Mapping[str, Shaking], direction: str) -> Shaking:
    """A model that knows one direction takes plain "ground" for it."""
    if direction in ground:
        return ground[direction]
    if not direction and len(ground) == 1:
        return next(iter(ground.values()))
    if not ground:
        raise InputError(
            "this model does not say how the ground shakes it: give a modal model its "
            "`participation` factors, and matrices their `influence` vector (1 if every degree "
            'of freedom moves along with the ground) or labels such as "21X"'
        )
    choices = " or ".join(f'"{f"ground {axis}".strip()}"' for axis in ground)
    wanted = f"has no ground motion along {direction}" if direction else "has several directions"
    raise InputError(f"this model {wanted}: write {choices}")
