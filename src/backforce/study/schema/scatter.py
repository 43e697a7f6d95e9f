"""The [scatter] table, of an uncertain model."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from backforce.study.schema.base import NonNegative, Positive, Table

Fraction = Annotated[float, Field(ge=0, le=1)]
SCATTER_KEYS = ("frequencies", "damping", "shapes", "masses", "stiffnesses")
SENSOR_SCATTER_KEYS = ("gain", "timing", "offset", "drift")


class ScatterTable(Table):
    """Standard deviations of the true structure about [truth] or [structure], and of sensors."""

    members: Annotated[int, Field(ge=2, le=10**7)] = 200
    frequencies: Fraction = 0.0
    damping: Fraction = 0.0
    shapes: Fraction = 0.0
    masses: Fraction = 0.0
    stiffnesses: Fraction = 0.0
    gain: Fraction = 0.0
    timing: NonNegative = 0.0
    offset: dict[str, NonNegative] | None = None
    drift: dict[str, NonNegative] | None = None
    drift_time: Positive | None = None

    @model_validator(mode="after")
    def _something_is_uncertain(self) -> Self:
        keys = (*SCATTER_KEYS, *SENSOR_SCATTER_KEYS)
        values = [getattr(self, key) for key in keys]
        if not any(any(v.values()) if isinstance(v, dict) else v for v in values):
            raise ValueError(f"give the scatter of at least one of {', '.join(keys)}")
        return self
