"""The keys that the searches of `place` and `tune` share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from backforce.study.schema.base import (
    CampaignTable,
    Count,
    Name,
    NonNegative,
    Pair,
    Positive,
)

Bounds = Annotated[list[Positive], Pair]


class SearchTable(CampaignTable):
    """What `place` and `tune` share: the objective and Optuna's settings."""

    minimise: Annotated[list[Name], Field(min_length=1)] | None = None
    weights: dict[str, Positive] = Field(default_factory=dict)
    normalise: bool = False
    over_field: Literal["mean", "worst"] = "mean"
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
