"""Every key that a study may hold, and the table in which it belongs."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_args

from backforce.study.schema.base import Table
from backforce.study.schema.root import StudySpec

_SELECTORS = ("type", "method")


@dataclass(frozen=True)
class Home:
    """`table` is dotted, and empty at the top. There, `selector` must be one of `choices`."""

    key: str
    table: str
    selector: str = ""
    choices: tuple[str, ...] = ()
    required: bool = False


@functools.cache
def catalogue() -> tuple[Home, ...]:
    # The truth's hold is checked as a field of the study, but written in [truth].
    written = {Home("truth_hold", ""): Home("hold", "truth")}
    return tuple(dict.fromkeys(written.get(home, home) for home in _homes(StudySpec, "")))


def homes_of(key: str) -> list[Home]:
    return [home for home in catalogue() if home.key == key]


def _homes(model: type[Table], table: str) -> Iterator[Home]:
    fields = model.model_fields
    selector = next((name for name in _SELECTORS if name in fields), "")
    choices = get_args(fields[selector].annotation) if selector else ()
    for name, field in fields.items():
        key = field.alias or name
        yield Home(key, table, selector, choices, field.is_required())
        for inner in _tables(field.annotation):
            yield from _homes(inner, f"{table}.{key}".lstrip("."))


def _tables(annotation: Any) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Table):
        yield annotation
    for member in get_args(annotation):
        yield from _tables(member)
