"""The [tune] table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from backforce.study.schema.base import (
    Name,
)
from backforce.study.schema.nonlinear import TuneKeys
from backforce.study.schema.search import Bounds, SearchTable


class TuneTable(SearchTable, TuneKeys):
    """Which assumptions of the filter may change, and what judges them."""

    against: Literal["error", "likelihood", "cross-validation", "reference"] | None = None
    vary: Annotated[list[Name], Field(min_length=1)] | None = None
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    span: Annotated[float, Field(gt=1, le=1e12)] = 1000.0
    starts: Annotated[int, Field(ge=1, le=4096)] = 2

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
