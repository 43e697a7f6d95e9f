"""`tune`: which noise statistics should the filter assume?"""

from backforce.search.objective import Objective
from backforce.study.building import build_problem
from backforce.study.methods import build_method
from backforce.study.records import result_band
from backforce.study.schema.nonlinear import TuneKeys
from backforce.study.searches import with_design
from backforce.tuning.record_objectives import CrossValidation, Likelihood
from backforce.tuning.tune import ObjectiveFunction, tune
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.objective import checked_objective, described, predicted_errors
from backforce.verbs.shared.search_files import DesignFiles
from backforce.verbs.shared.tuning import (
    LIKELIHOOD,
    error_keys,
    run_search,
    tuning_outcome,
    tuning_records,
)

_CROSS_VALIDATION = "mean square normalised error of each sensor, predicted from the others"


def run(job: Job) -> Outcome:
    study, table, files = job.study, job.study.spec.tune, DesignFiles.of(job)
    method, problem = build_method(study), build_problem(study)
    if stray := table.model_fields_set & TuneKeys.model_fields.keys():
        raise study.error(f"tune.{min(stray)}", "only a nonlinear study is simulated; remove this")
    on_record = study.spec.record and not error_keys(study)
    against = table.against or ("likelihood" if on_record else "error")
    objective: Objective | ObjectiveFunction
    if against == "error":
        objective = checked_objective(study, "tune", problem, method)
        words = described(objective, problem)
    elif against == "likelihood":
        objective, words = Likelihood(*tuning_records(job, 4)), (LIKELIHOOD, "1")
    else:
        objective = CrossValidation(*tuning_records(job, 4), result_band(study))
        words = _CROSS_VALIDATION, "1"
    tuning = run_search(job, tune, problem, method, objective)

    errors = None
    if isinstance(objective, Objective):
        errors = predicted_errors(objective, tuning.problem, tuning.method)
    design = with_design(study, (problem, method), (tuning.problem, tuning.method))
    band = {"analyse.band": table.band} if table.band else {}
    return tuning_outcome(job, files, tuning, design.changed(band), against, words, errors)
