"""Sets of places: by a list, a pattern, steps or a region."""

from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from backforce.study.schema.base import Count, Location, Name, Positive, Table, Weights
from backforce.weighted_sum import SET_KEYS

Corner = Annotated[list[float], Field(min_length=3, max_length=3)]


class Stretch(Table):
    """The places from one to another, both included."""

    start: int | float = Field(alias="from")
    to: int | float

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.to < self.start:
            raise ValueError(f"`to` ({self.to}) lies before `from` ({self.start}); swap them")
        return self


class Steps(Stretch):
    """Evenly spaced places."""

    step: Annotated[int, Field(gt=0)] | Positive = 1
    each: Name | Weights | None = None


class Region(Table):
    """The places that match a pattern and lie between two opposite corners, in metres."""

    pattern: Name | None = None
    corner: Corner | None = None
    opposite: Corner | None = None
    every: Count = 1
    each: Name | Weights | None = None


def _form(value: Any) -> str:
    keys = value.keys() if isinstance(value, dict) else ()
    if isinstance(value, Steps) or any(key in ("from", "to", "step") for key in keys):
        return "<steps>"
    return "<region>" if isinstance(value, Region) or not SET_KEYS.isdisjoint(keys) else "<one>"


def _form_or_list(value: Any) -> str:
    return "<list>" if isinstance(value, list) else _form(value)


_Entry = (
    Annotated[Steps, Tag("<steps>")]
    | Annotated[Region, Tag("<region>")]
    | Annotated[Location, Tag("<one>")]
)
_Entries = Annotated[
    list[Annotated[_Entry, Discriminator(_form)]], Field(min_length=1), Tag("<list>")
]
PlaceSet = Annotated[_Entry | _Entries, Discriminator(_form_or_list)]


def as_written(at: Any) -> Any:
    """A checked set of places in the plain form that `select_places` takes."""
    if isinstance(at, list):
        return [as_written(entry) for entry in at]
    if isinstance(at, Table):
        return at.model_dump(by_alias=True, exclude_unset=True, warnings=False)
    return at
