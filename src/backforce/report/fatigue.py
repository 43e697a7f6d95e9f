"""The fatigue that `estimate` counted, in one record or over several."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.notation import percent, unit_text, with_unit
from backforce.report.blocks import Block, Figure, Heading, Level, Table
from backforce.report.figures import Plot
from backforce.results.hdf5 import read_axis

_MOST_PLOTS = 6


def _spectrum(group: h5py.Group, index: int, name: str, unit: str) -> Plot:
    plot = Plot(name, x="Cycles of this range or more", y=with_unit("Range", unit), log_x=True)
    for side, colour in (("reference", 1), ("estimate", 0)):
        counts, ranges = (group[side][key][:, index] for key in ("count", "range"))
        if (used := counts > 0).any():
            reached = np.cumsum(counts[used][::-1])[::-1]
            plot.line(reached, ranges[used], side.capitalize(), colour)
    return plot


def fatigue_blocks(result: h5py.Group, level: Level = 1, title: str = "Fatigue") -> Iterator[Block]:
    if "fatigue" not in result:
        return
    group = result["fatigue"]
    names, units = read_axis(result, "counted")
    ours, theirs = group["equivalent_range"][()], group["reference_range"][()]
    ratios = ours / np.where(theirs > 0, theirs, np.nan)
    table = {"Target": names, "Unit": list(map(unit_text, units))}
    table |= {"Slope": [f"{slope:g}" for slope in group["slope"]], "Equivalent range": list(ours)}
    if np.isfinite(theirs).any():
        table |= {
            "Reference": list(theirs),
            "Off by": [percent(r - 1, signed=True) for r in ratios],
        }
    for heading, key in (("Damage", "damage"), ("Reference's damage", "reference_damage")):
        if np.isfinite(group[key][()]).any():
            table[heading] = list(group[key])
    yield Heading(title, level)
    yield Table(
        list(table),
        list(zip(*table.values(), strict=True)),
        f"Rainflow cycles of {group['seconds'][()].max():g} s. One cycle a second of the "
        "equivalent range does the same damage on the curve's first slope.",
    )
    worst = np.argsort(-np.nan_to_num(group["damage"][()]), kind="stable")[:_MOST_PLOTS]
    if len(result["axes/bin"]):
        yield Figure([_spectrum(group, i, names[i], units[i]) for i in worst])
