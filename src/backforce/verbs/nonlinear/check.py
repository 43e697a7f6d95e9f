"""`check` of a nonlinear study: can these sensors recover the forces and the parameters?"""

from dataclasses import replace
from typing import Any

import numpy as np

from backforce.nonlinear.check import check_nonlinear
from backforce.nonlinear.identifiability import Identifiability
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.notation import columns, fine_percent, unit_text
from backforce.study.nonlinear import build_nonlinear_method, build_nonlinear_problem
from backforce.verbs.job import Job, Outcome
from backforce.verbs.nonlinear.common import (
    PARAMETER,
    basis_warnings,
    campaign_duration,
    write_parameter_axis,
    write_places,
)


def run(job: Job) -> Outcome:
    study = job.study
    problem, method = build_nonlinear_problem(study), build_nonlinear_method(study)
    duration = campaign_duration(study)
    with study.blame():
        diagnosis = check_nonlinear(problem, method, duration=duration, seed=study.spec.seed)
        found, final = diagnosis.identifiability, problem.true_parameters(np.array([duration]))[0]
        basis = basis_warnings(study, problem, final, found.std if found else np.inf)
    diagnosis = replace(diagnosis, warnings=[*diagnosis.warnings, *basis])
    summary: dict[str, Any] = {
        "verdict": diagnosis.verdict,
        "reasons": diagnosis.reasons,
        "warnings": diagnosis.warnings,
        "notes": diagnosis.notes,
        "substeps": problem.filter_substeps,
    }
    lines = [f"verdict: {diagnosis.verdict}"]
    lines += [f"{kind}: {text}" for kind, text in diagnosis.findings]
    write_places(job.result, problem)
    write_parameter_axis(job.result, problem)
    if found is not None and problem.parameters:
        summary["parameters"] = _parameters(job, problem, found)
        rows = [
            [name, unit_text(f["unit"]), f["start_std"], f["std"], fine_percent(f["remaining"])]
            for name, f in summary["parameters"].items()
        ]
        lines += ["", *columns(["parameter", "unit", "starting std", "least std", "share"], rows)]
    return Outcome(summary, lines, failed=bool(diagnosis.reasons))


def _parameters(job: Job, problem: NonlinearProblem, found: Identifiability) -> dict[str, Any]:
    axis = ("parameter",)
    job.result.add("parameters/least_std", found.std, axis, PARAMETER, "The Cramér-Rao bound")
    job.result.add("parameters/correlation", found.correlation, axis * 2, "1", "Of their errors")
    blind = {name for names in found.blind_spots for name in names}
    return {
        quantity.name: {
            "unit": quantity.unit,
            "start_std": problem.parameters[i].std,
            "std": found.std[i],
            "remaining": found.remaining[i],
            "identifiable": quantity.name not in blind,
        }
        for i, quantity in enumerate(problem.quantities[problem.parameter_columns])
    }
