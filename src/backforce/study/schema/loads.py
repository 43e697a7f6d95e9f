"""The [[force]] and [[target]] tables."""

from typing import Literal, Self

from pydantic import model_validator

from backforce.models.geometry import Measure
from backforce.study.schema.base import Location, Name, Positive, Table
from backforce.study.schema.fatigue import FatigueTable
from backforce.study.schema.place_sets import PlaceSet
from backforce.study.schema.records import Column, ReferenceKeys
from backforce.study.schema.signals import PriorTable, SignalTable


class RouteTable(Table):
    through: PlaceSet
    speed: Positive | None = None
    start: float = 0.0
    times: list[float] | None = None


class ForceTable(ReferenceKeys):
    name: Name
    at: Location | None = None
    route: RouteTable | None = None
    kind: Literal["force", "moment"] = "force"
    signal: SignalTable | None = None
    prior: PriorTable | None = None
    known: bool = False
    column: Column | None = None

    @model_validator(mode="after")
    def _known_or_not(self) -> Self:
        if len(self.given("at", "route")) != 1:
            raise ValueError("say where it acts: give at, or else the route of a force that moves")
        if self.known and (given := self.given("prior", "reference")):
            raise ValueError(f"a known force is measured, not estimated; remove its {given[0]}")
        if self.column is not None and not self.known:
            raise ValueError(
                "only a known force is read from a column; set known = true, "
                "or name the column as its reference to score the estimate against"
            )
        return self


class TargetTable(ReferenceKeys):
    name: Name
    measures: Measure
    at: PlaceSet
    fatigue: FatigueTable | None = None
