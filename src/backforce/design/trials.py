"""Optuna's part: it proposes in fixed batches and is told in order, whatever the rank count."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage

from backforce.arrays import Array
from backforce.design.ledger import Ledger
from backforce.design.settings import Search
from backforce.errors import InputError
from backforce.models.streams import generator

FORMAT_VERSION = 1
# A smaller gain does not count as progress against `stagnation`.
_PROGRESS = 1e-6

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
    work: Callable[[Array], Array],
    search: Search,
    ledger: Ledger,
) -> History:
    """Call `work([trial number, *point])` on the ranks until a limit of `search` is reached."""
    points: list[Array] = []
    values: list[float] = []
    seconds: list[float] = []
    record, record_at, stopped = np.inf, 0, ""
    ledger.expect(search.trials)
    with _quiet():
        storage = optuna.storages.InMemoryStorage()
        study = optuna.create_study(storage=storage, sampler=_sampler(search))
        while not stopped:
            numbers = range(len(values), min(len(values) + search.batch, search.trials))
            items = [np.append(n, _ask(study, space, strategy.propose(n))) for n in numbers]
            with closing(ledger.map(stage, work, items)) as entries:
                for number, item, entry in zip(numbers, items, entries, strict=False):
                    point, value = strategy.learn(item[1:], entry.row)
                    # The sampler learns where the trial ended, which is what the value belongs to.
                    for (name, distribution), x in zip(space.items(), point, strict=True):
                        storage.set_trial_param(number, name, float(x), distribution)
                    study.tell(number, value)
                    points.append(point)
                    values.append(value)
                    seconds.append(entry.seconds)
                    if value + _PROGRESS * abs(value) < record:
                        record, record_at = value, number
                    if stopped := _limit_reached(search, number, record_at, entry.seconds):
                        break
    return History(space, np.array(points), np.array(values), np.array(seconds), stopped)


def _limit_reached(search: Search, number: int, record_at: int, seconds: float) -> str:
    if number + 1 == search.trials:
        return "trials"
    if search.stagnation is not None and number - record_at >= search.stagnation:
        return "stagnation"
    return "seconds" if search.seconds is not None and seconds >= search.seconds else ""


def _ask(study: optuna.Study, space: Space, given: Array | None) -> Array:
    if given is not None:
        study.ask()
        return given.astype(float)
    chosen = study.ask(dict(space)).params
    return np.array([chosen[name] for name in space], float)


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
        "nsga2": lambda: samplers.NSGAIISampler(population_size=max(search.batch, 2), seed=seed),
    }
    if search.sampler not in known:
        raise InputError(f"unknown sampler {search.sampler!r}; choose one of {', '.join(known)}")
    return known[search.sampler]()


@contextmanager
def _quiet() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class _NoLock:
    """The file is new and ours alone, and shared file systems break locks."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def store_studies(
    path: Path, histories: Mapping[str, History], notes: Mapping[str, Sequence[str]] | None = None
) -> None:
    """Write a journal file with one Optuna study for each history, and a note on each trial."""
    lock: Any = _NoLock()
    with _quiet():
        storage = JournalStorage(JournalFileBackend(str(path), lock_obj=lock))
        for name, history in histories.items():
            study = optuna.create_study(storage=storage, study_name=name, direction="minimize")
            study.set_user_attr("backforce_format", FORMAT_VERSION)
            study.set_user_attr("stopped", history.stopped)
            for number, point in enumerate(history.points):
                attributes: dict[str, Any] = {"seconds": float(history.seconds[number])}
                if notes and name in notes:
                    attributes["design"] = notes[name][number]
                space = dict(history.space)
                trial = optuna.trial.create_trial(
                    params={
                        key: space[key].to_external_repr(float(x))
                        for key, x in zip(space, point, strict=True)
                    },
                    distributions=space,
                    value=float(history.values[number]),
                    user_attrs=attributes,
                )
                study.add_trial(trial)
