"""One trial: from a start, descend by swaps; then perturb the best layout and descend again."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY, NONE, Constraints
from backforce.placement.descent import Descent, is_slow, usual_seconds, wide_seconds
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.required_sensors import essentials
from backforce.placement.scoring.select import Limits, Scoring
from backforce.placement.swaps import for_slot
from backforce.search.plans import OutOfTime, Plan

# A trial of quick steps scores so many layouts for each sensor, as far as these seconds allow.
_USUAL_SWEEPS, _FEWEST_SWEEPS, _LEAST_EFFORT, _MOST_EFFORT = 88, 16, 0.05, 2.0
WIDE_STEPS = 4
# A greedy start takes several sensors from one ranking if it would otherwise take longer than this.
_GREEDY_SECONDS = 1.0
_ATTEMPTS, _BY_CHANCE = 40, 10


def trial_seconds(scoring: Scoring) -> float:
    """The nominal effort of one trial."""
    if is_slow(scoring):
        return WIDE_STEPS * wide_seconds(scoring)
    sweep = scoring.constraints.slots * usual_seconds(scoring)
    return max(
        float(np.clip(_USUAL_SWEEPS * sweep, _LEAST_EFFORT, _MOST_EFFORT)), _FEWEST_SWEEPS * sweep
    )


@dataclass(frozen=True, eq=False)
class Trial:
    """Its result depends on these settings, its number and its proposal, and on nothing else.

    With no proposal, trial `greedy` adds the best sensor one at a time, and the next one starts
    from `baseline`. Where layouts are slow, it takes so many `steps`.
    """

    limits: Limits
    seed: int
    refine: bool = True
    greedy: int = -2
    baseline: IndexArray | None = None
    steps: int = WIDE_STEPS

    def __call__(self, scoring: Scoring, item: Array) -> Plan[Array]:
        """An item is [number, *proposal], and the result a packed Ranking."""
        number, proposal = int(item[0]), item[1:].astype(np.int64)
        descent = Descent(scoring, self.limits, generator(self.seed, number, "local search"))
        with suppress(OutOfTime):
            if not self.refine:
                if (layout := descent.constraints.repaired(proposal, descent.random)) is not None:
                    yield from descent.score(layout[None])
            elif (start := (yield from self._start(descent, number, proposal))) is None:
                pass
            elif descent.slow:
                yield from descent.descend(start, steps=self.steps)
            else:
                yield from _improved(descent, trial_seconds(scoring))
        return descent.ranking().packed()

    def _start(
        self, descent: Descent, number: int, proposal: IndexArray
    ) -> Plan[IndexArray | None]:
        # Only some quick trials follow the screen, since it leads them all the same way.
        guided = descent.slow or (descent.scoring.has_screen and number % 4 == 1)
        if len(proposal):
            pass
        elif number == self.greedy + 1 and self.baseline is not None:
            proposal = self.baseline
        elif number == self.greedy:
            proposal = yield from _greedy(descent, NONE)
        elif descent.slow and self.baseline is not None:
            # A large model's few steps could not make up for a large change.
            most = 2 * descent.scoring.is_large
            proposal = perturbed(self.baseline, descent.constraints, descent.random, most)
        elif guided:
            some = descent.constraints.repaired((), descent.random)
            first = NONE if some is None else descent.random.permutation(some[some != EMPTY])
            proposal = yield from _greedy(descent, first[: -(-len(first) // 4)])
        return (yield from _feasible_near(descent, proposal))


def final_descent(scoring: Scoring, layout: IndexArray, seed: int) -> Plan[tuple[Ranking, bool]]:
    """Descend until no move helps; and whether there was the time for that."""
    descent = Descent(scoring, scoring.limits, generator(seed, 0, "final descent"))
    try:
        yield from descent.descend(layout, thorough=True)
    except OutOfTime:
        return descent.ranking(), False
    return descent.ranking(), True


def perturbed(
    layout: IndexArray, constraints: Constraints, random: np.random.Generator, most: int = 0
) -> IndexArray:
    """A proposal of a few new sensors, of any kind, at `most` so many, and then of as much of the
    layout as fits."""
    groups = [members for members in constraints.members if len(members)]
    count = random.integers(1, (most or max(2, len(layout) // 3)) + 1)
    new = [random.choice(groups[random.integers(len(groups))]) for _ in range(count)]
    kept = random.permutation(layout[layout != EMPTY])[1:]
    return np.concatenate([new, kept]).astype(np.int64)


def _greedy(descent: Descent, first: IndexArray) -> Plan[IndexArray]:
    constraints, seconds = descent.constraints, descent.scoring.screen_seconds[1]
    layout, more = constraints.padded(first), int(constraints.slots * seconds / _GREEDY_SECONDS)
    while layout[0] == EMPTY:
        [row] = yield [(for_slot, descent.limits, layout, 0, more, descent.seed())]
        descent.spent += seconds
        if not len(row):
            break
        # Those after the first are wishes, which the constraints may yet refuse.
        new = row[:1] if not more else np.append(row[0], row[-more:])
        new = np.array(list(dict.fromkeys(new)), np.int64)[: np.count_nonzero(layout == EMPTY)]
        layout = constraints.padded([*new, *layout])
    return layout[layout != EMPTY]


def _feasible_near(descent: Descent, proposal: IndexArray) -> Plan[IndexArray | None]:
    """Give up more and more of the proposal until the layout can be inverted. Where chance does not
    get there, start again with the essential sensors first."""
    given, constraints, random = proposal, descent.constraints, descent.random
    for attempt in range(_ATTEMPTS):
        descent.spent += descent.step
        proposal, first = given if attempt == _BY_CHANCE else proposal, NONE
        if attempt >= _BY_CHANCE and attempt % 4 != 3:
            [row] = yield [(_essentials, descent.limits, attempt, descent.seed())]
            first = row.astype(np.int64)
        layout = constraints.repaired(np.append(first, proposal), random)
        if layout is None and attempt % 4 == 3:
            layout = constraints.packed(random)
        if layout is not None and np.isfinite((yield from descent.score(layout[None]))[0]):
            return layout
        proposal = random.permutation(proposal[proposal != EMPTY])[1:]
    return None


def _essentials(scoring: Scoring, limits: Limits, attempt: int, seed: int) -> Array:
    model, random = scoring.cases[attempt % len(scoring.cases)].model, np.random.default_rng(seed)
    constraints, spares = scoring.within(limits), scoring.criterion.lose_one
    return essentials(model, scoring.candidate_set, constraints, random, spares).astype(float)


def _improved(descent: Descent, effort: float) -> Plan[None]:
    descent.limit = 1.5 * effort
    yield from descent.descend(descent.best())
    descent.limit = 1.1 * effort
    while descent.spent < effort:
        best = descent.best()
        proposal = perturbed(best, descent.constraints, descent.random)
        if (start := (yield from _feasible_near(descent, proposal))) is not None:
            # Unless the rest adapts to the new sensors first, they are often just swapped back.
            if descent.random.random() < 0.5:
                start = yield from descent.descend(start, np.setdiff1d(start, best))
            yield from descent.descend(start)
