"""What a wrong model does to the transfer functions: Petersen, Lourens and Maes (2024)."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from backforce.analysis.error_system import require_fit
from backforce.analysis.states import compared
from backforce.arrays import ComplexArray, IndexArray
from backforce.errors import BackforceError
from backforce.estimators.methods import Method, require_method
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem, require_linear_problem
from backforce.models.systems import LinearSystem


@dataclass(frozen=True, eq=False)
class TransferFunctions:
    """Each is complex, as (frequency, output, input), and Δ = true − model.

    Attributes
    ----------
    structure, true_structure
        H, from every force to the data, of the model and of the truth. The truth has its own hold,
        and the sensors' errors of gain and timing.
    filter, true_filter
        T, from the data to the estimated quantities, built on the model and on the truth. The
        latter is NaN if there is no such filter, or if only a built estimator was given.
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
    problem: Problem,
    method: Method | LinearEstimator,
    frequencies: ArrayLike,
    *,
    states: bool = False,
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
    states
        Whether the structure's states follow the forces and targets (Figs. 6, 8 and 9 of the
        paper). With a `truth`, each mode of the model needs a true mode of the same shape.

    Returns
    -------
    TransferFunctions
        Those of the model and of the truth.
    """
    require_linear_problem(problem)
    rows = np.arange(len(problem.quantities) if states else problem.physical_count)
    if isinstance(method, LinearEstimator):
        return transfers(problem, method, None, frequencies, rows)
    require_method(method)
    estimator = method.build(problem)
    return transfers(problem, estimator, filter_of_truth(problem, method), frequencies, rows)


def filter_of_truth(problem: Problem, method: Method) -> LinearEstimator | None:
    """The filter that a right model would give, if the model is wrong and there is one."""
    if problem.truth is not None:
        with suppress(BackforceError):
            return method.build(replace(problem, structure=problem.truth, truth=None))
    return None


def transfers(
    problem: Problem,
    estimator: LinearEstimator,
    right: LinearEstimator | None,
    frequencies: ArrayLike,
    rows: IndexArray,
) -> TransferFunctions:
    """For some of the quantities. `right` is the `filter_of_truth`."""
    require_fit(problem, estimator, int(rows.max(initial=-1)) + 1)
    _, true_rows, signs = compared(problem, rows)
    structure = true_structure = _model_response(problem, frequencies)
    if not problem.is_ideal:
        forces, data = np.arange(len(problem.forces)), np.arange(len(problem.data))
        true_structure = problem.response(frequencies, forces, data)
    filter_ = true_filter = estimator.system.outputs(rows).response(frequencies)
    if right is not None:
        true_filter = right.system.outputs(true_rows).response(frequencies)
        true_filter *= signs[:, None]
    elif problem.truth is not None:
        true_filter = np.full_like(filter_, np.nan)
    return TransferFunctions(structure, true_structure, filter_, true_filter)


def _model_response(problem: Problem, frequencies: ArrayLike) -> ComplexArray:
    model, forces = problem.model, len(problem.forces)
    measured = np.eye(forces)[[force.known for force in problem.forces]]
    G, J = np.pad(model.G, ((0, len(measured)), (0, 0))), np.vstack([model.J[:, :forces], measured])
    system = LinearSystem(model.A, model.B[None, :, :forces], G, J[None], problem.sample_rate)
    return system.response(frequencies)
