"""The [verify] and [simulate] tables."""

from typing import Annotated

from pydantic import Field

from backforce.study.schema.base import CampaignTable, NonNegative, Positive, Table
from backforce.study.schema.nonlinear import VerifyKeys


class VerifyTable(CampaignTable, VerifyKeys):
    realisations: Annotated[int, Field(ge=2)] = 64
    duration: Positive | None = None
    segment: Annotated[int, Field(ge=16, le=2**20)] | None = None
    overlap: Annotated[float, Field(ge=0, le=0.95)] = 0.5
    level: Annotated[float, Field(gt=0, le=0.5)] = 0.001
    settling: NonNegative | None = None
    ambient_scale: NonNegative = 1.0
    analyse_truth: bool = True
    scatter: bool | None = None


class SimulateTable(Table):
    duration: Positive = 10.0
    forces: bool = True
    noise: bool = True
    csv: bool = False
