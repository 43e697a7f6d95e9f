"""The page of `estimate`."""

from collections.abc import Iterator
from pathlib import PurePath

import h5py
import numpy as np

from backforce.analysis.scores import SIGMAS
from backforce.io.results import read_texts
from backforce.report import histories
from backforce.report.blocks import Block, Figure, Heading, Table, Text
from backforce.report.figures import Plot
from backforce.report.notation import percent, with_unit

_RECORDS_WITH_FIGURES = 4


def _cross_validation(result: h5py.Group, level: int) -> Iterator[Block]:
    group, names = result["cross_validation"], read_texts(result, "axes/sensor")
    obstacles, units = read_texts(group, "obstacle"), read_texts(group, "unit")
    usable = [i for i, obstacle in enumerate(obstacles) if not obstacle]
    yield Heading("Cross-validation", 1 if level == 1 else 2)
    yield Text(
        "Each sensor is left out in turn and predicted from the others. A small error within "
        "honest bands supports the model where no force was measured."
    )
    if usable:
        yield Table(
            ["Sensor left out", "Error", *(f"Within {sigma} std" for sigma in SIGMAS)],
            [[names[i], *map(percent, [group["nrmse"][i], *group["coverage"][i]])] for i in usable],
        )
        plots = []
        for i in usable[: histories.MOST_FIGURES]:
            kept = ~np.isnan(group["predicted"][i])
            times = (group["start"][i] + result["axes/excerpt"][()])[kept]
            curves = (group[name][i][kept] for name in ("predicted", "std", "measured"))
            plot = Plot(names[i], x="Time (s)", y=with_unit(names[i], units[i]), height=2.3)
            plots.append(histories.compared(plot, times, *curves, ("Predicted", "Measured")))
        yield Figure(plots, "Around each sensor's largest reading.")
    if len(usable) < len(names):
        rows = [(name, why) for name, why in zip(names, obstacles, strict=True) if why]
        yield Table(["Indispensable sensor", "Without it"], rows)


def _record(result: h5py.Group, level: int, figures: bool = True) -> Iterator[Block]:
    yield histories.innovation_verdict(result)
    if len(result["axes/quantity"]):
        yield histories.score_table(result)
    if figures:
        yield from histories.history_blocks(result, level)
        yield from histories.innovation_blocks(result, level)
        if "cross_validation" in result:
            yield from _cross_validation(result, level)


def blocks(result: h5py.Group) -> Iterator[Block]:
    if "records" not in result:
        yield from _record(result, 1)
        return
    files = read_texts(result, "axes/record")
    for number, file in enumerate(files, 1):
        yield Heading(f"Record {number}: {PurePath(file).name}")
        yield from _record(result[f"records/{number}"], 2, number <= _RECORDS_WITH_FIGURES)
    if len(files) > _RECORDS_WITH_FIGURES:
        yield Text(
            f"Only the first {_RECORDS_WITH_FIGURES} records are drawn; all are in the file."
        )
