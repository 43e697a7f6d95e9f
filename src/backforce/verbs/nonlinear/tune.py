"""`tune` of a nonlinear study: which noise levels, priors and drifts should the filter assume?"""

from dataclasses import asdict
from typing import Any

from backforce.limits import require_memory
from backforce.models.signals import Matern, RandomWalk, White
from backforce.nonlinear.tuning import (
    NonlinearTuning,
    RecordLikelihood,
    SimulatedError,
    tune_nonlinear,
)
from backforce.study.loading import Study
from backforce.study.nonlinear import build_nonlinear_method, build_nonlinear_problem
from backforce.study.records import load_record, record_files
from backforce.study.searches import EXTENDABLE, build_search
from backforce.verbs.job import Job, Outcome
from backforce.verbs.nonlinear.common import campaign_duration, refuse_linear_keys
from backforce.verbs.shared.search_files import (
    DesignFiles,
    tuned_summary,
    write_history,
    write_minimum,
)

_PRIOR_TYPES = {White: "white", RandomWalk: "random-walk", Matern: "matern"}
_TABLES = {"ambient": "ambient", "sensors": "sensor", "parameters": "parameter"}


def run(job: Job) -> Outcome:
    study, table, files = job.study, job.study.spec.tune, DesignFiles.of(job)
    refuse_linear_keys(study, "tune", "band", "robust", "draws")
    problem, method = build_nonlinear_problem(study), build_nonlinear_method(study)
    simulable = all(force.signal for force in problem.forces)
    against = table.against or ("error" if simulable or not study.spec.record else "likelihood")
    if against == "cross-validation":
        raise study.error("tune.against", 'a nonlinear filter takes "error" or "likelihood"')
    judge, words = _simulations(study) if against == "error" else _records(job)
    with study.blame("tune"):
        tuning = tune_nonlinear(
            problem,
            method,
            judge,
            vary=table.vary,
            bounds=table.bounds,
            span=table.span,
            search=build_search(study, table),
            pool=job.pool,
            watch=job.watch(
                "tune", "evaluations", [*EXTENDABLE, *["record.file"] * (against == "error")]
            ),
        )
    minimum = tuning.minimum
    assumptions, lines = tuned_summary(job, minimum)
    summary: dict[str, Any] = {
        "objective_before": minimum.objective_before,
        "objective": minimum.objective,
        "against": against,
        "assumptions": assumptions,
        "evaluations": minimum.evaluations,
        "stopped": minimum.history.stopped,
    }
    write_history(job.result, minimum.history, words, "1" if against != "error" else "")
    units, true = [s.unit for s in tuning.settings], [s.true for s in tuning.settings]
    write_minimum(job.result, minimum, units, true)
    summary |= files.write(_tuned_study(study, tuning), {"tune": minimum.history})
    result = f"{minimum.objective_before:.7g} before, {minimum.objective:.7g} tuned"
    return Outcome(summary, [*lines, "", f"Objective, the {words}: {result}"])


def _simulations(study: Study) -> tuple[SimulatedError, str]:
    table = study.spec.tune
    judge = SimulatedError(
        duration=table.duration or campaign_duration(study),
        realisations=table.realisations,
        settling=None if table.duration else study.spec.verify.settling,
        seed=study.spec.seed,
        minimise=table.minimise,
        weights=table.weights,
        normalise=table.normalise,
    )
    kind = "relative mean square" if table.normalise or not table.minimise else "mean square"
    names = ", ".join(table.minimise or ["every force, target and parameter"])
    return judge, f"summed {kind} error of {names}, over {table.realisations} simulated records"


def _records(job: Job) -> tuple[RecordLikelihood, str]:
    study = job.study
    for key in ("minimise", "weights", "normalise"):
        if getattr(study.spec.tune, key):
            raise study.error(f"tune.{key}", 'this needs against = "error"; remove one of the two')
    # Tuning never sees a measured force, so the record need not have one.
    tables = [key for key in ("force", "target") if getattr(study.spec, key)]
    blind = study.changed({f"{key}.*.reference": None for key in tables})
    records = [load_record(blind, path) for path in record_files(blind)]
    for note in (note for record in records for note in record.notes):
        job.warn(note)
    values = sum(record.scored.stop * (record.data.shape[1] + 1) for record in records)
    require_memory(3 * 8 * values, "tuning on this record", "shorten it with record.stop")
    data = [record.data[: record.scored.stop] for record in records]
    judge = RecordLikelihood(data, [record.scored.start for record in records])
    return judge, "negative log-likelihood of the innovations, per sample"


def _tuned_study(study: Study, tuning: NonlinearTuning) -> Study:
    changes: dict[str, Any] = {}
    for setting in tuning.settings:
        if setting.table == "method":
            changes["estimator.process_std"] = tuning.method.process_std
        elif setting.table in _TABLES:
            member = getattr(tuning.problem, setting.table)[setting.member]
            key = f"{_TABLES[setting.table]}[{setting.member + 1}].{setting.key}"
            changes[key] = getattr(member, setting.key)
    if any(setting.table == "forces" for setting in tuning.settings):
        changes |= {"estimator.prior": None, "estimator.walk_std": None}
        for number, force in enumerate(tuning.problem.forces, 1):
            if prior := force.prior:
                table = {"type": _PRIOR_TYPES[type(prior)], **asdict(prior)}
                changes[f"force[{number}].prior"] = table
    return study.changed(changes)
