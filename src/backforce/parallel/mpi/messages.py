"""What the ranks say to each other.

The user's objects travel as bytes and are unpacked by the task itself, so that a failure to
unpack them is reported like any other failure of a task.
"""

import pickle
import traceback
from typing import Any, NamedTuple

from backforce.errors import BackforceError


class Work(NamedTuple):
    """A piece of a callable for later tasks, relayed to all ranks.

    The last piece says which earlier ones to `keep`.
    """

    number: int
    packed: bytes
    keep: frozenset[int] | None


class FormTeams(NamedTuple):
    """All ranks split into teams of consecutive ranks."""

    size: int


class Task(NamedTuple):
    ticket: int
    work: int
    team_size: int
    packed_item: bytes


class Done(NamedTuple):
    """The end of a task; `packed` holds an exception if it `failed`."""

    ticket: int
    failed: bool
    packed: bytes


class Signalled(NamedTuple):
    """A signal reached a rank other than 0."""

    number: int


class Notice(NamedTuple):
    """Something that a rank other than 0 logged for the user."""

    level: int
    text: str


class Stop(NamedTuple):
    """The job is over."""


def pack(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def pack_failure(error: BaseException, rank: int) -> bytes:
    """The exception itself where it survives the journey, and otherwise its text."""
    trace = f"On rank {rank}:\n{''.join(traceback.format_exception(error)).rstrip()}"
    try:
        copy = pickle.loads(pack(error))
    except Exception:
        copy = None
    if not isinstance(copy, Exception):
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(copy, BackforceError):
        copy.add_note(trace)
    return pack(copy)
