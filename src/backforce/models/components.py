"""The forces on a structure, and the responses that are wanted of it."""

from dataclasses import dataclass
from typing import Any, Literal

from backforce.checks import convert, flag, location, require_kind, text
from backforce.errors import InputError, warn
from backforce.models.fatigue import Fatigue
from backforce.models.geometry import UNITS, Location, Measure
from backforce.models.place_sets import select_places
from backforce.models.places import as_moment, load_geometry, load_kind
from backforce.models.priors import as_prior
from backforce.models.route import Route
from backforce.models.sensors import check_response
from backforce.models.signals import Prior, Signal
from backforce.weighted_sum import place_text

LOAD_UNITS = UNITS | {"modal force": "N/kg^0.5"}


@dataclass(frozen=True)
class Force:
    """A force to estimate, or a measured one.

    Parameters
    ----------
    name
        Its name in results.
    at
        Its location: metres along a beam, the number of a storey or a degree of freedom, or a
        label. "ground" (or "ground X") makes it the base's acceleration in m/s², "mode 3" a load on
        one mode in N/√kg, and "over 0 to 2" spreads it evenly. A dictionary of places and weights
        is their weighted sum. A Route makes it move.
    signal
        What really acts in simulations and predictions: a White, Spectrum, Sine, Pulse or Constant.
        By default nothing does.
    prior
        What a filter may assume of it: a White, RandomWalk, Matern, Resonant, Periodic, Coloured or
        Spectrum.
    known
        Whether it is measured. It is then a column of the data, after the sensors, and is not
        estimated.
    kind
        "force", in N, or "moment", in N m. A moment's `at` is kept in the form "moment at 0.5".
    """

    name: str
    at: Location | Route
    signal: Signal | None = None
    prior: Prior | None = None
    known: bool = False
    kind: Literal["force", "moment"] = "force"

    def __post_init__(self) -> None:
        convert(self, text, "name")
        if not isinstance(self.at, Route):
            convert(self, location, "at")
        convert(self, flag, "known")
        if text("`kind` of Force", self.kind) not in ("force", "moment"):
            raise InputError(f'the kind of force {self.name} must be "force" or "moment"')
        if self.kind == "moment":
            if isinstance(self.at, Route):
                raise InputError(f"only a force can move, and {self.name} is a moment")
            object.__setattr__(self, "at", as_moment(self.at))
        require_kind(f"the signal of force {self.name}", self.signal, Signal | None)
        convert(self, as_prior, "prior")
        require_kind(f"the prior of force {self.name}", self.prior, Prior | None)
        if self.known and self.prior is not None:
            warn(f"force {self.name} is known, so it is measured and its prior is not used")

    def measures_on(self, structure: Any) -> str:
        """What kind of quantity it is, which can depend on the structure's labels.

        Parameters
        ----------
        structure
            The structure on which it acts.

        Returns
        -------
        str
            "force", "moment", "acceleration" (of the ground) or "modal force".
        """
        return load_kind(load_geometry(structure), self.at)

    def unit_on(self, structure: Any) -> str:
        """Its SI unit.

        Parameters
        ----------
        structure
            The structure on which it acts.

        Returns
        -------
        str
            "N", "N m", "m/s^2" or "N/kg^0.5".
        """
        return LOAD_UNITS[self.measures_on(structure)]


@dataclass(frozen=True)
class Target:
    """An unmeasured response to estimate.

    Parameters
    ----------
    name
        Its name in results.
    measures
        "acceleration" (m/s²), "velocity" (m/s), "displacement" (m), "strain" (m/m), "rotation"
        (rad), "angular-rate" (rad/s), "moment" (N m), "force" (N) or "stress" (Pa).
    at
        Its location: metres along a beam, the number of a storey or a degree of freedom, or a
        label. A dictionary of places and weights is their weighted sum.
    fatigue
        A Fatigue, to count its cycles.
    field
        The name of the set of targets that it belongs to, as `field_targets` makes them.
    """

    name: str
    measures: Measure
    at: Location
    fatigue: Fatigue | None = None
    field: str | None = None

    def __post_init__(self) -> None:
        check_response(self)
        convert(self, text, "field")
        require_kind(f"the fatigue of target {self.name}", self.fatigue, Fatigue | None)


def field_targets(
    name: str, measures: Measure, at: Any, structure: Any, fatigue: Fatigue | None = None
) -> list[Target]:
    """One response at each of a set of places, whose errors are then mapped and summed up.

    Parameters
    ----------
    name
        The field's name. Its targets are called "NAME at PLACE".
    measures
        As for a Target.
    at
        The places, as a list, a pattern or a region: whatever `select_places` takes.
    structure
        The structure that has them.
    fatigue
        A Fatigue, to count the cycles at every place.

    Returns
    -------
    list
        A Target for each place.
    """
    places = dict.fromkeys(select_places(structure, at))
    if not places:
        raise InputError(f"the field {name} has no places: give at least one")
    return [Target(f"{name} at {place_text(p)}", measures, p, fatigue, name) for p in places]
