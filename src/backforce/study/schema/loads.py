"""The [[force]], [[ambient]], [[sensor]] and [[target]] tables."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from backforce.study.schema.base import (
    InputFile,
    Location,
    Matrix,
    Measures,
    Name,
    NonNegative,
    Positive,
    Table,
)
from backforce.study.schema.records import Column, ReferenceKeys, SensorChannelKeys

TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".dat")
Levels = NonNegative | list[NonNegative]


def _is_table(text: object) -> bool:
    return str(text).strip().lower().endswith(TABLE_SUFFIXES)


def _formula(text: str) -> str:
    if _is_table(text):
        raise ValueError("this names a table file")
    return text


# A formula, a table file, or the rows [hertz, PSD] of a table.
Psd = Annotated[
    Annotated[str, AfterValidator(_formula)] | Matrix | InputFile, Field(union_mode="left_to_right")
]


class WhiteTable(Table):
    type: Literal["white"]
    std: Positive


class SineTable(Table):
    type: Literal["sine"]
    amplitude: float
    frequency: Positive
    phase: float = 0.0


class PulseTable(Table):
    type: Literal["pulse"]
    amplitude: float
    start: NonNegative
    duration: Positive
    shape: Literal["triangle", "half-sine", "rectangle"] = "triangle"


class PsdTable(Table):
    type: Literal["psd"]
    psd: Psd


class RandomWalkTable(Table):
    type: Literal["random-walk"]
    std: Positive


class MaternTable(Table):
    type: Literal["matern"]
    std: Positive
    length: Positive
    smoothness: float = 1.5


SignalTable = Annotated[WhiteTable | SineTable | PulseTable | PsdTable, Field(discriminator="type")]
PriorTable = Annotated[WhiteTable | RandomWalkTable | MaternTable, Field(discriminator="type")]


class ForceTable(ReferenceKeys):
    name: Name
    at: Location
    signal: SignalTable | None = None
    prior: PriorTable | None = None
    known: bool = False
    column: Column | None = None

    @model_validator(mode="after")
    def _known_or_not(self) -> Self:
        if self.known and (given := self.given("prior", "reference")):
            raise ValueError(f"a known force is measured, not estimated; remove its {given[0]}")
        if self.column is not None and not self.known:
            raise ValueError(
                "only a known force is read from a column; set known = true, "
                "or name the column as its reference to score the estimate against"
            )
        return self


class AmbientTable(Table):
    name: Name | None = None
    at: Annotated[list[Location], Field(min_length=1)] | Location | None = None
    std: Levels | None = None
    psd: Psd | None = None
    covariance: Matrix | InputFile | None = None
    noise: InputFile | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] | Matrix | InputFile | None = None
    assumed_std: Levels | None = None
    shaping_order: Annotated[int, Field(ge=0, le=32)] = 0

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if len(self.given("std", "psd", "covariance", "noise")) != 1:
            raise ValueError(
                "give exactly one of std (white), psd (coloured), covariance and noise"
            )
        if self.noise is not None and self.at is not None:
            raise ValueError("a noise result brings its own places; remove at")
        if self.noise is None and self.at is None:
            raise ValueError('say where the loads act, with at = [...] or at = "modes"')
        return self


class SensorTable(SensorChannelKeys):
    name: Name
    measures: Measures
    at: Location
    noise_std: NonNegative | None = None
    noise_psd: Psd | None = None
    assumed_std: Positive | None = None


class TargetTable(ReferenceKeys):
    name: Name
    measures: Measures
    at: Location
