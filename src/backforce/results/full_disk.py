"""A file for HDF5 to write to, which keeps a full disk from crashing it.

After a failed write HDF5 cannot close its datasets, and it crashes when the process ends. So the
failure is hidden from it, and raised by `check` where that is safe.
"""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any


class ErrorDeferringFile(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        with self._remembering():
            while len(rest) and self._failure is None:
                rest = rest[super().write(rest) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._remembering():
            super().truncate(size)
        return size or 0

    def check(self) -> None:
        """Raise the first failure to write, if there was one."""
        if self._failure is not None:
            raise self._failure

    @contextlib.contextmanager
    def _remembering(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
