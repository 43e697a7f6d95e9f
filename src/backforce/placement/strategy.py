"""The best allowed layouts: by trying all where that is cheap, otherwise by trials."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
from optuna.distributions import IntDistribution

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.exhaustive import Exhaustive, count_layouts, shares
from backforce.placement.local_search import LocalSearch, perturbed
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.interface import Scorer
from backforce.placement.scoring.select import Scoring
from backforce.search.settings import MOST_TRIALS, Search
from backforce.search.task_cache import TaskCache
from backforce.search.trials import History, Space, run_trials

# Nominal seconds up to which every layout is tried unasked, and layouts up to which on request.
_CHEAP_SECONDS, _MOST_LAYOUTS = 15.0, 10**12
# The sampler runs on rank 0 alone, so its share of a large batch is capped.
_MOST_SAMPLED = 8


@dataclass(frozen=True, eq=False)
class Found:
    ranking: Ranking
    history: History

    @property
    def proven(self) -> bool:
        return self.history.stopped == "exhausted"


def _run_trial(search: tuple[int, bool], scoring: Scoring, item: Array) -> Array:
    trial = LocalSearch(scoring, scoring.candidate_set.constraints, *search)
    return trial(int(item[0]), item[1:].astype(np.int64)).packed()


def _score_share(scoring: Scoring, share: IndexArray) -> Array:
    return Exhaustive(scoring.scorer, scoring.candidate_set.constraints)(share).packed()


@dataclass
class _Layouts:
    """Of four trials, two perturb the best layouts, one starts afresh, one asks the sampler."""

    constraints: Constraints
    search: Search
    start: IndexArray | None
    ranking: Ranking
    ends: list[tuple[float, tuple[int, ...]]] = field(default_factory=list)

    def propose(self, number: int) -> Array | None:
        if number == 0 and self.start is not None:
            return self.start.astype(float)
        place = number % (self.search.batch or 16)
        if not self.search.refine or (number % 4 == 3 and place < 4 * _MOST_SAMPLED):
            return None
        if not self.ends or number % 4 == 1:
            return np.empty(0)
        random = generator(self.search.seed, number, "elite")
        elite = np.array(self.ends[min(random.geometric(0.4), len(self.ends)) - 1][1])
        return perturbed(elite, self.constraints, random).astype(float)

    def learn(self, proposed: Array, row: Array) -> tuple[Array, float]:
        trial = Ranking.unpacked(row, self.constraints.slots)
        self.ranking = Ranking.merged([self.ranking, trial])
        if not len(trial.values):
            layout = self.constraints.padded(proposed[: self.constraints.slots].astype(int))
            return np.maximum(layout, _lowest(self.constraints)).astype(float), np.inf
        self.ends = sorted({*self.ends, (trial.values[0], tuple(trial.layouts[0]))})[:8]
        return trial.layouts[0].astype(float), float(trial.values[0])


def _lowest(constraints: Constraints) -> int:
    return EMPTY if constraints.fewest < constraints.slots else 0


def _space(constraints: Constraints) -> Space:
    numbers = IntDistribution(_lowest(constraints), len(constraints.kind_of) - 1)
    return {f"sensor {slot + 1:03}": numbers for slot in range(constraints.slots)}


def is_cheap(scorer: Scorer, constraints: Constraints, seconds: float = _CHEAP_SECONDS) -> bool:
    return bool(np.isfinite(count_layouts(constraints, seconds / scorer.seconds)))


def best_layouts(
    scoring: Scoring,
    search: Search,
    cache: TaskCache,
    stage: str = "place",
    exhaustive: bool | Literal["auto"] = "auto",
    start: IndexArray | None = None,
) -> Found:
    """`stage` must differ between calls that share a cache but not the scoring."""
    scorer, constraints = scoring.scorer, scoring.candidate_set.constraints
    if exhaustive is True and np.isinf(count_layouts(constraints, _MOST_LAYOUTS)):
        raise InputError(
            f"there are more than {_MOST_LAYOUTS:.0e} layouts, too many to try them all; "
            "leave `enumerate` out, or give fewer candidates"
        )
    ranking = Ranking(np.empty((0, constraints.slots), np.int64), np.empty(0), 0)
    # Unasked, every layout is tried only where that fits the time well, and then to the end.
    seconds = search.seconds or np.inf
    unasked = exhaustive == "auto" and is_cheap(
        scorer, constraints, min(_CHEAP_SECONDS, seconds / 2)
    )
    work = partial(_run_trial, (search.seed, search.refine))
    if not (unasked or exhaustive not in ("auto", False)):
        strategy = _Layouts(constraints, search, start, ranking)
        if search.trials is None and (search.seconds or search.stagnation):
            search = replace(search, trials=MOST_TRIALS)
        history = run_trials(stage, _space(constraints), strategy, work, scoring, search, cache)
        return Found(strategy.ranking, history)
    items, stopped = shares(constraints, scorer), "exhausted"
    bests: list[list[float]] = []
    cache.expect(len(items))
    entries = cache.map(f"{stage}: all", _score_share, scoring, items)
    for number, entry in enumerate(entries, 1):
        share = Ranking.unpacked(entry.row, constraints.slots)
        if len(share.values) and (len(bests) < 200 or share.values[0] < ranking.values[0]):
            bests.append([*share.layouts[0], share.values[0], entry.seconds])
        ranking = Ranking.merged([ranking, share])
        if not unasked and entry.seconds >= seconds and number < len(items):
            stopped = "seconds"
            entries.close()
    if stopped == "seconds":
        # The first layouts of the list are all alike, so one trial goes on from the best of them.
        for entry in cache.map(stage, work, scoring, [np.append(0.0, ranking.layouts[:1])]):
            trial = Ranking.unpacked(entry.row, constraints.slots)
            ranking = Ranking.merged([ranking, trial])
            if len(trial.values):
                bests.append([*trial.layouts[0], trial.values[0], entry.seconds])
    table = np.array(bests).reshape(-1, constraints.slots + 2)
    return Found(
        ranking, History(_space(constraints), table[:, :-2], table[:, -2], table[:, -1], stopped)
    )
