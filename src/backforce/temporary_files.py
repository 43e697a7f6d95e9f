"""Temporary files that take the place of another, so that no reader sees half of one."""

import contextlib
import os
import re
import socket
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def temporary_beside(target: Path) -> Iterator[Path]:
    """A new, empty file in the target's folder, which is removed unless the block renames it."""
    _remove_orphans(target)
    temporary = target.with_name(f"{_prefix(target)}{os.getpid()}-{uuid.uuid4().hex[:8]}.part")
    temporary.touch(exist_ok=False)
    try:
        yield temporary
    finally:
        _remove(temporary)


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[BinaryIO]:
    """A file to write, which replaces `target` if the block ends without an error."""
    with temporary_beside(target) as temporary:
        with temporary.open("wb") as file:
            yield file
        os.replace(temporary, target)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _prefix(target: Path) -> str:
    return f".{target.name[:48]}.{zlib.crc32(socket.gethostname().encode()):08x}-"


def _remove_orphans(target: Path) -> None:
    """Delete what killed writers on this host left; another host's writer may still be alive."""
    pattern = re.compile(re.escape(_prefix(target)) + r"(\d{1,9})-[0-9a-f]{8}\.part")
    with contextlib.suppress(OSError):
        for name in os.listdir(target.parent):
            if (match := pattern.fullmatch(name)) and not _is_alive(int(match[1])):
                _remove(target.parent / name)


def _is_alive(process: int) -> bool:
    import psutil

    try:  # A killed rank whose launcher was killed too can stay a zombie for long.
        return bool(psutil.Process(process).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return True
