"""Where tasks run: in this process, or on all the ranks of an MPI job."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from backforce.parallel.runner import Runner

Item = TypeVar("Item")
Result = TypeVar("Result")
Waiting = Callable[[], None] | None


class Team:
    """The ranks that work on one item together. This base class is a team of one."""

    rank = 0
    size = 1

    def allgather(self, buffer: Any) -> None:
        """Fill in the other ranks' parts of a C-contiguous array, in place.

        The array is `size` equal parts, such as its rows, and this rank has written part `rank`.
        """


@dataclass(frozen=True)
class Alone(Generic[Item, Result]):
    """Work that has no use for a team."""

    work: Callable[[Item], Result]

    @property
    def repeatable(self) -> bool:
        return getattr(self.work, "repeatable", True)

    def __call__(self, item: Item, team: Team) -> Result:
        return self.work(item)


class Pool(ABC):
    """Applies `work` to items, sharing them among `size` ranks as those become free.

    `work`, the items and the results must be picklable. `work` is sent once however many maps
    use that same object, so it must not change. A task that is held up on a slow rank is run again
    on another, so work with side effects must set its attribute `repeatable` to False. Its
    exceptions are raised by the iterator.

    `waiting`, if given, is called many times a second while tasks run, and may raise to end the
    map. Items are drawn lazily, a few for each rank ahead of the results.
    """

    size: int

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], *, waiting: Waiting = None
    ) -> Iterator[Result]:
        """Yield `work(item)` in the order of the items."""
        return self.team_map(Alone(work), items, 1, waiting=waiting)

    @abstractmethod
    def team_map(
        self,
        work: Callable[[Item, Team], Result],
        items: Iterable[Item],
        team_size: int,
        *,
        waiting: Waiting = None,
        ordered: bool = True,
    ) -> Iterator[Result]:
        """Call `work(item, team)` on every rank of a team, and yield its first rank's result.

        Teams are smaller than `team_size` if the pool is. Unordered results come as they finish.
        """

    def on_every_rank(self, work: Callable[[], Result]) -> list[Result]:
        """The result of `work()` on each rank."""
        return [work()]


class SerialPool(Pool):
    """One rank, and no MPI."""

    size = 1

    def team_map(
        self,
        work: Callable[[Item, Team], Result],
        items: Iterable[Item],
        team_size: int,
        *,
        waiting: Waiting = None,
        ordered: bool = True,
    ) -> Iterator[Result]:
        if waiting is None:
            yield from (work(item, Team()) for item in items)
            return
        with Runner() as runner:
            for item in items:
                task = runner.submit(work, item, Team())
                while not task.done():
                    runner.wait(0.05)
                    if not task.done():
                        waiting()
                yield task.result()


def require_pool(pool: object) -> None:
    if not isinstance(pool, Pool | None):
        from backforce.checks import refusal  # It loads NumPy, which `--help` must not wait for.

        raise refusal("the pool", "the one that run_on_ranks gives to its function", pool)
