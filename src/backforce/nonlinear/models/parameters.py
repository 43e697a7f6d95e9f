"""An unknown coefficient of a structure."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import convert, flag, location, locations, number, reals, text
from backforce.errors import InputError
from backforce.models.geometry import Location


@dataclass(frozen=True, eq=False)
class Parameter:
    """An unknown coefficient of a structure, which a nonlinear filter estimates.

    Values are in the coefficient's own unit, such as N/m for a stiffness.

    Parameters
    ----------
    name
        Its name in results.
    std
        The standard deviation of the error of `start`.
    of
        The coefficient, by default `name`: a kind such as "stiffness" in a NonlinearChain, a part
        of ScaledParts, or a parameter of Equations.
    at
        The storey or storeys of a chain that share this one value; by default all.
    start
        The filter's first guess; by default the structure's value.
    drift
        How fast the filter lets it change: the standard deviation of its random walk after one
        second, so per √s.
    positive
        Whether the filter estimates its logarithm, which keeps it above zero.
    true
        Its value in simulations: a number, or rows of [seconds, value] to interpolate, where a
        repeated time makes a step. By default it is the true structure's value.
    """

    name: str
    _: KW_ONLY
    std: float
    of: str | None = None
    at: Location | Sequence[Location] | None = None
    start: float | None = None
    drift: float = 0.0
    positive: bool = False
    true: ArrayLike | None = None

    def __post_init__(self) -> None:
        convert(self, text, "name", "of")
        convert(self, number, "std", "start", "drift")
        convert(self, flag, "positive")
        convert(self, location if np.isscalar(self.at) else locations, "at")
        if not (0 < self.std < math.inf and 0 <= self.drift < math.inf):
            raise InputError(
                f"parameter {self.name} needs a positive std, and a drift of 0 or more"
            )
        if self.start is not None and not math.isfinite(self.start):
            raise InputError(f"parameter {self.name} needs a finite start")
        if self.places is not None and not 0 < len(set(self.places)) == len(self.places):
            raise InputError(f"`at` of parameter {self.name} must list each of its storeys once")
        if self.true is None:
            return
        true = reals(f"`true` of {self.name}", self.true)
        object.__setattr__(self, "true", true.tolist())
        table = true.ndim == 2 and true.shape[1] == 2 and len(true)
        if not np.isfinite(true).all() or (true.ndim and not table):
            raise InputError(f"`true` of {self.name} must be a number or rows of [seconds, value]")
        if table and (np.diff(true[:, 0]) < 0).any():
            raise InputError(f"the times in `true` of {self.name} must not decrease")

    @property
    def places(self) -> list[Location] | None:
        """`at` as a list, or None."""
        if self.at is None:
            return None
        return [self.at] if isinstance(self.at, int | float | str | np.number) else list(self.at)

    @property
    def varies(self) -> bool:
        """Whether the true value changes with time."""
        true = np.asarray(self.true, float)
        return true.ndim == 2 and bool(np.ptp(true[:, 1]))

    def true_values(self, times: Array, otherwise: float) -> Array:
        """The true value over time.

        Parameters
        ----------
        times
            In s.
        otherwise
            The value to use if `true` is not given.

        Returns
        -------
        ndarray
            One value for each time.
        """
        true = np.asarray(otherwise if self.true is None else self.true, float)
        if true.ndim == 0:
            return np.full(len(times), true)
        return np.interp(times, true[:, 0], true[:, 1])
