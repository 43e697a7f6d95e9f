"""`estimate`: forces, targets and states from measured records."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from backforce.analysis.error_analysis import analyse
from backforce.analysis.invertibility import build_estimator
from backforce.errors import NumericalError
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates
from backforce.models.problem import Problem
from backforce.parallel.pool import Pool, SerialPool
from backforce.records.conditioning import band_filter
from backforce.records.cross_validation import LeftOut, cross_validate
from backforce.records.estimate import Estimator
from backforce.records.filtered_bands import filtered_estimates
from backforce.results.hdf5 import ResultWriter
from backforce.study.building import build_methods, build_problem
from backforce.study.loading import Study
from backforce.study.records import Measured, load_record, record_files, result_band
from backforce.verbs.job import Job, Outcome
from backforce.verbs.runs import in_parts
from backforce.verbs.shared.estimate_summary import (
    RunSummary,
    of_estimator,
    write_comparison,
    write_left_out,
)
from backforce.verbs.shared.histories import write_histories

_MOST_STATE_VALUES = 2**24
_SILENT_SECONDS = 10.0
_MOST_VALIDATED_VALUES, _RUN_IN = 2**21, 2**14


@dataclass(frozen=True, eq=False)
class _Estimation:
    """A run is a record and an estimator's label."""

    study: Study
    problem: Problem
    methods: Mapping[str, Method]
    replaces: bool = False
    pool: Pool = field(default_factory=SerialPool)
    say: Callable[[str], None] | None = None

    def __call__(
        self, run: tuple[Path, str], result: ResultWriter, csv_path: Path | None
    ) -> RunSummary:
        study, problem, table = self.study, self.problem, self.study.spec.estimate
        path, label = run
        measured = load_record(study, path)
        notes, states = list(measured.notes), table.states
        if states is None:
            states = measured.data.shape[0] * len(problem.model.A) <= _MOST_STATE_VALUES
            states = states or not problem.physical_count
            if not states:
                notes.append(
                    "states are left out of so long a record; set estimate.states to choose"
                )
        with study.blame():
            estimator = Estimator(
                problem,
                self.methods[label],
                initial_covariance=table.initial_variance,
                states=states,
            )
        if not estimator.quantities:
            raise study.error("estimate.states", "there is no unknown force or target to estimate")
        with study.blame("estimate.smooth"):
            estimates = estimator.stream(measured.data, smooth=table.smooth)
        if band := result_band(study):
            with study.blame("record.filter"):
                references = band_filter(measured.references, problem.sample_rate, band)
            measured = replace(measured, references=references)
            estimates = filtered_estimates(estimator, measured.data, band, smooth=table.smooth)
        histories = write_histories(
            result,
            measured,
            problem.sample_rate,
            estimator.quantities,
            [sensor.name for sensor in problem.sensors],
            self._with_progress(estimates, measured.data.shape[0]),
            csv_path=csv_path,
            replace=self.replaces,
        )
        left_out = self._left_out(result, measured, self.methods[label])
        return RunSummary(path, label, histories, left_out, notes)

    def _with_progress(self, blocks: Iterator[Estimates], samples: int) -> Iterator[Estimates]:
        done, spoken = 0, time.monotonic()
        for block in blocks:
            yield block
            done += len(block)
            if self.say and time.monotonic() > spoken + _SILENT_SECONDS:
                self.say(f"estimate: {done:,} of {samples:,} samples")
                spoken = time.monotonic()

    def _left_out(self, result: ResultWriter, measured: Measured, method: Method) -> list[LeftOut]:
        spec, problem, scored = self.study.spec, self.problem, measured.scored
        wanted = spec.estimate.cross_validate
        if wanted is None:
            wanted = len(problem.sensors) > 1 and not any(force.reference for force in spec.force)
        if not wanted:
            return []
        first = max(scored.start - _RUN_IN, 0)
        last = min(scored.stop, scored.start + _MOST_VALIDATED_VALUES // len(problem.data))
        folds = cross_validate(
            problem,
            measured.data[first:last],
            method,
            skip=scored.start - first,
            smooth=spec.estimate.smooth,
            band=result_band(self.study),
            pool=self.pool,
        )
        starts = [measured.start + (first + f.excerpt_start) / problem.sample_rate for f in folds]
        write_left_out(result, problem, folds, starts)
        return folds


def _checked_methods(job: Job, study: Study, problem: Problem) -> dict[str, Method]:
    """Refuse a hopeless layout before any record is read, and warn of drift."""
    methods, band = build_methods(study), result_band(study)
    for label, method in methods.items():
        about = label if len(methods) > 1 else ""
        try:
            with study.blame(about):
                errors = analyse(problem, build_estimator(problem, method))
        except NumericalError as error:
            raise NumericalError(f"{study.path}: {label}: {error}") from error
        physical = zip(
            problem.quantities[: problem.physical_count], errors.drift_orders, strict=False
        )
        drifting = [quantity.name for quantity, order in physical if order]
        if drifting and not (band and band.highpass):
            job.warn(
                f"{about and about + ': '}the estimate of {', '.join(drifting)} drifts; add a "
                "displacement or strain sensor, or a high-pass record.filter"
            )
    return methods


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.estimate
    files = record_files(study)
    if table.noise is not None:
        study = study.changed({"ambient": [{"noise": str(table.noise)}]})
    problem = build_problem(study)
    methods = _checked_methods(job, study, problem)
    runs = [(path, label) for label in methods for path in files]
    if len(runs) == 1:
        alone = _Estimation(study, problem, methods, job.replaces, job.pool, job.say)
        findings = [alone(runs[0], job.result, job.sibling(".csv") if table.csv else None)]
    else:
        job.result.axis("run", np.arange(1, len(runs) + 1), "1", "The groups runs/1 and on")
        for i, name in enumerate(("record", "estimator")):
            job.result.add(
                f"run_{name}", [str(run[i]) for run in runs], ("run",), "", f"Its {name}"
            )
        findings = list(in_parts(job, _Estimation(study, problem, methods), runs, csv=table.csv))
    for note in (note for finding in findings for note in finding.notes):
        job.warn(note)
    doubtful = [str(i) for i, finding in enumerate(findings, 1) if finding.histories.warnings]
    if len(runs) > 1 and doubtful:
        job.warn(
            f"the innovations are not as white or as large as the filter expects in run "
            f"{', '.join(doubtful)} of {len(runs)}, so those bands are approximate; see the report"
        )
    for text in findings[0].histories.warnings if len(runs) == 1 else ():
        job.warn(text)
    by_label = {label: [f for f in findings if f.label == label] for label in methods}
    summary, lines = of_estimator(by_label[next(iter(methods))])
    if len(methods) == 1:
        return Outcome(summary, lines)
    summaries = {label: of_estimator(found)[0] for label, found in by_label.items()}
    return Outcome({**summary, "estimators": summaries}, write_comparison(job.result, by_label))
