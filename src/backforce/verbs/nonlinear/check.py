"""`check` of a nonlinear study: can these sensors recover the forces and the parameters?"""

from typing import Any

import numpy as np

from backforce.errors import HopelessLayout, NumericalError
from backforce.nonlinear import diagnostics
from backforce.nonlinear.filters.methods import NonlinearMethod
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.identifiability import Identifiability, identifiability, probe_signal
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

# The probe stops at this many evaluations of a state's rate, which take some tens of seconds.
_MOST_WORK = 4e10


def run(job: Job) -> Outcome:
    study = job.study
    problem, method = build_nonlinear_problem(study), build_nonlinear_method(study)
    findings: dict[str, list[str]] = {"reasons": [], "warnings": [], "notes": []}
    found = None
    with study.blame():
        try:
            found = _probe(job, problem, method, findings)
        except (HopelessLayout, NumericalError) as error:
            findings["reasons"].append(str(error))
        std, end = found.std if found else np.inf, np.array([campaign_duration(study)])
        findings["warnings"] += [
            *diagnostics.small_motion_warnings(problem, std),
            *basis_warnings(study, problem, problem.true_parameters(end)[0], std),
            *diagnostics.damage_warnings(problem),
        ]
    verdict = "fail" if findings["reasons"] else "pass"
    summary: dict[str, Any] = {"verdict": verdict, **findings, "substeps": problem.filter_substeps}
    lines = [f"verdict: {verdict}"]
    for key, word in (("reasons", "fail"), ("warnings", "warning"), ("notes", "note")):
        lines += [f"{word}: {text}" for text in findings[key]]
    write_places(job.result, problem)
    write_parameter_axis(job.result, problem)
    if found is not None and problem.parameters:
        summary["parameters"] = _parameters(job, problem, found)
        rows = [
            [name, unit_text(f["unit"]), f["start_std"], f["std"], fine_percent(f["remaining"])]
            for name, f in summary["parameters"].items()
        ]
        lines += ["", *columns(["parameter", "unit", "starting std", "least std", "share"], rows)]
    return Outcome(summary, lines, failed=verdict == "fail")


def _probe(
    job: Job, problem: NonlinearProblem, method: NonlinearMethod, findings: dict[str, list[str]]
) -> Identifiability:
    tracker = Tracker(problem, method)
    n, rate = tracker.variables, problem.sample_rate
    tracker.advance(np.zeros((1, len(problem.data))))
    work = n * n * (16 * problem.filter_substeps + n / 4)
    duration = max(min(campaign_duration(job.study), _MOST_WORK / work / rate), 8 / rate)
    found = identifiability(problem, method, duration=duration, seed=job.study.spec.seed)
    findings["notes"].append(
        f"the filter carries {n} variables, with substeps = {problem.filter_substeps}; "
        f"these findings are for {duration:.4g} s of simulated response"
    )
    samples = round(duration * rate)
    findings["warnings"] += diagnostics.simulation_warnings(problem, samples, job.study.spec.seed)
    if found.drifting:
        findings["warnings"].append(
            f"the error of {', '.join(found.drifting)} keeps growing, since the sensors cannot "
            "see a steady force: add a displacement sensor, give the force a white or matern "
            "prior with unscented-jis or egdf, or use a high-pass record.filter"
        )
    loaded = problem.ambient or any(probe_signal(force, method) for force in problem.forces)
    if problem.parameters and not loaded:
        findings["warnings"].append(
            "what the sensors can identify depends on the loads: give a force a signal"
        )
        return found
    for first, *others in found.blind_spots:
        findings["warnings"].append(
            f"the sensors cannot tell {', '.join([first, *others[:-1]])} and {others[-1]} apart: "
            "make one known, tie them into one parameter, or add a sensor between them"
            if others
            else f"the sensors cannot identify {first}, which hardly affects them: make it known, "
            "add a sensor near it, or load the structure harder or longer"
        )
    return found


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
