"""Work that decides its next tasks from the results of its last ones.

A plan is a generator. It yields a list of tasks, is sent their results, and returns its own. It
does not know who runs the tasks, so one rank and many give the same bits.
"""

import hashlib
import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from backforce.arrays import Array

KEY_BYTES = 16

Result = TypeVar("Result")
# (function, *numbers or arrays), which stands for function(shared, *those).
Task = tuple[Any, ...]
Plan = Generator[list[Task], list[Array], Result]


class OutOfTime(Exception):
    """Thrown into a plan, which must then return what it has."""


def key_of(stage: str, item: np.ndarray) -> bytes:
    return hashlib.blake2b(stage.encode() + item.tobytes(), digest_size=KEY_BYTES).digest()


def _task_key(stage: str, task: Task) -> bytes:
    digest = hashlib.sha256(f"{stage}: {getattr(task[0], '__name__', '')}".encode())
    for array in (np.asarray(part, float, order="C") for part in task[1:]):
        digest.update(str(array.shape).encode())
        digest.update(array.ravel().data)
    return digest.digest()[:KEY_BYTES]


def alone(plan: Plan[Result], shared: Any) -> Result:
    """Run a plan's tasks here, one after another."""
    rows: Any = None
    try:
        while True:
            rows = [task[0](shared, *task[1:]) for task in plan.send(rows)]
    except StopIteration as end:
        return end.value


def singly(work: Callable[[Any, Array], Array], shared: Any, item: Array) -> Plan[Array]:
    """The plan whose only task is `work(shared, item)`."""
    return (yield [(work, item)])[0]


def together(plans: Iterable[Plan[Result]]) -> Plan[list[Result]]:
    """One plan that advances several in step."""
    running = dict(enumerate(plans))
    results: dict[int, Result] = {}
    answers: dict[int, Any] = dict.fromkeys(running)
    while True:
        asked = {}
        for number, rows in answers.items():
            try:
                asked[number] = running[number].send(rows)
            except StopIteration as end:
                results[number] = end.value
        if not asked:
            return [results[number] for number in running]
        found = iter((yield [task for tasks in asked.values() for task in tasks]))
        answers = {n: list(itertools.islice(found, len(tasks))) for n, tasks in asked.items()}


@dataclass(eq=False)
class _Running:
    plan: Plan[Any]
    rows: list[Any] = field(default_factory=list)
    missing: int = 0
    keys: list[bytes] = field(default_factory=list)
    cut: bool = False


class Interleaved:
    """The tasks of many plans, in the order of asking. At least `abreast` plans run together.

    As an iterator it runs dry while every plan waits, and has more once it has been `told` results.
    `ended[number]` holds a plan's result, the keys of its tasks, and whether time cut it short.
    """

    def __init__(
        self,
        stage: str,
        plans: Iterator[Plan[Any]],
        recall: Callable[[bytes], Array | None],
        late: Callable[[], bool],
        abreast: int,
    ) -> None:
        self.ended: dict[int, tuple[Any, list[bytes], bool]] = {}
        self._stage, self._plans, self._recall, self._late = stage, enumerate(plans), recall, late
        self._running: dict[int, _Running] = {}
        self._ready: deque[tuple[int, int, bytes, Task]] = deque()
        self._abreast = abreast

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def __iter__(self) -> "Interleaved":
        return self

    def __next__(self) -> tuple[int, int, bytes, Task]:
        while not self._ready or len(self._running) < self._abreast:
            if (drawn := next(self._plans, None)) is None:
                break
            self._running[drawn[0]] = _Running(drawn[1])
            self._advance(drawn[0], None)
        if not self._ready:
            raise StopIteration
        return self._ready.popleft()

    def told(self, number: int, position: int, row: Array) -> None:
        running = self._running[number]
        running.rows[position] = row
        running.missing -= 1
        if not running.missing:
            self._advance(number, running.rows)

    def _advance(self, number: int, rows: Any) -> None:
        running = self._running[number]
        try:
            while not running.missing:
                tasks = running.plan.send(rows)
                keys = [_task_key(self._stage, task) for task in tasks]
                rows = running.rows = [self._recall(key) for key in keys]
                unknown = [position for position, row in enumerate(rows) if row is None]
                if unknown and self._late():
                    running.cut = True
                    running.plan.throw(OutOfTime)
                running.keys += keys
                running.missing = len(unknown)
                self._ready += [(number, at, keys[at], tasks[at]) for at in unknown]
        except StopIteration as end:
            self.ended[number] = end.value, running.keys, running.cut
            del self._running[number]
