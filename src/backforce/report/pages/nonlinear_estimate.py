"""The page of `estimate` for a nonlinear study."""

from collections.abc import Iterator
from pathlib import PurePath

import h5py
import numpy as np

from backforce.notation import fine_percent, unit_text, with_unit
from backforce.report import histories
from backforce.report.blocks import Block, Figure, Heading, Table, Text
from backforce.report.fatigue import fatigue_blocks
from backforce.report.figures import Plot
from backforce.report.histories import MOST_FIGURES, show_settled
from backforce.results.hdf5 import read_texts

_RUNS_WITH_FIGURES = 4


def _parameters(result: h5py.Group, level: int, figures: bool) -> Iterator[Block]:
    names, units = read_texts(result, "axes/parameter"), read_texts(result, "axes/parameter_unit")
    if not names:
        return
    group = result["parameters"]
    values = np.transpose([group[key][()] for key in ("start", "start_std", "value", "final_std")])
    yield Heading("Parameters", 1 if level == 1 else 2)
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
    starts, low, high = histories.extremes([group["estimate"], group["std"]], count)
    times, plots = np.interp(starts, [0, len(time) - 1], [time[0], time[-1]]), []
    for i in range(count):
        plot = Plot(names[i], x="Time (s)", y=with_unit(names[i], units[i]), height=2.4)
        middle = (low[0, :, i] + high[0, :, i]) / 2
        histories.sigma_bands(plot, times, middle, middle, high[1, :, i])
        plot.line(times, middle, "Estimate")
        show_settled(plot, middle - 3 * high[1, :, i], middle + 3 * high[1, :, i])
        plots.append(plot)
    rest = f" The other {len(names) - count} are in the HDF5 file." * (len(names) > count)
    yield Figure(
        plots,
        f"The first swings may lie outside the plot.{rest}",
    )


def _record(result: h5py.Group, level: int, figures: bool = True) -> Iterator[Block]:
    yield histories.innovation_verdict(result)
    if len(result["axes/quantity"]):
        yield histories.score_table(result)
    yield from _parameters(result, level, figures)
    if figures:
        yield from histories.history_blocks(result, level)
        yield from fatigue_blocks(result, level)
        yield from histories.innovation_blocks(result, level)


def blocks(result: h5py.Group) -> Iterator[Block]:
    if "runs" not in result:
        yield from _record(result, 1)
        return
    yield from fatigue_blocks(result, title="Fatigue over all records")
    files = read_texts(result, "run_record")
    for number, file in enumerate(files, 1):
        yield Heading(f"Run {number}: {PurePath(file).name}")
        yield from _record(result[f"runs/{number}"], 2, number <= _RUNS_WITH_FIGURES)
    if len(files) > _RUNS_WITH_FIGURES:
        yield Text(f"Only the first {_RUNS_WITH_FIGURES} runs are drawn; all are in the file.")
