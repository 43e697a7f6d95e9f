"""The [sweep] table: one study, run for lists of values of any of its keys."""

import math
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from backforce.study.schema.base import CampaignTable

_MOST_CASES = 10_000


class SweepTable(CampaignTable):
    """`values` maps dotted keys to lists; "all" tries every combination, "paired" goes in step."""

    values: dict[str, list[Any]]
    combine: Literal["all", "paired"] = "all"

    @model_validator(mode="before")
    @classmethod
    def _lists_are_under_values(cls, table: Any) -> Any:
        if isinstance(table, dict) and "values" not in table:
            raise ValueError("list the values under [sweep.values], such as ambient.std = [1, 2]")
        return table

    @field_validator("values", mode="before")
    @classmethod
    def _join_dotted_keys(cls, values: Any) -> Any:
        """TOML reads an unquoted dotted key as nested tables."""
        if not isinstance(values, dict):
            return values
        for key, options in flattened(values).items():
            if not (isinstance(options, list) and options):
                raise ValueError(f"give {key} a list of one or more values, such as [1, 2]")
        return flattened(values)

    @model_validator(mode="after")
    def _cases_can_be_listed(self) -> Self:
        lengths = {key: len(values) for key, values in self.values.items()}
        if any(key.partition(".")[0].strip() == "sweep" for key in lengths):
            raise ValueError("a sweep cannot vary its own keys; remove them from values")
        if self.combine == "paired" and len(set(lengths.values())) > 1:
            counts = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise ValueError(f"paired lists must be equally long, but {counts}")
        cases = (math.prod if self.combine == "all" else max)([1, *lengths.values()])
        if cases > _MOST_CASES:
            raise ValueError(
                f"that is {cases:,} cases, and the most is {_MOST_CASES:,}; shorten the lists, or "
                'go through them in step with combine = "paired"'
            )
        return self


def flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat.update(flattened(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat
