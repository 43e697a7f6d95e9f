"""The forces on a structure, and the responses that are wanted of it."""

from dataclasses import dataclass

from backforce.checks import (
    convert,
    flag,
    location,
    require_kind,
    text,
)
from backforce.errors import warn
from backforce.models.geometry import Location, Measure
from backforce.models.sensors import check_response
from backforce.models.signals import Prior, Signal


@dataclass(frozen=True)
class Force:
    """A force to estimate, or a measured one.

    Parameters
    ----------
    name
        Its name in results.
    at
        Its location: metres along a beam, the number of a storey or a degree of freedom, or a
        label.
    signal
        What really acts in simulations and predictions, in N: a White, Spectrum, Sine or Pulse. By
        default nothing does.
    prior
        What a filter may assume of it: a White, RandomWalk or Matern.
    known
        Whether it is measured. It is then a column of the data, after the sensors, and is not
        estimated.
    """

    name: str
    at: Location
    signal: Signal | None = None
    prior: Prior | None = None
    known: bool = False

    def __post_init__(self) -> None:
        convert(self, text, "name")
        convert(self, location, "at")
        convert(self, flag, "known")
        require_kind(f"the signal of force {self.name}", self.signal, Signal | None)
        require_kind(f"the prior of force {self.name}", self.prior, Prior | None)
        if self.known and self.prior is not None:
            warn(f"force {self.name} is known, so it is measured and its prior is not used")


@dataclass(frozen=True)
class Target:
    """An unmeasured response to estimate.

    Parameters
    ----------
    name
        Its name in results.
    measures
        "acceleration" (m/s²), "velocity" (m/s), "displacement" (m) or "strain" (m/m).
    at
        Its location: metres along a beam, the number of a storey or a degree of freedom, or a
        label.
    """

    name: str
    measures: Measure
    at: Location

    def __post_init__(self) -> None:
        check_response(self)
