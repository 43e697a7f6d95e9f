"""What a wrong model does to the transfer functions: Petersen, Lourens and Maes (2024)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import ComplexArray
from backforce.checks import require_kind
from backforce.errors import BackforceError
from backforce.estimators.methods import Method, require_method
from backforce.models.problem import Problem


@dataclass(frozen=True, eq=False)
class TransferFunctions:
    """Each is (frequency, output, input); `true_*` belongs to the truth, and Δ = true − model.

    `structure` takes every force to the data (H); `filter` takes the data to the estimated forces
    and targets (T). `true_filter` is NaN if the method has no filter for the true structure.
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
    problem: Problem, method: Method, frequencies: ArrayLike
) -> TransferFunctions:
    """The transfer functions of the structure and of a method's filter, at frequencies in hertz.

    With a `truth`, they show what the wrong model does to the estimates.
    """
    require_kind("the problem", problem, Problem)
    require_method(method)
    believed = replace(problem, truth=None)
    structure = _structure_response(believed, frequencies)
    filter_ = _filter_response(believed, method, frequencies)
    if problem.truth is None:
        return TransferFunctions(structure, structure, filter_, filter_)
    try:
        true_filter = _filter_response(
            replace(believed, structure=problem.truth), method, frequencies
        )
    except BackforceError:
        true_filter = np.full_like(filter_, np.nan)
    return TransferFunctions(
        structure, _structure_response(problem, frequencies), filter_, true_filter
    )


def _structure_response(problem: Problem, frequencies: ArrayLike) -> ComplexArray:
    to_data = problem.plant.outputs(slice(len(problem.data)))
    return to_data.response(frequencies, list(range(len(problem.forces))))


def _filter_response(problem: Problem, method: Method, frequencies: ArrayLike) -> ComplexArray:
    return method.build(problem).system.outputs(slice(problem.physical_count)).response(frequencies)
