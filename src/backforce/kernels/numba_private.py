"""Every use of Numba's private parts, with what serves if a release changes them."""

import contextlib
import functools
import importlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

from backforce.kernels.cache import KernelFiles, announce_compiling, turn_to_compile

_CHANGED = (ImportError, AttributeError, TypeError)


def processor() -> tuple[str, str]:
    """The name and the features of the CPU that kernels are compiled for."""
    name, features = (getattr(numba.config, key, None) for key in ("CPU_NAME", "CPU_FEATURES"))
    if features is None:
        try:
            features = importlib.import_module("numba.core.codegen").get_host_cpu_features()
        except _CHANGED:
            features = llvmlite.binding.get_host_cpu_features().flatten()
    return name or llvmlite.binding.get_host_cpu_name(), features


def cache_folder(function: Callable[..., Any]) -> str | None:
    """Where a kernel's code is kept; None if no folder can be written."""
    try:
        return str(numba.njit(cache=True)(function).stats.cache_path)
    except (RuntimeError, AttributeError):  # The latter under NUMBA_DISABLE_JIT.
        return None


def cached_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit` with a cache that ranks can share, or failing that with Numba's own."""
    dispatcher = numba.njit(**options)(function)
    if dispatcher is function:  # It is, under NUMBA_DISABLE_JIT.
        return dispatcher
    try:
        _cache_when_first_compiled(dispatcher, _shared_cache())
    except _CHANGED:
        _announce_change()
        with contextlib.suppress(RuntimeError):
            return numba.njit(cache=True, **options)(function)
    return dispatcher


@functools.cache
def _announce_change() -> None:
    logging.getLogger("backforce").warning(
        "warning: Numba %s keeps its cache in a way that backforce does not know, so ranks may "
        "race to compile; run the command once on one rank first, or upgrade backforce",
        numba.__version__,
    )


@functools.cache
def _shared_cache() -> type:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.serialize import dumps

    for method, arguments in (
        (FunctionCache.__init__, 2),
        (FunctionCache._index_key, 3),
        (FunctionCache.save_overload, 3),
        (IndexDataCacheFile.load, 2),
        (IndexDataCacheFile.save, 3),
    ):
        if len(inspect.signature(method).parameters) != arguments:
            raise TypeError(method)

    class SharedCache(FunctionCache):
        """Raises RuntimeError, as Numba's does, if no cache folder can be written."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            if not isinstance(vars(self).get("_cache_file"), IndexDataCacheFile):
                raise TypeError("Numba keeps its files elsewhere")
            self._cache_file = self.files = KernelFiles(Path(self.cache_path), function, dumps)

        def save_overload(self, sig: Any, data: Any) -> None:
            with contextlib.suppress(OSError):  # A full disk only means compiling again next time.
                super().save_overload(sig, data)

    return SharedCache


def _cache_when_first_compiled(dispatcher: Any, kind: Any) -> None:
    """Not at import, when thousands of ranks would each probe the cache folder for every kernel."""
    from numba.core.compiler_lock import global_compiler_lock

    compile_or_load, unused = dispatcher.compile, dispatcher._cache

    def file_of(signature: Any) -> Path | None:
        try:
            if dispatcher._cache is unused:
                dispatcher._cache = kind(dispatcher.py_func)
            key = dispatcher._cache._index_key(signature, dispatcher.targetctx.codegen())
            return dispatcher._cache.files.path(key)
        except RuntimeError:  # The installation and the user's cache folder are read-only.
            announce_compiling()
        except _CHANGED:
            _announce_change()
            with contextlib.suppress(RuntimeError):
                dispatcher.enable_caching()
        return None

    @global_compiler_lock  # Before any claim, as in a kernel's compilation of its callees.
    def compile_in_turn(signature: Any) -> Any:
        done = isinstance(signature, tuple) and signature in dispatcher.overloads
        if done or (path := file_of(signature)) is None:
            return compile_or_load(signature)
        with turn_to_compile(path):
            return compile_or_load(signature)

    dispatcher.compile = compile_in_turn
