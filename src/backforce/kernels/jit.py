"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from backforce.kernels.cache import SharedCache, announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile lazily and cache. Kernels release the GIL so that rank 0 can serve while it works."""
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
    if dispatcher is not function:  # It is, under NUMBA_DISABLE_JIT.
        _cache_when_first_compiled(dispatcher)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A small helper that is compiled into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))


def _cache_when_first_compiled(dispatcher: Any) -> None:
    """Not at import, when thousands of ranks would each probe the cache folder for every kernel."""
    compile_or_load = dispatcher.compile

    @global_compiler_lock  # Before any claim, as in a kernel's compilation of its callees.
    def compile_in_turn(signature: Any) -> Any:
        if not isinstance(dispatcher._cache, SharedCache):
            try:
                dispatcher._cache = SharedCache(dispatcher.py_func)
            except RuntimeError:  # The installation and the user's cache folder are read-only.
                announce_compiling()
                return compile_or_load(signature)
        if isinstance(signature, tuple) and signature in dispatcher.overloads:
            return compile_or_load(signature)
        with dispatcher._cache.turn_to_compile(signature, dispatcher.targetctx.codegen()):
            return compile_or_load(signature)

    dispatcher.compile = compile_in_turn
