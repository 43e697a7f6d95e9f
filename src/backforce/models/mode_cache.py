"""Modes and static shapes of large matrices, kept on disk so that no command solves twice.

A file is named by a digest of all that determines it, so a changed model never finds a stale one.
"""

import contextlib
import hashlib
import os
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.parallel.notices import LOGGER
from backforce.temporary_files import replacing
from backforce.version import __version__

_FORMAT_VERSION = 2
_MOST_BYTES = 2 * 2**30


def cached(matrices: Iterable[Any], kind: str, count: int, solve: Callable[[], Array]) -> Array:
    """The `count` columns that `solve` gives, or the first of more that were stored.

    A cache that fails only means solving again.
    """
    digest = hashlib.sha256(f"{_FORMAT_VERSION} {__version__} {kind}".encode())
    for matrix in matrices:
        for part in (matrix.indptr, matrix.indices, matrix.data):
            digest.update(np.ascontiguousarray(part).data)
    path = _folder() / f"{digest.hexdigest()[:32]}.modes.npz"
    damage = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile)
    with contextlib.suppress(*damage), path.open("rb") as file, np.load(file) as stored:
        if (shapes := stored["shapes"]).shape[1] >= count:
            LOGGER.info("modes: read from %s", path)
            return np.ascontiguousarray(shapes[:, :count])
    shapes = np.ascontiguousarray(solve())
    with contextlib.suppress(OSError):
        _store(path, shapes=shapes, format_version=_FORMAT_VERSION)
    return shapes


def _folder() -> Path:
    if chosen := os.environ.get("BACKFORCE_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "backforce"


def _store(path: Path, **arrays: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        np.savez(file, **arrays)
    kept = 0
    for each in sorted(path.parent.glob("*.modes.npz"), key=os.path.getmtime, reverse=True):
        kept += each.stat().st_size
        if kept > _MOST_BYTES and each != path:
            each.unlink()
