"""The report of `tune`."""

from collections.abc import Iterator
from typing import Any

import h5py

from backforce.notation import percent, with_unit
from backforce.report.blocks import Block, Facts, Figure, Heading, Table
from backforce.report.figures import Plot
from backforce.report.search import (
    convergence,
    next_steps,
    objective_label,
    objective_text,
    promised_errors,
    tuned_values,
)
from backforce.results.hdf5 import read_summary

_MOST_PLOTS = 6


def _references(figures: dict[str, Any]) -> Iterator[Block]:
    if not figures:
        return
    yield Heading("Calibration")
    yield Table(
        ["Reference", "Error before", "Error tuned", "Bands calibrated"],
        [
            [name, percent(each["nrmse_before"]), percent(each["nrmse"]), each["calibrated"]]
            for name, each in figures.items()
        ],
        "On the records that were tuned on. Judge the written study on another.",
    )
    plots = []
    for name, each in [item for item in figures.items() if item[1]["calibrated"]][:_MOST_PLOTS]:
        label = with_unit("Error per unit of innovation", each["unit"])
        plots.append(Plot(name, x="Frequency (Hz)", y=label, log_x=True, log_y=True))
        plots[-1].line(each["frequencies"], each["gains"])
    if plots:
        yield Figure(
            plots, "A band is the moving RMS of the innovations after a filter of this gain."
        )


def blocks(result: h5py.Group) -> Iterator[Block]:
    summary, label = read_summary(result), objective_label(result)
    yield Facts(
        [
            (f"{label}, before", summary["objective_before"]),
            (f"{label}, tuned", summary["objective"]),
            ("Evaluations", summary["evaluations"]),
        ]
    )
    yield objective_text(result)
    yield from tuned_values(result)
    yield from promised_errors(result)
    yield from _references(summary.get("references", {}))
    yield from convergence(result)
    yield from next_steps(result, "verify" if summary["against"] == "error" else "estimate")
