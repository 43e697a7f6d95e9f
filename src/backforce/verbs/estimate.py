"""`estimate`: forces, targets and states from measured records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from backforce.analysis.invertibility import diagnose
from backforce.analysis.steady_errors import steady_errors
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates
from backforce.models.base_problem import Channel
from backforce.models.moving import moves
from backforce.models.problem import Problem
from backforce.records.conditioning import BandFilter
from backforce.records.cross_validation import LeftOut, cross_validate
from backforce.records.error_bands import ErrorBands, with_error_bands
from backforce.records.estimator import Estimator
from backforce.results.hdf5 import ResultWriter
from backforce.study.building import build_problem
from backforce.study.error_bands import build_error_bands
from backforce.study.loading import Study
from backforce.study.methods import build_methods
from backforce.study.records import Measured, record_files, result_band
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.band_basis import BandBasis
from backforce.verbs.shared.error_analysis import usable
from backforce.verbs.shared.estimate_summary import (
    RunSummary,
    of_estimator,
    write_comparison,
    write_left_out,
)
from backforce.verbs.shared.estimation import Estimation, Run, run_all, with_identified_noise
from backforce.verbs.shared.record_finding import record_finding

_MOST_VALIDATED_VALUES, _RUN_IN = 2**21, 2**14


@dataclass(frozen=True, eq=False, kw_only=True)
class _LinearEstimation(Estimation):
    problem: Problem
    methods: Mapping[str, Method]
    bands: ErrorBands | None
    # What `estimates` leaves for `completed`.
    _running: dict[Run, tuple[Estimator, BandBasis]] = field(default_factory=dict)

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
        estimates, basis = self.with_progress(estimates, measured.data.shape[0]), None
        if (band := result_band(study)) or self.bands:
            with study.blame("estimate"):
                whole, basis = with_error_bands(
                    *(estimator, self.methods[label], measured.data, self.bands or ErrorBands()),
                    scored=measured.scored,
                    band=band,
                    smooth=table.smooth,
                    blocks=estimates,
                )
            estimates = whole.blocks()
            notes += basis.notes
        names = [quantity.name for quantity in problem.quantities[: problem.physical_count]]
        self._running[run] = estimator, BandBasis.of(names, self.bands, basis)
        return estimator.quantities, estimates

    def completed(self, run: RunSummary, measured: Measured, result: ResultWriter) -> RunSummary:
        study, method, histories = self.study, self.methods[run.label], run.histories
        estimator, basis = self._running.pop((run.path, run.label))
        finding = record_finding(study, estimator, method, measured, histories, basis)
        basis.write(result)
        finding.write(result)
        left_out = self._left_out(result, measured, method)
        return replace(run, left_out=left_out, finding=finding, basis=basis)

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
    smooth = study.spec.estimate.smooth
    return usable(job, methods, lambda each: (each, _warnings_of(problem, each, band, smooth)))


def _warnings_of(
    problem: Problem, method: Method, band: BandFilter | None, smooth: bool
) -> list[str]:
    diagnosis = diagnose(problem, method, hold=True)
    errors = steady_errors(problem, diagnosis.usable_estimator())
    codes = ["hold"] if smooth else ["hold", "zero-estimate"]
    texts = [each.text for each in diagnosis.findings if each.code in codes]
    physical = zip(problem.quantities[: problem.physical_count], errors.drift_orders, strict=False)
    drifting = [quantity.name for quantity, order in physical if order]
    if drifting and not (band and band.highpass):
        texts.append(
            f"the estimate of {', '.join(drifting)} drifts; add a displacement or strain sensor, "
            "or a high-pass record.filter"
        )
    return texts


def _findings(done: Sequence[RunSummary], compared: bool) -> Iterator[str]:
    """One a run that has a suspect. Those whose bands are only too narrow share one."""
    several = len({each.path for each in done}) > 1
    harmful = [each for each in done if each.finding and each.finding.verdict == "harmful"]
    worst = max(harmful, key=lambda each: (each.finding and each.finding.ratio) or 0, default=None)
    for each in done:
        if each.finding and (each.finding.verdict == "suspect" or each is worst):
            about = [each.path.name] * several + [each.label] * compared
            others = [str(i) for i, run in enumerate(done, 1) if run in harmful and run is not each]
            also = f". So it is in run {', '.join(others)}" * bool(others and each is worst)
            yield ": ".join([*about, each.finding.text + also])


def run(job: Job) -> Outcome:
    files, study = record_files(job.study), with_identified_noise(job.study)
    problem = build_problem(study)
    methods = _checked_methods(job, study, problem)
    bands = None if moves(problem) and not study.spec.estimate.bands else build_error_bands(study)
    runs = [(path, label) for label in methods for path in files]
    estimation = _LinearEstimation(study=study, problem=problem, methods=methods, bands=bands)
    done = run_all(job, estimation, runs, ("record", "estimator"))
    for note in (note for each in done for note in each.notes):
        job.warn(note)
    for text in _findings(done, len(methods) > 1):
        job.warn(text)
    by_label = {label: [each for each in done if each.label == label] for label in methods}
    summary, lines = of_estimator(by_label[next(iter(methods))])
    if len(methods) == 1:
        return Outcome(summary, lines)
    summaries = {label: of_estimator(found)[0] for label, found in by_label.items()}
    return Outcome({**summary, "estimators": summaries}, write_comparison(job.result, by_label))
