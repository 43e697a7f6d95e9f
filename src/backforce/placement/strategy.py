"""The best allowed layouts: by trying all where that is cheap, otherwise by trials."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
from optuna.distributions import IntDistribution

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.exhaustive import (
    LONGEST_SHARE,
    Exhaustive,
    count_layouts,
    first_share,
    shares,
)
from backforce.placement.judging import FullScorer
from backforce.placement.local_search import Trial, final_descent, perturbed, trial_seconds
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.select import Scoring
from backforce.search.plans import Plan, alone
from backforce.search.settings import MOST_TRIALS, USUAL_BATCH, USUAL_TRIALS, Search
from backforce.search.task_cache import Entry, TaskCache
from backforce.search.trials import History, Space, run_trials

# Nominal seconds up to which every layout is tried unasked, and layouts up to which on request.
_CHEAP_SECONDS, _MOST_LAYOUTS = 15.0, 10**12
# The sampler runs on rank 0 alone, so its share of a large batch is capped.
_MOST_SAMPLED, _SAMPLED_UNTIL = 8, 256
# A trial of more nominal seconds than this is long: it can be saved and stopped part-way.
_LONG_TRIAL, _LONGEST_WHOLE = 2.0, 30.0
# Unasked, the trials together score about as many layouts as take this many nominal seconds each.
_USUAL_SECONDS, _FEWEST_TRIALS = 0.08, 2
# Where trials are long, they leave this share of the time to the last descent.
_FINAL_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Found:
    """`converged` says that no move that the search knows improves the best layout."""

    ranking: Ranking
    history: History
    trials: int
    converged: bool = False

    @property
    def proven(self) -> bool:
        return self.history.stopped == "exhausted"


def usual_trials(scoring: Scoring) -> int:
    return int(np.clip(_USUAL_SECONDS / scoring.seconds, _FEWEST_TRIALS, USUAL_TRIALS))


def _whole(plan: Callable[[Scoring, Array], Plan[Array]], scoring: Scoring, item: Array) -> Array:
    return alone(plan(scoring, item), scoring)


def run_plans(
    plan: Callable[[Scoring, Array], Plan[Array]],
    scoring: Scoring,
    cache: TaskCache,
    stage: str,
    deadline: float | None,
    items: Iterable[Array],
    count: int,
) -> Generator[Entry]:
    """Each of `count` trials on one rank, or its tasks on all. That choice changes no bit."""
    seconds = trial_seconds(scoring)
    # Rank 0 could not hand out the tasks of very many trials as fast as the others run them.
    plenty = count >= 4 * cache.ranks >= 256 and seconds < _LONGEST_WHOLE
    if (seconds > _LONG_TRIAL and not plenty) or (cache.ranks > 2 * count and seconds > 0.5):
        return cache.spread(
            stage, plan, scoring, items, deadline if seconds > _LONG_TRIAL else None
        )
    return cache.map(stage, partial(_whole, plan), scoring, items)


def _score_share(scoring: Scoring, share: IndexArray) -> Array:
    return Exhaustive(FullScorer(scoring), scoring.constraints)(share).packed()


@dataclass
class _Layouts:
    """Of four trials, two perturb the best layouts, one starts afresh, one asks the sampler."""

    constraints: Constraints
    search: Search
    start: IndexArray | None
    ranking: Ranking
    as_first_release: bool
    ends: list[tuple[float, tuple[int, ...]]] = field(default_factory=list)

    def propose(self, number: int) -> Array | None:
        if number == 0 and self.start is not None:
            return self.start.astype(float)
        place = number % (self.search.batch or USUAL_BATCH)
        if not self.search.batch and number >= _SAMPLED_UNTIL and not self.as_first_release:
            place = number - 2 ** (number.bit_length() - 1)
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


def is_cheap(scoring: Scoring, constraints: Constraints, seconds: float) -> bool:
    return bool(np.isfinite(count_layouts(constraints, seconds / FullScorer(scoring).seconds)))


def best_layouts(
    scoring: Scoring,
    search: Search,
    cache: TaskCache,
    stage: str,
    exhaustive: bool | Literal["auto"],
    start: IndexArray | None,
    baselines: Ranking,
) -> Found:
    """`stage` must differ between calls that share a cache but not the scoring."""
    constraints, seconds = scoring.constraints, search.seconds or np.inf
    if exhaustive is True and np.isinf(count_layouts(constraints, _MOST_LAYOUTS)):
        raise InputError(
            f"there are more than {_MOST_LAYOUTS:.0e} layouts, too many to try them all; "
            "leave `enumerate` out, or give fewer candidates"
        )
    # Unasked, every layout is tried only where that fits the time well, and then to the end.
    unasked = exhaustive == "auto" and is_cheap(
        scoring, constraints, min(_CHEAP_SECONDS, seconds / 2)
    )
    step = 0
    if cache.began_in_first_release and exhaustive == "auto" and cache.has(stage, _first(start)):
        unasked = False
    elif cache.began_in_first_release and exhaustive and count_layouts(constraints, 1e12) < np.inf:
        steps = range(1, LONGEST_SHARE + 1)
        step = max(
            (n for n in steps if cache.has(f"{stage}: all", first_share(constraints, n))), default=0
        )
        unasked |= exhaustive == "auto" and step > 0
    if unasked or exhaustive not in ("auto", False):
        return _enumerated(scoring, cache, stage, np.inf if unasked else seconds, step)

    if search.trials is None:
        usual = USUAL_TRIALS if cache.began_in_first_release else usual_trials(scoring)
        search = replace(
            search, trials=MOST_TRIALS if search.seconds or search.stagnation else usual
        )
    if search.seconds and trial_seconds(scoring) > _LONG_TRIAL:
        search = replace(search, seconds=search.seconds * (1 - _FINAL_SHARE))
    baseline = baselines.layouts[0] if len(baselines.values) else None
    trial = Trial(scoring.limits, search.seed, search.refine, int(start is not None), baseline)
    strategy = _Layouts(
        constraints, search, start, Ranking.empty(constraints.slots), cache.began_in_first_release
    )
    batch = partial(run_plans, trial, scoring, cache, stage, search.seconds)
    work = partial(_whole, trial)
    history = run_trials(stage, _space(constraints), strategy, work, scoring, search, cache, batch)
    return Found(strategy.ranking, history, len(history.values))


def _first(start: IndexArray | None) -> Array:
    """The item of the first trial."""
    return np.append(0.0, () if start is None else start)


def _enumerated(scoring: Scoring, cache: TaskCache, stage: str, seconds: float, step: int) -> Found:
    constraints = scoring.constraints
    items, stopped = shares(constraints, FullScorer(scoring).seconds, step), "exhausted"
    ranking = Ranking.empty(constraints.slots)
    bests: list[list[float]] = []
    cache.expect(len(items))
    entries = cache.map(f"{stage}: all", _score_share, scoring, items)
    for number, entry in enumerate(entries, 1):
        share = Ranking.unpacked(entry.row, constraints.slots)
        if len(share.values) and (len(bests) < 200 or share.values[0] < ranking.values[0]):
            bests.append([*share.layouts[0], share.values[0], entry.seconds])
        ranking = Ranking.merged([ranking, share])
        if entry.seconds >= seconds and number < len(items):
            stopped = "seconds"
            entries.close()
    table = np.array(bests).reshape(-1, constraints.slots + 2)
    history = History(_space(constraints), table[:, :-2], table[:, -2], table[:, -1], stopped)
    return Found(ranking, history, 0, stopped == "exhausted")


def finished(
    scoring: Scoring, found: Found, others: Ranking, search: Search, cache: TaskCache, stage: str
) -> Found:
    """Descend from the best layout so far, whether the search or another method found it."""
    ranking, converged = Ranking.merged([found.ranking, others]), found.converged
    if search.refine and not converged and len(ranking.values):
        deadline = search.seconds if trial_seconds(scoring) > _LONG_TRIAL else None
        plan = final_descent(scoring, ranking.layouts[0], search.seed)
        last, converged = cache.run(f"{stage}: final", plan, scoring, deadline)
        ranking = Ranking.merged([ranking, last])
    history = found.history
    if len(ranking.values) and ranking.values[0] < history.values.min(initial=np.inf) * (1 - 1e-9):
        history = history.followed_by(ranking.layouts[0], ranking.values[0], cache.seconds)
    return Found(ranking, history, found.trials, converged)
