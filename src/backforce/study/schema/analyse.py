"""The [analyse] table."""

from typing import Annotated, Literal

from pydantic import Field

from backforce.study.schema.base import CampaignTable, NonNegative, Pair


class AnalyseTable(CampaignTable):
    frequencies: Annotated[int, Field(ge=16, le=10**6)] = 2048
    lags: Annotated[int, Field(ge=2, le=10**6)] = 256
    band: Annotated[list[NonNegative], Pair] | None = None
    states: bool | None = None
    detail: Literal["totals", "full"] | None = None
