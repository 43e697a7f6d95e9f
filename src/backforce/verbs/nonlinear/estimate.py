"""`estimate` of a nonlinear study: forces, responses and parameters from measured records."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.errors import InputError
from backforce.estimators.recursion import Estimates
from backforce.nonlinear import diagnostics
from backforce.nonlinear.filters.divergence import Diverged
from backforce.nonlinear.filters.methods import NonlinearMethod
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.substeps import Survey
from backforce.nonlinear.track import team_size, tracked_blocks
from backforce.notation import columns, fine_percent, unit_text
from backforce.parallel.pool import Pool, SerialPool
from backforce.records.conditioning import BandFilter, band_filter
from backforce.results.hdf5 import ResultWriter
from backforce.results.records import csv_writer, require_disk
from backforce.study.loading import Study
from backforce.study.nonlinear import (
    build_nonlinear_method,
    build_nonlinear_problem,
    estimator_table,
)
from backforce.study.records import Measured, band_of, load_record, record_files
from backforce.verbs.job import Job, Outcome
from backforce.verbs.nonlinear.common import (
    PARAMETER,
    basis_warnings,
    write_parameter_axis,
)
from backforce.verbs.runs import in_parts
from backforce.verbs.shared.estimate_summary import RunSummary, of_estimator
from backforce.verbs.shared.histories import write_histories

_MOST_STATE_VALUES = 2**24
_SILENT_SECONDS = 10.0
# In this first share of a record, the estimates may swing further than the structure did.
_UNSETTLED = 0.1


@dataclass(frozen=True, eq=False)
class _Found:
    """`final` is the parameters' last values, then their standard deviations."""

    finding: RunSummary
    final: Array


@dataclass(frozen=True, eq=False)
class _Estimation:
    study: Study
    problem: NonlinearProblem
    method: NonlinearMethod
    replaces: bool = False
    pool: Pool = field(default_factory=SerialPool)
    ranks: int = 1
    say: Callable[[str], None] | None = None

    def __call__(self, path: Path, result: ResultWriter, csv_path: Path | None) -> _Found:
        study, problem = self.study, self.problem
        measured, states = load_record(study, path), study.spec.estimate.states
        notes, samples = list(measured.notes), measured.data.shape[0]
        if states is None:
            states = samples * len(problem.model.dynamics.states) <= _MOST_STATE_VALUES
            if not states:
                notes.append("states are left out of so long a record; set estimate.states")
        last = len(problem.quantities) if states else problem.parameter_columns.stop
        require_disk(Path(result.group.file.filename).parent, 3 * samples * last, "set record.stop")
        blocks = self._tracked(measured, path, notes)
        if band := band_of(study.spec.record.filter if study.spec.record else None):
            with study.blame("record.filter"):
                references = band_filter(measured.references, problem.sample_rate, band)
            measured, blocks = replace(measured, references=references), self._banded(blocks, band)
        kept = [i for i, q in enumerate(problem.quantities[:last]) if q.kind != "parameter"]
        quantities: Any = [problem.quantities[i] for i in kept]
        blocks = self._stored(blocks, result, measured, last, csv_path)
        histories = write_histories(
            result,
            measured,
            problem.sample_rate,
            quantities,
            [sensor.name for sensor in problem.sensors],
            (replace(b, values=b.values[:, kept], std=b.std[:, kept]) for b in blocks),
        )
        final = np.array([result.group[f"parameters/{name}"][-1] for name in ("estimate", "std")])
        for name, values in zip(("value", "final_std"), final, strict=True):
            result.add(f"parameters/{name}", values, ("parameter",), PARAMETER, f"The last {name}")
        return _Found(RunSummary(path, self.method.name, histories, [], notes), final)

    def _tracked(self, measured: Measured, path: Path, notes: list[str]) -> Iterator[Estimates]:
        """After the last block, add to `notes` what the estimates themselves cast doubt on."""
        problem, samples = self.problem, measured.data.shape[0]
        tracker, spoken = Tracker(problem, self.method), time.monotonic()
        survey = Survey(problem.model, samples, int(_UNSETTLED * samples))
        try:
            for block in tracked_blocks(tracker, measured.data, self.pool, self.ranks):
                data = measured.data[tracker.samples - len(block) : tracker.samples]
                survey.add(data, block.values)
                yield block
                if self.say and time.monotonic() > spoken + _SILENT_SECONDS:
                    self.say(f"estimate: {tracker.samples:,} of {samples:,} samples")
                    spoken = time.monotonic()
        except Diverged as error:
            raise Diverged(f"{path}: {error}", error.sample, error.cause) from None
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None
        values, std = (each[-1, problem.parameter_columns] for each in (block.values, block.std))
        found = [
            *diagnostics.large_motion_warnings(problem, survey, problem.filter_substeps),
            *basis_warnings(self.study, problem, values, std),
            *diagnostics.sign_warnings(problem, values, std),
            *[diagnostics.CAUTIOUS_THROUGHOUT] * (tracker.cautious_samples >= samples),
        ]
        notes += [f"{path.name}: {text}" for text in found]

    def _banded(self, blocks: Iterator[Estimates], band: BandFilter) -> Iterator[Estimates]:
        """The band's filter may run backwards, so it must wait for the whole history."""
        count, physical = len(self.problem.quantities), self.problem.physical_count
        spool = series.Spool(2 * count + len(self.problem.sensors) + 1)
        for block in blocks:
            spool.append(np.c_[block.values, block.std, block.innovations, block.log_likelihood])
        filtered = band_filter(
            series.columns(spool, range(physical)), self.problem.sample_rate, band
        )
        rest = series.columns(spool, range(physical, spool.shape[1]))
        for rows in series.blocks(series.side_by_side([filtered, rest])):
            values, std, innovations = np.hsplit(rows[:, :-1], [count, 2 * count])
            yield Estimates(values, std, innovations, rows[:, -1])

    def _stored(
        self,
        blocks: Iterator[Estimates],
        result: ResultWriter,
        measured: Measured,
        last: int,
        csv_path: Path | None,
    ) -> Iterator[Estimates]:
        """Pass the blocks on, but store their parameters, and their first `last` columns as CSV."""
        problem, done = self.problem, 0
        write_parameter_axis(result, problem)
        shape, axes = (measured.data.shape[0], len(problem.parameters)), ("time", "parameter")
        values = result.stream("parameters/estimate", shape, axes, PARAMETER, "Their histories")
        std = result.stream("parameters/std", shape, axes, PARAMETER, "The std of their errors")
        shown = problem.quantities[:last]
        titles = ["time", *(q.name + part for q in shown for part in ("", " std"))]
        units = ["s", *(q.unit for q in shown for _ in range(2))]
        with csv_writer(csv_path, titles, units, replace=self.replaces) as append:
            for block in blocks:
                rows = slice(done, done := done + len(block))
                values[rows] = block.values[:, problem.parameter_columns]
                std[rows] = block.std[:, problem.parameter_columns]
                if csv_path:
                    pairs = np.dstack([block.values[:, :last], block.std[:, :last]])
                    times = measured.start + np.arange(rows.start, done) / problem.sample_rate
                    append(np.c_[times, pairs.reshape(len(block), -1)])
                yield block


