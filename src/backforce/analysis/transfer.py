"""What a wrong model does to the transfer functions: Petersen, Lourens and Maes (2024)."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from backforce.analysis.error_system import require_fit
from backforce.arrays import ComplexArray
from backforce.errors import BackforceError
from backforce.estimators.methods import Method, require_method
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem, require_linear_problem


@dataclass(frozen=True, eq=False)
class TransferFunctions:
    """Each is complex, as (frequency, output, input), and Δ = true − model.

    Attributes
    ----------
    structure, true_structure
        H, from every force to the data, of the model and of the truth.
    filter, true_filter
        T, from the data to the estimated forces and targets, built on the model and on the truth.
        The latter is NaN if there is no such filter, or if only a built estimator was given.
    """

    structure: ComplexArray
    true_structure: ComplexArray
    filter: ComplexArray
    true_filter: ComplexArray

    @property
    def force_to_estimate(self) -> ComplexArray:
        """Tᵉ H. Its rows of forces are the distortion of Eqs. 35 and 36; I means none."""
        return self.filter @ self.true_structure

    @property
    def estimate_difference(self) -> ComplexArray:
        """ΔT H: what the wrong model changes in each estimate, per unit force (Eqs. 25, 30, 31)."""
        return (self.true_filter - self.filter) @ self.true_structure


def transfer_functions(
    problem: Problem, method: Method | LinearEstimator, frequencies: ArrayLike
) -> TransferFunctions:
    """The transfer functions of the structure and of a method's filter, at frequencies in hertz.

    With a `truth`, they show what the wrong model does to the estimates (Petersen, Lourens and
    Maes 2024).

    Parameters
    ----------
    problem
        The structure, its loads and its sensors.
    method
        A method, or a built estimator. Only a method can be built again for the `truth`.
    frequencies
        In hertz.

    Returns
    -------
    TransferFunctions
        Those of the model and of the truth.
    """
    require_linear_problem(problem)
    if not isinstance(method, LinearEstimator):
        require_method(method)
    believed = replace(problem, truth=None)
    structure = _structure_response(believed, frequencies)
    filter_ = _filter_response(believed, method, frequencies)
    if problem.truth is None:
        return TransferFunctions(structure, structure, filter_, filter_)
    true_filter = np.full_like(filter_, np.nan)
    if not isinstance(method, LinearEstimator):
        with suppress(BackforceError):
            true_filter = _filter_response(
                replace(believed, structure=problem.truth), method, frequencies
            )
    return TransferFunctions(
        structure, _structure_response(problem, frequencies), filter_, true_filter
    )


def _structure_response(problem: Problem, frequencies: ArrayLike) -> ComplexArray:
    to_data = problem.plant.outputs(slice(len(problem.data)))
    return to_data.response(frequencies, list(range(len(problem.forces))))


def _filter_response(
    problem: Problem, method: Method | LinearEstimator, frequencies: ArrayLike
) -> ComplexArray:
    estimator = method if isinstance(method, LinearEstimator) else method.build(problem)
    require_fit(problem, estimator, problem.physical_count)
    return estimator.system.outputs(slice(problem.physical_count)).response(frequencies)
