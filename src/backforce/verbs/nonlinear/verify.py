"""`verify` of a nonlinear study: the filter's errors and honesty over many simulated records."""

from typing import Any

import numpy as np

from backforce.models.signals import Matern, White
from backforce.nonlinear import diagnostics
from backforce.nonlinear.verification import NonlinearVerification, verify_nonlinear
from backforce.notation import columns, fine_percent, percent, unit_text
from backforce.records.scores import SIGMAS
from backforce.results.hdf5 import ResultWriter
from backforce.study.nonlinear import (
    build_nonlinear_method,
    build_nonlinear_problem,
    estimator_table,
)
from backforce.verbs.job import Job, Outcome
from backforce.verbs.nonlinear.common import (
    PARAMETER,
    basis_warnings,
    campaign_duration,
    refuse_linear_keys,
    write_parameter_axis,
    write_places,
)

_MOST_LISTED = 100
_DRIFTING_ERROR = 0.3


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.verify
    refuse_linear_keys(study, "verify", "segment", "overlap", "ambient_scale", "analyse_truth")
    problem, method = build_nonlinear_problem(study), build_nonlinear_method(study)
    if not problem.ambient and not any(force.signal for force in problem.forces):
        job.warn("nothing loads the structure; give a force a signal, or add [[ambient]] loads")
    # These change what is concluded from the realisations, not the realisations.
    judging = ("realisations", "level", "consistency", "tolerance", "max_relative_rmse")
    extendable = ["estimator.ranks", *(f"verify.{key}" for key in judging)]
    with study.blame():
        found = verify_nonlinear(
            problem,
            method,
            duration=campaign_duration(study),
            realisations=table.realisations,
            settling=table.settling,
            level=table.level,
            seed=study.spec.seed,
            pool=job.pool,
            ranks=estimator_table(study).ranks,
            watch=job.watch("verify", "realisations", extendable),
        )
    for text in (
        *diagnostics.small_motion_warnings(problem, found.final_std),
        *diagnostics.simulation_warnings(problem, found.runs.samples, study.spec.seed),
        *basis_warnings(study, problem, found.true_parameters[-1], found.final_std),
        *diagnostics.damage_warnings(problem),
    ):
        job.warn(text)
    reasons = _reasons(job, found)
    summary = {**_summary(found, reasons), "notes": _notes(job, found)}
    write_places(job.result, problem)
    _write(job.result, found)
    return Outcome(summary, _lines(summary), failed=bool(reasons))


def _reasons(job: Job, found: NonlinearVerification) -> list[str]:
    table, problem, reasons = job.study.spec.verify, found.runs.problem, []
    if divergences := found.divergences:
        realisation, sample, cause = divergences[0]
        rest = ", and the figures are of the others" * bool(len(found.survivors))
        reasons.append(
            f"{len(divergences)} of {len(found.records)} runs diverged{rest}. "
            f"Realisation {realisation} did at sample {sample} "
            f"({sample / problem.sample_rate:.6g} s): {cause}"
        )
    for parameter, error in zip(problem.parameters, found.relative_rmse, strict=True):
        if table.max_relative_rmse and error > table.max_relative_rmse:
            reasons.append(
                f"{parameter.name} is off by {fine_percent(error)} RMS, where max_relative_rmse "
                f"allows {fine_percent(table.max_relative_rmse)}"
            )
    for text in found.inconsistencies(table.tolerance):
        (reasons.append if table.consistency else job.warn)(text)
    return reasons


def _notes(job: Job, found: NonlinearVerification) -> list[str]:
    """What the verdict does not say."""
    table, problem, notes = job.study.spec.verify, found.runs.problem, []
    anchored = any(sensor.measures in ("displacement", "strain") for sensor in problem.sensors)
    for force, error in zip(problem.unknown_forces, found.nrmse, strict=False):
        prior = found.runs.method.prior_of(force)
        if error > _DRIFTING_ERROR and not anchored and not isinstance(prior, White | Matern):
            notes.append(
                f"the error of {force.name} includes its drift, since these sensors cannot see a "
                "steady force; in estimate, a high-pass record.filter removes that"
            )
    free = sum(found.runs.method.prior_of(force) is None for force in problem.unknown_forces)
    if len(found.survivors) and not found.innovation_test and len(problem.sensors) > free:
        notes.append(diagnostics.CAUTIOUS_THROUGHOUT)
    changing = [p.name for p in problem.parameters if p.varies and p.drift]
    if changing and found.inconsistencies(table.tolerance):
        notes.append(
            f"if {', '.join(changing)} changes faster than its drift allows, the bands are too "
            "narrow for a while after: raise the drift, or let tune choose it"
        )
    tests = [test for test in (*found.estimation_tests, found.innovation_test) if test]
    if not table.consistency:
        notes.append("consistency = false, so the bands and the innovations were not judged")
    elif not found.inconsistencies(table.tolerance):
        notes += [
            f"the normalised error of {test.name} is {test.value:.3g}: beyond chance, but "
            + ("on the safe side" if test.value < 1 / table.tolerance else "within the tolerance")
            for test in tests
            if not test.low <= test.value <= test.high
        ]
    return notes


