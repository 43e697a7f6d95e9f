"""`verify` of a nonlinear study: the filter's errors and honesty over many simulated records."""

from typing import Any

import numpy as np

from backforce.nonlinear.verification import verify_nonlinear
from backforce.nonlinear.verification_result import NonlinearVerification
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


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.verify
    refuse_linear_keys(
        study, "verify", "segment", "overlap", "ambient_scale", "analyse_truth", "scatter"
    )
    problem, method = build_nonlinear_problem(study), build_nonlinear_method(study)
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
    for text in basis_warnings(study, problem, found.true_parameters[-1], found.final_std):
        job.warn(text)
    for text in () if table.consistency else found.inconsistencies(table.tolerance):
        job.warn(text)
    reasons = found.reasons(table.tolerance, table.consistency, table.max_relative_rmse)
    summary = {**_summary(found, reasons), "notes": found.notes(table.tolerance, table.consistency)}
    write_places(job.result, problem)
    _write(job.result, found)
    return Outcome(summary, _lines(summary), failed=bool(reasons))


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
    result.channel_axis("quantity", physical)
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
