"""What the sensors' known errors of gain, timing, offset and drift add to a variance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.names import in_words

_FIELDS = {"gain": "gain_error", "timing": "timing_error", "offset": "offset", "drift": "drift"}


def error_kinds(sensor: Sensor) -> list[str]:
    return [kind for kind, field in _FIELDS.items() if getattr(sensor, field)]


def added_by_sensor_errors(
    problem: Problem, variance: Callable[[Problem], Array], name: str | None
) -> dict[str, Array]:
    """The `variance` with perfect sensors, under "none", and what each kind of error adds."""
    counted = [sensor for sensor in problem.sensors if name in (None, sensor.name)]
    if name is not None and not counted:
        names = in_words([sensor.name for sensor in problem.sensors])
        raise InputError(f"there is no sensor {name!r}: choose from {names}")

    def with_only(kind: str | None) -> Array:
        sensors = [_keeping(s, kind if s in counted else None) for s in problem.sensors]
        return variance(replace(problem, sensors=sensors))

    perfect = with_only(None)
    kinds = [kind for kind in _FIELDS if any(kind in error_kinds(sensor) for sensor in counted)]
    with np.errstate(invalid="ignore"):
        return {"none": perfect, **{kind: with_only(kind) - perfect for kind in kinds}}


def _keeping(sensor: Sensor, kept: str | None) -> Sensor:
    dropped = {_FIELDS[kind]: 0.0 for kind in error_kinds(sensor) if kind != kept}
    return replace(sensor, **dropped)  # type: ignore[arg-type]
