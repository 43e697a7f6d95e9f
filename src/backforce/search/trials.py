"""Optuna's part: it proposes and is told in a fixed order, whatever the rank count."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from backforce.arrays import Array
from backforce.models.random_streams import generator
from backforce.search.plans import Plan, singly
from backforce.search.settings import USUAL_BATCH, USUAL_TRIALS, Search
from backforce.search.task_cache import TaskCache, Work

# A smaller gain does not count as progress against `stagnation`.
_PROGRESS = 1e-6
# After the usual trials, at least this many may run at once.
_LEAST_LAG = 336

Space = Mapping[str, BaseDistribution]


@dataclass(frozen=True, eq=False)
class History:
    """What each trial ended with, and why the search stopped."""

    space: Space
    points: Array
    values: Array
    seconds: Array
    stopped: str

    def followed_by(self, point: Array, value: float, seconds: float) -> "History":
        return History(
            self.space,
            np.vstack([self.points, point]),
            np.append(self.values, value),
            np.append(self.seconds, seconds),
            self.stopped,
        )


class Strategy(Protocol):
    def propose(self, number: int) -> Array | None:
        """A point for this trial, or None to leave it to the sampler."""

    def learn(self, proposed: Array, row: Array) -> tuple[Array, float]:
        """The point at which the trial ended, and its value, from the work's result."""


def run_trials(
    stage: str,
    space: Space,
    strategy: Strategy,
    work: Work,
    shared: Any,
    search: Search,
    cache: TaskCache,
) -> History:
    """Call `work(shared, [trial number, *point])` on the ranks until `search` sets a limit."""
    return run_planned_trials(stage, space, strategy, partial(singly, work), shared, search, cache)


def run_planned_trials(
    stage: str,
    space: Space,
    strategy: Strategy,
    plan: Callable[[Any, Array], Plan[Array]],
    shared: Any,
    search: Search,
    cache: TaskCache,
    deadline: float | None = None,
) -> History:
    """As `run_trials`, where each trial is a plan, which ends early at the `deadline`."""
    items: list[Array] = []
    points: list[Array] = []
    values: list[float] = []
    seconds: list[float] = []
    record, record_at, stopped = np.inf, 0, ""
    search = replace(search, trials=(trials := search.trials or USUAL_TRIALS))
    cache.expect(trials)

    def proposal(_: None) -> Array:
        heard = heard_before(number := len(items), search, cache)
        if number == trials or heard > len(values):
            raise StopIteration
        for told in range(proposer.told, heard):
            proposer.tell(told, points[told], values[told])
        items.append(proposer.ask(number, strategy.propose(number)))
        return items[-1]

    with quietly():
        proposer = _Proposer(space, search)
        while not stopped:
            # Not a generator, which could not go on once it has had to wait for a result.
            proposals = map(proposal, itertools.repeat(None))
            with closing(cache.spread(stage, plan, shared, proposals, deadline)) as entries:
                for number, entry in enumerate(entries, len(values)):
                    point, value = strategy.learn(items[number][1:], entry.row)
                    points.append(point)
                    values.append(value)
                    seconds.append(entry.seconds)
                    if value + _PROGRESS * abs(value) < record:
                        record, record_at = value, number
                    if stopped := _limit_reached(search, number, record_at, entry.seconds):
                        break
    return History(space, np.array(points), np.array(values), np.array(seconds), stopped)


def heard_before(number: int, search: Search, cache: TaskCache) -> int:
    """How many of the first trials may guide this one. The rest can run beside it.

    It does not depend on the number of ranks, nor on the limit, which may be raised.
    """
    if search.batch or number < USUAL_TRIALS or cache.began_in_first_release:
        return number - number % (search.batch or USUAL_BATCH)
    return max(USUAL_TRIALS, min(number - _LEAST_LAG, number // 2))


def _limit_reached(search: Search, number: int, record_at: int, seconds: float) -> str:
    if number + 1 == search.trials:
        return "trials"
    if search.stagnation is not None and number - record_at >= search.stagnation:
        return "stagnation"
    return "seconds" if search.seconds is not None and seconds >= search.seconds else ""


class _Proposer:
    """An Optuna study in memory. It sees whole numbers as real ones, which TPE samples faster."""

    def __init__(self, space: Space, search: Search) -> None:
        self._whole = np.array([isinstance(each, IntDistribution) for each in space.values()])
        self._space = {
            name: FloatDistribution(each.low - 0.49, each.high + 0.49)
            if isinstance(each, IntDistribution)
            else each
            for name, each in space.items()
        }
        self.told = 0
        self._storage = optuna.storages.InMemoryStorage()
        self._study = optuna.create_study(storage=self._storage, sampler=_sampler(search))

    def ask(self, number: int, given: Array | None) -> Array:
        if given is not None:
            self._study.ask()
            return np.append(float(number), given)
        chosen = self._study.ask(self._space).params
        point = np.array([chosen[name] for name in self._space], float)
        return np.append(number, np.where(self._whole, np.rint(point), point))

    def tell(self, number: int, point: Array, value: float) -> None:
        """The sampler learns where the trial ended, which is what the value belongs to."""
        for (name, distribution), x in zip(self._space.items(), point, strict=True):
            self._storage.set_trial_param(number, name, float(x), distribution)
        self._study.tell(number, value)
        self.told += 1


def _sampler(search: Search) -> optuna.samplers.BaseSampler:
    seed = int(generator(search.seed, 0, "sampler").integers(2**32))
    if not isinstance(search.sampler, str):
        return search.sampler(seed)
    samplers = optuna.samplers
    known: dict[str, Callable[[], samplers.BaseSampler]] = {
        "tpe": lambda: samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True),
        "random": lambda: samplers.RandomSampler(seed=seed),
        "qmc": lambda: samplers.QMCSampler(
            scramble=True, seed=seed, warn_independent_sampling=False
        ),
        "nsga2": lambda: samplers.NSGAIISampler(
            population_size=max(search.batch or USUAL_BATCH, 2), seed=seed
        ),
    }
    return known[search.sampler]()


@contextmanager
def quietly() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
