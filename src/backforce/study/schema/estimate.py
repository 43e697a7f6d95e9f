"""The tables of `estimate` and `noise`."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from backforce.models.geometry import Measure
from backforce.study.schema.base import (
    InputFile,
    Location,
    Name,
    NonNegative,
    Pair,
    Positive,
    Table,
)
from backforce.study.schema.records import Files, SensorChannelKeys, TimeSpan


class CalibrationTable(Table):
    """What `tune` against a reference writes for one force or target."""

    source: str = ""
    filter_std: Positive | None = None
    frequencies: list[Positive]
    gains: list[NonNegative]


class EstimateTable(Table):
    noise: InputFile | None = None
    initial_variance: NonNegative | None = None
    smooth: bool = False
    states: bool | None = None
    cross_validate: bool | None = None
    csv: bool = False
    bands: Literal["filter", "scatter", "misfit"] | None = None
    calibration: dict[str, CalibrationTable] = Field(default_factory=dict)
    suspects: bool = True

    @field_validator("bands", mode="before")
    @classmethod
    def _calibrated_is_no_choice(cls, bands: Any) -> Any:
        if bands == "calibrated":
            raise ValueError(
                "bands are calibrated wherever estimate.calibration has a table, which `backforce "
                'tune` writes with tune.against = "reference"; remove this key'
            )
        return bands


class AmbientSensor(SensorChannelKeys):
    """A sensor that takes part in the ambient test only."""

    name: Name
    measures: Measure
    at: Location
    noise_std: Positive


class NoiseTable(TimeSpan):
    file: Files | None = None
    sensor: list[AmbientSensor] = Field(default_factory=list)
    at: Annotated[list[Location], Field(min_length=1)] | Literal["modes"] | None = None
    segment: Annotated[int, Field(ge=16, le=2**20)] | None = None
    band: Annotated[list[NonNegative], Pair] | None = None
    max_condition: Annotated[float, Field(ge=1)] | None = None
