"""Refuse work that cannot fit, before any of it is allocated."""

import contextlib
import sys
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from backforce.errors import InputError
from backforce.launcher import ranks_on_host

MOST_SAMPLES = 10**11  # Of one realisation or simulated record.
# Anything smaller than the interpreter with its libraries is not worth a look at the machine.
_NEGLIGIBLE_BYTES = 32 * 2**20


def require_memory(
    bytes_per_rank: float, what: str, mend: str, *, ranks: int | None = None
) -> None:
    """Raise InputError with the estimate unless `what` fits on this host.

    Every rank on the host is taken to need that much; give `ranks=1` for what only rank 0 holds.
    """
    if bytes_per_rank < _NEGLIGIBLE_BYTES:
        return
    ranks = ranks or ranks_on_host()
    host = host_memory()
    process = _process_limit()
    need = f"{what} needs about {format_bytes(bytes_per_rank)} of memory"
    if not bytes_per_rank * ranks <= host:
        if ranks > 1:
            need += f" on each of this host's {ranks} ranks"
            if bytes_per_rank <= host:
                mend += ", or start fewer ranks on each host"
        raise InputError(f"{need}, but there is only {format_bytes(host)}: {mend}")
    if process is not None and bytes_per_rank > (left := max(0, process - _in_use().vms)):
        raise InputError(
            f"{need}, but `ulimit -v` allows only {format_bytes(process)}, of which "
            f"{format_bytes(left)} is left: {mend}"
        )


def memory_left() -> int:
    """How many more bytes this process may take, if it alone on its host takes more."""
    used, process = _in_use(), _process_limit()
    left = host_memory() - used.rss
    return max(0, left if process is None else min(left, process - used.vms))


def _in_use() -> Any:
    import psutil

    return psutil.Process().memory_info()


def host_memory() -> int:
    """The host's memory in bytes, or the scheduler's or container's allowance if that is less."""
    import psutil

    return min([int(psutil.virtual_memory().total), *cgroup_limits()])


def cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """The memory limits of this process's control groups and of all their parents."""
    try:
        lines = membership.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            # Absent at levels that set no limit, and "max" where there is none.
            with contextlib.suppress(OSError, ValueError):
                yield int((root / controllers / folder / name).read_text())


def format_bytes(count: float) -> str:
    """A size for people, such as "1.5 GB"."""
    size = Decimal(count if isinstance(count, int) else float(count))  # An int can exceed a float.
    if not size.is_finite() or size >= 10**18:
        return f"{size:.2g} bytes"
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):  # noqa: B007
        if size < Decimal("999.5"):
            break
        size /= 1000
    return f"{float(size):.3g} {unit}"


def _process_limit() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return None if limit == resource.RLIM_INFINITY else limit
