"""`estimate`: forces, targets and states from measured records."""

import functools
import operator
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from backforce.analysis.conditioning import band_filter
from backforce.analysis.cross_validation import EXCERPT, LeftOut, cross_validate
from backforce.analysis.estimation import Estimator
from backforce.analysis.filtered_bands import filtered_estimates
from backforce.cli.histories import Histories, quantity_lines, quantity_summary, write_histories
from backforce.cli.job import Job, Outcome
from backforce.cli.terminal import columns
from backforce.estimators.methods import Method
from backforce.io.atomic import atomic_path
from backforce.io.results import ResultWriter, create_result
from backforce.models.problem import Problem
from backforce.parallel.pool import Pool, SerialPool
from backforce.report.notation import percent
from backforce.study.building import build_method, build_problem
from backforce.study.loading import Study
from backforce.study.records import Measured, band_of, load_record, record_files

_MOST_STATE_VALUES = 2**24
_MOST_VALIDATED_VALUES, _RUN_IN = 2**21, 2**14


@dataclass(frozen=True, eq=False)
class _Finding:
    path: Path
    histories: Histories
    left_out: list[LeftOut]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Estimation:
    study: Study
    problem: Problem
    method: Method

    def into(
        self, result: ResultWriter, path: Path, csv_path: Path | None, replaces: bool, pool: Pool
    ) -> _Finding:
        study, problem, table = self.study, self.problem, self.study.spec.estimate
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
                problem, self.method, initial_covariance=table.initial_variance, states=states
            )
        if not estimator.quantities:
            raise study.error("estimate.states", "there is no unknown force or target to estimate")
        estimates = estimator.stream(measured.data, smooth=table.smooth)
        if band := band_of(study.spec.record and study.spec.record.filter):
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
            estimates,
            csv_path=csv_path,
            replace=replaces,
        )
        return _Finding(path, histories, self._left_out(result, measured, pool), notes)

    def _left_out(self, result: ResultWriter, measured: Measured, pool: Pool) -> list[LeftOut]:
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
            self.method,
            skip=scored.start - first,
            smooth=spec.estimate.smooth,
            pool=pool,
        )
        starts = [measured.start + (first + f.excerpt_start) / problem.sample_rate for f in folds]
        _write_left_out(result, problem, folds, starts)
        return folds


@dataclass(frozen=True, eq=False)
class _InScratch:
    """Estimates one record on any rank, into files of its own that rank 0 then takes over."""

    estimation: _Estimation
    folder: Path

    def __call__(self, path: Path) -> tuple[_Finding, Path]:
        stem = self.folder / uuid.uuid4().hex
        csv_path = stem.with_suffix(".csv") if self.estimation.study.spec.estimate.csv else None
        with create_result(stem.with_suffix(".h5")) as result:
            return self.estimation.into(result, path, csv_path, False, SerialPool()), stem


def _write_left_out(
    result: ResultWriter, problem: Problem, folds: Sequence[LeftOut], starts: Sequence[float]
) -> None:
    def add(name: str, values: Any, axes: Sequence[str], unit: str, description: str) -> None:
        result.add(f"cross_validation/{name}", values, ("sensor", *axes), unit, description)

    units = [channel.unit for channel in problem.data[: len(folds)]]
    result.axis("excerpt", np.arange(EXCERPT) / problem.sample_rate, "s", "Time within an excerpt")
    add("unit", units, (), "", "The unit of each sensor")
    add("nrmse", [f.nrmse for f in folds], (), "1", "Error of its prediction from the others")
    add("coverage", [f.coverage for f in folds], ("sigma",), "1", "Share within each band")
    add("obstacle", [f.obstacle for f in folds], (), "", "Why it cannot be left out, if so")
    add("start", starts, (), "s", "When the excerpt around its largest reading starts")
    for i, name in enumerate(("measured", "predicted", "std")):
        excerpts = [fold.excerpt[:, i] for fold in folds]
        add(name, excerpts, ("excerpt",), "[cross_validation/unit]", f"The excerpt: {name}")


def _several(job: Job, estimation: _Estimation, files: Sequence[Path]) -> Iterator[_Finding]:
    numbers = range(1, len(files) + 1)
    csv_paths = [job.sibling(f".{n}.csv") for n in numbers if job.study.spec.estimate.csv]
    job.result.axis("record", [str(path) for path in files], "", "The files, as records/1 and on")
    # Beside the result, where every rank can write.
    beside = job.outputs.result.absolute().parent
    with tempfile.TemporaryDirectory(
        ".part", ".records-", beside, ignore_cleanup_errors=True
    ) as name:
        for i, (finding, stem) in enumerate(
            job.pool.map(_InScratch(estimation, Path(name)), files)
        ):
            with h5py.File(stem.with_suffix(".h5"), "r", locking=False) as source:
                job.result.part(f"records/{i + 1}").copy(source)
            stem.with_suffix(".h5").unlink()
            if csv_paths:
                with atomic_path(csv_paths[i], replace=job.replaces) as temporary:
                    shutil.move(stem.with_suffix(".csv"), temporary)
            job.say(f"estimate: {i + 1} of {len(files)} records")
            yield finding


def _summary(finding: _Finding) -> dict[str, Any]:
    histories = finding.histories
    summary = {
        "file": finding.path,
        "quantities": quantity_summary(histories.names, histories.scores),
        "innovations": histories.innovations,
    }
    if finding.left_out:
        summary["cross_validation"] = {
            fold.sensor: {"obstacle": fold.obstacle}
            if fold.obstacle
            else {"nrmse": fold.nrmse, "coverage": fold.coverage}
            for fold in finding.left_out
        }
    return summary


def _lines(finding: _Finding) -> list[str]:
    histories = finding.histories
    lines = quantity_lines(histories.names, histories.units, histories.scores)
    if finding.left_out:
        rows = [
            [f.sensor, percent(f.nrmse), percent(f.coverage[1]), "indispensable" * bool(f.obstacle)]
            for f in finding.left_out
        ]
        lines += ["", *columns(["sensor left out", "error", "within 2 std", ""], rows)]
    return lines


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.estimate
    files = record_files(study)
    if table.noise is not None:
        study = study.changed({"ambient": [{"noise": str(table.noise)}]})
    estimation = _Estimation(study, build_problem(study), build_method(study))
    if len(files) == 1:
        csv_path = job.sibling(".csv") if table.csv else None
        findings = [estimation.into(job.result, files[0], csv_path, job.replaces, job.pool)]
    else:
        findings = list(_several(job, estimation, files))
    for finding in findings:
        about = f"{finding.path.name}: " if len(files) > 1 else ""
        for text in (*finding.notes, *(about + text for text in finding.histories.warnings)):
            job.warn(text)
    if len(files) == 1:
        return Outcome(_summary(findings[0]), _lines(findings[0]))
    first = findings[0].histories
    scores = functools.reduce(operator.add, (finding.histories.scores for finding in findings))
    summary = {
        "quantities": quantity_summary(first.names, scores),
        "records": [_summary(finding) for finding in findings],
    }
    lines = [line for f in findings for line in (f.path.name, *_lines(f), "")]
    return Outcome(
        summary, [*lines, "all records", *quantity_lines(first.names, first.units, scores)]
    )
