"""`check`: is the study valid, and can these sensors recover these forces?"""

from dataclasses import replace
from typing import Any

import numpy as np

from backforce.analysis.diagnosis import Diagnosis, Finding
from backforce.analysis.invertibility import check
from backforce.estimators.methods import Method
from backforce.models.moving import moves, with_forces_fixed
from backforce.models.problem import Problem
from backforce.results.hdf5 import ResultWriter
from backforce.study.building import build_problem
from backforce.study.loading import Study
from backforce.study.methods import build_methods
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.error_analysis import chosen_band
from backforce.verbs.shared.structure import write_layout, write_modes


def run(job: Job) -> Outcome:
    problem, methods = build_problem(job.study), build_methods(job.study)
    chosen_band(job)
    diagnoses, findings = {}, []
    if moves(problem):
        problem, note = (
            with_forces_fixed(problem),
            "this judges each moving force held where it does most",
        )
        findings.append(Finding("note", note, "moving"))
    if not problem.sensors and job.study.spec.place.candidates:
        problem, note = _with_candidates(job.study, problem, next(iter(methods.values())))
        findings.append(Finding("note", note, "no-sensors"))
    for label, method in methods.items():
        prefix = label if len(methods) > 1 else ""
        with job.study.blame(prefix):
            diagnoses[label] = check(problem, method)
        for finding in diagnoses[label].findings:
            findings.append(replace(finding, text=f"{prefix}: {finding.text}".lstrip(": ")))
    overall = Diagnosis(findings)
    write_layout(job.result, problem)
    write_modes(job.result, problem)
    _write(job.result, diagnoses, findings)

    verdict = "pass" if overall.passed else "fail"
    summary = {
        "verdict": verdict,
        "reasons": overall.texts("fail"),
        "warnings": overall.texts("warning"),
        "notes": overall.texts("note"),
        "feedthrough_rank": next(iter(diagnoses.values())).feedthrough_rank,
        "frequencies_hz": problem.structure.frequencies,
        "damping_ratios": problem.structure.damping_ratios,
    }
    lines = [f"verdict: {verdict}", *(f"{f.severity}: {f.text}" for f in findings)]
    return Outcome(summary, lines, failed=not overall.passed)


def _with_candidates(study: Study, problem: Problem, method: Method) -> tuple[Problem, str]:
    """A placement study has no sensors yet, so one allowed layout stands in for them."""
    from backforce.placement.candidates import build_candidate_set
    from backforce.placement.infeasibility import likely_layout
    from backforce.placement.scoring.select import Scoring
    from backforce.study.searches import build_candidates, build_objective

    table = study.spec.place
    candidates, objective = build_candidates(study, problem), build_objective(study, "place")
    with study.blame("place"):
        site = build_candidate_set(problem, candidates, table.sensors, table.budget, table.spacing)
        layout = likely_layout(Scoring.of(site, method, objective))
    note = (
        "there are no sensors yet, so this judges one allowed layout of the candidates, with "
        f"{site.describe(layout)}; `backforce place` searches them all"
    )
    return site.equipped(layout), note


def _write(result: ResultWriter, diagnoses: dict[str, Diagnosis], findings: list[Finding]) -> None:
    result.axis("estimator", list(diagnoses))
    result.axis("finding", 1 + np.arange(len(findings)))
    severities = [finding.severity for finding in findings]
    result.add("check/severity", severities, ("finding",), "", "fail, warning or note")
    result.add(
        "check/text", [f.text for f in findings], ("finding",), "", "The finding and its mend"
    )
    roots: dict[str, list[Any]] = {
        "zero": [diagnosis.zeros for diagnosis in diagnoses.values()],
        "pole": [
            d.estimator.system.poles if d.estimator else np.zeros(0) for d in diagnoses.values()
        ],
    }
    meanings = {"zero": "Transmission zeros and unobservable modes", "pole": "The filter's poles"}
    for name, rows in roots.items():
        table = np.full((len(rows), max(map(len, rows))), np.nan, complex)
        for row, values in zip(table, rows, strict=True):
            row[: len(values)] = values
        result.axis(name, 1 + np.arange(table.shape[1]))
        description = f"{meanings[name]} in the z plane, padded with NaN"
        result.add(f"check/{name}s", table, ("estimator", name), "1", description)
