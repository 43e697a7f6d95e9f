"""A likely layout without a search, and why a search found none with a stable filter."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from backforce.analysis.invertibility import check
from backforce.arrays import Array, IndexArray
from backforce.errors import HopelessLayout
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY
from backforce.placement.judging import without_each
from backforce.placement.scoring.required_sensors import essentials
from backforce.placement.scoring.select import Scoring

_SAMPLES = 20


def likely_layout(scoring: Scoring, tried: Iterable[IndexArray] = ()) -> IndexArray:
    """The least faulty of a few allowed layouts."""
    constraints = scoring.candidate_set.constraints
    random = generator(0, 0, "explanation")
    proposal = partial(
        essentials,
        scoring.model,
        scoring.candidate_set,
        constraints,
        random,
        scoring.criterion.lose_one,
    )
    count = int(np.clip(1 / scoring.seconds, 2, _SAMPLES))
    samples = [constraints.repaired(proposal(), random) for _ in range(count)]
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
    layout, constraints = likely_layout(scoring, tried[:1]), scoring.constraints
    example = scoring.candidate_set.describe(layout)
    for case in scoring.cases:
        problem = case.exact.candidate_set.equipped(layout)
        if np.isinf(case.criterion(problem, scoring.method)):
            break
    else:
        return (
            f"the search ended before it found a stable layout, such as {example}: raise trials "
            "or seconds, and leave refine on"
        )
    diagnosis = check(problem, scoring.method)
    reasons = diagnosis.texts("fail") or _lacking_spares(scoring, layout)
    reasons = reasons or diagnosis.texts("warning") or ["its error has no finite variance"]
    count = (layout != EMPTY).sum() + constraints.installed
    size = f" of {count} sensor{'s' * int(count > 1)}" * (constraints.fewest == constraints.most)
    size += " within the budget" * (constraints.budget < np.inf)
    scope = f"no allowed layout{size}" if proven else f"no layout{size} that was tried"
    return f"{scope} gives a stable estimate. With {example}, for example: {'; '.join(reasons)}"


def _least_faulty(scoring: Scoring, layouts: IndexArray) -> IndexArray:
    """The layout with the fewest faults of its own shows the one that all share."""
    constraints, model = scoring.constraints, scoring.model
    whole = constraints.with_installed(layouts)
    channels = scoring.candidate_set.channels_of(whole)
    sameness = (constraints.counts(layouts) ** 2).sum(axis=1)
    faults = (
        sameness,
        model.drifts(channels),
        model.lags(channels),
        np.isinf(_intact(scoring, whole)),
    )
    return layouts[np.lexsort(faults)[0]]


def _intact(scoring: Scoring, layouts: IndexArray) -> Array:
    return scoring.combined(scoring.intact(layouts))


def _lacking_spares(scoring: Scoring, layout: IndexArray) -> list[str]:
    whole = scoring.candidate_set.constraints.with_installed(layout[None, layout != EMPTY])
    if not scoring.criterion.lose_one or np.isinf(_intact(scoring, whole)[0]):
        return []
    number = whole[0, _intact(scoring, without_each(whole)[0]).argmax()]
    lost = scoring.candidate_set.sensor(scoring.candidate_set.channels[number, 0])
    return [
        f"it cannot spare one sensor, the {lost.measures} at {lost.at}; lose_one needs a spare "
        "for each essential one, so allow more sensors or places, or give the forces a prior"
    ]
