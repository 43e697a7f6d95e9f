"""The page of `simulate`."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.notation import unit_text, with_unit
from backforce.report.blocks import Block, Code, Facts, Figure, Heading, Table, Text
from backforce.report.figures import Plot
from backforce.report.histories import extremes, trace
from backforce.results.hdf5 import read_axis

_MOST_PLOTS = 16


def blocks(result: h5py.Group) -> Iterator[Block]:
    names, units = read_axis(result, "channel")
    record, rate, rms = result["record"], result["sample_rate"][()], result["rms"][()]
    yield Facts(
        [
            ("Samples", len(record)),
            ("Rate", f"{rate:g} Hz"),
            ("Length", f"{len(record) / rate:g} s"),
        ]
    )
    yield Text(
        "This record is simulated. To estimate from it, name its result file in the study, as in:"
    )
    yield Code('[record]\nfile = "STUDY.simulate.h5"')
    rows = list(zip(names, map(unit_text, units), rms, strict=True))
    yield Table(["Column", "Unit", "RMS"], rows, "The sensors, then the true forces and targets.")
    yield Heading("Time histories")
    drawn = np.flatnonzero(np.isfinite(rms))[-_MOST_PLOTS:]
    starts, low, high = extremes([record], len(names))
    plots = []
    for i in drawn:
        plots.append(Plot(names[i], x="Time (s)", y=with_unit(names[i], units[i]), height=1.9))
        trace(plots[-1], starts / rate, low[0, :, i], high[0, :, i])
    yield Figure(plots, "Long histories are drawn through their extremes.")
