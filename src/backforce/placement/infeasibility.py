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
    constraints = scoring.candidate_set.constraints
    random = generator(0, 0, "explanation")
    proposal = partial(
        essentials, scoring.optimal_scorer, constraints, random, scoring.criterion.lose_one
    )
    samples = [constraints.repaired(proposal(), random) for _ in range(_SAMPLES)]
    layouts = [one for one in (*tried, *samples, constraints.packed(random)) if one is not None]
    if not layouts:
        raise HopelessLayout(
            f"no way was found to fit {max(constraints.fewest, constraints.at_least.sum())} "
            "more sensors at "
            "this spacing: lower the spacing or the count, or add places"
        )
    return _least_faulty(scoring, np.array(layouts))


def why_none(scoring: Scoring, tried: IndexArray, proven: bool) -> str:
    """`tried` holds any layouts that only the exact analysis refused."""
    candidate_set, constraints = scoring.candidate_set, scoring.candidate_set.constraints
    layout = likely_layout(scoring, tried[:1])
    example = candidate_set.describe(layout)
    if np.isfinite(scoring.criterion(candidate_set.equipped(layout), scoring.method)):
        return (
            f"the search ended before it found a stable layout, such as {example}: raise trials "
            "or seconds, and leave refine on"
        )
    diagnosis = check(candidate_set.equipped(layout), scoring.method)
    reasons = diagnosis.texts("fail") or _lacking_spares(scoring, layout)
    reasons = reasons or diagnosis.texts("warning") or ["its error has no finite variance"]
    count = (layout != EMPTY).sum() + constraints.installed
    size = f" of {count} sensor{'s' * int(count > 1)}" * (constraints.fewest == constraints.most)
    size += " within the budget" * (constraints.budget < np.inf)
    scope = f"no allowed layout{size}" if proven else f"no layout{size} that was tried"
    return f"{scope} gives a stable estimate. With {example}, for example: {'; '.join(reasons)}"


def _least_faulty(scoring: Scoring, layouts: IndexArray) -> IndexArray:
    """The layout with the fewest faults of its own shows the one that all share."""
    constraints, optimal_scorer = scoring.candidate_set.constraints, scoring.optimal_scorer
    whole = constraints.with_installed(layouts)
    sameness = (constraints.counts(layouts) ** 2).sum(axis=1)
    faults = (
        sameness,
        optimal_scorer.drifts(whole),
        optimal_scorer.lags(whole),
        np.isinf(scoring.intact(whole)),
    )
    return layouts[np.lexsort(faults)[0]]


def _lacking_spares(scoring: Scoring, layout: IndexArray) -> list[str]:
    whole = scoring.candidate_set.constraints.with_installed(layout[None, layout != EMPTY])
    if not scoring.criterion.lose_one or np.isinf(scoring.intact(whole)[0]):
        return []
    lost = scoring.candidate_set.sensor(whole[0, scoring.intact(without_each(whole)[0]).argmax()])
    return [
        f"it cannot spare one sensor, the {lost.measures} at {lost.at}; lose_one needs a spare "
        "for each essential one, so allow more sensors or places, or give the forces a prior"
    ]
