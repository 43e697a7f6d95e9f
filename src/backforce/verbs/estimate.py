"""`estimate`: forces, targets and states from measured records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from backforce.analysis.error_analysis import analyse
from backforce.analysis.invertibility import diagnose
from backforce.errors import NumericalError
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates
from backforce.models.moving import moves
from backforce.models.problem import Channel, Problem
from backforce.records.cross_validation import LeftOut, cross_validate
from backforce.records.estimator import Estimator
from backforce.records.filtered_bands import filtered_estimates
from backforce.results.hdf5 import ResultWriter
from backforce.study.building import build_problem
from backforce.study.loading import Study
from backforce.study.methods import build_methods
from backforce.study.records import Measured, record_files, result_band
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.estimate_summary import (
    RunSummary,
    of_estimator,
    write_comparison,
    write_left_out,
)
from backforce.verbs.shared.estimation import Estimation, Run, run_all, with_identified_noise

_MOST_VALIDATED_VALUES, _RUN_IN = 2**21, 2**14


@dataclass(frozen=True, eq=False, kw_only=True)
class _LinearEstimation(Estimation):
    problem: Problem
    methods: Mapping[str, Method]

    @property
    def optional_states(self) -> int:
        return len(self.problem.structure.states) if self.problem.physical_count else 0

    def estimates(
        self, run: Run, measured: Measured, states: bool, result: ResultWriter, notes: list[str]
    ) -> tuple[Sequence[Channel], Iterator[Estimates]]:
        study, problem, table = self.study, self.problem, self.study.spec.estimate
        _, label = run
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
            estimates = filtered_estimates(estimator, measured.data, band, smooth=table.smooth)
        return estimator.quantities, self.with_progress(estimates, measured.data.shape[0])

    def completed(self, run: RunSummary, measured: Measured, result: ResultWriter) -> RunSummary:
        return replace(run, left_out=self._left_out(result, measured, self.methods[run.label]))

    def _left_out(self, result: ResultWriter, measured: Measured, method: Method) -> list[LeftOut]:
        spec, problem, scored = self.study.spec, self.problem, measured.scored
        wanted = spec.estimate.cross_validate
        if wanted is None:
            wanted = len(problem.sensors) > 1 and not any(force.reference for force in spec.force)
        if not wanted or moves(problem):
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
    if moves(problem):
        if band:
            raise study.error("record.filter", "a moving force cannot be filtered; remove this")
        if study.spec.estimate.cross_validate:
            raise study.error("estimate.cross_validate", "it needs fixed forces; remove this")
        return methods
    for label, method in methods.items():
        about = label if len(methods) > 1 else ""
        try:
            with study.blame(about):
                errors = analyse(problem, diagnose(problem, method).usable_estimator())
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
    files, study = record_files(job.study), with_identified_noise(job.study)
    problem = build_problem(study)
    methods = _checked_methods(job, study, problem)
    runs = [(path, label) for label in methods for path in files]
    estimation = _LinearEstimation(study=study, problem=problem, methods=methods)
    done = run_all(job, estimation, runs, ("record", "estimator"))
    for note in (note for each in done for note in each.notes):
        job.warn(note)
    doubtful = [str(i) for i, each in enumerate(done, 1) if each.histories.warnings]
    if len(runs) > 1 and doubtful:
        job.warn(
            f"the innovations are not as white or as large as the filter expects in run "
            f"{', '.join(doubtful)} of {len(runs)}, so those bands are approximate; see the report"
        )
    for text in done[0].histories.warnings if len(runs) == 1 else ():
        job.warn(text)
    by_label = {label: [each for each in done if each.label == label] for label in methods}
    summary, lines = of_estimator(by_label[next(iter(methods))])
    if len(methods) == 1:
        return Outcome(summary, lines)
    summaries = {label: of_estimator(found)[0] for label, found in by_label.items()}
    return Outcome({**summary, "estimators": summaries}, write_comparison(job.result, by_label))
