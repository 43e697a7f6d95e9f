"""The tables of `place` and `tune`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from backforce.study.schema.base import (
    CampaignTable,
    Count,
    Location,
    Measures,
    Name,
    NonNegative,
    Pair,
    Positive,
    Table,
)
from backforce.study.schema.nonlinear import TuneKeys

Bounds = Annotated[list[Positive], Pair]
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


class SearchTable(CampaignTable):
    """What `place` and `tune` share: the objective and Optuna's settings."""

    minimise: Annotated[list[Name], Field(min_length=1)] | None = None
    weights: dict[str, Positive] = Field(default_factory=dict)
    normalise: bool = False
    band: Annotated[list[NonNegative], Pair] | None = None
    robust: Literal["mean", "none"] | Annotated[float, Field(ge=50, le=100)] | None = None
    draws: Annotated[int, Field(ge=2, le=10_000)] = 32
    sampler: Literal["tpe", "random", "qmc", "nsga2"] = "tpe"
    trials: Annotated[int, Field(ge=1, le=100_000)] | None = None
    seconds: Positive | None = None
    stagnation: Count | None = None
    batch: Annotated[int, Field(ge=1, le=16_384)] = 16
    refine: bool = True

    @model_validator(mode="after")
    def _objective_is_sound(self) -> Self:
        if self.band is not None and self.band[0] >= self.band[1]:
            raise ValueError(f"band = {self.band} is empty; give [lowest, highest] in Hz")
        if self.minimise is not None and len(set(self.minimise)) < len(self.minimise):
            raise ValueError("minimise names a quantity twice; use `weights` to count it more")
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


class TuneTable(SearchTable, TuneKeys):
    """Which assumptions of the filter may change, and what judges them."""

    against: Literal["error", "likelihood", "cross-validation"] | None = None
    vary: Annotated[list[Name], Field(min_length=1)] | None = None
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    span: Annotated[float, Field(gt=1, le=1e12)] = 1000.0

    @field_validator("bounds", mode="before")
    @classmethod
    def _names_are_quoted(cls, bounds: Any) -> Any:
        for name, value in bounds.items() if isinstance(bounds, dict) else ():
            if isinstance(value, dict) and value:
                whole = f"{name}.{next(iter(value))}"
                raise ValueError(f'put a name with dots in quotes, as in "{whole}" = [1, 10]')
        return bounds

    @model_validator(mode="after")
    def _bounds_ascend(self) -> Self:
        for name, (low, high) in self.bounds.items():
            if low >= high:
                raise ValueError(f'the bounds of "{name}" are empty; give [lowest, highest]')
        return self
