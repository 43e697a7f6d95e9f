"""`simulate` of a nonlinear study."""

from dataclasses import replace

import numpy as np

from backforce.nonlinear import diagnostics
from backforce.nonlinear.hold_cost import warn_about_hold
from backforce.nonlinear.models.simulation import simulated_blocks
from backforce.study.nonlinear import build_nonlinear_method, build_nonlinear_problem
from backforce.study.simulated_columns import recorded_sensors, recording
from backforce.verbs.job import Job, Outcome
from backforce.verbs.simulate import sample_count, store


def run(job: Job) -> Outcome:
    study, table = job.study, job.study.spec.simulate
    problem = build_nonlinear_problem(study)
    for text in diagnostics.load_warnings(problem):
        job.warn(text)
    with study.blame():
        warn_about_hold(problem, build_nonlinear_method(study))
        problem = replace(problem, sensors=recorded_sensors(study))
        samples, seed = sample_count(study), study.spec.seed
        for text in diagnostics.simulation_warnings(problem, samples, seed) if table.forces else ():
            job.warn(text)
        parts = simulated_blocks(problem, samples, seed, forces=table.forces, noise=table.noise)
        blocks = (np.c_[part.data, part.quantities[:, : problem.physical_count]] for part in parts)
        return store(job, recording(study), blocks)
