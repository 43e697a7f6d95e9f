"""`verify`: does Monte Carlo agree with the analysis?"""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from backforce.analysis.steady_errors import Band
from backforce.kernels.simd import LANES
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.models.sensors import without_errors
from backforce.montecarlo.fault_text import fault_text
from backforce.montecarlo.verification import Verification, verify
from backforce.notation import columns, percent, unit_text
from backforce.results.hdf5 import ResultWriter
from backforce.study.building import build_problem
from backforce.study.loads import build_scatter
from backforce.study.schema.nonlinear import VerifyKeys
from backforce.study.structures import NONLINEAR_METHODS
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.analysis_datasets import write_analysis
from backforce.verbs.shared.analysis_size import analysis_size
from backforce.verbs.shared.error_analysis import (
    SQUARED,
    Figures,
    chosen_band,
    figures,
    quantity_table,
    shown,
    usable_estimators,
    with_comparison,
)


def run(job: Job) -> Outcome:
    spec, band = job.study.spec, chosen_band(job)
    settings, problem = spec.verify, build_problem(job.study)
    for key, field in VerifyKeys.model_fields.items():
        if getattr(settings, key) != field.default:
            raise job.study.error(f"verify.{key}", f"this key {NONLINEAR_METHODS}; remove it")
    simulated = _simulated(problem, settings.ambient_scale)
    if not settings.analyse_truth:
        problem = _as_the_filter_knows_it(problem)
    scatter = _scatter(job)
    size = analysis_size(job, problem)
    candidates = usable_estimators(job, problem)
    with job.study.blame("verify"):
        runs = {
            candidate.label: verify(
                problem,
                candidate.estimator,
                **settings.model_dump(
                    include={"realisations", "duration", "segment", "overlap", "settling"}
                ),
                level=settings.level / len(candidates),
                seed=spec.seed,
                band=band,
                simulated=simulated,
                scatter=scatter,
                pool=job.pool,
                watch=job.watch("verify", "realisations", ["verify.realisations"]),
            )
            for candidate in candidates
        }
    verifications = list(runs.values())
    write_analysis(job, size, candidates)
    _write(job.result, verifications, problem.sample_rate)

    passed = all(each.verdict.passed for each in verifications)
    by_label = {label: _summary(each, job) for label, each in runs.items()}
    worst = min(by_label, key=lambda label: by_label[label]["p_value"])
    rates = [each.samples_per_second for each in verifications]
    summary = {
        **with_comparison(by_label),
        "verdict": "pass" if passed else "fail",
        "level": settings.level,
        "p_value": min(1.0, len(runs) * by_label[worst]["p_value"]),
        "comparisons": sum(each.verdict.comparisons for each in verifications),
        "worst": {"estimator": worst, **by_label[worst]["worst"]},
        "least_fault": _weakest(by_label),
        "realisations": settings.realisations,
        **({"members": -(-settings.realisations // LANES)} if scatter else {}),
        "samples": sum(each.samples for each in verifications),
        "samples_per_second": len(rates) / np.sum(np.reciprocal(rates))
        if all(rates)
        else max(rates),
        "resumed_realisations": sum(each.resumed_realisations for each in verifications),
    }
    tables = _tables({label: each["quantities"] for label, each in by_label.items()}, band)
    return Outcome(summary, [*tables, "", *_verdict_lines(summary)], failed=not passed)


def _as_the_filter_knows_it(problem: Problem) -> Problem:
    sensors = [without_errors(sensor) for sensor in problem.sensors]
    return replace(problem, truth=None, truth_hold=None, sensors=sensors)


def _scatter(job: Job) -> Scatter | None:
    """Unless the study says, [scatter] is simulated if it holds errors of the sensors."""
    scatter, wanted = build_scatter(job.study), job.study.spec.verify.scatter
    if wanted and scatter is None:
        raise job.study.error("verify.scatter", "add a [scatter] table to say what is uncertain")
    return scatter if scatter and (scatter.of_sensors if wanted is None else wanted) else None


def _weakest(by_label: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The quantity in which it takes the largest fault to be noticed."""
    faults = [
        {"estimator": label, "quantity": name, "excess": entry["least_fault"]}
        for label, summary in by_label.items()
        for name, entry in summary["quantities"].items()
    ]
    return max(faults, key=lambda fault: np.nan_to_num(fault["excess"], nan=-1.0))


def _simulated(problem: Problem, ambient_scale: float) -> Problem:
    if ambient_scale == 1:
        return problem
    return replace(
        problem, ambient=[replace(group, scale=ambient_scale) for group in problem.ambient]
    )


def _summary(run: Verification, job: Job) -> dict[str, Any]:
    quantities, verdict = figures(run.analysis, chosen_band(job)), run.verdict
    for i, (name, entry) in enumerate(quantities.items()):
        entry.update(
            expected_variance=run.variance.expected[i],
            sample_variance=run.variance.mean[i],
            standard_error=run.variance.standard_error[i],
            least_fault=verdict.variance_resolution[i],
        )
        if name in run.fatigue:
            entry["fatigue"] = asdict(run.fatigue[name])
        if run.band_variance is not None:
            entry.update(
                expected_band_variance=run.band_variance.expected[i],
                sample_band_variance=run.band_variance.mean[i],
                band_standard_error=run.band_variance.standard_error[i],
            )
    worst = {
        "quantity": run.analysis.quantities[verdict.worst.quantity].name,
        "statistic": verdict.worst.statistic,
        "band_hz": verdict.worst.band,
        "ratio": verdict.worst.ratio,
    }
    return {
        "quantities": quantities,
        "verdict": "pass" if verdict.passed else "fail",
        "p_value": verdict.p_value,
        "worst": worst,
    }


def _tables(by_label: dict[str, Figures], band: Band | None) -> list[str]:
    def cells(*keys: str) -> Callable[[dict[str, Any]], list[str]]:
        return lambda entry: [*(shown(entry[key]) for key in keys[:-1]), shown(entry[keys[-1]], 2)]

    header = ["predicted", "sampled", "standard error"]
    whole = cells("filter_variance", "expected_variance", "sample_variance", "standard_error")
    lines = quantity_table(
        by_label,
        ["filter variance", *header, "would notice"],
        lambda entry: [*whole(entry), fault_text(entry["least_fault"])],
    )
    if band:
        within = cells("expected_band_variance", "sample_band_variance", "band_standard_error")
        lines += [
            "",
            f"From {band[0]:g} to {band[1]:g} Hz:",
            *quantity_table(by_label, header, within),
        ]
    return lines + _fatigue_table(by_label)


def _fatigue_table(by_label: dict[str, Figures]) -> list[str]:
    rows = [
        [
            label,
            name,
            unit_text(entry["unit"]),
            *(shown(fatigue[f"{kind}_range"], 4) for kind in ("true", "estimated")),
            *(
                f"{percent(fatigue[f'{kind}_bias'], 1, signed=True)} "
                f"± {percent(fatigue[f'{kind}_scatter'], 1)}"
                for kind in ("range", "damage")
            ),
        ]
        for label, quantities in by_label.items()
        for name, entry in quantities.items()
        if (fatigue := entry.get("fatigue"))
    ]
    header = ["estimator", "quantity", "unit", "true range", "estimated", "range", "damage"]
    title = "Fatigue: 1 Hz equivalent ranges, and the bias ± scatter of one record's estimate:"
    return ["", title, *columns(header, rows)] if rows else []


def _verdict_lines(summary: dict[str, Any]) -> list[str]:
    worst = summary["worst"]
    low, high = worst["band_hz"]
    weakest = summary["least_fault"]
    over = f" over {summary['members']} members of [scatter]" if "members" in summary else ""
    where = f"at {low:.4g} Hz" if low == high else f"from {low:.4g} to {high:.4g} Hz"
    return [
        f"verdict: {summary['verdict']} (p = {summary['p_value']:.2g} over "
        f"{summary['comparisons']} comparisons, at the level {summary['level']:g})",
        f"largest departure: the {worst['statistic']} of {worst['quantity']} {where} is "
        f"{worst['ratio']:.4g} times its expectation",
        f"least excess of a variance that would be noticed: {fault_text(weakest['excess'])} for "
        f"{weakest['quantity']}, the weakest test",
        f"{summary['samples']:.3g} samples{over}, {summary['samples_per_second']:.3g} a second",
    ]


def _write(result: ResultWriter, runs: list[Verification], sample_rate: float) -> None:
    result.axis("welch_frequency", runs[0].frequencies, "Hz")
    result.even_axis("sample_lag", len(runs[0].autocovariance.mean), 1 / sample_rate, "s")
    result.axis("limit", ["lower", "upper"])
    density = f"{SQUARED}/Hz"
    for name, field, axes, unit, what in (
        ("variance", "variance", (), SQUARED, "the mean square error"),
        ("band_variance", "band_variance", (), SQUARED, "the PSD's sum between the band edges"),
        ("psd", "psd", ("welch_frequency",), density, "Welch's one-sided PSD of the error"),
        (
            "autocorrelation",
            "autocovariance",
            ("sample_lag",),
            SQUARED,
            "the error's autocorrelation",
        ),
    ):
        sampled = [getattr(run, field) for run in runs]
        for part, description in (
            ("mean", f"The mean over the realisations of {what}"),
            ("standard_error", "Its standard error, from the scatter between realisations"),
            ("expected", "Its expectation under the analysis, with the window's bias"),
        ):
            if sampled[0] is not None:
                values = [getattr(each, part) for each in sampled]
                result.add(
                    f"sample/{name}/{part}",
                    values,
                    ("estimator", *axes, "quantity"),
                    unit,
                    description,
                )
    result.add(
        "sample/psd/limits",
        [run.psd.expected * run.verdict.psd_limits for run in runs],
        ("estimator", "limit", "welch_frequency", "quantity"),
        density,
        "The mean PSD passes between these",
    )
    result.add(
        "sample/variance/resolution",
        [run.verdict.variance_resolution for run in runs],
        ("estimator", "quantity"),
        "1",
        "The least relative excess of the mean square that would fail 19 campaigns of 20",
    )
