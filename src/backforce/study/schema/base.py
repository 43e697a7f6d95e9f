"""What every table of a study file is made of."""

import difflib
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from backforce.weighted_sum import SET_KEYS, WeightedSum


def closest(word: str, known: Iterable[str]) -> str | None:
    """The choice that `word` misspells, or else one that it abbreviates."""
    choices = {choice.lower(): choice for choice in known}
    typed = unicodedata.normalize("NFKC", word[:200]).lower()
    close = difflib.get_close_matches(typed, choices, n=1)
    close += [choice for choice in choices if len(typed) > 2 and typed in choice]
    return choices[close[0]] if close else None


def nearest(word: str, known: Iterable[str]) -> str:
    """The mend for a word that is not one of `known`."""
    choices = list(known)
    close = closest(word, choices)
    return f"did you mean {close}?" if close else f"choose from {', '.join(choices)}"


class Table(BaseModel):
    """A TOML table: no unknown keys, no silent conversions, no NaN or infinity."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        if unknown := [key for key in table if key not in fields]:
            details = {"keys": unknown, "known": list(fields)}
            raise PydanticCustomError("unknown_key", "unknown keys: {keys}", details)
        return {key: _as_count(value, fields[key].annotation) for key, value in table.items()}

    def given(self, *keys: str) -> list[str]:
        """Those of these keys that have a value."""
        return [key for key in keys if getattr(self, key, None) is not None]


def _as_count(value: Any, annotation: Any) -> Any:
    """People write a million realisations as 1e6."""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    if is_whole and _admits(annotation, int) and not _admits(annotation, float):
        return int(value)
    return value


def _admits(annotation: Any, kind: type) -> bool:
    return annotation is kind or any(_admits(member, kind) for member in get_args(annotation))


def _beside_study(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value) or "\0" in str(value):
        raise ValueError('expected a file name in quotes, such as "modes.csv"')
    folder = (info.context or {}).get("folder", Path.cwd())
    if re.search(r"[\b\t\n\f\r]", str(value)):  # TOML has read the \t of "data\test.csv" as a tab.
        raise ValueError("a backslash in quotes starts an escape; write / between folders")
    return Path(os.path.realpath(Path(folder) / os.path.expanduser(str(value).replace("\\", "/"))))


def _legible(name: str) -> str:
    if name.isspace() or re.search(r"[\0-\x1f\x7f]", name):
        raise ValueError("write a name of visible characters, on one line")
    return name


def _rectangular(rows: list[list[float]]) -> list[list[float]]:
    if len({len(row) for row in rows}) != 1:
        raise ValueError("a matrix is a list of rows of equal length, such as [[1, 0], [0, 1]]")
    return rows


def _weights(table: Any) -> Any:
    """TOML reads the key of { 0.5 = 1 } as two keys, one within the other."""
    if not isinstance(table, dict) or not SET_KEYS.isdisjoint(table):
        raise PydanticCustomError("not_weights", "one place is needed here, not a set of them")
    weights: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            weights |= {f"{key}.{decimals}": weight for decimals, weight in value.items()}
        else:
            weights[str(key)] = value
    return weights


def _summed(weights: dict[str, float]) -> WeightedSum:
    if not any(weights.values()):
        raise ValueError('give a place a weight other than 0, as in { "21Z" = 0.5, "22Z" = 0.5 }')
    return WeightedSum(weights)


# Every key that names a file has this type, so that all of a study's files can be found.
InputFile = Annotated[Path, BeforeValidator(_beside_study)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_legible)]
Weights = Annotated[dict[str, float], BeforeValidator(_weights), AfterValidator(_summed)]
Location = int | float | str | Weights
Matrix = Annotated[list[Annotated[list[float], Field(min_length=1)]], AfterValidator(_rectangular)]
Pair = Field(min_length=2, max_length=2)


class CampaignTable(Table):
    """The table of a verb that can be interrupted and resumed."""

    checkpoint_seconds: NonNegative = 60.0
