"""The errors of fields, which are sets of targets: their mean, their worst point, and a map."""

from collections.abc import Iterator

import numpy as np

from backforce.notation import Cell, unit_text, with_unit
from backforce.report.blocks import Block, Heading, Table
from backforce.report.field_map import field_map
from backforce.report.linear.errors import or_drifts
from backforce.report.linear.stored import MOST_PLOTS, StoredAnalysis
from backforce.results.hdf5 import read_axis


def fields(stored: StoredAnalysis) -> Iterator[Block]:
    if not stored.fields:
        return
    yield Heading("Fields")
    names, units = read_axis(stored.result, "quantity")
    within = stored.band_text(", ")
    variances, rows, maps = stored.variances, [], []
    for field, members in stored.fields.items():
        for estimator, own in zip(stored.estimators, variances[:, members], strict=True):
            title, unit = [field, *[estimator] * stored.compares], units[members[0]]
            sizes = map(or_drifts, np.sqrt([own.mean(), own.max()]))
            row: list[Cell] = [len(members), unit_text(unit), *sizes, names[members[own.argmax()]]]
            rows.append([*title, *row])
            maps.append((", by ".join(title), members, np.sqrt(own), unit))
    yield Table(
        ["Field", *stored.names()[1:], "Targets", "Unit", "RMS error", "Worst", "Worst target"],
        rows,
        f"The root of the mean error variance over each field, and of the largest{within}.",
    )
    for heading, members, rms, unit in maps[:MOST_PLOTS]:
        if len(maps) > 1 and np.isfinite(rms).any():
            yield Heading(heading, 2)
        label = with_unit(f"RMS error{within}", unit)
        yield from field_map(stored.result, [names[q] for q in members], rms, label)
