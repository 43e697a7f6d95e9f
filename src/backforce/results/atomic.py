"""Files that appear whole or not at all, without file locks.

Each writer fills a temporary file of its own beside the target and then renames it, so a kill, a
full disk or a second job aimed at the same path cannot damage what is already there.
"""

import contextlib
import errno
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path

from backforce.errors import InputError
from backforce.temporary_files import temporary_beside

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class WrittenByAnotherJob(InputError):
    """Another job wrote `target` first, and this one's file is safe under another name."""

    target: Path


def check_writable(path: Path, *, replace: bool) -> None:
    """Raise InputError now if `atomic_path(path, replace=replace)` would fail later."""
    try:
        _check_target(path, replace)
        with temporary_beside(_followed(path)) as probe:
            probe.write_bytes(bytes(4096))
            _flush(probe)
    except OSError as error:
        raise _cannot_write(path, error) from None


@contextlib.contextmanager
def atomic_path(path: Path, *, replace: bool) -> Iterator[Path]:
    """Yield an empty temporary file, which becomes `path` if the block ends without an error.

    Without `replace`, a file that appeared at `path` meanwhile is kept, and the InputError says
    where the new one is. Failures to write become InputError too.
    """
    target = _followed(path)
    with contextlib.ExitStack() as stack:
        try:
            _check_target(path, replace)
            temporary = stack.enter_context(temporary_beside(target))
        except OSError as error:
            raise _cannot_write(path, error) from None
        try:
            yield temporary
        except (OSError, RuntimeError) as error:
            if _error_number(error) in _NO_ROOM:
                raise _cannot_write(path, error) from None
            raise
        _publish(temporary, target, replace)


def write_atomically(path: Path, content: str | bytes, *, replace: bool) -> None:
    """Write bytes, or text as UTF-8, through `atomic_path`."""
    with atomic_path(path, replace=replace) as temporary:
        try:
            temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        except OSError as error:
            raise _cannot_write(path, error) from None


def _followed(path: Path) -> Path:
    """Write through a symbolic link, as a plain `open` would."""
    return Path(os.path.realpath(path))


def _check_target(path: Path, replace: bool) -> None:
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; give a file name")
    if not (folder := _followed(path).parent).is_dir():
        named = folder if path.is_symlink() else path.parent
        raise InputError(f"cannot write {path}: there is no folder {named}; create it first")
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is a device or a pipe; give a file name")
    if path.exists() and not replace:
        raise InputError(f"{path} exists already; add --force to replace it, or choose another -o")


def _publish(temporary: Path, target: Path, replace: bool) -> None:
    try:
        _flush(temporary)
        if replace:
            os.replace(temporary, target)
        elif not _link_if_absent(temporary, target):
            spare = target.with_stem(f"{target.stem}.{uuid.uuid4().hex[:6]}")
            os.replace(temporary, spare)
            outrun = WrittenByAnotherJob(
                f"another job wrote {target} while this one ran; that file is untouched, "
                f"and this job's is {spare}"
            )
            outrun.target = target
            raise outrun
    except OSError as error:
        raise _cannot_write(target, error) from None
    with contextlib.suppress(OSError):  # Not every file system can flush a folder.
        _flush(target.parent)


def _link_if_absent(temporary: Path, target: Path) -> bool:
    """A hard link, unlike a rename, fails if the name is taken, on NFS too."""
    try:
        os.link(temporary, target)
    except OSError:
        if target.exists():
            return target.samefile(temporary)  # NFS can report failure for a link that it made.
        os.replace(temporary, target)  # This file system has no hard links.
    return True


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _error_number(error: Exception) -> int | None:
    """HDF5 reports some failures only in its message."""
    quoted = re.search(r"errno = (\d+)", str(error))
    return int(quoted[1]) if quoted else getattr(error, "errno", None)


def _cannot_write(path: Path, error: Exception) -> InputError:
    number = _error_number(error)
    reason = os.strerror(number).lower() if number else str(error)
    mend = "free some space" if number in _NO_ROOM else "make the folder writable"
    return InputError(f"cannot write {path}: {reason}; {mend}, or choose another place with -o")
