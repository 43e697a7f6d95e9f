"""`simulate`: a record of what the sensors would read, which the same study can read back."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from backforce.arrays import Array
from backforce.limits import MOST_SAMPLES
from backforce.models.simulation import simulated_blocks, warn_if_unloaded
from backforce.notation import columns, unit_text
from backforce.results.records import write_record
from backforce.study.building import build_problem
from backforce.study.loading import Study
from backforce.study.simulated_columns import Recording, recorded_sensors, recording
from backforce.verbs.job import Job, Outcome


def sample_count(study: Study) -> int:
    samples = study.spec.simulate.duration * study.spec.sample_rate
    if not 2 <= samples <= MOST_SAMPLES:
        raise study.error(
            "simulate.duration",
            f"this gives {samples:.3g} samples; the range is 2 to {MOST_SAMPLES:.0e}",
        )
    return round(samples)


def store(job: Job, layout: Recording, blocks: Iterable[Array]) -> Outcome:
    """Write blocks of [sensors, known forces, unknown forces, targets], in SI, as the record."""
    spec, samples = job.study.spec, sample_count(job.study)
    rms = write_record(
        job.result,
        layout.names,
        layout.units,
        spec.sample_rate,
        samples,
        map(layout, blocks),
        csv_path=job.sibling(".csv") if spec.simulate.csv else None,
        replace=job.replaces,
    )
    channels = list(zip(layout.names, layout.units, rms, strict=True))
    summary = {
        "samples": samples,
        "sample_rate": spec.sample_rate,
        "channels": {name: {"unit": unit, "rms": size} for name, unit, size in channels},
    }
    rows = [(name, unit_text(unit), size) for name, unit, size in channels]
    heading = f"{samples:,} samples at {spec.sample_rate:g} Hz"
    return Outcome(summary, [heading, *columns(["column", "unit", "RMS"], rows)])


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.simulate
    problem = build_problem(study)
    with study.blame():
        problem = replace(problem, sensors=recorded_sensors(study))
    with study.blame("noise.sensor"):
        warn_if_unloaded(problem)
    parts = simulated_blocks(
        problem, sample_count(study), study.spec.seed, forces=table.forces, noise=table.noise
    )
    return store(job, recording(study), (np.c_[part.data, part.quantities] for part in parts))
