"""What the runs of `estimate` found: as summaries, as lines, and compared."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.models.problem import Problem
from backforce.notation import columns, percent
from backforce.records.cross_validation import EXCERPT, LeftOut
from backforce.results.hdf5 import ResultWriter
from backforce.verbs.shared.band_basis import BandBasis
from backforce.verbs.shared.estimated_fatigue import write_fatigue
from backforce.verbs.shared.histories import Histories, quantity_lines, quantity_summary
from backforce.verbs.shared.record_finding import RecordFinding


@dataclass(frozen=True, eq=False)
class RunSummary:
    path: Path
    label: str
    histories: Histories
    notes: list[str]
    left_out: Sequence[LeftOut] = ()
    finding: RecordFinding | None = None
    basis: BandBasis | None = None
    # The parameters' last values, then their standard deviations.
    final: Array = field(default_factory=lambda: np.empty((2, 0)))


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


def _summary(run: RunSummary) -> dict[str, Any]:
    histories = run.histories
    summary = {
        "file": run.path,
        "quantities": quantity_summary(histories),
        "innovations": histories.innovations,
        **(run.finding.summary if run.finding else {"suspects": []}),
    }
    if run.basis:
        run.basis.add_to(summary)
    if run.left_out:
        summary["cross_validation"] = {
            fold.sensor: {"obstacle": fold.obstacle}
            if fold.obstacle
            else {"nrmse": fold.nrmse, "coverage": fold.coverage}
            for fold in run.left_out
        }
    return summary


def _lines(run: RunSummary) -> list[str]:
    histories = run.histories
    lines = quantity_lines(histories)
    notes = run.basis.lines if run.basis else []
    if run.finding and run.finding.verdict == "harmless":
        notes.append(f"{run.finding.text[0].upper()}{run.finding.text[1:]}.")
    lines += [line for note in notes for line in ("", *textwrap.wrap(note, 100))]
    if run.left_out:
        rows = [
            [f.sensor, percent(f.nrmse), percent(f.coverage[1]), "indispensable" * bool(f.obstacle)]
            for f in run.left_out
        ]
        lines += ["", *columns(["sensor left out", "error", "within 2 std", ""], rows)]
    return lines


def _total(runs: Sequence[RunSummary]) -> Histories:
    """The scores and the cycles of all the records."""
    first, *others = (run.histories for run in runs)
    return replace(
        first,
        scores=sum((each.scores for each in others), first.scores),
        fatigue={n: sum((each.fatigue[n] for each in others), c) for n, c in first.fatigue.items()},
    )


def write_total_fatigue(result: ResultWriter, runs: Sequence[RunSummary]) -> None:
    if len(runs) > 1:
        total = _total(runs)
        write_fatigue(result, total.fatigue, dict(zip(total.names, total.units, strict=True)))


def of_estimator(runs: Sequence[RunSummary]) -> tuple[dict[str, Any], list[str]]:
    """The summary and the lines of one estimator over all records."""
    if len(runs) == 1:
        return _summary(runs[0]), _lines(runs[0])
    total, records = _total(runs), [_summary(run) for run in runs]
    summary = {
        "quantities": quantity_summary(total),
        "suspects": [{**s, "file": r["file"]} for r in records for s in r["suspects"]],
        "records": records,
    }
    lines = [line for f in runs for line in (f.path.name, *_lines(f), "")]
    return summary, [*lines, "all records", *quantity_lines(total)]


def write_comparison(
    result: ResultWriter, by_label: Mapping[str, Sequence[RunSummary]]
) -> list[str]:
    """Store, and give as a table, each estimator's figures over all records."""
    first = next(iter(by_label.values()))[0].histories
    totals = [_total(runs).scores for runs in by_label.values()]
    left_out = [
        [fold.nrmse for run in runs for fold in run.left_out if np.isfinite(fold.nrmse)]
        for runs in by_label.values()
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
