"""`tune`: which noise statistics should the filter assume?"""

from typing import Any

import numpy as np

from backforce.errors import warn
from backforce.estimators.methods import Method
from backforce.models.problem import Problem
from backforce.notation import columns, percent
from backforce.records.error_bands import ErrorBands
from backforce.search.objective import Objective
from backforce.study.building import build_problem
from backforce.study.channels import quantity_channels
from backforce.study.error_bands import calibration_tables
from backforce.study.loading import Study
from backforce.study.methods import build_method
from backforce.study.records import result_band
from backforce.study.schema.nonlinear import TuneKeys
from backforce.study.searches import with_design
from backforce.tuning.assumptions import assumptions
from backforce.tuning.record_objectives import CrossValidation, Likelihood, Reference
from backforce.tuning.tune import ObjectiveFunction, Tuning, tune
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.objective import checked_objective, described, predicted_errors
from backforce.verbs.shared.search_files import DesignFiles
from backforce.verbs.shared.tuning import (
    LIKELIHOOD,
    error_keys,
    measured_records,
    run_search,
    tuning_outcome,
    tuning_records,
)

_CROSS_VALIDATION = "mean square normalised error of each sensor, predicted from the others"
_REFERENCE = "mean square normalised error against the references"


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
    elif against == "reference":
        objective, words = _reference(job, problem), (_REFERENCE, "1")
    else:
        objective = CrossValidation(*tuning_records(job, 4), result_band(study))
        words = _CROSS_VALIDATION, "1"
    tuning = run_search(job, tune, problem, method, objective, starts=table.starts)

    errors = None
    if isinstance(objective, Objective):
        errors = predicted_errors(objective, tuning.problem, tuning.method)
    elif isinstance(objective, Reference):
        errors = _calibration_outcome(objective, (problem, method), tuning)
    # On a record the sensors keep their noise unasked, which the summary should show.
    held = {
        item.name: item.start
        for item in assumptions(problem, method)
        if item.name not in tuning.values and not table.vary
    }
    design = _tuned_study(study, problem, method, tuning)
    return tuning_outcome(job, files, tuning, design, against, words, errors, held)


def _reference(job: Job, problem: Problem) -> Reference:
    study = job.study
    if not any(has_reference for _, has_reference in quantity_channels(study)):
        raise study.error(
            "tune.against",
            "no force or target has a `reference`: name the column in which one was measured, "
            'or use against = "likelihood"',
        )
    records = measured_records(job, study, 4 + 4 * problem.physical_count)
    return Reference(
        [each.data[: each.scored.stop] for each in records],
        [each.scored.start for each in records],
        references=[each.references[: each.scored.stop] for each in records],
        band=result_band(study),
        smooth=study.spec.estimate.smooth,
        source=", ".join(each.path.name for each in records),
    )


def _calibration_outcome(
    objective: Reference, before: tuple[Problem, Method], tuning: Tuning
) -> Outcome:
    """The errors on the records themselves, and the calibration's gains."""
    calibration = tuning.error_bands.calibration if tuning.error_bands else {}
    tables = calibration_tables(calibration)
    old, new = objective._errors(*before), objective._errors(tuning.problem, tuning.method)
    figures = {
        quantity.name: {
            "unit": quantity.unit,
            "nrmse_before": np.sqrt(np.nanmean(old[:, i])),
            "nrmse": np.sqrt(np.nanmean(new[:, i])),
            "calibrated": quantity.name in calibration,
            **tables.get(quantity.name, {}),
        }
        for i, quantity in enumerate(tuning.problem.quantities[: new.shape[1]])
        if np.isfinite(new[:, i]).any()
    }
    rows = [
        [name, percent(each["nrmse_before"]), percent(each["nrmse"]), each["calibrated"]]
        for name, each in figures.items()
    ]
    lines = columns(["reference", "error before", "tuned", "bands calibrated"], rows)
    caution = "These errors are of the records that were tuned on; judge the study on another."
    return Outcome({"references": figures}, [*lines, caution])


def _tuned_study(study: Study, problem: Problem, method: Method, tuning: Tuning) -> Study:
    table, changes = study.spec.tune, dict[str, Any]()
    if added := tuning.problem.ambient[len(problem.ambient) :]:
        tables = [{"name": group.name, "at": group.at, "std": 0.0} for group in added]
        study = study.changed({"ambient": [*study.document.get("ambient", []), *tables]})
    study = with_design(study, (problem, method), (tuning.problem, tuning.method))
    if table.band:
        changes["analyse.band"] = table.band
    bands, stated = tuning.error_bands or ErrorBands(), study.spec.estimate
    if stated.calibration and not bands.calibration:
        warn("the calibration of the bands was for the untuned filter, and is left out")
    if stated.calibration or bands.calibration:
        changes["estimate.calibration"] = calibration_tables(bands.calibration) or None
    unasked = bands.misfit and not (stated.bands or study.spec.scatter)
    if unasked or (bands.calibration and stated.bands == "filter"):
        changes["estimate.bands"] = "misfit"
    return study.changed(changes)
