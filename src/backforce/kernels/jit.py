"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from backforce.kernels.numba_private import cached_kernel

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile lazily and cache. Kernels release the GIL so that rank 0 can serve while it works."""
    return cast(Function, cached_kernel(function, nogil=True, error_model="numpy"))


def inline(function: Function) -> Function:
    """A small helper that is compiled into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))
