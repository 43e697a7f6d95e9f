"""`tune`: which noise statistics should the filter assume?"""

from typing import Any

from backforce.limits import require_memory
from backforce.models.problem import Problem
from backforce.notation import with_unit
from backforce.search.objective import Objective
from backforce.study.building import build_method, build_problem
from backforce.study.records import load_record, record_files, result_band
from backforce.study.schema.nonlinear import TuneKeys
from backforce.study.searches import EXTENDABLE, build_objective, build_search, with_design
from backforce.tuning.record_objectives import CrossValidation, Likelihood
from backforce.tuning.tune import Judge, tune
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.objective import described, promised, warn_of_doubtful_objective
from backforce.verbs.shared.search_files import (
    DesignFiles,
    tuned_summary,
    write_history,
    write_minimum,
)

_IN_WORDS = {
    "likelihood": "negative log-likelihood of the innovations, per sample",
    "cross-validation": "mean square normalised error of each sensor, predicted from the others",
}
_OF_THE_ERROR = ("minimise", "weights", "normalise", "band", "robust")


def run(job: Job) -> Outcome:
    study, table, files = job.study, job.study.spec.tune, DesignFiles.of(job)
    method, problem = build_method(study), build_problem(study)
    if stray := table.model_fields_set & TuneKeys.model_fields.keys():
        raise study.error(f"tune.{min(stray)}", "only a nonlinear study is simulated; remove this")
    given = [key for key in _OF_THE_ERROR if getattr(table, key)]
    against = table.against or ("likelihood" if study.spec.record and not given else "error")
    objective: Objective | Judge
    if against == "error":
        objective = build_objective(study, "tune")
        warn_of_doubtful_objective(job, objective, problem, method)
    elif given:
        raise study.error(f"tune.{given[0]}", 'this needs against = "error"; remove one of the two')
    else:
        objective = _evidence(job, against, problem)
    with study.blame("tune"):
        tuning = tune(
            problem,
            method,
            objective,
            vary=table.vary,
            bounds=table.bounds,
            span=table.span,
            search=build_search(study, table),
            pool=job.pool,
            watch=job.watch("tune", "evaluations", EXTENDABLE),
        )

    minimum, known = tuning.minimum, tuning.assumptions
    assumptions, lines = tuned_summary(job, minimum)
    summary: dict[str, Any] = {
        "objective_before": tuning.objective_before,
        "objective": tuning.objective,
        "against": against,
        "assumptions": assumptions,
        "evaluations": minimum.evaluations,
        "stopped": minimum.history.stopped,
    }
    if isinstance(objective, Objective):
        words, unit = described(objective, problem)
        summary["quantities"], errors = promised(job, objective, tuning.problem, tuning.method)
        lines += ["", *errors]
    else:
        words, unit = _IN_WORDS[against], "1"
    lines += [
        "",
        f"Objective, the {with_unit(words, unit)}: {tuning.objective_before:.7g} before, "
        f"{tuning.objective:.7g} tuned",
    ]
    write_history(job.result, minimum.history, words, unit)
    write_minimum(job.result, minimum, [a.unit for a in known], [a.true for a in known])
    design = with_design(study, (problem, method), (tuning.problem, tuning.method))
    band = {"analyse.band": table.band} if table.band else {}
    summary |= files.write(design.changed(band), {"tune": minimum.history})
    return Outcome(summary, lines)


def _evidence(job: Job, against: str, problem: Problem) -> Judge:
    # Tuning never sees a measured force, so the record need not have one.
    tables = [key for key in ("force", "target") if getattr(job.study.spec, key)]
    blind = job.study.changed({f"{key}.*.reference": None for key in tables})
    records = [load_record(blind, path) for path in record_files(blind)]
    for record in records:
        for note in record.notes:
            job.warn(note)
    values = sum(record.scored.stop for record in records) * (len(problem.data) + 4)
    require_memory(3 * 8 * values, "tuning on this record", "shorten it with record.stop")
    data = [record.data[: record.scored.stop] for record in records]
    skips = [record.scored.start for record in records]
    if against == "likelihood":
        return Likelihood(data, skips)
    return CrossValidation(data, skips, result_band(job.study))
