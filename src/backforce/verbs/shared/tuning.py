"""What the linear and the nonlinear `tune` share: the search, the records and the outcome."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from backforce.arrays import Array
from backforce.limits import require_memory
from backforce.notation import with_unit
from backforce.study.loading import Study
from backforce.study.records import Measured, load_record, record_files
from backforce.study.searches import EXTENDABLE, build_search
from backforce.tuning.result import TuningResult
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.search_files import DesignFiles, write_history, write_tuning

LIKELIHOOD = "negative log-likelihood of the innovations, per sample"

Result = TypeVar("Result", bound=TuningResult)


def run_search(
    job: Job,
    tune: Callable[..., Result],
    *arguments: Any,
    extendable: Sequence[str] = (),
    **more: Any,
) -> Result:
    """Call `tune` or `tune_nonlinear` with the study's search."""
    study, table = job.study, job.study.spec.tune
    with study.blame("tune"):
        return tune(
            *arguments,
            vary=table.vary,
            bounds=table.bounds,
            span=table.span,
            search=build_search(study, table),
            pool=job.pool,
            watch=job.watch("tune", "evaluations", [*EXTENDABLE, *extendable]),
            **more,
        )


def error_keys(study: Study) -> list[str]:
    """The keys given that only tuning against the error can use."""
    keys = ("minimise", "weights", "normalise", "band", "robust")
    return [key for key in keys if getattr(study.spec.tune, key)]


def measured_records(job: Job, study: Study, working_columns: int) -> list[Measured]:
    if given := error_keys(study):
        raise study.error(f"tune.{given[0]}", 'this needs against = "error"; remove one of the two')
    records = [load_record(study, path) for path in record_files(study)]
    for note in (note for record in records for note in record.notes):
        job.warn(note)
    values = sum(r.scored.stop * (r.data.shape[1] + working_columns) for r in records)
    require_memory(3 * 8 * values, "tuning on this record", "shorten it with record.stop")
    return records


def tuning_records(job: Job, working_columns: int) -> tuple[list[Array], list[int]]:
    """Each record's data, and how many of its first samples are not scored."""
    # Blind tuning never sees a measured force, so the record need not have one.
    tables = [key for key in ("force", "target") if getattr(job.study.spec, key)]
    unreferenced = job.study.changed({f"{key}.*.reference": None for key in tables})
    records = measured_records(job, unreferenced, working_columns)
    return [r.data[: r.scored.stop] for r in records], [r.scored.start for r in records]


def tuning_outcome(
    job: Job,
    files: DesignFiles,
    tuning: TuningResult,
    design: Study,
    against: str,
    objective: tuple[str, str],
    errors: Outcome | None = None,
    held: Mapping[str, float] | None = None,
) -> Outcome:
    """Write the result and the tuned study. `objective` is its words and its unit,
    and `held` the assumptions that were not varied."""
    minimum = tuning.minimum
    write_history(job.result, minimum.history, *objective)
    assumptions, lines = write_tuning(job.result, tuning)
    kept = {name: {"start": value, "value": value} for name, value in (held or {}).items()}
    summary = {
        "objective_before": tuning.objective_before,
        "objective": tuning.objective,
        "against": against,
        "assumptions": assumptions | kept,
        "evaluations": minimum.evaluations,
        "stopped": minimum.history.stopped,
        **(errors.summary if errors else {}),
        **files.write(design, {"tune": minimum.history}),
    }
    if errors:
        lines += ["", *errors.lines]
    change = f"{tuning.objective_before:.7g} before, {tuning.objective:.7g} tuned"
    return Outcome(summary, [*lines, "", f"Objective, the {with_unit(*objective)}: {change}"])
