"""Numba's cache of compiled kernels, made safe for many ranks on a shared file system.

Numba numbers a function's files through an index that it rewrites without a lock, so processes
that compile for different signatures or CPUs at once can end up loading each other's code. Here a
file is named by everything that determines its content, and there is no index.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

from backforce.version import __version__

# A claim that has not been touched for this long belongs to a process that was killed.
_STALE_SECONDS = 10.0


@contextlib.contextmanager
def turn_to_compile(path: Path) -> Iterator[None]:
    """Wait while another process compiles the code of this file, and claim the job if none does.

    This only saves work. If two processes compile all the same, they write equal files.
    """
    claim = path.with_suffix(".claim")
    while not path.exists():
        announce_compiling()
        try:
            claimed = _claim_or_wait(claim)
        except OSError:
            break
        if claimed:
            with _held(claim):
                yield
            return
    yield


@functools.cache
def announce_compiling() -> None:
    logging.getLogger("backforce").info("compiling for this CPU; later runs start faster")


class KernelFiles:
    """Stands in for Numba's IndexDataCacheFile."""

    def __init__(
        self, folder: Path, function: Callable[..., Any], dumps: Callable[[Any], bytes]
    ) -> None:
        self._folder = folder
        self._dumps = dumps
        self._function = function
        name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        self._name = f"{name.replace('<locals>.', '')}.{sys.implementation.cache_tag}"

    def path(self, key: Any) -> Path:
        """Numba's key holds the signature, and the CPU's name and features."""
        return self._folder / f"{self._name}.{self._edition}.{_digest(repr(key))}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self.path(key).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None  # Cut short by a crash of the node.
        return pickle.loads(content[32:])

    def save(self, key: Any, data: Any) -> None:
        content = self._dumps(data)
        temporary = self._folder / f"{uuid.uuid4().hex}.part"
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(temporary, self.path(key))
        finally:
            temporary.unlink(missing_ok=True)
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            if self._edition not in path.name:
                path.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)

    @functools.cached_property
    def _edition(self) -> str:
        sources = sorted(_sources(self._function.__module__).items())
        options = [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT")]
        return _digest(repr((__version__, numba.__version__, options, sources)))


def _sources(module: str, found: dict[str, str] | None = None) -> dict[str, str]:
    """Digests of a module and of the kernel modules that it imports, whose code it may inline."""
    found = {} if found is None else found
    found[module] = _source_digest(module)
    for value in list(vars(sys.modules[module]).values()):
        name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        if isinstance(name, str) and name.startswith(f"{__package__}.") and name not in found:
            _sources(name, found)
    return found


@functools.cache
def _source_digest(module: str) -> str:
    return _digest(Path(inspect.getfile(sys.modules[module])).read_text(encoding="utf-8"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@contextlib.contextmanager
def _held(claim: Path) -> Iterator[None]:
    released = threading.Event()

    def keep_fresh() -> None:
        with contextlib.suppress(OSError):
            while not released.wait(_STALE_SECONDS / 10):
                os.utime(claim)

    threading.Thread(target=keep_fresh, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with contextlib.suppress(OSError):
            claim.unlink()


def _claim_or_wait(claim: Path) -> bool:
    """Take the claim if it is free; otherwise return False once it is worth trying again."""
    with contextlib.suppress(FileExistsError):
        claim.touch(exist_ok=False)
        return True
    # Hosts' clocks differ, so a claim is stale when its time stops changing, not when it is old.
    seen, since = None, time.monotonic()
    while time.monotonic() - since < _STALE_SECONDS:
        try:
            with claim.open("rb") as file:  # Opening makes NFS fetch the current attributes.
                touched = os.fstat(file.fileno()).st_mtime_ns
        except FileNotFoundError:
            return False
        if touched != seen:
            seen, since = touched, time.monotonic()
        time.sleep(0.1)
    claim.unlink(missing_ok=True)
    return False
