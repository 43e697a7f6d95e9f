"""What the nonlinear verbs share."""

from typing import Any

import numpy as np

from backforce.errors import InputError
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.results.hdf5 import ResultWriter
from backforce.study.loading import Study
from backforce.verbs.job import Job
from backforce.verbs.shared.structure import write_layout

PARAMETER = "[parameter]"


def only_linear(job: Job) -> InputError:
    return job.study.error(
        "estimator.method",
        f"{job.verb} works from a linear filter's equations, and this filter is nonlinear; "
        'use check, verify or tune, or a linear study with method = "jis"',
    )


def refuse_linear_keys(study: Study, table: str, *keys: str) -> None:
    settings = getattr(study.spec, table)
    for key in keys:
        default = type(settings).model_fields[key].get_default(call_default_factory=True)
        if getattr(settings, key) != default:
            raise study.error(f"{table}.{key}", "only linear filters have this; remove it")


def campaign_duration(study: Study) -> float:
    return study.spec.verify.duration or study.spec.simulate.duration


def write_parameter_axis(result: ResultWriter, problem: NonlinearProblem) -> None:
    parameters = problem.quantities[problem.parameter_columns]
    names, units = [p.name for p in parameters], [p.unit or "1" for p in parameters]
    result.axis("parameter", names, units, "The unknown parameters")
    starts = (problem.starts, np.array([parameter.std for parameter in problem.parameters]))
    for name, values, what in zip(("start", "start_std"), starts, ("value", "std"), strict=True):
        result.add(f"parameters/{name}", values, ("parameter",), PARAMETER, f"Its starting {what}")


def write_places(result: ResultWriter, problem: NonlinearProblem) -> None:
    # A drawing needs only the geometry, and the modes if loads act on them.
    dynamics = problem.model.dynamics
    structure: Any = getattr(dynamics, "structure", dynamics)
    write_layout(result, problem, structure)
