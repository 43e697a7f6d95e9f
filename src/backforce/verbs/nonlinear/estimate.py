"""`estimate` of a nonlinear study: forces, responses and parameters from measured records."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.errors import InputError
from backforce.estimators.recursion import Estimates
from backforce.models.base_problem import Channel
from backforce.nonlinear import diagnostics
from backforce.nonlinear.filters.divergence import Diverged
from backforce.nonlinear.filters.methods import NonlinearMethod
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.track import diagnosed_blocks, team_size, warn_about_settings
from backforce.notation import columns, fine_percent, unit_text
from backforce.records.conditioning import BandFilter, band_filter
from backforce.records.filtered_bands import Spooled
from backforce.results.hdf5 import ResultWriter
from backforce.study.nonlinear import (
    build_nonlinear_method,
    build_nonlinear_problem,
    estimator_table,
)
from backforce.study.records import Measured, record_files, result_band
from backforce.verbs.job import Job, Outcome
from backforce.verbs.nonlinear.common import (
    PARAMETER,
    basis_warnings,
    refuse_linear_keys,
    write_parameter_axis,
)
from backforce.verbs.shared.estimate_summary import RunSummary, of_estimator
from backforce.verbs.shared.estimation import Estimation, Run, run_all, with_identified_noise


@dataclass(frozen=True, eq=False, kw_only=True)
class _NonlinearEstimation(Estimation):
    problem: NonlinearProblem
    method: NonlinearMethod
    ranks: int

    @property
    def optional_states(self) -> int:
        return len(self.problem.model.dynamics.states)

    def estimates(
        self, run: Run, measured: Measured, states: bool, result: ResultWriter, notes: list[str]
    ) -> tuple[Sequence[Channel], Iterator[Estimates]]:
        problem, samples = self.problem, measured.data.shape[0]
        last = len(problem.quantities) if states else problem.parameter_columns.stop
        result.require_room(3 * samples * last, "set record.stop")
        blocks = self.with_progress(self._tracked(measured, run[0], notes), samples)
        if band := result_band(self.study):
            blocks = self._banded(blocks, band)
        return problem.quantities[:last], self._storing_parameters(blocks, result, samples)

    def completed(self, run: RunSummary, measured: Measured, result: ResultWriter) -> RunSummary:
        final = np.array([result.group[f"parameters/{name}"][-1] for name in ("estimate", "std")])
        for name, values in zip(("value", "final_std"), final, strict=True):
            result.add(f"parameters/{name}", values, ("parameter",), PARAMETER, f"The last {name}")
        warnings = basis_warnings(self.study, self.problem, *final)
        notes = [*run.notes, *(f"{run.path.name}: {text}" for text in warnings)]
        return replace(run, notes=notes, final=final)

    def _tracked(self, measured: Measured, path: Path, notes: list[str]) -> Iterator[Estimates]:
        tracker, warnings = Tracker(self.problem, self.method), list[str]()
        try:
            how = (self.pool, self.ranks, self.study.spec.estimate.smooth)
            yield from diagnosed_blocks(tracker, measured.data, *how, warnings)
        except Diverged as error:
            raise Diverged(f"{path}: {error}", error.sample, error.cause) from None
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None
        notes += [f"{path.name}: {text}" for text in warnings]

    def _banded(self, blocks: Iterator[Estimates], band: BandFilter) -> Iterator[Estimates]:
        """The band's filter may run backwards, so it must wait for the whole history."""
        problem = self.problem
        count, physical = len(problem.quantities), problem.physical_count
        whole = Spooled.of(blocks, count, len(problem.sensors))
        wanted, rest = (
            series.columns(whole.values, part) for part in (range(physical), range(physical, count))
        )
        values = series.side_by_side([band_filter(wanted, problem.sample_rate, band), rest])
        return replace(whole, values=values).blocks()

    def _storing_parameters(
        self, blocks: Iterator[Estimates], result: ResultWriter, samples: int
    ) -> Iterator[Estimates]:
        problem, done = self.problem, 0
        write_parameter_axis(result, problem)
        shape, axes = (samples, len(problem.parameters)), ("time", "parameter")
        values = result.stream("parameters/estimate", shape, axes, PARAMETER, "Their histories")
        std = result.stream("parameters/std", shape, axes, PARAMETER, "The std of their errors")
        for block in blocks:
            rows = slice(done, done := done + len(block))
            values[rows] = block.values[:, problem.parameter_columns]
            std[rows] = block.std[:, problem.parameter_columns]
            yield block


def _parameters(problem: NonlinearProblem, final: Array) -> dict[str, dict[str, float]]:
    return {
        parameter.name: {"value": value, "std": std}
        for parameter, value, std in zip(problem.parameters, *final, strict=True)
    }


def _parameter_lines(problem: NonlinearProblem, final: Array) -> list[str]:
    named = problem.quantities[problem.parameter_columns]
    rows = [
        [q.name, unit_text(q.unit), start, end, std, fine_percent(std / abs(end)) if end else ""]
        for q, start, end, std in zip(named, problem.starts, *final, strict=True)
    ]
    header = ["parameter", "unit", "start", "final value", "std", "relative"]
    return ["", *columns(header, rows)] if rows else []


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.estimate
    refuse_linear_keys(study, "estimate", "cross_validate", "bands", "calibration")
    files, study = record_files(study), with_identified_noise(study)
    problem, method = build_nonlinear_problem(study), build_nonlinear_method(study)
    if table.initial_variance is not None:
        if method.initial_std is not None:
            raise study.error(
                "estimate.initial_variance", "estimator.initial_std says this already"
            )
        method = replace(method, initial_std=table.initial_variance**0.5)
    if table.smooth:
        with study.blame("estimate.smooth"):
            method.require_smoother()
    with study.blame():
        Tracker(problem, method)  # Its complaints, before any record is read.
        warn_about_settings(problem, method, table.smooth)
        wanted = estimator_table(study).ranks if len(files) == 1 and not table.smooth else 1
        ranks = team_size(problem, method, job.pool, 1, wanted)
        estimation = _NonlinearEstimation(study=study, problem=problem, method=method, ranks=ranks)
        found = run_all(job, estimation, [(path, method.name) for path in files], ("record",))
    for each in found:
        about = f"{each.path.name}: " * (len(files) > 1)
        for text in (*each.notes, *(about + t for t in each.histories.warnings)):
            job.warn(text)
    for text in diagnostics.small_motion_warnings(problem, found[-1].final[1]):
        job.warn(text)
    summary, lines = of_estimator(found)
    if study.spec.record and study.spec.record.filter:
        lines.append("The estimates are filtered by record.filter; their std is that before it.")
    lines = lines if problem.physical_count else []
    for record, each in zip(summary.get("records", ()), found, strict=False):
        record["parameters"] = _parameters(problem, each.final)
        lines += ["", each.path.name, *_parameter_lines(problem, each.final)[1:]]
    # Records may be of different states of the structure, so the last speaks for the study.
    summary |= {"parameters": _parameters(problem, found[-1].final), "ranks_per_filter": ranks}
    if len(found) == 1:
        lines += _parameter_lines(problem, found[0].final)
    return Outcome(summary, lines)
