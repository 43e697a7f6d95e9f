"""Checks on what Python callers pass; a study file has been checked by its schema."""

from numbers import Integral
from typing import Any

import numpy as np

from backforce.errors import InputError


def require_whole(name: str, value: object, least: int) -> None:
    """None passes, as for the other optional limits."""
    if value is not None and not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def require_pair(name: str, value: Any) -> None:
    if np.shape(value) != (2,):
        raise InputError(f"{name} must be a pair (lowest, highest), not {value!r}")


def require_choice(name: str, value: object, *choices: object) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
