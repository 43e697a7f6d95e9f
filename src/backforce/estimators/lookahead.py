"""Forces that no sensor feels at once, recovered from the samples that follow.

This is Silverman's structure algorithm with noise. The measurements that hold no force are, at
step k, already known. They then serve as a known input, which removes the noise that they share
with the rest, and their values at k + 1, which do feel the force, take their place.
"""

from dataclasses import replace

import numpy as np

from backforce.arrays import Array
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.gains import whitener
from backforce.models.systems import powers_of_two

_DEPENDENT = 1e-9


def feedthrough_split(J: Array) -> tuple[int, Array, Array]:
    """The rank of whitened feedthrough, a rotation of its rows that puts those with force first,
    and the combinations of forces, as rows, that it cannot feel."""
    if not J.size:
        return 0, np.eye(len(J)), np.eye(J.shape[1])
    # The rank must not depend on how precise each sensor is, nor on each force's unit.
    rows = J / powers_of_two(np.abs(J).max(axis=1))[:, None]
    columns = powers_of_two(np.abs(rows).max(axis=0))
    _, strengths, directions = np.linalg.svd(rows / columns)
    rank = int(np.count_nonzero(strengths > _DEPENDENT * strengths[0]))
    rotation = np.linalg.qr(J / columns @ directions[:rank].T, mode="complete")[0].T
    return rank, rotation, directions[rank:]


def with_feedthrough(model: DesignModel, delay: int) -> DesignModel | None:
    """The model after the fewest shifts that give every force feedthrough; None if `delay`
    shifts are too few."""
    for _ in range(min(delay, len(model.A))):
        if has_feedthrough(model):
            break
        model = _shifted(model)
    return model if has_feedthrough(model) else None


def has_feedthrough(model: DesignModel) -> bool:
    return feedthrough_split(model.J)[0] == model.J.shape[1]


def _shifted(model: DesignModel) -> DesignModel:
    whiten = whitener(model.N)
    rank, rotation, _ = feedthrough_split(whiten @ model.J)
    G, J, N, Um = (rotation @ whiten @ rows for rows in (model.G, model.J, model.N, model.Um))
    now, later = slice(rank), slice(rank, None)
    # The noise along N[later] equals what those rows read less G[later] x.
    into_state, into_estimate = model.E @ N[later].T, model.Ne @ N[later].T
    A, C = model.A - into_state @ G[later], model.C - into_estimate @ G[later]
    E, Ne = model.E - into_state @ N[later], model.Ne - into_estimate @ N[later]
    Ux, Uq = model.Ux + into_state @ Um[:, later], model.Uq + into_estimate @ Um[:, later]

    felt = G[later] @ model.B
    felt[np.abs(felt) < 1e-12 * (np.abs(G[later]) @ np.abs(model.B))] = 0.0
    one_more, one_later = ((0, 1), (0, 0), (0, 0)), ((1, 0), (0, 0), (0, 0))
    Ux = np.pad(Ux, one_more)
    # Those directions of e are spent, so they can stand for the same rows' noise at k + 1.
    return replace(
        model,
        A=A,
        E=E,
        C=C,
        Ne=Ne,
        G=np.vstack([G[now], G[later] @ A]),
        J=np.vstack([J[now], felt]),
        N=np.vstack([N[now], G[later] @ E + N[later]]),
        Ux=Ux,
        Um=np.hstack(
            [np.pad(Um[:, now], one_more), np.pad(Um[:, later], one_later) - G[later] @ Ux]
        ),
        Uq=np.pad(Uq, one_more),
    )
