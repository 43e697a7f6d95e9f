"""Ambient loads as a record shows them, and how far they can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from backforce.arrays import Array, Mask
from backforce.display import Displayed, Overview, panels
from backforce.models.ambient import Ambient
from backforce.models.geometry import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTABLE_CLIPPING = 0.01
_ROUGH = 0.05
_MOST_PANELS = 12


@dataclass(frozen=True, eq=False, repr=False)
class AmbientLoads(Displayed):
    """White ambient loads that explain a record.

    Attributes
    ----------
    at
        Their places, or "modes".
    covariance
        [load, load], of a sample at the problem's rate: in N², or in N²/kg on the modes.
    standard_errors
        Those of its diagonal, from the record's finite length alone: the scatter, and what the
        resonances leak into the frequencies that counted.
    frequencies
        The spectral lines, in Hz.
    condition
        The condition number of the FRF matrix at each.
    variances
        [frequency, load]: what each line alone gives.
    counted
        Whether each line counted.
    max_condition
        The largest condition number that could count.
    clipped
        The share of the trace that lay in negative eigenvalues, which were set to zero.
    segments, skipped_segments
        How many segments were used, and how many had a gap.
    """

    at: Sequence[Location] | Literal["modes"]
    covariance: Array
    standard_errors: Array
    frequencies: Array
    condition: Array
    variances: Array
    counted: Mask
    max_condition: float
    clipped: float
    segments: int
    skipped_segments: int

    @property
    def ambient(self) -> Ambient:
        """These loads, for `Problem.ambient`."""
        return Ambient(self.at, covariance=self.covariance)

    @property
    def std(self) -> Array:
        """The standard deviation of each load: in N, or in N/√kg on a mode."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def std_errors(self) -> Array:
        """The standard error of `std`, in the same unit."""
        return self.standard_errors / np.maximum(2 * self.std, np.sqrt(self.standard_errors))

    @property
    def _names(self) -> list[str]:
        if self.at == "modes":
            return [f"mode {number + 1}" for number in range(len(self.covariance))]
        return [str(place) for place in self.at]

    def _overview(self) -> Overview:
        caption = (
            f"Ambient loads, from {self.counted.sum()} of {len(self.frequencies)} frequencies in "
            f"{self.segments} segments"
        )
        rows = list(zip(self._names, self.std, self.std_errors, strict=True))
        return Overview(caption, ["load at", "std", "standard error"], rows)

    def plot(self) -> "Figure":
        """Draw the variance that each frequency gives for the first 12 loads; flat if they are
        white.

        Returns
        -------
        Figure
            A Matplotlib figure.
        """
        names = self._names[:_MOST_PANELS]
        figure, grid = panels(len(names))
        for i, (axes, name) in enumerate(zip(grid, names, strict=True)):
            for lines, colour, label in (
                (~self.counted, "0.75", "Left out"),
                (self.counted, "C0", "Counted"),
            ):
                points = self.frequencies[lines], self.variances[lines, i]
                axes.plot(*points, ".", color=colour, markersize=3, label=label)
            axes.axhline(self.covariance[i, i], color="black", label="Identified")
            axes.set_yscale("log", nonpositive="mask")
            axes.set_ylabel(f"Variance at {name}", parse_math=False)
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
        grid[-1].set_xlabel("Frequency (Hz)")
        return figure


def ambient_warnings(loads: AmbientLoads, segment_key: str, *, chosen: bool) -> list[str]:
    """`segment_key` is the user's name for the segment, and `chosen` whether it was set."""
    warnings = []
    if loads.skipped_segments > loads.segments:
        warnings.append(
            f"gaps spoil {loads.skipped_segments} segments; shorten {segment_key} to use more"
        )
    if loads.clipped > _NOTABLE_CLIPPING:
        warnings.append(
            "some loads came out below zero and were raised to it; check each noise_std"
        )
    if (loads.std_errors > _ROUGH * loads.std.max()).any():
        longer = f"{segment_key} or record" if chosen else "record"
        warnings.append(
            f"the loads are only roughly known; use a longer {longer}, or quieter sensors"
        )
    return warnings
