"""The error of a field, which is a set of targets: its mean, and its worst point."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.models.problem import Channel, Problem

_MOST_LISTED = 48


class FieldError(NamedTuple):
    """The error of a set of targets, from `ErrorAnalysis.by_field`.

    Attributes
    ----------
    targets
        How many targets the field has.
    unit
        Their SI unit. The variances are in its square.
    mean_variance
        The mean of their error variances.
    worst_variance
        The largest of them.
    worst
        The name of the target that has it.
    """

    targets: int
    unit: str
    mean_variance: float
    worst_variance: float
    worst: str


def field_members(problem: Problem, quantities: Sequence[Channel]) -> dict[str, list[int]]:
    """Which of some quantities belong to each field."""
    field_of = {target.name: target.field for target in problem.targets}
    members: dict[str, list[int]] = {}
    for i, quantity in enumerate(quantities):
        if quantity.kind == "target" and (field := field_of[quantity.name]):
            members.setdefault(field, []).append(i)
    return members


def listed_quantities(
    count: int, selected: Iterable[int], fields: Iterable[list[int]]
) -> list[int]:
    """The places of those that a table lists: the selected ones, and a few that are in no field."""
    lone = set(range(count)).difference(*fields)
    return sorted({*selected, *(lone if len(lone) <= _MOST_LISTED else ())})


def field_errors(
    problem: Problem, quantities: Sequence[Channel], variances: Array
) -> dict[str, FieldError]:
    errors = {}
    for field, rows in field_members(problem, quantities).items():
        own = variances[rows]
        worst = quantities[rows[np.argmax(own)]]
        errors[field] = FieldError(
            len(rows), worst.unit, float(own.mean()), float(own.max()), worst.name
        )
    return errors
