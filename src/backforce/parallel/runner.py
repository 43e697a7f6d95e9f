"""The thread in which a rank computes, which leaves its main thread free for messages."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar

Result = TypeVar("Result")

_THREAD_NAME = "backforce-task"


class Runner:
    """Runs tasks one at a time, in order. Closing it does not wait for the one that is running."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1, _THREAD_NAME)
        self._finished = threading.Event()

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Future[Result]:
        future = self._executor.submit(task, *arguments)
        future.add_done_callback(lambda _: self._finished.set())
        return future

    def wait(self, seconds: float) -> None:
        """Sleep, but no longer than until a task finishes."""
        self._finished.wait(seconds)
        self._finished.clear()

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def tasks_end_within(seconds: float) -> bool:
    """Whether the threads of all closed runners have ended after a short wait."""
    threads = [thread for thread in threading.enumerate() if thread.name.startswith(_THREAD_NAME)]
    for thread in threads:
        thread.join(seconds)
    return not any(thread.is_alive() for thread in threads)
