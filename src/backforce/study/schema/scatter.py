"""The [scatter] table, of an uncertain model."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from backforce.study.schema.base import Table

Fraction = Annotated[float, Field(ge=0, le=1)]
SCATTER_KEYS = ("frequencies", "damping", "shapes", "masses", "stiffnesses")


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
