"""`analyse`: how large will the errors be?"""

from typing import Any

import numpy as np

from backforce.analysis.fields import FieldError, field_members, listed_quantities
from backforce.analysis.resonances import frequency_grid
from backforce.montecarlo.ensemble import PERCENTILES, Ensemble, analyse_ensemble
from backforce.notation import columns, unit_text
from backforce.study.building import build_problem
from backforce.study.loads import build_scatter
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.analysis_datasets import write_analysis
from backforce.verbs.shared.analysis_size import AnalysisSize, analysis_size
from backforce.verbs.shared.error_analysis import (
    SQUARED,
    Candidate,
    Figures,
    chosen_band,
    figures,
    quantity_table,
    shown,
    usable_estimators,
    with_comparison,
)
from backforce.verbs.shared.sensor_shares import add_sensor_shares, sensor_share_table


def run(job: Job) -> Outcome:
    problem, band = build_problem(job.study), chosen_band(job)
    size = analysis_size(job, problem)
    candidates = usable_estimators(job, problem)
    selected = write_analysis(job, size, candidates)
    by_label = {c.label: figures(c.errors, band) for c in candidates}
    quantities = candidates[0].errors.quantities
    members = field_members(problem, quantities)
    names = [
        quantities[i].name for i in listed_quantities(len(quantities), selected, members.values())
    ]
    # These share their entries with `by_label`, which are yet to grow.
    listed = {label: {name: each[name] for name in names} for label, each in by_label.items()}
    lines = _variance_table(listed, band is not None)
    if len(names) < size.quantities:
        lines.append(
            f"Of many alike, only the worst are listed; the result has all {size.quantities:,}."
        )
    summaries: dict[str, dict[str, Any]] = {k: {"quantities": q} for k, q in by_label.items()}
    if members:
        fields = {c.label: c.errors.by_field(band) for c in candidates}
        for label, each in fields.items():
            summaries[label]["fields"] = {name: field._asdict() for name, field in each.items()}
        lines += ["", *_field_table(fields, band is not None)]
    if kinds := add_sensor_shares(job, problem, candidates, by_label):
        lines += ["", *sensor_share_table(listed, kinds)]
    extra: dict[str, Any] = {}
    if ensembles := _ensembles(job, size, candidates):
        _write_ensembles(job, ensembles)
        for entries, ensemble in zip(by_label.values(), ensembles, strict=True):
            _add_ensemble_figures(entries, ensemble)
        lines += ["", *_ensemble_table(listed, band is not None)]
        extra = {
            "members": len(ensembles[0].variance),
            "resumed_members": ensembles[0].resumed_members,
        }
    return Outcome({**with_comparison(summaries), **extra}, lines)


def _variance_table(by_label: dict[str, Figures], banded: bool) -> list[str]:
    keys = ["filter_variance", "error_variance", *["band_variance"] * banded]

    def cells(entry: dict[str, Any]) -> list[str]:
        rms = np.sqrt(entry[keys[-1]])
        unit = unit_text(entry["unit"]) if np.isfinite(rms) else ""
        return [*(shown(entry[key]) for key in keys), f"{shown(rms, 4)} {unit}"]

    header = [*(key.replace("_", " ") for key in keys), "RMS error" + " in the band" * banded]
    return quantity_table(by_label, header, cells) or [
        "There is no unknown [[force]] and no [[target]], so only the states were analysed."
    ]


def _field_table(fields: dict[str, dict[str, FieldError]], banded: bool) -> list[str]:
    rows = [
        [
            label,
            name,
            f"{field.targets:,}",
            unit_text(field.unit),
            *(shown(np.sqrt(v), 4) for v in (field.mean_variance, field.worst_variance)),
            field.worst,
        ]
        for label, each in fields.items()
        for name, field in each.items()
    ]
    rms = "RMS error" + " in the band" * banded
    return columns(["estimator", "field", "targets", "unit", rms, "worst", "target"], rows)


def _ensembles(job: Job, size: AnalysisSize, candidates: list[Candidate]) -> list[Ensemble]:
    scatter, spec, problem = build_scatter(job.study), job.study.spec, size.problem
    if scatter is None or spec.scatter is None or not problem.physical_count:
        return []
    hertz = frequency_grid(problem, size.frequencies) if size.full else np.zeros(0)
    with job.study.blame("scatter"):
        return [
            analyse_ensemble(
                problem,
                candidate.estimator,
                scatter,
                hertz,
                members=spec.scatter.members,
                seed=spec.seed,
                band=chosen_band(job),
                pool=job.pool,
                watch=job.watch("analyse", "members", ["scatter.members"]),
            )
            for candidate in candidates
        ]


def _write_ensembles(job: Job, ensembles: list[Ensemble]) -> None:
    result = job.result
    result.axis("member", 1 + np.arange(len(ensembles[0].variance)))
    result.axis("percentile", PERCENTILES, "%")
    result.axis("uncertainty", ensembles[0].kinds)
    for name, axes, unit, description in (
        ("nominal_variance", (), SQUARED, "The error variance without scatter, in the band if any"),
        ("variance", ("member",), SQUARED, "Each member's error variance, in the band if any"),
        ("variance_percentiles", ("percentile",), SQUARED, "Percentiles over the members"),
        ("psd_percentiles", ("percentile", "frequency"), f"{SQUARED}/Hz", "Percentiles of the PSD"),
        (
            "variance_by_kind",
            ("uncertainty",),
            SQUARED,
            "The mean variance with this scatter alone",
        ),
        ("shares", ("uncertainty",), "1", "Its part in the change that the scatter makes"),
    ):
        values = [getattr(ensemble, name) for ensemble in ensembles]
        if values[0].size:
            every = ("estimator", *axes, "quantity")
            result.add(f"ensemble/{name}", values, every, unit, description)


def _add_ensemble_figures(quantities: Figures, ensemble: Ensemble) -> None:
    percentiles, kinds = ensemble.variance_percentiles, ensemble.matters_most
    for i, entry in enumerate(quantities.values()):
        shares = ensemble.shares[:, i]
        entry["ensemble"] = {
            "mean": ensemble.variance[:, i].mean(),
            "percentiles": dict(zip(PERCENTILES, percentiles[:, i], strict=True)),
            "shares": dict(zip(ensemble.kinds, shares, strict=True)),
            "matters_most": kinds[i],
        }


def _ensemble_table(by_label: dict[str, Figures], banded: bool) -> list[str]:
    def cells(entry: dict[str, Any]) -> list[str]:
        spread = [shown(entry["ensemble"]["percentiles"][percent]) for percent in (5, 50, 95)]
        return [*spread, entry["ensemble"]["matters_most"] or "none"]

    lowest = "band " * banded + "variance: 5 %"
    return quantity_table(by_label, [lowest, "median", "95 %", "matters most"], cells)
