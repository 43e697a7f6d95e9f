"""What the runs of `estimate` found: as summaries, as lines, and compared."""

import functools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from backforce.models.problem import Problem
from backforce.notation import columns, percent
from backforce.records.cross_validation import EXCERPT, LeftOut
from backforce.records.scores import Scores
from backforce.results.hdf5 import ResultWriter
from backforce.verbs.shared.histories import Histories, quantity_lines, quantity_summary


@dataclass(frozen=True, eq=False)
class RunSummary:
    path: Path
    label: str
    histories: Histories
    left_out: list[LeftOut]
    notes: list[str]


def write_left_out(
    result: ResultWriter, problem: Problem, folds: Sequence[LeftOut], starts: Sequence[float]
) -> None:
    def add(name: str, values: Any, axes: Sequence[str], unit: str, description: str) -> None:
        result.add(f"cross_validation/{name}", values, ("sensor", *axes), unit, description)

    units = [channel.unit for channel in problem.data[: len(folds)]]
    result.axis("excerpt", np.arange(EXCERPT) / problem.sample_rate, "s", "Time within an excerpt")
    add("unit", units, (), "", "The unit of each sensor")
    add("nrmse", [f.nrmse for f in folds], (), "1", "Error of its prediction from the others")
    add("coverage", [f.coverage for f in folds], ("sigma",), "1", "Share within each band")
    add("obstacle", [f.obstacle for f in folds], (), "", "Why it cannot be left out, if so")
    add("start", starts, (), "s", "When the excerpt around its largest reading starts")
    for i, name in enumerate(("measured", "predicted", "std")):
        excerpts = [fold.excerpt[:, i] for fold in folds]
        add(name, excerpts, ("excerpt",), "[cross_validation/unit]", f"The excerpt: {name}")


def _summary(finding: RunSummary) -> dict[str, Any]:
    histories = finding.histories
    summary = {
        "file": finding.path,
        "quantities": quantity_summary(histories.names, histories.scores),
        "innovations": histories.innovations,
    }
    if finding.left_out:
        summary["cross_validation"] = {
            fold.sensor: {"obstacle": fold.obstacle}
            if fold.obstacle
            else {"nrmse": fold.nrmse, "coverage": fold.coverage}
            for fold in finding.left_out
        }
    return summary


def _lines(finding: RunSummary) -> list[str]:
    histories = finding.histories
    lines = quantity_lines(histories.names, histories.units, histories.scores)
    if finding.left_out:
        rows = [
            [f.sensor, percent(f.nrmse), percent(f.coverage[1]), "indispensable" * bool(f.obstacle)]
            for f in finding.left_out
        ]
        lines += ["", *columns(["sensor left out", "error", "within 2 std", ""], rows)]
    return lines


def _total(findings: Sequence[RunSummary]) -> Scores:
    return functools.reduce(operator.add, (finding.histories.scores for finding in findings))


def of_estimator(findings: Sequence[RunSummary]) -> tuple[dict[str, Any], list[str]]:
    """The summary and the lines of one estimator over all records."""
    if len(findings) == 1:
        return _summary(findings[0]), _lines(findings[0])
    first, scores = findings[0].histories, _total(findings)
    summary = {
        "quantities": quantity_summary(first.names, scores),
        "records": [_summary(finding) for finding in findings],
    }
    lines = [line for f in findings for line in (f.path.name, *_lines(f), "")]
    return summary, [*lines, "all records", *quantity_lines(first.names, first.units, scores)]


def write_comparison(
    result: ResultWriter, by_label: Mapping[str, Sequence[RunSummary]]
) -> list[str]:
    """Store, and give as a table, each estimator's figures over all records."""
    first = next(iter(by_label.values()))[0].histories
    totals = [_total(findings) for findings in by_label.values()]
    left_out = [
        [fold.nrmse for finding in findings for fold in finding.left_out if np.isfinite(fold.nrmse)]
        for findings in by_label.values()
    ]
    predicted = [np.sqrt(np.mean(np.square(errors))) if errors else np.nan for errors in left_out]
    result.axis("estimator", list(by_label))
    result.axis("quantity", np.array(first.names, str), first.units)
    for name, values, unit, description in (
        ("typical_std", [t.std for t in totals], "[quantity]", "Geometric mean of the stated std"),
        ("nrmse", [t.nrmse for t in totals], "1", "RMS error over RMS reference"),
        ("coverage", [t.coverage[:, 1] for t in totals], "1", "Share within 2 std"),
    ):
        result.add(f"comparison/{name}", values, ("estimator", "quantity"), unit, description)
    description = "RMS over the sensors of the error with which each is predicted from the others"
    result.add("comparison/left_out", predicted, ("estimator",), "1", description)
    rows = [
        [label, name, t.std[i], *map(percent, (t.nrmse[i], t.coverage[i, 1], sensors))]
        for label, t, sensors in zip(by_label, totals, predicted, strict=True)
        for i, name in enumerate(first.names)
    ]
    header = ["estimator", "quantity", "std", "error", "within 2 std", "sensors left out"]
    shown = len(header) - bool(np.isnan(predicted).all())
    return columns(header[:shown], [row[:shown] for row in rows])
