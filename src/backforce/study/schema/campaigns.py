"""The tables of `analyse` and `verify`, and of an uncertain model."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from backforce.study.schema.base import CampaignTable, NonNegative, Pair, Positive, Table
from backforce.study.schema.nonlinear import VerifyKeys

Fraction = Annotated[float, Field(ge=0, le=1)]
SCATTER_KEYS = ("frequencies", "damping", "shapes", "masses", "stiffnesses")


class AnalyseTable(CampaignTable):
    frequencies: Annotated[int, Field(ge=16, le=10**6)] = 2048
    lags: Annotated[int, Field(ge=2, le=10**6)] = 256
    band: Annotated[list[NonNegative], Pair] | None = None
    states: bool | None = None


class VerifyTable(CampaignTable, VerifyKeys):
    realisations: Annotated[int, Field(ge=2)] = 64
    duration: Positive | None = None
    segment: Annotated[int, Field(ge=16, le=2**20)] | None = None
    overlap: Annotated[float, Field(ge=0, le=0.95)] = 0.5
    level: Annotated[float, Field(gt=0, le=0.5)] = 0.001
    settling: NonNegative | None = None
    ambient_scale: NonNegative = 1.0
    analyse_truth: bool = True


class ScatterTable(Table):
    """Relative standard deviations of the true structure about [truth], or else [structure]."""

    members: Annotated[int, Field(ge=2, le=10**7)] = 200
    frequencies: Fraction = 0.0
    damping: Fraction = 0.0
    shapes: Fraction = 0.0
    masses: Fraction = 0.0
    stiffnesses: Fraction = 0.0

    @model_validator(mode="after")
    def _something_is_uncertain(self) -> Self:
        if not any(getattr(self, key) for key in SCATTER_KEYS):
            raise ValueError(f"give the scatter of at least one of {', '.join(SCATTER_KEYS)}")
        return self
