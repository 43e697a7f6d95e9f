"""The [place] table and its candidates."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from backforce.study.schema.base import (
    Count,
    Location,
    Measures,
    NonNegative,
    Positive,
    Table,
)
from backforce.study.schema.search import SearchTable

Point = Annotated[list[float], Field(min_length=3, max_length=3)]


class Stretch(Table):
    """The places from one to another, both included."""

    start: int | float = Field(alias="from")
    to: int | float

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.to < self.start:
            raise ValueError(f"`to` ({self.to}) lies before `from` ({self.start}); swap them")
        return self


class Steps(Stretch):
    """Evenly spaced places."""

    step: Annotated[int, Field(gt=0)] | Positive = 1


class Box(Table):
    """The places between two opposite corners, each [x, y, z] in metres."""

    corner: Point
    opposite: Point


class CandidateTable(Table):
    """One kind of sensor, and where it may go."""

    measures: Measures
    at: Annotated[list[Location], Field(min_length=1)] | Steps | Location
    noise_std: Positive
    assumed_std: Positive | None = None
    price: Positive = 1.0
    at_least: Annotated[int, Field(ge=0)] = 0
    at_most: Annotated[int, Field(ge=0)] | None = None
    spacing: NonNegative = 0.0
    exclude: list[Location | Stretch | Box] = Field(default_factory=list)

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        if self.at_most is not None and self.at_most < self.at_least:
            raise ValueError(f"at_most ({self.at_most}) is below at_least ({self.at_least})")
        return self


class PlaceTable(SearchTable):
    """Which sensors may be chosen, and how many."""

    candidates: list[CandidateTable] = Field(default_factory=list)
    sensors: Count | None = None
    budget: Positive | None = None
    spacing: NonNegative = 0.0
    exclude: list[Location | Stretch | Box] = Field(default_factory=list)
    lose_one: bool = False
    enumerate: bool | Literal["auto"] = "auto"
    front: Literal["count", "cost", "none"] | None = None
    front_to: Positive | None = None
    tune: bool = False
