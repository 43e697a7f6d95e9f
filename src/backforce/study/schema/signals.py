"""The tables of signals and priors, and the forms of a PSD."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from backforce.study.schema.base import (
    Count,
    InputFile,
    Matrix,
    NonNegative,
    Positive,
    Table,
)

TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".dat")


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


class ConstantTable(Table):
    type: Literal["constant"]
    value: float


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


class ResonantTable(Table):
    type: Literal["resonant"]
    std: Positive
    frequency: Positive
    damping: Positive = 0.05


class PeriodicTable(Table):
    type: Literal["periodic"]
    std: Positive
    frequency: Positive
    harmonics: Count | list[NonNegative] = 3
    length: Positive | None = None


class PsdPriorTable(Table):
    type: Literal["psd"]
    psd: Psd
    std: Positive | None = None
    order: Annotated[int, Field(ge=1, le=32)] = 12


SignalTable = Annotated[
    WhiteTable | SineTable | PulseTable | PsdTable | ConstantTable, Field(discriminator="type")
]
PriorTable = Annotated[
    WhiteTable | RandomWalkTable | MaternTable | ResonantTable | PeriodicTable | PsdPriorTable,
    Field(discriminator="type"),
]
