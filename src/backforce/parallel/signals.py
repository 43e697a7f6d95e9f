"""The signals by which a user or a scheduler asks a job to stop."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

_caught: set[int] = set()
_held: list[int] = []


def catch_stop_signals(handle: Callable[[int], None]) -> Callable[[], None]:
    """Call `handle` with the signal's number instead of dying; returns what undoes this."""

    def catch(number: int, frame: object) -> None:
        _caught.add(number)
        handle(number)

    return _install(catch)


def hold_stop_signals() -> None:
    """Keep the signals that come while nothing can act on them, for `release_held_signal`."""
    catch_stop_signals(_held.append)


def release_held_signal() -> None:
    if _held:
        number, _held[:] = _held[0], []
        signal.raise_signal(number)


def ignore_stop_signals() -> None:
    """Python drops its handlers as it exits, and a signal would then replace the exit status."""
    _install(signal.SIG_IGN)


@contextlib.contextmanager
def killable() -> Iterator[None]:
    """Let SIGINT and SIGTERM kill, during a call that may hang and runs no handlers."""
    undo = _install(signal.SIG_DFL, ("SIGINT", "SIGTERM"))
    try:
        yield
    finally:
        undo()


def was_signalled() -> bool:
    return bool(_caught)


def _install(
    handler: Any, names: tuple[str, ...] = ("SIGINT", "SIGTERM", "SIGUSR1")
) -> Callable[[], None]:
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for name in names:
            if number := getattr(signal, name, None):
                previous[number] = signal.signal(number, handler)

    def undo() -> None:
        for number, earlier in previous.items():
            signal.signal(number, earlier or signal.SIG_DFL)

    return undo
