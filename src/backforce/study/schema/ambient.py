"""The [[ambient]] tables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from backforce.study.schema.base import (
    InputFile,
    Matrix,
    Name,
    NonNegative,
    Table,
)
from backforce.study.schema.place_sets import PlaceSet
from backforce.study.schema.signals import (
    Psd,
)

Levels = NonNegative | list[NonNegative]


class AmbientTable(Table):
    name: Name | None = None
    at: PlaceSet | None = None
    std: Levels | None = None
    psd: Psd | None = None
    covariance: Matrix | InputFile | None = None
    noise: InputFile | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] | Matrix | InputFile | None = None
    coherence: str | None = None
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
