"""The [sweep] table: one study, run for lists of values of any of its keys."""

from typing import Any, Literal

from pydantic import field_validator

from backforce.study.schema.base import Table


class SweepTable(Table):
    """`values` maps dotted keys to lists; "all" tries every combination, "paired" goes in step."""

    values: dict[str, list[Any]]
    combine: Literal["all", "paired"] = "all"

    @field_validator("values", mode="before")
    @classmethod
    def _join_dotted_keys(cls, values: Any) -> Any:
        """TOML reads an unquoted dotted key as nested tables."""
        return _flattened(values) if isinstance(values, dict) else values


def _flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat.update(_flattened(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat
