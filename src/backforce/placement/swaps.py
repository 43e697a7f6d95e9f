"""Which swaps of one sensor a descent tries. A move is a row [slot, candidate].

The lists are made by tasks, since ranking every candidate may take as long as scoring a layout.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.kernels.placement import least_per_kind
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.judging import without_each
from backforce.placement.scoring.select import Limits, Scoring


def _recent(scoring: Scoring, name: str, key: object, make: Callable[[], Any], most: int) -> Any:
    """The last few results of one name, since a descent asks about a layout several times."""
    kept: Any = scoring.kept.setdefault(name, {})
    kept[key] = kept.pop(key) if key in kept else make()
    while len(kept) > most:
        del kept[next(iter(kept))]
    return kept[key]


def _allowed(scoring: Scoring, limits: Limits, layout: IndexArray, held: IndexArray) -> Mask:
    def make() -> Mask:
        allowed = scoring.within(limits).replacements(layout)
        # Empty slots are alike, and one can stand for all.
        allowed[np.flatnonzero(layout == EMPTY)[1:]] = False
        allowed[(layout[:, None] == held).any(axis=1)] = False
        return allowed

    return _recent(scoring, "allowed", (limits, layout.tobytes(), held.tobytes()), make, 1)


def screened(
    scoring: Scoring, limits: Limits, layout: IndexArray, held: IndexArray, depth: int, hurt: Array
) -> Array:
    """Rows [slot, candidate, guessed change]: the best `depth` swaps for each slot and kind.

    `hurt` is the objective after the loss of each sensor, if one may be lost.
    """

    def make() -> Array:
        whole = scoring.constraints.with_installed(layout[None])
        if not scoring.criterion.lose_one:
            return scoring.changes(whole[0])
        # The worst of the estimates for the few losses that hurt most.
        rests, estimates = without_each(whole)[0], []
        for lost in np.argsort(-hurt, kind="stable")[:4]:
            estimates.append(hurt[lost] + scoring.changes(rests[lost]))
            # Whichever sensor takes this slot is the one that is lost.
            estimates[-1][lost] = 0.0
        return np.max(estimates, axis=0) - hurt.max()

    changes = _recent(scoring, "changes", (layout.tobytes(), hurt.tobytes()), make, 1)
    moves = _least(scoring.constraints, changes, _allowed(scoring, limits, layout, held), depth)
    return np.column_stack([moves, changes[moves[:, 0], moves[:, 1]]]).ravel()


def best_for_slot(
    scoring: Scoring, limits: Limits, layout: IndexArray, slot: int, depth: int
) -> Array:
    """Rows [slot, candidate, guessed change for its price], best first, under the true spectra.

    The slot's own sensor is one of the candidates.
    """
    constraints, rest = scoring.within(limits), without_each(layout[None])[0, slot]
    changes = scoring.additions(constraints.with_installed(rest[None])[0])
    if constraints.budget < np.inf and layout[slot] == EMPTY:
        changes = changes / constraints.prices[constraints.kind_of]
    moves = _least(constraints, changes[None], constraints.additions(rest)[None], depth)
    found = moves[np.argsort(changes[moves[:, 1]], kind="stable"), 1]
    return np.column_stack([np.full(len(found), slot), found, changes[found]]).ravel()


def nearby(
    scoring: Scoring,
    limits: Limits,
    layout: IndexArray,
    held: IndexArray,
    ranks: IndexArray,
    seed: int,
) -> Array:
    """Rows [slot, candidate, 0]: those of these ranks in likeness to each slot's sensor."""
    allowed, chosen = (
        _allowed(scoring, limits, layout, held),
        np.full((len(layout), len(ranks)), EMPTY),
    )
    for slot, sensor in enumerate(layout.tolist()):
        if not allowed[slot].any():
            continue
        if sensor == EMPTY:
            order = np.random.default_rng(seed).permutation(np.flatnonzero(allowed[slot]))
        else:
            order = _by_likeness(scoring, sensor, 3 * len(layout))
            order = order[allowed[slot].take(order)]
        chosen[slot] = order[ranks % len(order)]
    return np.pad(_listed(chosen), ((0, 0), (0, 1))).ravel().astype(float)


def every_swap(scoring: Scoring, limits: Limits, layout: IndexArray, held: IndexArray) -> Array:
    moves = np.argwhere(_allowed(scoring, limits, layout, held))
    return np.pad(moves, ((0, 0), (0, 1))).ravel().astype(float)


def _least(constraints: Constraints, scores: Array, allowed: Mask, depth: int) -> IndexArray:
    best = np.empty((len(allowed), len(constraints.kinds), depth), np.int64)
    least_per_kind(np.ascontiguousarray(scores), allowed, constraints.kind_of, best)
    return _listed(best)


def _listed(candidates: IndexArray) -> IndexArray:
    return np.column_stack([np.nonzero(candidates != EMPTY)[0], candidates[candidates != EMPTY]])


def _by_likeness(scoring: Scoring, sensor: int, kept: int) -> IndexArray:
    """A sensor turned round reads the same; one of another kind counts as twice as far."""

    def make() -> IndexArray:
        directions, kind_of = scoring.directions, scoring.constraints.kind_of
        squares = _recent(
            scoring, "squares", 0, lambda: np.einsum("ij,ij->i", directions, directions), 1
        )
        distances = squares + squares[sensor] - 2 * abs(directions @ directions[sensor])
        distances = np.maximum(distances, 0.0) * np.where(kind_of == kind_of[sensor], 1.0, 4.0)
        # With the number in the low bits, a plain sort is stable, and much faster than an argsort.
        keys = distances.astype(np.float32).view(np.int32).astype(np.int64) << 32
        return np.sort(keys | np.arange(len(keys))) & 0xFFFFFFFF

    return _recent(scoring, "likeness", sensor, make, kept)
