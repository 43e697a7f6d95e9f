"""What the plots of parameter histories share."""

import numpy as np

from backforce.arrays import Array
from backforce.report.figures import Plot

MOST_PLOTS = 12
# The first tenth of a history is the filter finding its feet.
_UNSETTLED = 0.1


def show_settled(plot: Plot, *curves: Array) -> None:
    """Fit the y axis to the curves after their first swings, which would flatten the rest."""
    values = np.concatenate([curve[int(_UNSETTLED * len(curve)) :] for curve in curves])
    values = values[np.isfinite(values)]
    if values.size and (room := 0.25 * np.ptp(values)):
        plot.axes.set_ylim(values.min() - room, values.max() + room)
