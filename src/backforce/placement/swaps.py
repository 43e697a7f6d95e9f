"""Which swaps of one sensor a descent tries. A move is a row [slot, candidate].

The lists are made by tasks, since ranking every candidate may take as long as scoring many layouts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.kernels.placement import least_per_kind
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.judging import without_each
from backforce.placement.scoring.select import Limits, Scoring

# In place of a slot: the candidate is for whichever sensor is least missed.
ANY_SLOT = -1


class Way(NamedTuple):
    """How many moves of each sort to list.

    For each slot: the `best` guesses of each kind, the `nearest` candidates, and the best guess in
    each of some `rings` at random distances. Then some good `additions` from all over.
    """

    best: int = 0
    nearest: int = 0
    rings: int = 0
    additions: int = 0


def listed(
    scoring: Scoring,
    limits: Limits,
    layout: IndexArray,
    start: Array,
    held: IndexArray,
    hurt: Array,
    way: Way,
    seed: int,
) -> Array:
    """`hurt` is the objective after the loss of each sensor, if one may be lost."""
    constraints, random, key = scoring.within(limits), np.random.default_rng(seed), layout.tobytes()
    allowed = _last(scoring, _allowed, (limits, key, held.tobytes()), limits, layout, held)
    moves = []
    if way.best or way.rings or way.additions:
        # A warm start's last bits depend on the way there, so what it gave is not used again.
        own = object() if len(start) else (key, hurt.tobytes())
        with scoring.near(constraints.with_installed(layout[None])[0], start):
            changes = _last(scoring, _changes, own, layout, hurt)
    if way.best:
        moves.append(_least(constraints, changes[: len(layout)], allowed, way.best))
    if way.nearest or way.rings:
        orders = _last(scoring, _by_likeness, key, layout)
        for slot in np.flatnonzero(allowed.any(axis=1)).tolist():
            order = orders[slot][allowed[slot].take(orders[slot])]
            # As many rings end between 10 and 100 as between 100 and 1000.
            ends = 2 + 3 * (len(order) / 3) ** random.random(way.rings)
            rings = [
                order[min(end // 2, len(order) - 1) : end] for end in ends.astype(int).tolist()
            ]
            chosen = [
                *order[: way.nearest],
                *(ring[changes[slot, ring].argmin()] for ring in rings),
            ]
            moves.append(np.column_stack([np.full(len(chosen), slot), chosen]))
    if way.additions:
        added = _varied(constraints, changes[-1], allowed.any(axis=0), way.additions, random)
        moves.append(np.column_stack([np.full(len(added), ANY_SLOT), added]))
    return np.concatenate([np.empty((0, 2)), *moves], dtype=float).ravel()


def for_slot(
    scoring: Scoring, limits: Limits, layout: IndexArray, slot: int, others: int, seed: int
) -> Array:
    """Candidates for a slot under the true spectra: the best for its price, then some `others`.

    The slot's own sensor is one of the candidates.
    """
    constraints, rest = scoring.within(limits), without_each(layout[None])[0, slot]
    changes = scoring.additions(constraints.with_installed(rest[None])[0])
    if constraints.budget < np.inf and layout[slot] == EMPTY:
        changes = changes / constraints.prices[constraints.kind_of]
    allowed = constraints.additions(rest)
    best = _least(constraints, changes[None], allowed[None], 1)[:, 1]
    best = best[np.argsort(changes[best], kind="stable")]
    varied = _varied(constraints, changes, allowed, others, np.random.default_rng(seed))
    return np.concatenate([best, varied]).astype(float)


def every_swap(scoring: Scoring, limits: Limits, layout: IndexArray, held: IndexArray) -> Array:
    return np.argwhere(_allowed(scoring, limits, layout, held)).ravel().astype(float)


def _last(scoring: Scoring, make: Callable[..., Any], key: object, *arguments: Any) -> Any:
    """Keeps the last result, since a descent asks about a layout several times."""
    kept: Any = scoring.kept.get(make)
    if kept is None or kept[0] != key:
        kept = scoring.kept[make] = key, make(scoring, *arguments)
    return kept[1]


def _allowed(scoring: Scoring, limits: Limits, layout: IndexArray, held: IndexArray) -> Mask:
    allowed = scoring.within(limits).replacements(layout)
    # Empty slots are alike, and one can stand for all.
    allowed[np.flatnonzero(layout == EMPTY)[1:]] = False
    allowed[(layout[:, None] == held).any(axis=1)] = False
    return allowed


def _changes(scoring: Scoring, layout: IndexArray, hurt: Array) -> Array:
    """[slot, candidate]: the guessed change, with a last row for a sensor more."""
    whole = np.append(scoring.constraints.with_installed(layout[None]), EMPTY)
    if not scoring.criterion.lose_one:
        return scoring.changes(whole)
    # The worst of the estimates for the few losses that hurt most.
    rests, estimates = without_each(whole[None])[0], []
    for lost in np.argsort(-hurt, kind="stable")[:4]:
        estimates.append(hurt[lost] + scoring.changes(rests[lost]))
        # Whichever sensor takes this slot is the one that is lost.
        estimates[-1][lost] = 0.0
    return np.max(estimates, axis=0) - hurt.max()


def _by_likeness(scoring: Scoring, layout: IndexArray) -> IndexArray:
    """[slot, rank]: the candidates, the most alike first. For an empty slot they are shuffled."""
    distances = scoring.likeness.distances(np.maximum(layout, 0)).astype(np.float32)
    if EMPTY in layout:
        distances[layout == EMPTY] = np.random.default_rng(layout + 1).random(distances.shape[1])
    # With the number in the low bits, a plain sort is stable, and much faster than an argsort.
    keys = distances.view(np.int32).astype(np.int64)
    keys <<= 32
    keys |= np.arange(keys.shape[1])
    keys.sort(axis=1)
    keys &= 0xFFFFFFFF
    return keys


def _least(constraints: Constraints, scores: Array, allowed: Mask, depth: int) -> IndexArray:
    best = np.empty((len(allowed), len(constraints.kinds), depth), np.int64)
    least_per_kind(np.ascontiguousarray(scores), allowed, constraints.kind_of, best)
    return np.column_stack([np.nonzero(best != EMPTY)[0], best[best != EMPTY]])


def _varied(
    constraints: Constraints, scores: Array, allowed: Mask, count: int, random: np.random.Generator
) -> IndexArray:
    """Each is the best of a random sample, since the very best are all neighbours of each other.

    A kind with more candidates gets more samples, but not in proportion.
    """
    groups = [group[allowed[group]] for group in constraints.members if allowed[group].any()]
    shares, chosen = np.array([len(group) ** 0.25 for group in groups]), []
    for kind in random.choice(len(groups), count, p=shares / shares.sum()) if groups else ():
        size = len(groups[kind]) ** random.uniform(0.3, 0.9)
        sample = groups[kind][random.integers(len(groups[kind]), size=int(size))]
        chosen.append(sample[scores[sample].argmin()])
    return np.array(list(dict.fromkeys(chosen)), np.int64)
