"""What simpler methods would choose under the same rules, in a competent user's hands.

Each gets its best mix of kinds, with and without sensors at the forces' own points.
"""

import itertools
from dataclasses import replace

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.models.random_streams import generator
from backforce.placement.constraints import EMPTY, NONE, Constraints
from backforce.placement.descent import Descent, usual_seconds
from backforce.placement.ranking import Ranking
from backforce.placement.scoring.select import Scoring
from backforce.search.plans import Plan, together

METHODS = ("effective independence", "pivoted QR", "even spacing")
# Each method may score layouts for this many nominal seconds, and tries these many mixes.
_SECONDS, _FEWEST_MIXES, _MOST_MIXES, _MIXES_LISTED = 1.5, 8, 32, 2000
# A structure counts as a line if its width is at most this share of its length.
_SLENDER = 0.15


def effective_independence(shapes: Array, count: int, fixed: IndexArray = NONE) -> IndexArray:
    """Kammer's method: drop the sensor that adds least to det ΦᵀΦ until `count` remain.

    `shapes` is by [sensor, axis, mode], and the `fixed` sensors stay. Returns every sensor, the
    most useful first. The method needs a channel for each mode, so it gets only the lowest modes.
    """
    axes = shapes.shape[1]
    shapes = shapes[..., np.flatnonzero(shapes.any(axis=(0, 1)))[: count * axes]]
    shapes = shapes / np.linalg.norm(shapes, axis=(0, 1))
    kept = np.arange(len(shapes))
    dropped: list[int] = []
    while True:
        rows = shapes[kept].reshape(len(kept) * axes, -1)
        leverage = np.einsum("ij,ij->i", rows @ np.linalg.pinv(rows.T @ rows, hermitian=True), rows)
        leverage = np.where(np.isin(kept, fixed), np.inf, leverage.reshape(-1, axes).sum(axis=1))
        order = np.argsort(leverage, kind="stable")
        if len(kept) <= count:
            return np.append(kept[order[::-1]], dropped[::-1]).astype(np.int64)
        # Among thousands no single row matters, so the least useful go in bulk.
        leaving = max(1, (len(kept) - 4 * count) // 25)
        dropped.extend(kept[order[:leaving]])
        kept = np.sort(kept[order[leaving:]])


def pivoted_qr(shapes: Array, count: int, fixed: IndexArray = NONE) -> IndexArray:
    """After the `fixed` sensors, each is that whose shapes the others leave most of.

    `shapes` is by [sensor, axis, mode]. Once every mode is seen, the choice starts afresh.
    """
    whole = np.einsum("iam,iam->i", shapes, shapes)
    left, seen = whole.copy(), np.zeros((0, shapes.shape[2]))
    chosen: list[int] = []
    while len(chosen) < min(count, len(shapes)):
        left[chosen] = -np.inf
        if len(seen) and left.max() <= 1e-10 * whole.max():
            left, seen = whole.copy(), seen[:0]
            continue
        chosen.append(int(fixed[len(chosen)] if len(chosen) < len(fixed) else left.argmax()))
        rest = shapes[chosen[-1]] - shapes[chosen[-1]] @ seen.T @ seen
        _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
        new = directions[sizes**2 > 1e-12 * whole.max()]
        left -= (
            ((shapes.reshape(-1, shapes.shape[2]) @ new.T) ** 2)
            .reshape(len(shapes), -1)
            .sum(axis=1)
        )
        seen = np.vstack([seen, new])
    return np.array(chosen, np.int64)


def even_spacing(positions: Array, strengths: Array, count: int) -> IndexArray:
    """The middles of equal stretches of a slender structure.

    On any other, each point lies farthest from the rest. Of several directions at one point, that
    with the strongest response is taken.
    """
    order = np.argsort(-strengths, kind="stable")
    points = positions[order] - positions.mean(axis=0)
    _, extents, axes = np.linalg.svd(points, full_matrices=False)
    if len(extents) == 1 or extents[1] <= _SLENDER * extents[0]:
        along = points @ axes[0]
        middles = along.min() + np.ptp(along) * (np.arange(count) + 0.5) / count
        return order[abs(along - middles[:, None]).argmin(axis=1)]
    chosen = [np.linalg.norm(points, axis=1).argmax()]
    distances = np.full(len(points), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(distances.argmax())
    return order[chosen]


def _chosen_places(scoring: Scoring, method: int, kind: int, count: int, own: IndexArray) -> Array:
    """A kind's candidates for a method, best first, if all `count` sensors were of that kind."""
    constraints, shapes = scoring.constraints, scoring.shapes(kind)
    members = constraints.members[kind]
    if METHODS[method] != "even spacing":
        twins = [twin for number in own for twin in scoring.candidate_set.twins(number)]
        choose = pivoted_qr if method else effective_independence
        order = choose(shapes, count, np.flatnonzero(np.isin(members, twins)))
        return members[order[: 2 * count]].astype(float)
    positions = constraints.positions
    places = members[:, None].astype(float) if positions is None else positions[members]
    strengths = np.linalg.norm(shapes, axis=(1, 2))
    return members[even_spacing(places, strengths, max(count - len(own), 1))].astype(float)


def _with_counts(constraints: Constraints, mix: IndexArray) -> Constraints:
    kinds = [
        replace(kind, at_least=int(count), at_most=int(count))
        for kind, count in zip(constraints.kinds, mix, strict=True)
    ]
    return replace(constraints, kinds=tuple(kinds))


def random_layouts(scoring: Scoring, mix: IndexArray, seed: int, first: int, stop: int) -> Array:
    """Those that fit, with these counts per kind."""
    constraints = _with_counts(scoring.constraints, mix)
    made = [constraints.repaired((), generator(seed, n, "baseline")) for n in range(first, stop)]
    return np.ravel([scoring.constraints.padded(one) for one in made if one is not None]) * 1.0


def _mixed(scoring: Scoring, mix: IndexArray, own: IndexArray, *places: IndexArray) -> Array:
    """A layout with these counts per kind. Each kind takes places that the others have left."""
    constraints, twins = scoring.constraints, scoring.candidate_set.twins
    chosen, total = [int(number) for number in own], int(mix.sum())
    for kind in np.argsort(mix, kind="stable"):
        used = {twin for number in chosen for twin in twins(number)}
        wanted = mix[kind] - np.count_nonzero(constraints.kind_of[chosen] == kind)
        free = [int(number) for number in places[kind] if number not in used]
        if wanted > 0 and (ahead := free[: total - len(chosen)]):
            picks = (np.arange(wanted) + 0.5) * len(ahead) / wanted
            chosen += [ahead[int(pick)] for pick in picks]
    proposal = np.concatenate([chosen, *places])
    layout = _with_counts(constraints, mix).repaired(proposal, generator(0, 0, "baseline"))
    return np.empty(0) if layout is None else constraints.padded(layout).astype(float)


def _seconds(scoring: Scoring) -> float:
    """A nominal time for one layout, which gets no warm start here."""
    return max(usual_seconds(scoring), scoring.seconds)


def _at_its_best(scoring: Scoring, method: int) -> Plan[IndexArray | None]:
    constraints, candidate_set = scoring.constraints, scoring.candidate_set
    mixes = np.array(list(itertools.islice(constraints.mixes(), _MIXES_LISTED)))
    mixes = mixes[constraints.is_full(mixes) | (mixes.sum(axis=1) == mixes.sum(axis=1).max())]
    wanted = int(np.clip(_SECONDS / 2 / _seconds(scoring), _FEWEST_MIXES, _MOST_MIXES))
    mixes = mixes[np.unique(np.linspace(0, len(mixes) - 1, wanted).round().astype(np.int64))]
    loaded = np.unique(
        [n for case in scoring.cases for n in candidate_set.under(case.basis.problem)]
    )
    owns = [NONE, *([loaded] if len(loaded) else [])]
    count, kinds = int(np.median(mixes.sum(axis=1))), range(len(constraints.kinds))
    used = [(own, kind) for own in owns for kind in kinds if len(constraints.members[kind])]
    rows = iter((yield [(_chosen_places, method, kind, count, own) for own, kind in used]))
    places = [[next(rows) if len(m) else NONE for m in constraints.members] for _ in owns]
    made = yield [
        (_mixed, mix, own, *lists) for own, lists in zip(owns, places, strict=True) for mix in mixes
    ]
    if not (layouts := [layout for layout in made if len(layout)]):
        return None
    descent = Descent(scoring, scoring.limits, generator(0, 0, "baseline"))
    yield from descent.score(np.array(layouts, np.int64))
    plain = np.concatenate([places[0][kind][:count] for kind in kinds])
    offered = np.unique([t for n in (*plain, *loaded) for t in candidate_set.twins(n)])
    return (yield from _best_kinds(descent, offered))


def _best_kinds(descent: Descent, offered: IndexArray) -> Plan[IndexArray]:
    """Each place takes its best kind. If that is cheap, it may give way to one `offered`."""
    constraints, twins = descent.constraints, descent.scoring.candidate_set.twins
    sweep = constraints.slots * _seconds(descent.scoring)
    others = offered.tolist() if sweep * len(offered) < _SECONDS / 2 else []
    while descent.spent + sweep < 2 * _SECONDS:
        layout = descent.best()
        swaps = np.array(
            [
                np.where(layout == number, other, layout)
                for number in layout[layout != EMPTY]
                for other in (*twins(number), *others)
            ]
        )
        value = descent.seen[tuple(layout.tolist())]
        yield from descent.score(swaps[constraints.admits(swaps)], value, layout)
        if np.array_equal(descent.best(), layout):
            break
    return descent.best()


def baseline_layouts(scoring: Scoring) -> Plan[tuple[dict[str, IndexArray], Ranking]]:
    """Each method's layout by name, and those of them that are feasible."""
    found = yield from together(_at_its_best(scoring, method) for method in range(len(METHODS)))
    named = {n: layout for n, layout in zip(METHODS, found, strict=True) if layout is not None}
    descent = Descent(scoring, scoring.limits, generator(0, 0, "baseline"))
    if named:
        yield from descent.score(np.array(list(named.values())))
    return named, replace(descent.ranking(), evaluations=0)
