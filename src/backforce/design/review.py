"""What a chosen layout is compared with: itself less one sensor, simpler methods, other sizes."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.design.baselines import EFFECTIVE_INDEPENDENCE, EVEN_SPACING, FIRST_RANDOM, Baselines
from backforce.design.front import Level, undominated
from backforce.design.ledger import Ledger
from backforce.design.rules import EMPTY
from backforce.design.scorers import Scorer
from backforce.design.site import Site

_RANDOM_LAYOUTS, _FEWEST_RANDOM, _RANDOM_SECONDS = 200, 16, 1.0


@dataclass(frozen=True, eq=False)
class Scored:
    """A layout, as candidate numbers and in words, with its objective."""

    layout: IndexArray
    description: str
    objective: float
    count: int
    cost: float
    proven: bool = False

    @classmethod
    def on(cls, site: Site, layout: IndexArray, objective: float, proven: bool = False) -> "Scored":
        layout = layout[layout != EMPTY]
        count, cost = len(layout) + site.rules.installed, site.rules.cost(layout)
        return cls(layout, site.describe(layout), float(objective), count, cost, proven)


@dataclass(frozen=True, eq=False)
class Scoring:
    """Scores one row of sensor numbers, the installed ones included, on a rank."""

    scorer: Scorer

    def __call__(self, sensors: IndexArray) -> Array:
        return self.scorer(sensors[None])


def scores(scorer: Scorer, layouts: IndexArray, ledger: Ledger, stage: str) -> Array:
    return np.array([entry.row[0] for entry in ledger.map(stage, Scoring(scorer), list(layouts))])


@dataclass(frozen=True, eq=False)
class _BaselineWork:
    """An item is [first, stop, *counts per kind]; the result has rows [score, *layout]."""

    site: Site
    scorer: Scorer
    seed: int

    def __call__(self, item: IndexArray) -> Array:
        rules = self.site.rules
        baselines = Baselines(rules, self.site.shapes, self.seed)
        made = [baselines(number, item[2:]) for number in range(item[0], item[1])]
        layouts = np.array([one for one in made if one is not None], np.int64)
        layouts = layouts.reshape(-1, rules.slots)
        return np.column_stack([self.scorer(rules.with_installed(layouts)), layouts]).ravel()


def simpler_methods(
    site: Site, scorer: Scorer, winner: IndexArray, seed: int, ledger: Ledger, stage: str
) -> tuple[dict[str, Scored], Array]:
    """Effective independence and even spacing by name, and the scores of random layouts."""
    names = {EFFECTIVE_INDEPENDENCE: "effective independence", EVEN_SPACING: "even spacing"}
    count = np.clip(int(_RANDOM_SECONDS / scorer.seconds), _FEWEST_RANDOM, _RANDOM_LAYOUTS)
    spans = [(number, number + 1) for number in names]
    spans += [(first, first + 8) for first in range(FIRST_RANDOM, FIRST_RANDOM + count, 8)]
    items = [np.array([*span, *site.rules.counts(winner)]) for span in spans]
    entries = ledger.map(f"{stage}: baselines", _BaselineWork(site, scorer, seed), items)
    tables = [entry.row.reshape(-1, site.rules.slots + 1) for entry in entries]
    named = {
        name: Scored.on(site, row[1:].astype(np.int64), row[0])
        for name, table in zip(names.values(), tables, strict=False)
        for row in table
    }
    return named, np.concatenate(tables[len(names) :])[:, 0]


def pareto_front(site: Site, levels: list[Level], winner: Scored, by_cost: bool) -> list[Scored]:
    points = [
        Scored.on(site, level.ranking.layouts[0], level.ranking.values[0], level.proven)
        for level in levels
        if len(level.ranking.values)
    ]
    points = [winner, *(p for p in points if not np.array_equal(p.layout, winner.layout))]
    sizes = np.array([point.cost if by_cost else point.count for point in points])
    return [points[i] for i in undominated(sizes, np.array([p.objective for p in points]))]
