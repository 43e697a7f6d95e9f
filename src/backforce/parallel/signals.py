"""The signals by which a user or a scheduler asks a job to stop."""

import signal
import threading
from collections.abc import Callable

_caught: set[int] = set()


def catch_stop_signals(handle: Callable[[int], None]) -> Callable[[], None]:
    """Call `handle` with the signal's number instead of dying; returns what undoes this."""

    def catch(number: int, frame: object) -> None:
        _caught.add(number)
        handle(number)

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGUSR1"):
            if number := getattr(signal, name, None):
                previous[number] = signal.signal(number, catch)

    def undo() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)

    return undo


def was_signalled() -> bool:
    return bool(_caught)
