"""For the parts of a kernel that allocate nothing, and that only compiled code calls."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def bare(function: Function) -> Function:
    """Count no references, which for many arrays costs more than a small model's step."""
    return cast(Function, numba.njit(error_model="numpy", **_OPTIONS)(function))
