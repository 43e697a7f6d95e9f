"""What the nonlinear verbs share."""

from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.nonlinear.diagnostics import finest_share
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.scaled_parts import ScaledParts
from backforce.notation import fine_percent
from backforce.results.hdf5 import ResultWriter
from backforce.study.loading import Study
from backforce.study.nonlinear import parts_with_factors
from backforce.verbs.shared.structure import write_layout

PARAMETER = "[parameter]"
_LEAST_BASIS_ERROR = 1e-4


def refuse_linear_keys(study: Study, table: str, *keys: str) -> None:
    settings = getattr(study.spec, table)
    for key in keys:
        default = type(settings).model_fields[key].get_default(call_default_factory=True)
        switched_off = default is None and getattr(settings, key) is False
        if getattr(settings, key) != default and not switched_off:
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


def basis_warnings(
    study: Study, problem: NonlinearProblem, values: Array, std: Array | float
) -> list[str]:
    """If the modes at the parts' stated factors make the structure too stiff at these `values`."""
    model = problem.model.dynamics
    if not isinstance(model, ScaledParts) or model.dofs == len(model.structure.shapes):
        return []
    factors = model.coefficients.copy()
    factors[[each[0] for each in problem.model.indices]] = values
    if np.array_equal(factors, model.coefficients):
        return []
    try:
        exact = (2 * np.pi * parts_with_factors(study, factors).structure.frequencies) ** 2
    except InputError:
        return []  # Such as a negative factor, which has its own warning.
    # The highest modes of a basis are always the worst, and often lie beyond the band.
    judged = np.flatnonzero(exact > 0)[: (model.dofs + 1) // 2]
    error = (model.squared_frequencies(factors)[judged] / exact[judged] - 1).max(initial=0.0)
    text = (
        f"the modes are those at the parts' stated factors, and at the new ones they are up to "
        f"{fine_percent(error)} too stiff, which biases the estimates: set each part's factor near "
        "its new value and run again"
    )
    return [text] if error > max(finest_share(problem, std), _LEAST_BASIS_ERROR) else []
