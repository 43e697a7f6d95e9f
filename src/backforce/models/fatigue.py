"""How a response's cycles are counted, and the S-N curve that turns them into damage."""

from dataclasses import dataclass
from typing import Literal

from backforce.checks import convert, positive, refusal
from backforce.errors import InputError

# A range in SI units to a higher power could leave the floating-point numbers.
STEEPEST = 25


@dataclass(frozen=True)
class Fatigue:
    """Count a target's cycles, and weigh them by an S-N curve of one or two slopes.

    A range S is endured for N cycles, where

        N = cycles × (strength / S)^slope

    up to `knee` cycles, from where the curve goes on with `second_slope`. The damage is Miner's
    sum of 1/N over the cycles. The mean of a cycle is not allowed for.

    Parameters
    ----------
    slope
        The exponent m of the curve, such as 3 or 4 for welded steel. It has no unit.
    strength
        The range, peak to trough in the target's unit, that is endured for `cycles` cycles.
        Without it there are equivalent ranges, but no damage.
    cycles
        The number of cycles at which `strength` holds.
    second_slope
        The exponent for the small ranges beyond the knee, if the curve has two slopes.
    knee
        The number of cycles at which the slope changes.
    residue
        What becomes of the turning points that close no cycle. "half" counts half a cycle between
        neighbours, as ASTM E1049 does. "repeat" closes them as if the record came again.
    """

    slope: float
    strength: float | None = None
    cycles: float = 2e6
    second_slope: float | None = None
    knee: float = 1e7
    residue: Literal["half", "repeat"] = "half"

    def __post_init__(self) -> None:
        convert(self, positive, "slope", "strength", "cycles", "second_slope", "knee")
        if not all(1 <= slope <= STEEPEST for slope in (self.slope, self.second_slope or 1)):
            raise InputError(
                f"a slope is the exponent m of N × S^m = constant, from 1 to {STEEPEST}, such as 4"
            )
        if self.residue not in ("half", "repeat"):
            raise refusal("the residue", '"half" or "repeat"', self.residue)
        if self.second_slope is not None and self.strength is None:
            raise InputError(
                "a second slope needs the place of the curve: add strength, the range that is "
                "endured for `cycles` cycles"
            )
        if self.second_slope is not None and self.knee < self.cycles:
            raise InputError(
                f"strength must lie on the first slope: state it at {self.knee:g} cycles or fewer"
            )

    @property
    def knee_range(self) -> float:
        """The range below which the second slope holds; zero if there is none."""
        if self.strength is None or self.second_slope is None:
            return 0.0
        return self.strength * (self.cycles / self.knee) ** (1 / self.slope)
