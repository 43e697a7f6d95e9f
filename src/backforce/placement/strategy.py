"""The best allowed layouts: by trying all where that is cheap, otherwise by trials."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np
from optuna.distributions import IntDistribution

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.descent import is_slow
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
from backforce.search.plans import OutOfTime, Plan, alone, singly
from backforce.search.settings import MOST_TRIALS, USUAL_BATCH, USUAL_TRIALS, Search
from backforce.search.task_cache import TaskCache
from backforce.search.trials import History, Space, heard_before, run_planned_trials

# Nominal seconds up to which every layout is tried unasked, and layouts up to which on request.
_CHEAP_SECONDS, _MOST_LAYOUTS = 15.0, 10**12
# The sampler runs on rank 0 alone, so it gets a few trials of a batch, or ever fewer of many.
_MOST_SAMPLED, _SAMPLED_UNTIL = 8, 256
# A trial of more nominal seconds than this is long: it can be saved and stopped part-way.
_LONG_TRIAL, _LONGEST_WHOLE = 2.0, 30.0
# Where layouts are slow, there is by default a trial for every so many candidates a sensor,
# as far as they fit into so many nominal seconds.
_CANDIDATES_A_TRIAL, _USUAL_SECONDS, _FEWEST_TRIALS = 16, 400.0, 2
_ELITE = 8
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
    if not is_slow(scoring):
        return USUAL_TRIALS
    choices = len(scoring.constraints.kind_of) / scoring.constraints.slots
    wanted = min(choices / _CANDIDATES_A_TRIAL, _USUAL_SECONDS / trial_seconds(scoring))
    whole = USUAL_BATCH if wanted > USUAL_BATCH else 1
    return int(np.clip(whole * round(wanted / whole), _FEWEST_TRIALS, USUAL_TRIALS))


def _whole(plan: Callable[[Scoring, Array], Plan[Array]], scoring: Scoring, item: Array) -> Array:
    return alone(plan(scoring, item), scoring)


def shared_or_whole(
    plan: Callable[[Scoring, Array], Plan[Array]],
    ranks: int,
    beside: int,
    scoring: Scoring,
    item: Array,
) -> Plan[Array]:
    """A trial that runs `beside` so many others: its tasks on all ranks, or all of it on one.

    That choice changes no bit.
    """
    seconds = trial_seconds(scoring)
    # Rank 0 could not hand out the tasks of very many trials as fast as the others run them.
    plenty = beside >= ranks >= 64 and seconds < _LONGEST_WHOLE
    if (seconds > _LONG_TRIAL and not plenty) or (ranks > 2 * beside and seconds > 0.5):
        return plan(scoring, item)
    return _on_one_rank(plan, scoring, item)


def _on_one_rank(
    plan: Callable[[Scoring, Array], Plan[Array]], scoring: Scoring, item: Array
) -> Plan[Array]:
    try:
        return (yield from singly(partial(_whole, plan), scoring, item))
    except OutOfTime:
        return Ranking.empty(scoring.constraints.slots).packed()


def deadline_of(scoring: Scoring, search: Search) -> float | None:
    """Only long trials stop part-way."""
    return search.seconds if trial_seconds(scoring) > _LONG_TRIAL else None


def _score_share(scoring: Scoring, share: IndexArray) -> Array:
    return Exhaustive(FullScorer(scoring), scoring.constraints)(share).packed()


@dataclass
class _Layouts:
    """Of four trials, two perturb the best layouts, one starts afresh, one asks the sampler.

    Slow trials are too short to converge, so nearly all the later ones go on from the best.
    """

    scoring: Scoring
    search: Search
    cache: TaskCache
    start: IndexArray | None
    ranking: Ranking
    _ends: list[tuple[float, tuple[int, ...]]] = field(default_factory=list)
    _elite: list[tuple[float, tuple[int, ...]]] = field(default_factory=list)
    _heard: int = 0

    def propose(self, number: int) -> Array | None:
        search, as_released = self.search, self.cache.began_in_first_release
        if number == 0 and self.start is not None:
            return self.start.astype(float)
        if (heard := heard_before(number, search, self.cache)) > self._heard:
            new = [end for end in self._ends[self._heard : heard] if end[0] < np.inf]
            self._elite, self._heard = sorted({*self._elite, *new})[:_ELITE], heard
        place = number % (search.batch or USUAL_BATCH)
        if not search.batch and number >= _SAMPLED_UNTIL and not as_released:
            place = number - 2 ** (number.bit_length() - 1)
        period = 16 if (slow := is_slow(self.scoring) and not as_released) else 4
        if not search.refine or (number % period == period - 1 and place < 4 * _MOST_SAMPLED):
            return None
        if not self._elite or number % period == 1:
            return np.empty(0)
        random = generator(search.seed, number, "elite")
        elite = np.array(self._elite[min(random.geometric(0.4), len(self._elite)) - 1][1])
        return perturbed(elite, self.scoring.constraints, random, 2 * slow).astype(float)

    def learn(self, proposed: Array, row: Array) -> tuple[Array, float]:
        constraints = self.scoring.constraints
        trial = Ranking.unpacked(row, constraints.slots)
        self.ranking = Ranking.merged([self.ranking, trial])
        if len(trial.values):
            layout, value = trial.layouts[0], float(trial.values[0])
        else:
            layout = constraints.padded(proposed[: constraints.slots].astype(int))
            layout, value = np.maximum(layout, _lowest(constraints)), np.inf
        self._ends.append((value, tuple(layout.tolist())))
        return layout.astype(float), value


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
    if deadline := deadline_of(scoring, search):
        search = replace(search, seconds=(deadline := deadline * (1 - _FINAL_SHARE)))
    baseline = baselines.layouts[0] if len(baselines.values) else None
    trial = Trial(scoring.limits, search.seed, search.refine, int(start is not None), baseline)
    strategy = _Layouts(scoring, search, cache, start, Ranking.empty(constraints.slots))
    total = search.trials or USUAL_TRIALS

    def plan(scoring: Scoring, item: Array) -> Plan[Array]:
        batch = search.batch or (USUAL_BATCH if item[0] < USUAL_TRIALS else total - USUAL_TRIALS)
        return shared_or_whole(trial, cache.ranks, min(batch, total), scoring, item)

    space = _space(constraints)
    history = run_planned_trials(stage, space, strategy, plan, scoring, search, cache, deadline)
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
        plan = final_descent(scoring, ranking.layouts[0], search.seed)
        last, converged = cache.run(f"{stage}: final", plan, scoring, deadline_of(scoring, search))
        ranking = Ranking.merged([ranking, last])
    history = found.history
    if len(ranking.values) and ranking.values[0] < history.values.min(initial=np.inf) * (1 - 1e-9):
        history = history.followed_by(ranking.layouts[0], ranking.values[0], cache.seconds)
    return Found(ranking, history, found.trials, converged)
