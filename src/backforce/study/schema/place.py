"""The [place] table and its candidates."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from backforce.models.geometry import Measure
from backforce.study.schema.base import Count, Location, Name, NonNegative, Positive, Table
from backforce.study.schema.place_sets import Corner, PlaceSet, Stretch
from backforce.study.schema.search import SearchTable
from backforce.study.schema.sweep import flattened

_CASE_TABLES = ("force", "ambient", "structure", "truth")


class Box(Table):
    """The places between two opposite corners, each [x, y, z] in metres."""

    corner: Corner
    opposite: Corner


Exclusion = Location | Stretch | Box


class CandidateTable(Table):
    """One kind of sensor, and where it may go."""

    measures: Measure
    at: PlaceSet
    noise_std: Positive
    assumed_std: Positive | None = None
    price: Positive = 1.0
    at_least: Annotated[int, Field(ge=0)] = 0
    at_most: Annotated[int, Field(ge=0)] | None = None
    spacing: NonNegative = 0.0
    exclude: list[Exclusion] = Field(default_factory=list)
    directions: Name | Annotated[list[Name], Field(min_length=1)] | None = None
    gain_error: float = 0.0
    timing_error: float = 0.0
    offset: float = 0.0
    drift: NonNegative = 0.0
    drift_time: Positive | None = None

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        if self.at_most is not None and self.at_most < self.at_least:
            raise ValueError(f"at_most ({self.at_most}) is below at_least ({self.at_least})")
        return self


class CaseTable(Table):
    """One loading that the layout must serve: the study with other `values` for some keys."""

    name: Name
    weight: Positive = 1.0
    values: dict[str, Any] = Field(default_factory=dict)

    @field_validator("values")
    @classmethod
    def _only_loads_and_structures(cls, values: dict[str, Any]) -> dict[str, Any]:
        for key in flattened(values):
            if key.partition(".")[0].partition("[")[0].strip() not in _CASE_TABLES:
                raise ValueError(
                    f"a load case cannot change {key}: only keys of {', '.join(_CASE_TABLES)}"
                )
        return flattened(values)


class PlaceTable(SearchTable):
    """Which sensors may be chosen, and how many."""

    candidates: list[CandidateTable] = Field(default_factory=list)
    sensors: Count | None = None
    budget: Positive | None = None
    spacing: NonNegative = 0.0
    exclude: list[Exclusion] = Field(default_factory=list)
    lose_one: bool = False
    enumerate: bool | Literal["auto"] = "auto"
    front: Literal["count", "cost", "none"] | None = None
    front_to: Positive | None = None
    tune: bool = False
    cases: list[CaseTable] = Field(default_factory=list)
    over_cases: Literal["mean", "worst"] = "mean"
