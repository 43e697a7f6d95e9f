"""When a command must stop: a signal, or the time limit."""

import inspect
import re
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Self

from backforce.errors import InputError, Interrupted
from backforce.parallel.signals import catch_stop_signals, release_held_signal
from backforce.results import full_disk

_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_time_limit(text: str) -> float:
    """Seconds from "90", "45m", "2.5h", or the schedulers' "[days-]hours:minutes:seconds"."""
    seconds = 0.0
    if match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(s|m|min|h|d|)\s*", text):
        seconds = float(match[1]) * _UNIT_SECONDS[match[2]]
    elif match := re.fullmatch(r"\s*(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)\s*", text):
        days, hours, minutes, rest = (float(part or 0) for part in match.groups())
        if not (match[1] and not match[2]):  # Slurm reads "1-2:30" as hours and minutes.
            seconds = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    if seconds <= 0:
        raise InputError(
            f'--time-limit "{text}" is not a positive time; give seconds (90), a number with a '
            "unit (45m, 2.5h) or hours:minutes:seconds (1:50:00)"
        )
    return seconds


class StopRequests:
    """Turns signals into Interrupted at once, or only notes them while `deferred`.

    A caller that does not own the process, such as a notebook, gets only the time limit.
    """

    def __init__(
        self,
        time_limit: float | None,
        interruption: Callable[[str], Interrupted],
        owns_process: bool = True,
    ) -> None:
        self.interruption = interruption
        self.deferred = False
        self.raised = False
        self._owns_process = owns_process
        self._deadline = None
        if time_limit is not None:
            self._deadline = time.monotonic() + time_limit - (_age() if owns_process else 0.0)
        self._signal: signal.Signals | None = None
        self._signalled_at = 0.0
        self._postponed = False

    def __enter__(self) -> Self:
        if self._owns_process:
            self._other_unraisable, sys.unraisablehook = sys.unraisablehook, self._unraisable
            self._undo = catch_stop_signals(self._handle)
            release_held_signal()
        return self

    def __exit__(self, *exception: object) -> None:
        # After a signal the handlers stay, or a repeated one would spoil the exit status.
        if self._owns_process and self._signal is None:
            sys.unraisablehook = self._other_unraisable
            self._undo()

    def reason(self) -> str | None:
        if self._signal is not None:
            return "Ctrl-C" if self._signal == signal.SIGINT else self._signal.name
        if self._deadline is not None and time.monotonic() >= self._deadline:
            return "the time limit"
        return None

    def _handle(self, number: int) -> None:
        now = time.monotonic()
        if self._signal is None or self._postponed:
            self._signal, self._signalled_at, self._postponed = signal.Signals(number), now, False
            if self.deferred:
                return
            if _called_by_hdf5():
                self._postpone()
            else:
                self.raised = True
                raise self.interruption(str(self.reason()))
        elif number == signal.SIGINT and now - self._signalled_at > 1 and not _called_by_hdf5():
            # A launcher can deliver one key press twice, but not a second apart.
            raise self.interruption("a second Ctrl-C")

    def _postpone(self) -> None:
        self._postponed = True
        threading.Timer(0.005, signal.raise_signal, [self._signal]).start()

    def _unraisable(self, details: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that is raised in a finaliser, so it is raised again later."""
        if isinstance(details.exc_value, Interrupted):
            self._postpone()
        elif not self.raised:  # Objects that it left half built fail in their finalisers.
            self._other_unraisable(details)


def _called_by_hdf5() -> bool:
    """An exception here would be a failed write to HDF5, which crashes after one."""
    stack = traceback.walk_stack(inspect.currentframe())
    return any(frame.f_code.co_filename == full_disk.__file__ for frame, _ in stack)


def _age() -> float:
    """The scheduler's clock also ran while Python and MPI were starting."""
    import psutil

    return max(time.time() - float(psutil.Process().create_time()), 0.0)
