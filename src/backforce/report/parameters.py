"""The parameters that a nonlinear filter estimated from a record."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.notation import fine_percent, unit_text, with_unit
from backforce.report.blocks import Block, Figure, Heading, Level, Table
from backforce.report.figures import Plot
from backforce.report.histories import MOST_FIGURES, extremes, show_settled, sigma_bands
from backforce.results.hdf5 import read_axis


def parameter_blocks(result: h5py.Group, level: Level, figures: bool) -> Iterator[Block]:
    names, units = read_axis(result, "parameter")
    if not names:
        return
    group = result["parameters"]
    values = np.transpose([group[key][()] for key in ("start", "start_std", "value", "final_std")])
    yield Heading("Parameters", level)
    yield Table(
        ["Parameter", "Unit", "Start", "Starting std", "Final value", "Std", "Relative"],
        [
            [name, unit_text(unit), *row, fine_percent(row[3] / abs(row[2])) if row[2] else ""]
            for name, unit, row in zip(names, units, values, strict=True)
        ],
    )
    if not figures:
        return
    count, time = min(len(names), MOST_FIGURES), result["axes/time"]
    starts, low, high = extremes([group["estimate"], group["std"]], count)
    times, plots = np.interp(starts, [0, len(time) - 1], [time[0], time[-1]]), []
    for i in range(count):
        plot = Plot(names[i], x="Time (s)", y=with_unit(names[i], units[i]), height=2.4)
        middle = (low[0, :, i] + high[0, :, i]) / 2
        sigma_bands(plot, times, middle, middle, high[1, :, i])
        plot.line(times, middle, "Estimate")
        show_settled(plot, middle - 3 * high[1, :, i], middle + 3 * high[1, :, i])
        plots.append(plot)
    rest = f" The other {len(names) - count} are in the HDF5 file." * (len(names) > count)
    yield Figure(plots, f"The first swings may lie outside the plot.{rest}")
