"""How parameters are shown: their small relative errors, and the plots of their histories."""

from typing import TYPE_CHECKING

import numpy as np

from backforce.arrays import Array
from backforce.report.notation import percent

if TYPE_CHECKING:  # The terminal's tables must not wait for Matplotlib.
    from backforce.report.figures import Plot

MOST_PLOTS = 12
# The first tenth of a history is the filter finding its feet.
_UNSETTLED = 0.1


def fine_percent(fraction: float | None) -> str:
    """A percentage with two decimals, or more if it would otherwise read as zero."""
    size = fraction if fraction and np.isfinite(fraction) else 1.0
    return percent(fraction, int(np.clip(-1 - np.floor(np.log10(abs(size))), 2, 8)))


def show_settled(plot: "Plot", *curves: Array) -> None:
    """Fit the y axis to the curves after their first swings, which would flatten the rest."""
    values = np.concatenate([curve[int(_UNSETTLED * len(curve)) :] for curve in curves])
    values = values[np.isfinite(values)]
    if values.size and (room := 0.25 * np.ptp(values)):
        plot.axes.set_ylim(values.min() - room, values.max() + room)
