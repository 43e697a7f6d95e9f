"""The page of `check` for a nonlinear study."""

from collections.abc import Iterator

import h5py
import numpy as np

from backforce.notation import fine_percent, unit_text
from backforce.report.blocks import Block, Figure, Heading, Table
from backforce.report.figures import Plot
from backforce.report.pages.check import verdict
from backforce.report.structure import sketch
from backforce.results.hdf5 import read_summary

_MOST_BARS = 30


def blocks(result: h5py.Group) -> Iterator[Block]:
    summary = read_summary(result)
    findings = summary["reasons"], summary["warnings"], summary["notes"]
    yield from verdict(*findings, passed="its filter runs")
    yield Heading("Layout")
    yield from sketch(result)
    if not (parameters := summary.get("parameters")):
        return
    names, figures = list(parameters), list(parameters.values())
    others = np.abs(result["parameters/correlation"][()]) - np.eye(len(names))
    rows = [
        [
            *(name, unit_text(f["unit"]), f["start_std"], f["std"], f["identifiable"]),
            f"{names[row.argmax()]} ({row.max():.2f})" if len(names) > 1 else "",
        ]
        for name, f, row in zip(names, figures, others, strict=True)
    ]
    yield Heading("Parameters")
    yield Table(
        ["Parameter", "Unit", "Starting std", "Least std", "Identifiable", "Most confused with"],
        rows,
        "The least std is the Cramér-Rao bound for constant parameters along one simulated "
        "response. The last column gives the largest correlation between errors.",
        [i for i, f in enumerate(figures) if not f["identifiable"]],
    )
    remaining = np.array([f["remaining"] for f in figures])
    shown = np.sort(np.argsort(-remaining)[:_MOST_BARS])
    plot = Plot(x="Share of the starting std that remains (%)", height=1 + 0.25 * len(shown))
    plot.bars([names[i] for i in shown], 100 * remaining[shown])
    yield Figure(
        [plot], f"The least known keeps {fine_percent(remaining.max())} of its uncertainty."
    )
