"""The `fatigue` key of a target."""

from typing import Literal

from backforce.study.schema.base import Positive, Table


class FatigueTable(Table):
    slope: Positive
    strength: Positive | None = None
    cycles: Positive = 2e6
    second_slope: Positive | None = None
    knee: Positive = 1e7
    residue: Literal["half", "repeat"] = "half"
