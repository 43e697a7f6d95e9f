"""A likely layout without a search, and why a search found none with a stable filter."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from backforce.analysis.invertibility import check
from backforce.arrays import IndexArray
from backforce.errors import HopelessLayout
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY
from backforce.placement.scoring.interface import without_each
from backforce.placement.scoring.required_sensors import essentials
from backforce.placement.scoring.select import Scoring

_SAMPLES = 20


def likely_layout(scoring: Scoring, tried: Iterable[IndexArray] = ()) -> IndexArray:
    """The least faulty of a few allowed layouts."""
    rules = scoring.site.rules
    random = generator(0, 0, "explanation")
    wishes = partial(essentials, scoring.optimal_scorer, rules, random, scoring.criterion.lose_one)
    samples = [rules.repaired(wishes(), random) for _ in range(_SAMPLES)]
    layouts = [one for one in (*tried, *samples, rules.packed(random)) if one is not None]
    if not layouts:
        raise HopelessLayout(
            f"no way was found to fit {max(rules.fewest, rules.at_least.sum())} more sensors at "
            "this spacing: lower the spacing or the count, or add places"
        )
    return _least_faulty(scoring, np.array(layouts))


def why_none(scoring: Scoring, tried: IndexArray, proven: bool) -> str:
    """`tried` holds any layouts that only the exact analysis refused."""
    site, rules = scoring.site, scoring.site.rules
    layout = likely_layout(scoring, tried[:1])
    example = site.describe(layout)
    if np.isfinite(scoring.criterion(site.equipped(layout), scoring.method)):
        return (
            f"the search ended before it found a stable layout, such as {example}: raise trials "
            "or seconds, and leave refine on"
        )
    diagnosis = check(site.equipped(layout), scoring.method)
    reasons = diagnosis.texts("fail") or _lacking_spares(scoring, layout)
    reasons = reasons or diagnosis.texts("warning") or ["its error has no finite variance"]
    count = (layout != EMPTY).sum() + rules.installed
    size = f" of {count} sensor{'s' * int(count > 1)}" * (rules.fewest == rules.most)
    size += " within the budget" * (rules.budget < np.inf)
    scope = f"no allowed layout{size}" if proven else f"no layout{size} that was tried"
    return f"{scope} gives a stable estimate. With {example}, for example: {'; '.join(reasons)}"


def _least_faulty(scoring: Scoring, layouts: IndexArray) -> IndexArray:
    """The layout with the fewest faults of its own shows the one that all share."""
    rules, optimal_scorer = scoring.site.rules, scoring.optimal_scorer
    whole = rules.with_installed(layouts)
    sameness = (rules.counts(layouts) ** 2).sum(axis=1)
    faults = (
        sameness,
        optimal_scorer.drifts(whole),
        optimal_scorer.lags(whole),
        np.isinf(scoring.intact(whole)),
    )
    return layouts[np.lexsort(faults)[0]]


def _lacking_spares(scoring: Scoring, layout: IndexArray) -> list[str]:
    whole = scoring.site.rules.with_installed(layout[None, layout != EMPTY])
    if not scoring.criterion.lose_one or np.isinf(scoring.intact(whole)[0]):
        return []
    lost = scoring.site.sensor(whole[0, scoring.intact(without_each(whole)[0]).argmax()])
    return [
        f"it cannot spare one sensor, the {lost.measures} at {lost.at}; lose_one needs a spare "
        "for each essential one, so allow more sensors or places, or give the forces a prior"
    ]
