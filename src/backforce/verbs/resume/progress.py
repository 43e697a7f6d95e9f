"""Progress on standard error: a bar on a terminal, plain lines in a batch log."""

import os
import sys
import time
from collections.abc import Callable
from typing import Any, TextIO

from backforce.launcher import find_launcher

_BAR = "{desc}: {percentage:3.0f}% |{bar}| {n}/{total} {unit} [{elapsed}, {remaining} left]"


class Progress:
    def __init__(
        self,
        label: str,
        unit: str,
        stream: TextIO | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._label = label
        self._unit = unit
        self._stream = stream or sys.stderr
        self._clock = clock
        self._columns = terminal_columns(self._stream)
        self._bar: Any = None
        self._first: tuple[float, int] | None = None
        self._printed = (0.0, -1)
        self._unprinted: tuple[int, int] | None = None

    def show(self, done: int, total: int) -> None:
        if self._columns:
            self._show_bar(done, total)
        else:
            self._show_line(done, total)

    def say(self, text: str) -> None:
        """Print a line without breaking the bar."""
        if self._bar is not None:
            self._bar.write(text, file=self._stream)
        else:
            print(text, file=self._stream, flush=True)

    def close(self) -> None:
        if self._unprinted is not None:
            self._show_line(*self._unprinted, last=True)
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _show_bar(self, done: int, total: int) -> None:
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._label,
                unit=self._unit,
                initial=done,
                total=total,
                file=self._stream,
                ncols=min(self._columns - 1, 100),
                bar_format=_BAR,
                miniters=0,
                mininterval=0.2,
                smoothing=0,
            )
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def _show_line(self, done: int, total: int, last: bool = False) -> None:
        now = self._clock()
        began, resumed = self._first = self._first or (now, done)
        printed_at, printed = self._printed
        # Lines come less often as the run goes on, so a day's log stays readable.
        due = now - printed_at >= min(max((now - began) / 4, 5), 300)
        if done == printed:
            return
        if not (due or last or printed < 0):
            self._unprinted = (done, total)
            return
        line = f"{self._label}: {done}/{total} {self._unit} ({done / max(total, 1):.0%})"
        if done > resumed:
            line += f", {format_duration(now - began)} elapsed"
            if done < total:
                left = (now - began) * (total - done) / (done - resumed)
                line += f", about {format_duration(left)} left"
        self._printed, self._unprinted = (now, done), None
        self.say(line)


def format_duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    if minutes >= 48 * 60:
        return f"{minutes / (24 * 60):,.0f} days"
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def terminal_columns(stream: TextIO) -> int:
    """The width of the terminal that shows this stream, or 0 if none does."""
    if os.environ.get("TERM") == "dumb":
        return 0
    try:
        if stream.isatty():
            return os.get_terminal_size(stream.fileno()).columns or 80
        return _launcher_columns() if stream is sys.stderr and find_launcher() else 0
    except (OSError, ValueError):
        return 0


def _launcher_columns() -> int:
    """mpirun gives its ranks pipes, so look at where mpirun itself writes (on Linux)."""
    import psutil

    try:
        names = ("mpirun", "mpiexec", "orterun", "prterun")
        parents = psutil.Process().parents()
        launcher = next((each for each in parents if each.name().startswith(names)), None)
    except psutil.Error:
        return 0
    if launcher is None:
        return 0
    target = os.readlink(f"/proc/{launcher.pid}/fd/2")
    if not target.startswith(("/dev/pts/", "/dev/tty")):
        return 0
    descriptor = os.open(target, os.O_WRONLY | os.O_NOCTTY)
    try:
        return os.get_terminal_size(descriptor).columns or 80
    finally:
        os.close(descriptor)
