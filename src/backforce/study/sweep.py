"""The cases of a study that has a [sweep] table."""

import copy
import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from backforce.errors import InputError
from backforce.study.keys import assign
from backforce.study.loading import Study


@dataclass(frozen=True, eq=False)
class Case:
    """The study with one value for each swept key, and no [sweep]. Cases are counted from 1."""

    number: int
    values: Mapping[str, Any]
    study: Study

    @property
    def name(self) -> str:
        settings = ", ".join(f"{key} = {value_text(value)}" for key, value in self.values.items())
        return f"case {self.number}: {settings}"

    def blamed(self, error: InputError) -> InputError:
        return InputError(f"{error}\n(in the sweep's {self.name})")


def sweep_cases(study: Study) -> list[Case]:
    """Every case, checked; the last key varies fastest. Empty if the study sweeps nothing."""
    sweep = study.spec.sweep
    if sweep is None or not sweep.values:
        return []
    lists = sweep.values.values()
    rows = itertools.product(*lists) if sweep.combine == "all" else zip(*lists, strict=True)
    plain = study.changed({"sweep": None})
    cases = []
    for number, row in enumerate(rows, 1):
        values = dict(zip(sweep.values, row, strict=True))
        try:
            cases.append(Case(number, values, plain.changed(values)))
        except InputError as error:
            raise Case(number, values, plain).blamed(error) from None
    return cases


def is_swept(study: Study, key: str) -> bool:
    """Whether the sweep replaces whatever this key is set to, however either spells it."""
    document, mark = copy.deepcopy(study.document), "\0mark"
    sweep = document.pop("sweep", None) and study.spec.sweep
    if not sweep or key.startswith("sweep"):
        return False
    try:
        assign(document, key, mark)
        for swept, values in sweep.values.items():
            assign(document, swept, copy.deepcopy(values[0]))
    except InputError:  # The key is a table around a swept one, or renames an entry.
        return False
    return repr(mark) not in repr(document)


def value_text(value: Any) -> str:
    """A swept value much as the study file has it."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {value_text(member)}" for key, member in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    return value if isinstance(value, str) else json.dumps(value, default=str)