def _summary(found: NonlinearVerification, reasons: list[str]) -> dict[str, Any]:
    problem = found.runs.problem
    over_time = {
        "bias": found.mean("error"),
        "sample_variance": found.mean("square_error"),
        "standard_error": found.standard_error,
        "filter_variance": found.mean("variance"),
        "nrmse": found.nrmse,
        "coverage": found.coverage,
    }
    final = {
        "true": found.true_parameters[-1],
        "bias": found.bias,
        "rmse": found.rmse,
        "relative_rmse": found.relative_rmse,
        "std": found.final_std,
        "coverage": np.transpose([found.final_coverage(sigma) for sigma in SIGMAS]),
        "tracking_nrmse": found.nrmse[problem.parameter_columns],
        "tracking_coverage": found.coverage[problem.parameter_columns],
    }

    def by_name(part: slice, figures: dict[str, Any]) -> dict[str, Any]:
        return {
            quantity.name: {"unit": quantity.unit, **{key: row[i] for key, row in figures.items()}}
            for i, quantity in enumerate(problem.quantities[part])
        }

    innovations = found.innovation_test
    return {
        "verdict": "fail" if reasons else "pass",
        "reasons": reasons,
        "quantities": by_name(slice(problem.physical_count), over_time),
        "parameters": by_name(problem.parameter_columns, final),
        "diverged": len(found.divergences),
        "divergences": [each._asdict() for each in found.divergences[:_MOST_LISTED]],
        "nees": [test._asdict() for test in found.estimation_tests],
        "nis": innovations and innovations._asdict(),
        "level": found.level,
        "realisations": len(found.records),
        "settling": found.runs.skip / problem.sample_rate,
        "samples": found.samples,
        "samples_per_second": found.samples_per_second,
        "resumed_realisations": found.resumed_realisations,
        "ranks_per_filter": found.ranks,
    }


def _lines(summary: dict[str, Any]) -> list[str]:
    parameters = [
        [
            *(name, unit_text(f["unit"]), f["true"], f["bias"], f["rmse"], f["std"]),
            *(fine_percent(f["relative_rmse"]), percent(f["coverage"][1], 0)),
        ]
        for name, f in summary["parameters"].items()
    ]
    quantities = [
        [
            *(name, unit_text(f["unit"]), f["bias"], f["sample_variance"] ** 0.5),
            *(f["filter_variance"] ** 0.5, percent(f["nrmse"]), percent(f["coverage"][1])),
        ]
        for name, f in summary["quantities"].items()
    ]
    tests = [list(test.values()) for test in (*summary["nees"], summary["nis"]) if test]
    figures = ["bias", "RMSE", "filter's std", "relative", "within 2 std"]
    lines = []
    for header, rows in (
        (["parameter", "unit", "true", *figures], parameters),
        (["quantity", "unit", *figures], quantities),
        (["normalised error", "mean square", "lower bound", "upper bound"], tests),
    ):
        if rows and summary["diverged"] < summary["realisations"]:
            lines += [*columns(header, rows), ""]
    return [
        *lines,
        f"verdict: {summary['verdict']} ({summary['diverged']} of {summary['realisations']} runs "
        "diverged)",
        *summary["reasons"],
        *(f"note: {text}" for text in summary["notes"]),
        f"{summary['samples']:.3g} samples, {summary['samples_per_second']:.3g} a second",
    ]


def _write(result: ResultWriter, found: NonlinearVerification) -> None:
    problem, records = found.runs.problem, found.records
    physical = problem.quantities[: problem.physical_count]
    write_parameter_axis(result, problem)
    result.axis("quantity", np.array([q.name for q in physical], str), [q.unit for q in physical])
    result.axis("time", found.times, "s", "When the parameters were kept")
    result.axis("realisation", np.arange(len(records)), "1", "A run that diverged holds NaN")
    result.axis("sigma", SIGMAS, "1", "Half-width of a band, in standard deviations")
    history, each = ("time", "parameter"), ("realisation",)
    result.add("parameters/true", found.true_parameters, history, PARAMETER, "The true values")
    for name, field, what in (("estimate", "estimates", "Estimates"), ("std", "std", "Their std")):
        result.add(f"parameters/{name}", records[field], (*each, *history), PARAMETER, what)
    for name, field, unit, what in (
        ("bias", "error", "[quantity]", "Mean error"),
        ("sample_variance", "square_error", "[quantity]^2", "Mean square error"),
        ("filter_variance", "variance", "[quantity]^2", "Mean variance that the filter believes"),
        ("nees", "normalised", "1", "Mean square of the error over the filter's std"),
    ):
        values = records[field][:, : len(physical)]
        result.add(f"runs/{name}", values, (*each, "quantity"), unit, f"{what} after the settling")
    coverage = records["coverage"][:, : len(physical)]
    result.add(
        "runs/coverage", coverage, (*each, "quantity", "sigma"), "1", "Share within each band"
    )
    with np.errstate(invalid="ignore"):
        innovations = records["innovations"] / records["freedom"]
    result.add("runs/nis", innovations, each, "1", "Mean square of the whitened innovations")
    failed_at, causes = np.full(len(records), -1), np.full(len(records), "", object)
    for realisation, sample, cause in found.divergences:
        failed_at[realisation], causes[realisation] = sample, cause
    result.add("runs/diverged_at", failed_at, each, "1", "The sample of divergence, or -1")
    result.add("runs/cause", causes, each, "", "Its likely cause")
