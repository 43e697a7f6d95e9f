"""The page of `estimate`."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import h5py
import numpy as np

from backforce.notation import percent, with_unit
from backforce.records.scores import SIGMAS
from backforce.report import histories
from backforce.report.blocks import Block, Callout, Figure, Heading, Level, Table, Text
from backforce.report.fatigue import fatigue_blocks
from backforce.report.figures import Plot
from backforce.report.parameters import parameter_blocks
from backforce.results.hdf5 import read_axis, read_texts

_RUNS_WITH_FIGURES, _MOST_NAMED = 6, 4
_HEADLINES: dict[str, tuple[Any, str]] = {
    "harmless": ("note", "The innovations depart from the filter's expectation, but harmlessly"),
    "harmful": ("warning", "The innovations show that the bands are not to be trusted"),
    "suspect": ("warning", "The record does not fit the model, and there is a likely cause"),
}
_BANDS = {
    "filter": "the filter's own",
    "scatter": "widened for the stated scatter",
    "misfit": "scaled to the sensors' misfit",
    "calibrated": "calibrated",
}


def _finding(result: h5py.Group, level: Level) -> Iterator[Block]:
    verdict = result["finding/verdict"].asstr()[()] if "finding" in result else None
    if verdict not in _HEADLINES:
        yield histories.innovation_verdict(result)
        return
    text = result["finding/text"].asstr()[()]
    # The page's warnings join its first callout, and this is one of them.
    repeated = verdict != "harmless" and level == 1
    yield Callout(*_HEADLINES[verdict], [] if repeated else [f"{text[0].upper()}{text[1:]}."])
    if "suspects" in result:
        group = result["suspects"]
        evidence = [f"{e:,.0f}" if np.isfinite(e) else "in the readings" for e in group["evidence"]]
        yield Table(
            ["Suspect", "Evidence", "Mend"],
            list(zip(read_texts(group, "text"), evidence, read_texts(group, "mend"), strict=True)),
            "The evidence is the gain in the natural logarithm of the record's likelihood.",
        )


def _bands(result: h5py.Group) -> Iterator[Block]:
    alike: dict[tuple[str, str], list[str]] = {}
    paths = ("axes/quantity", "bands/kind", "bands/basis")
    for name, kind, basis in zip(*(read_texts(result, path) for path in paths), strict=True):
        alike.setdefault((kind, basis), []).append(name)
    for (kind, basis), names in alike.items():
        listed = ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)
        whose = f" of {listed}" * (len(alike) > 1)
        yield Text(f"The bands{whose} are {_BANDS[kind]}. They rest on {basis}.")


def _cross_validation(result: h5py.Group, level: Level) -> Iterator[Block]:
    group, names = result["cross_validation"], read_texts(result, "axes/sensor")
    obstacles, units = read_texts(group, "obstacle"), read_texts(group, "unit")
    usable = [i for i, obstacle in enumerate(obstacles) if not obstacle]
    yield Heading("Cross-validation", level)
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
            ours, std, theirs = (group[name][i][kept] for name in ("predicted", "std", "measured"))
            plot = Plot(names[i], x="Time (s)", y=with_unit(names[i], units[i]), height=2.3)
            plots.append(
                histories.compared(plot, times, ours, std, theirs, ("Predicted", "Measured"))
            )
        yield Figure(plots, "Around each sensor's largest reading.")
    if len(usable) < len(names):
        rows = [(name, why) for name, why in zip(names, obstacles, strict=True) if why]
        yield Table(["Indispensable sensor", "Without it"], rows)


def _record(result: h5py.Group, level: Level, figures: bool = True) -> Iterator[Block]:
    yield from _finding(result, level)
    if len(result["axes/quantity"]):
        yield histories.score_table(result)
    if "bands" in result:
        yield from _bands(result)
    if "parameters" in result:
        yield from parameter_blocks(result, level, figures)
    if figures:
        yield from histories.history_blocks(result, level)
        yield from fatigue_blocks(result, level)
        yield from histories.innovation_blocks(result, level)
        if "cross_validation" in result:
            yield from _cross_validation(result, level)


def _comparison(result: h5py.Group) -> Iterator[Block]:
    labels = read_texts(result, "axes/estimator")
    names, units = read_axis(result, "quantity")
    std, nrmse, coverage, left_out = (
        result["comparison"][name][()] for name in ("typical_std", "nrmse", "coverage", "left_out")
    )
    yield Heading("Comparison")
    rows = [
        [
            label,
            with_unit(name, units[i]),
            std[e, i],
            *map(percent, (nrmse[e, i], coverage[e, i], left_out[e])),
        ]
        for i, name in enumerate(names)
        for e, label in enumerate(labels)
    ]
    header = ["Estimator", "Quantity", "Typical std", "Error", "Within 2 std", "Sensors left out"]
    shown = len(header) - bool(np.isnan(left_out).all())
    yield Table(header[:shown], [row[:shown] for row in rows], "Over all records.")
    plots = []
    for i, name in enumerate(names[: histories.MOST_FIGURES]):
        scored = np.isfinite(nrmse[:, i]).any()
        plots.append(Plot(name, x="Error (%)" if scored else with_unit("Typical std", units[i])))
        plots[-1].bars(labels, 100 * nrmse[:, i] if scored else std[:, i])
    if np.isfinite(left_out).any():
        plots.append(Plot("Sensors predicted from the others", x="Error (%)"))
        plots[-1].bars(labels, 100 * left_out)
    yield Figure(plots)


def blocks(result: h5py.Group) -> Iterator[Block]:
    if "runs" not in result:
        yield from _record(result, 1)
        return
    if compared := "comparison" in result:
        yield from _comparison(result)
    yield from fatigue_blocks(result, title="Fatigue over all records")
    files = read_texts(result, "run_record")
    labels = read_texts(result, "run_estimator") if compared else [""] * len(files)
    for number, (file, label) in enumerate(zip(files, labels, strict=True), 1):
        names = [PurePath(file).name] * (len(set(files)) > 1 or not compared) + [label] * compared
        yield Heading(f"Run {number}: {', '.join(names)}")
        yield from _record(result[f"runs/{number}"], 2, number <= _RUNS_WITH_FIGURES)
    if len(files) > _RUNS_WITH_FIGURES:
        yield Text(f"Only the first {_RUNS_WITH_FIGURES} runs are drawn; all are in the file.")
