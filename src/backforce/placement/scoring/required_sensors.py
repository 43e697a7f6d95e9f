"""Sensors without which no layout can be inverted, for where chance would seldom draw them.

On a chain, say, only the accelerometer on a force's own mass feels it at once.
"""

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.placement.candidates import CandidateSet
from backforce.placement.constraints import EMPTY, Constraints
from backforce.placement.scoring.white_noise import WhiteScorer

# What is left of a row of length one counts as new above this, and as useful above this share.
_NEW, _USEFUL = 1e-7, 0.1


def essentials(
    optimal_scorer: WhiteScorer,
    candidate_set: CandidateSet,
    constraints: Constraints,
    random: np.random.Generator,
    spares: bool = False,
) -> IndexArray:
    """Wishes for candidates that feel every force at once and at rest, and for any spares."""
    channels = candidate_set.channels[: len(constraints.kind_of)]
    owners = np.nonzero(channels != EMPTY)[0]
    free = constraints.at_most[constraints.kind_of] > 0
    wishes: list[int] = []
    for again in range(1 + spares):
        for gains in (optimal_scorer.direct_gains, optimal_scorer.static_gains):
            offered, fixed = gains[: len(owners)], gains[len(owners) :]
            present = gains[:0] if again else np.vstack([fixed, offered[np.isin(owners, wishes)]])
            wishes += owners[_completing(offered, present, free[owners], random)].tolist()
            free[wishes] = False
    return np.array(wishes, np.int64)


def _completing(rows: Array, present: Array, free: Mask, random: np.random.Generator) -> list[int]:
    """Free rows, drawn at random, that each add a direction to those of `present`."""
    rest = np.vstack([rows * free[:, None], present])
    for number in range(len(rows), len(rest)):
        rest = _without_direction(rest, number)
    chosen = []
    while (sizes := np.linalg.norm(rest, axis=1)).max() > _NEW:
        chosen.append(int(random.choice(np.flatnonzero(sizes >= _USEFUL * sizes.max()))))
        rest = _without_direction(rest, chosen[-1])
    return chosen


def _without_direction(rows: Array, number: int) -> Array:
    square = rows[number] @ rows[number]
    if square <= _NEW**2:
        return rows
    return rows - np.outer(rows @ rows[number], rows[number] / square)
