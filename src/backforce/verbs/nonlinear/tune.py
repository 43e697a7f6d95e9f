"""`tune` of a nonlinear study: which noise levels, priors and drifts should the filter assume?"""

from typing import Any

from backforce.nonlinear.tuning import (
    NonlinearTuning,
    RecordLikelihood,
    SimulatedError,
    tune_nonlinear,
)
from backforce.study.loading import Study
from backforce.study.loads import prior_table
from backforce.study.nonlinear import build_nonlinear_method, build_nonlinear_problem
from backforce.verbs.job import Job, Outcome
from backforce.verbs.nonlinear.common import campaign_duration, refuse_linear_keys
from backforce.verbs.shared.search_files import DesignFiles
from backforce.verbs.shared.tuning import LIKELIHOOD, run_search, tuning_outcome, tuning_records

_TABLES = {"ambient": "ambient", "sensors": "sensor", "parameters": "parameter"}


def run(job: Job) -> Outcome:
    study, table, files = job.study, job.study.spec.tune, DesignFiles.of(job)
    refuse_linear_keys(study, "tune", "band", "robust", "draws", "starts", "over_field")
    problem, method = build_nonlinear_problem(study), build_nonlinear_method(study)
    simulable = all(force.signal for force in problem.forces)
    against = table.against or ("error" if simulable or not study.spec.record else "likelihood")
    if against not in ("error", "likelihood"):
        raise study.error("tune.against", 'a nonlinear filter takes "error" or "likelihood"')
    objective: SimulatedError | RecordLikelihood
    if against == "error":
        objective, text = _simulations(study)
        words, extendable = (text, ""), ["record.file"]
    else:
        objective = RecordLikelihood(*tuning_records(job, 1))
        words, extendable = (LIKELIHOOD, "1"), []
    tuning = run_search(job, tune_nonlinear, problem, method, objective, extendable=extendable)
    return tuning_outcome(job, files, tuning, _tuned_study(study, tuning), against, words)


def _simulations(study: Study) -> tuple[SimulatedError, str]:
    table = study.spec.tune
    objective = SimulatedError(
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
    records = f"{table.realisations} simulated records"
    return objective, f"summed {kind} error of {names}, over {records}"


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
                changes[f"force[{number}].prior"] = prior_table(prior)
    return study.changed(changes)
