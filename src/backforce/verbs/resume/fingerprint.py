"""What must not change between a checkpoint and the run that resumes it."""

import hashlib
import json
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from backforce.errors import InputError
from backforce.verb_table import VERBS

COMMAND = "the command"

_FILE = "file "
_MOST_NAMED = 8
# A record may be large, or simulated only later, so it counts only where it is read.
_OF_RECORDS = re.compile(r"(record|noise|estimate)\.|(sensor|force|target)\[\d+\]\.file")


class Fingerprinter:
    """Reads each data file once, however many campaigns of a sweep use it."""

    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}

    def of(self, verb: str, settings: Mapping[str, Any], free: Collection[str]) -> dict[str, str]:
        """Every setting but the `free` keys. Files count by content, so a study can be moved."""
        fingerprint = {COMMAND: verb}
        for key, value in _leaves("", settings):
            unread = not VERBS[verb].reads_records and _OF_RECORDS.match(key)
            if unread or key in free or key.endswith(".checkpoint_seconds"):
                continue
            if isinstance(value, Path):
                fingerprint[key] = f"{_FILE}{self._digest(value)} {value.name}"
            else:
                fingerprint[key] = json.dumps(value, default=str, ensure_ascii=False)
        return fingerprint

    def _digest(self, path: Path) -> str:
        if path not in self._digests:
            try:
                with path.open("rb") as file:
                    self._digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
            except FileNotFoundError:
                return "absent"  # If the verb needs it, its reader says so.
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror}") from None
        return self._digests[path]


def keys_of(settings: Mapping[str, Any]) -> set[str]:
    return {key for key, _ in _leaves("", settings)}


def describe_changes(
    before: Mapping[str, str], now: Mapping[str, str], at_default: Collection[str] = ()
) -> str:
    """What differs, in the user's words; empty if nothing does.

    A key that is `at_default` may be missing `before`: an earlier release did not have it.
    """
    changes = []
    for key in {**before, **{key: now[key] for key in now if key not in at_default}}:
        old, new = before.get(key, "not set"), now.get(key, "not set")
        if old.startswith(_FILE) and new.startswith(_FILE):
            _, digest, name = new.split(" ", 2)
            if old.split()[1] != digest:
                changes.append(f"the contents of {name} ({key}) changed")
        elif old != new:
            changes.append(f"{key} was {_shown(old)} and is now {_shown(new)}")
    if len(changes) > _MOST_NAMED:
        changes[_MOST_NAMED:] = [f"and {len(changes) - _MOST_NAMED} more"]
    return "; ".join(changes)


def _shown(value: str) -> str:
    if value.startswith(_FILE):
        return value.split(" ", 2)[2]
    return value if len(value) <= 60 else f"{value[:57]}..."


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, member in value.items():
            yield from _leaves(f"{key}.{name}" if key else str(name), member)
    elif isinstance(value, list) and any(isinstance(member, Mapping | Path) for member in value):
        for number, member in enumerate(value, 1):
            yield from _leaves(f"{key}[{number}]", member)
    elif value is not None:
        yield key, value
