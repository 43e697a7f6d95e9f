"""`noise`: the covariance of the ambient loads that a record shows."""

import functools
import operator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from backforce.models.components import LOAD_UNITS
from backforce.models.places import load_kind
from backforce.models.problem import Problem
from backforce.notation import columns, unit_text
from backforce.records.ambient import (
    CrossSpectra,
    ambient_from_spectra,
    cross_spectra,
    default_band,
    segment_length,
)
from backforce.records.ambient_loads import AmbientLoads, ambient_warnings
from backforce.results.ambient import NoiseResult, write_noise
from backforce.results.hdf5 import ResultWriter
from backforce.study.building import build_problem
from backforce.study.channels import ambient_channels
from backforce.study.loading import Study
from backforce.study.records import forces_in_ambient_record, load_ambient_record, record_files
from backforce.study.simulated_columns import recorded_sensors
from backforce.verbs.job import Job, Outcome


@dataclass(frozen=True, eq=False)
class _Spectra:
    study: Study
    segment: int

    def __call__(self, path: Path) -> tuple[CrossSpectra, list[str]]:
        data, notes = load_ambient_record(self.study, path)
        return cross_spectra(data, self.segment), notes


def _band(study: Study, problem: Problem) -> tuple[float, float]:
    """By default, only where no sensor's filter touches the signal."""
    if band := study.spec.noise.band:
        return band[0], band[1]
    low, high = default_band(problem)
    for source in ambient_channels(study):
        if source.band:
            low = max(low, 2 * (source.band.highpass or 0.0))
            high = min(high, (source.band.lowpass or np.inf) / 2)
    return low, high


def _write(result: ResultWriter, loads: AmbientLoads, problem: Problem) -> None:
    result.axis("frequency", loads.frequencies, "Hz")
    result.axis("mode", np.arange(1, len(problem.structure.frequencies) + 1), "1")
    result.add("natural_frequency", problem.structure.frequencies, ("mode",), "Hz", "Of the model")
    by_line = ("frequency",)
    result.add("condition", loads.condition, by_line, "1", "Condition number of the FRF matrix")
    result.add("max_condition", loads.max_condition, (), "1", "The largest that may count")
    result.add("counted", loads.counted.astype(int), by_line, "1", "1 where a frequency counted")
    description = "Standard error of each load's variance"
    result.add("standard_error", loads.standard_errors, ("load",), "[load]^2", description)
    description = "Each load's variance as this frequency alone gives it"
    result.add("variance", loads.variances, (*by_line, "load"), "[load]^2", description)


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.noise
    first, *others = record_files(study, ambient_test=True)
    # The study may name this very result as its ambient load.
    tables = study.document.get("ambient", [])
    stated = [{"at": group["at"], "std": 1.0} for group in tables if "noise" not in group]
    problem = build_problem(study.changed({"ambient": stated}))
    with study.blame():
        problem = replace(problem, forces=(), sensors=recorded_sensors(study))
    data, notes = load_ambient_record(study, first)
    segment = table.segment or segment_length(*data.shape)
    parts = [(cross_spectra(data, segment), notes), *job.pool.map(_Spectra(study, segment), others)]
    with study.blame("noise"):
        loads = ambient_from_spectra(
            problem,
            functools.reduce(operator.add, (spectra for spectra, _ in parts)),
            segment,
            table.at,
            band=_band(study, problem),
            max_condition=table.max_condition,
        )
    noise = NoiseResult(loads.at, loads.covariance, problem.sample_rate)
    places = loads.ambient.places(problem.structure)
    units = [LOAD_UNITS[load_kind(problem.structure.geometry, at)] for at in places]
    write_noise(job.result, noise, units)
    _write(job.result, loads, problem)

    counted = int(loads.counted.sum())
    for note in (note for _, notes in parts for note in notes):
        job.warn(note)
    for note in forces_in_ambient_record(study, first):
        job.warn(note)
    for text in ambient_warnings(loads, "noise.segment", chosen=bool(table.segment)):
        job.warn(text)
    summary = {
        "at": loads.at,
        "std": loads.std,
        "standard_error": loads.std_errors,
        "covariance": loads.covariance,
        "frequencies": len(loads.frequencies),
        "frequencies_counted": counted,
        "segments": loads.segments,
    }
    low, high = loads.frequencies[[0, -1]]
    return Outcome(
        summary,
        [
            *columns(
                ["load at", "unit", "std", "standard error"],
                zip(noise.names, map(unit_text, units), loads.std, loads.std_errors, strict=True),
            ),
            f"{counted} of {len(loads.frequencies)} frequencies from {low:.3g} to {high:.3g} Hz "
            f"counted, in {loads.segments} segments of {segment} samples",
        ],
    )
