"""One trial: from a start, descend by swaps; then perturb the best layout and descend again."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.descent import NONE, Descent, is_slow, usual_seconds
from backforce.placement.judging import FullScorer
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.required_sensors import essentials
from backforce.placement.scoring.select import Limits, Scoring
from backforce.placement.swaps import best_for_slot
from backforce.search.plans import OutOfTime, Plan

_LEAST_EFFORT, _MOST_EFFORT, _USUAL_EVALUATIONS = 0.09, 1.0, 2100
# However slow the scorer, a trial may score this many layouts for each sensor.
_EVALUATIONS_A_SENSOR = 16
_ATTEMPTS, _BY_CHANCE, _MOST_SWEEPS = 40, 10, 3


def trial_seconds(scoring: Scoring) -> float:
    """The nominal effort of one trial."""
    usual = np.clip(_USUAL_EVALUATIONS * FullScorer(scoring).seconds, _LEAST_EFFORT, _MOST_EFFORT)
    return max(
        float(usual), _EVALUATIONS_A_SENSOR * scoring.constraints.slots * usual_seconds(scoring)
    )


@dataclass(frozen=True, eq=False)
class Trial:
    """Its result depends on these settings, its number and its proposal, and on nothing else.

    With no proposal, trial `greedy` adds the best sensor one at a time, and the next one starts
    from `baseline`. It may spend a `share` of the usual effort.
    """

    limits: Limits
    seed: int
    refine: bool = True
    greedy: int = -2
    baseline: IndexArray | None = None
    share: float = 1.0

    def __call__(self, scoring: Scoring, item: Array) -> Plan[Array]:
        """An item is [number, *proposal], and the result a packed Ranking."""
        number, proposal = int(item[0]), item[1:].astype(np.int64)
        descent = Descent(scoring, self.limits, generator(self.seed, number, "local search"))
        with suppress(OutOfTime):
            if not self.refine:
                if (layout := descent.constraints.repaired(proposal, descent.random)) is not None:
                    yield from descent.score(layout[None])
            elif (yield from self._started(descent, number, proposal)):
                yield from _improved(descent, self.share * trial_seconds(scoring))
        return descent.ranking().packed()

    def _started(self, descent: Descent, number: int, proposal: IndexArray) -> Plan[bool]:
        scoring, afresh = descent.scoring, not len(proposal)
        # Only some fast trials follow the screen, since it leads them all the same way.
        guided = afresh and (is_slow(scoring) or (scoring.has_screen and number % 4 == 1))
        if afresh and number == self.greedy + 1 and self.baseline is not None:
            proposal = self.baseline
        elif afresh and number == self.greedy:
            proposal, guided = (yield from _greedy(descent, NONE)), True
        elif guided:
            some = descent.constraints.repaired((), descent.random)
            first = NONE if some is None else descent.random.permutation(some[some != EMPTY])
            proposal = yield from _greedy(descent, first[: -(-len(first) // 4)])
        if (layout := (yield from _feasible_near(descent, proposal))) is None:
            return False
        if guided and scoring.has_screen:
            yield from _swept(descent, layout)
            descent.swept = True
        if descent.slow:  # The start may have cost as much as the descent is allowed.
            descent.spent = 0.0
        return True


def final_descent(scoring: Scoring, layout: IndexArray, seed: int) -> Plan[tuple[Ranking, bool]]:
    """Descend until no move helps; and whether there was the time for that."""
    descent = Descent(scoring, scoring.limits, generator(seed, 0, "final descent"))
    try:
        yield from descent.descend(layout, thorough=True)
    except OutOfTime:
        return descent.ranking(), False
    return descent.ranking(), True


def perturbed(
    layout: IndexArray, constraints: Constraints, random: np.random.Generator
) -> IndexArray:
    """A proposal of a few new sensors, of any kind, and then of as much of the layout as fits."""
    groups = [members for members in constraints.members if len(members)]
    count = random.integers(1, max(2, len(layout) // 3) + 1)
    new = [random.choice(groups[random.integers(len(groups))]) for _ in range(count)]
    kept = random.permutation(layout[layout != EMPTY])[1:]
    return np.concatenate([new, kept]).astype(np.int64)


def _greedy(descent: Descent, first: IndexArray) -> Plan[IndexArray]:
    layout = descent.constraints.padded(first)
    while layout[0] == EMPTY:
        [row] = yield [(best_for_slot, descent.limits, layout, 0, 1)]
        descent.spent += descent.scoring.screen_seconds[1]
        if not len(row):
            break
        layout = descent.constraints.padded([int(row[1]), *layout[1:]])
    return layout[layout != EMPTY]


def _swept(descent: Descent, layout: IndexArray) -> Plan[None]:
    """Give each slot in turn its best sensor by the screen, for as long as that helps."""
    [value] = yield from descent.score(layout[None])
    for _ in range(_MOST_SWEEPS if descent.slow else 1):
        layout = layout.copy()
        for slot in np.flatnonzero(layout != EMPTY).tolist():
            [row] = yield [(best_for_slot, descent.limits, layout.copy(), slot, 1)]
            layout[slot] = row[1] if len(row) else layout[slot]
        if not descent.constraints.admits(layout[None])[0]:
            return
        before, [value] = value, (yield from descent.score(layout[None]))
        if not value < before:
            return


def _feasible_near(descent: Descent, proposal: IndexArray) -> Plan[IndexArray | None]:
    """Give up more and more of the proposal until the layout can be inverted. Where chance does not
    get there, start again with the essential sensors first."""
    given, scoring = proposal, descent.scoring
    constraints, random = descent.constraints, descent.random
    for attempt in range(_ATTEMPTS):
        descent.spent += descent.step
        proposal, first = given if attempt == _BY_CHANCE else proposal, NONE
        if attempt >= _BY_CHANCE and attempt % 4 != 3:
            model = scoring.cases[attempt % len(scoring.cases)].model
            spares = scoring.criterion.lose_one
            first = essentials(model, scoring.candidate_set, constraints, random, spares)
        layout = constraints.repaired(np.append(first, proposal), random)
        if layout is None and attempt % 4 == 3:
            layout = constraints.packed(random)
        if layout is not None and np.isfinite((yield from descent.score(layout[None]))[0]):
            return layout
        proposal = random.permutation(proposal[proposal != EMPTY])[1:]
    return None


def _improved(descent: Descent, effort: float) -> Plan[None]:
    descent.limit = 1.5 * effort
    yield from descent.descend(descent.best())
    descent.limit = 1.1 * effort
    # Where layouts are slow, only whole trials start from perturbed ones.
    while descent.spent < effort and not descent.slow:
        best = descent.best()
        proposal = perturbed(best, descent.constraints, descent.random)
        if (start := (yield from _feasible_near(descent, proposal))) is not None:
            # Unless the rest adapts to the new sensors first, they are often just swapped back.
            if descent.random.random() < 0.5:
                start = yield from descent.descend(start, np.setdiff1d(start, best))
            yield from descent.descend(start)
