"""The known path of a load that moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from backforce.checks import convert, finite, listed, locations, positive
from backforce.errors import InputError
from backforce.models.geometry import Location


@dataclass(frozen=True)
class Route:
    """The `at` of a force that moves along a known path. Give one of `speed` and `times`.

    It gives Sp(t) in z̈ + Γ ż + Ω² z = Φᵀ Sp(t) p(t), Eq. 1 of Maes et al. (2013). On a beam the
    force passes every point in between. Elsewhere it is shared in proportion by the two places
    that it is between. Before the first place and after the last it is off the structure.

    Parameters
    ----------
    through
        Two places or more, in the order in which the force passes them.
    speed
        In m/s, along straight lines between the places, which must have coordinates.
    start
        With a speed, the time at the first place, in s from the first sample that is used.
    times
        The time at each place instead, in s from that sample. A place that is listed twice in a
        row is a stop.
    """

    through: Sequence[Location]
    speed: float | None = None
    start: float = 0.0
    times: Sequence[float] | None = None

    def __post_init__(self) -> None:
        convert(self, lambda name, value: tuple(locations(name, value)), "through")
        convert(self, positive, "speed")
        convert(self, finite, "start")
        convert(self, lambda name, value: tuple(finite(name, t) for t in listed(value)), "times")
        if len(self.through) < 2:
            raise InputError("a route leads through two places or more, as in through = [0, 20]")
        if (self.speed is None) == (self.times is None):
            raise InputError("give a route either its speed, or its times, one for each place")
        if self.times is not None:
            if self.start:
                raise InputError("the times of a route say when it starts: remove start")
            if len(self.times) != len(self.through) or (np.diff(self.times) <= 0).any():
                raise InputError(f"give {len(self.through)} rising times, one for each place")

    def __str__(self) -> str:
        return f"moving from {self.through[0]} to {self.through[-1]}"
