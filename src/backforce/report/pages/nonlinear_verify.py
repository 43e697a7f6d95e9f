"""The page of `verify` for a nonlinear study."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from backforce.notation import fine_percent, percent, rounded_count, unit_text, with_unit
from backforce.records.scores import EXPECTED_COVERAGE, SIGMAS
from backforce.report.blocks import Block, Callout, Facts, Figure, Heading, Table
from backforce.report.figures import GREY, INK, Plot
from backforce.report.histories import MOST_FIGURES, show_settled
from backforce.report.structure import sketch
from backforce.results.hdf5 import read_summary

Summary = dict[str, Any]
_HONEST = f"Honest bands hold the truth {', '.join(map(percent, EXPECTED_COVERAGE))} of the time."
_BANDS = [f"Within {sigma} std" for sigma in SIGMAS]


def blocks(result: h5py.Group) -> Iterator[Block]:
    summary = read_summary(result)
    if summary["reasons"]:
        yield Callout("fail", "Fail", [*summary["reasons"], *summary["notes"]], True)
    else:
        headline = "Pass: no run diverged, and the filter meets what was asked of it"
        yield Callout("pass", headline, summary["notes"], True)
    yield Facts(
        [
            ("Realisations", summary["realisations"]),
            ("Diverged", summary["diverged"]),
            ("Samples", rounded_count(summary["samples"])),
        ]
    )
    if summary["diverged"]:
        yield Heading("Divergences")
        rows = [list(each.values()) for each in summary["divergences"]]
        yield Table(["Realisation", "Sample", "Likely cause"], rows, "All are in the HDF5 file.")
    if summary["diverged"] < summary["realisations"]:
        yield from _parameters(result, summary)
        yield from _quantities(summary)
        yield from _consistency(result, summary)
    yield Heading("Layout")
    yield from sketch(result)


def _parameters(result: h5py.Group, summary: Summary) -> Iterator[Block]:
    if not (parameters := summary["parameters"]):
        return
    yield Heading("Parameters")
    yield Table(
        ["Parameter", "Unit", "True", "Bias", "RMSE", "Filter's std", "Relative RMSE", _BANDS[1]],
        [
            [
                *(name, unit_text(f["unit"]), f["true"], f["bias"], f["rmse"], f["std"]),
                *(fine_percent(f["relative_rmse"]), percent(f["coverage"][1], 0)),
            ]
            for name, f in parameters.items()
        ],
        "Of the final estimates, over the realisations.",
    )
    times, survived, plots = result["axes/time"][()], result["runs/diverged_at"][()] < 0, []
    for i, (name, figures) in enumerate(list(parameters.items())[:MOST_FIGURES]):
        true, unit = result["parameters/true"][:, i], figures["unit"]
        estimates, std = (
            result["parameters"][key][:, :, i][survived] for key in ("estimate", "std")
        )
        low, middle, high = np.percentile(estimates, [2.5, 50, 97.5], axis=0)
        history = Plot(name, x="Time (s)", y=with_unit(name, unit), height=2.3)
        history.band(times, low, high, "95 % of the runs")
        history.line(times, middle, "Median estimate")
        history.line(times, true, "Truth", INK, "dashed", 1.0)
        show_settled(history, low, high, true)
        error = Plot(
            f"Error of {name}", x="Time (s)", y=with_unit("RMS", unit), log_y=True, height=2.3
        )
        error.line(times, np.sqrt(np.mean((estimates - true) ** 2, axis=0)), "RMS error", 1)
        error.line(times, np.sqrt(np.mean(std**2, axis=0)), "The filter's std", 2, "dashed")
        plots += [history, error]
    rest = f" The other {len(parameters) - MOST_FIGURES} are in the HDF5 file."
    yield Figure(
        plots,
        "An honest filter's std follows its error. The first swings may lie outside the plots."
        + rest * (len(parameters) > MOST_FIGURES),
    )


def _quantities(summary: Summary) -> Iterator[Block]:
    if not summary["quantities"]:
        return
    yield Heading("Forces and targets")
    yield Table(
        ["Quantity", "Unit", "Bias", "RMSE", "Filter's std", "Relative", *_BANDS],
        [
            [
                *(name, unit_text(f["unit"]), f["bias"]),
                *(np.sqrt(np.array([f["sample_variance"], f["filter_variance"]], float))),
                *map(percent, (f["nrmse"], *f["coverage"])),
            ]
            for name, f in summary["quantities"].items()
        ],
        f"From {summary['settling']:g} s on, unfiltered. {_HONEST}",
    )


def _consistency(result: h5py.Group, summary: Summary) -> Iterator[Block]:
    tests = [test for test in (*summary["nees"], summary["nis"]) if test]
    if not tests:
        return
    yield Heading("Consistency")
    yield Table(
        ["Normalised error of", "Mean square", "Lower bound", "Upper bound"],
        [list(test.values()) for test in tests],
        "Each is 1 if the filter knows its own errors: above 1 its bands are too narrow, and below "
        f"1 too wide. Chance stays within the bounds, at the level {summary['level']:g}.",
        [i for i, t in enumerate(tests) if not t["low"] <= (t["value"] or np.inf) <= t["high"]],
    )
    series = [("Innovations", result["runs/nis"][()])]
    series += list(zip(summary["quantities"], result["runs/nees"][()].T, strict=True))
    plots = []
    for name, values in series[:MOST_FIGURES]:
        if (values > 0).any():
            plot = Plot(name, x="Realisation", y="Normalised mean square", height=2.3)
            plot.points(np.arange(len(values))[:2000], values[:2000], "One run", size=3.5)
            plot.level(1.0, "Expected", GREY)
            plots.append(plot)
    yield Figure(plots)