def _parameters(problem: NonlinearProblem, final: Array) -> dict[str, dict[str, float]]:
    return {
        parameter.name: {"value": value, "std": std}
        for parameter, value, std in zip(problem.parameters, *final, strict=True)
    }


def _parameter_lines(problem: NonlinearProblem, final: Array) -> list[str]:
    named = problem.quantities[problem.parameter_columns]
    rows = [
        [
            q.name,
            unit_text(q.unit),
            start,
            value,
            std,
            fine_percent(std / abs(value)) if value else "",
        ]
        for q, start, value, std in zip(named, problem.starts, *final, strict=True)
    ]
    header = ["parameter", "unit", "start", "final value", "std", "relative"]
    return ["", *columns(header, rows)] if rows else []


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.estimate
    for key in ("smooth", "cross_validate"):
        if getattr(table, key):
            raise study.error(f"estimate.{key}", "only linear filters have this; remove it")
    files = record_files(study)
    if table.noise is not None:
        study = study.changed({"ambient": [{"noise": str(table.noise)}]})
    problem, method = build_nonlinear_problem(study), build_nonlinear_method(study)
    if table.initial_variance is not None:
        if method.initial_std is not None:
            raise study.error(
                "estimate.initial_variance", "estimator.initial_std says this already"
            )
        method = replace(method, initial_std=table.initial_variance**0.5)
    ranks = 1
    with study.blame():
        Tracker(problem, method)
        if len(files) == 1:
            csv_path = job.sibling(".csv") if table.csv else None
            ranks = team_size(problem, method, job.pool, 1, estimator_table(study).ranks)
            alone = _Estimation(study, problem, method, job.replaces, job.pool, ranks, job.say)
            found = [alone(files[0], job.result, csv_path)]
        else:
            job.result.axis("run", np.arange(1, len(files) + 1), "1", "The groups runs/1 and on")
            job.result.add("run_record", [str(path) for path in files], ("run",), "", "Its record")
            found = list(in_parts(job, _Estimation(study, problem, method), files, csv=table.csv))
    for each in found:
        about = f"{each.finding.path.name}: " * (len(files) > 1)
        for text in (*each.finding.notes, *(about + t for t in each.finding.histories.warnings)):
            job.warn(text)
    for text in diagnostics.small_motion_warnings(problem, found[-1].final[1]):
        job.warn(text)
    summary, lines = of_estimator([each.finding for each in found])
    if study.spec.record and study.spec.record.filter:
        lines.append("The estimates are filtered by record.filter; their std is that before it.")
    lines = lines if problem.physical_count else []
    for record, each in zip(summary.get("records", ()), found, strict=False):
        record["parameters"] = _parameters(problem, each.final)
        lines += ["", each.finding.path.name, *_parameter_lines(problem, each.final)[1:]]
    # Records may be of different states of the structure, so the last speaks for the study.
    summary |= {"parameters": _parameters(problem, found[-1].final), "ranks_per_filter": ranks}
    if len(found) == 1:
        lines += _parameter_lines(problem, found[0].final)
    return Outcome(summary, lines)
