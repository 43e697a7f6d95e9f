"""A structure at the samples, from a problem's loads to its sensors and targets."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.models.discretise import Hold, Sampled, sampled
from backforce.models.structure import StateSpace

HOLD_IS_BUILT_IN = "a discrete structure has its hold built in: remove `hold`, also from the truth"


@dataclass(frozen=True, eq=False)
class Model(Sampled):
    """x[k+1] = A x + B u, sensors = G x + J u, targets = Ge x + Je u, states = Gx x + Jx u.

    u holds every force in the problem's order, then each group of ambient loads (`ambient`).
    `source` is the structure's own system, from u to the sensors and then the targets.
    """

    G: Array
    J: Array
    Ge: Array
    Je: Array
    ambient: tuple[slice, ...]
    source: StateSpace


def stepped(
    source: StateSpace, own_rate: float | None, sample_rate: float, hold: Hold, forces: int
) -> Sampled:
    """One step of a system, which is discrete already if it has a rate of its own."""
    A, B, _, _ = source
    if own_rate is None:
        return sampled(A, B, sample_rate, hold, forces)
    if not np.isclose(own_rate, sample_rate, rtol=1e-9):
        raise InputError(
            f"the structure is discrete at {own_rate:g} Hz, "
            f"but the sample rate is {sample_rate:g} Hz: make them equal"
        )
    if hold != "zero-order":
        raise InputError(HOLD_IS_BUILT_IN)
    return Sampled(A, B, np.eye(len(A)), np.zeros_like(B))


def discrete_model(source: StateSpace, steps: Sampled, sensors: int, groups: list[int]) -> Model:
    """`groups` counts the forces, and then the loads of each ambient group."""
    (G, Ge), (J, Je) = (np.split(part, [sensors]) for part in steps.rows(source.C, source.D))
    ends = np.cumsum(groups).tolist()
    ambient = tuple(map(slice, ends, ends[1:]))
    return Model(steps.A, steps.B, steps.Gx, steps.Jx, G, J, Ge, Je, ambient, source)
