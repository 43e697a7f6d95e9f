"""The linear system from loads and sensor noise to an estimator's errors (truth less estimate)."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem
from backforce.models.systems import MARGINAL, LinearSystem, lasting_radius, ordered_schur

# The drift order of an error that grows in a way that no differencing removes.
OSCILLATING = 9
_CANCELLED = 1e-9
_NEGLIGIBLE = 1e-8


def require_fit(problem: Problem, estimator: LinearEstimator, quantities: int) -> None:
    """A channel may have been moved or renamed, but not added, replaced or put out of order."""
    if not isinstance(estimator, LinearEstimator):
        raise InputError("give the estimator that build_estimator(problem, method) returns")
    system, other = estimator.system, "the estimator was built for other sensors, forces or targets"
    if system.D.shape[2] != len(problem.data) or len(system.C) < quantities:
        raise InputError(other)
    if not math.isclose(system.sample_rate, problem.sample_rate):
        raise InputError(
            f"the estimator was built for {system.sample_rate:g} Hz, but the problem is sampled at "
            f"{problem.sample_rate:g} Hz: build it again"
        )
    if built := estimator.channels:
        for own, given in zip(built, problem.data + problem.quantities[:quantities], strict=False):
            if own != given and (given in built or own._replace(name=given.name) != given):
                raise InputError(
                    f"{other}: it has {own.name} where the problem has {given.name}. Build it again"
                )


def error_system(problem: Problem, estimator: LinearEstimator, quantities: int) -> LinearSystem:
    """From the plant's inputs to the errors of the first `quantities` (Eqs. 59-61 of Maes 2015).

    With a right model the structure's own motion cancels from the error. It is then removed, so
    that no digits are lost to it and its rigid modes do no harm.
    """
    require_fit(problem, estimator, quantities)
    plant, data = problem.plant, len(problem.data)
    F, K = estimator.system.A, estimator.system.B
    H, L = estimator.system.C[:quantities], estimator.system.D[:, :quantities]
    A, B = plant.A, plant.B[0]
    Cq, Dq = plant.C[data:][:quantities], plant.D[0, data:][:quantities]
    # The state is [x, e] with e = T x − (the estimator's state).
    T = np.eye(len(F), len(A)) * (problem.truth is None)
    own_input = np.vstack([T @ B, Dq])
    own_state, believed_state = np.vstack([T @ A, Cq]), np.vstack([F, H]) @ T
    taps = np.hstack([K, L])
    on_state, on_inputs = _through_plant(taps, A, B, plant.C[:data], plant.D[0, :data])
    coupling, driving = own_state - believed_state - on_state, -on_inputs
    driving[0] += own_input

    tap_size = np.abs(taps).sum(axis=0)
    input_size = np.abs(own_input) + tap_size @ (
        np.abs(plant.D[0, :data]) + np.abs(plant.C[:data]) @ np.abs(B) * (len(taps) > 1)
    )
    n, cancelled = len(F), np.abs(driving) <= _CANCELLED * input_size
    driving[:, :, cancelled.all(axis=(0, 1))] = 0.0
    # An ambient load at a force is taken for that force, and leaves the states exact.
    driving[:, :n, cancelled[:, :n].all(axis=(0, 1))] = 0.0
    state_size = (np.abs(own_state) + tap_size @ np.abs(plant.C[:data])) @ (
        np.eye(len(A)) + np.abs(A)
    )
    if (np.abs(coupling) <= _CANCELLED * state_size).all():
        return LinearSystem(F, driving[:, :n], H, driving[:, n:], plant.sample_rate)
    into_plant = np.pad(plant.B, ((0, len(taps) - 1), (0, 0), (0, 0)))
    return LinearSystem(
        np.block([[A, np.zeros((len(A), n))], [coupling[:n], F]]),
        np.hstack([into_plant, driving[:, :n]]),
        np.hstack([coupling[n:], H]),
        driving[:, n:],
        plant.sample_rate,
    )


def _through_plant(taps: Array, A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """Σ taps[j] y[k+j] as a matrix on x[k] and taps on u[k+j]."""
    on_inputs, on_state = taps @ D, taps[-1] @ C
    for j in range(len(taps) - 2, -1, -1):
        on_inputs[j] += on_state @ B
        on_state = on_state @ A + taps[j] @ C
    return on_state, on_inputs


@dataclass(frozen=True, eq=False)
class Separated:
    """A system as the sum of a part that decays and a part that does not."""

    stable: LinearSystem
    lasting: LinearSystem
    output_sizes: Array
    input_sizes: Array

    def drift_orders(self, inputs: slice) -> IndexArray:
        """For each output, how often these inputs are summed on the way: 0 if it is stationary."""
        A, B, C = self.lasting.A, self.lasting.B[0][:, inputs], self.lasting.C
        orders = np.zeros(len(C), np.int64)
        if not len(A):
            return orders
        growth = A - np.eye(len(A))
        growth /= max(float(np.linalg.norm(growth, 2)), 1e-4)
        threshold = _NEGLIGIBLE * np.outer(self.output_sizes, self.input_sizes[inputs])
        for order in range(1, min(len(A), 4) + 1):
            orders[(np.abs(C @ B) > threshold).any(axis=1)] = order
            B = growth @ B
        if np.abs(self.lasting.poles - 1).max() > 1e-5:
            orders[orders > 0] = OSCILLATING
        return orders


def separate(system: LinearSystem) -> Separated:
    system = system.with_causal_state()
    count, rate = 0, system.sample_rate
    A, B, C = system.A, system.B, system.C
    if np.abs(system.poles).max() >= 1 - MARGINAL:
        balanced = system.balanced()
        A, U, count = ordered_schur(balanced.A, lasting_radius(balanced.A))
        B, C = U.T @ balanced.B, balanced.C @ U
    sizes = np.linalg.norm(C, axis=1), np.linalg.norm(B[0], axis=0)
    first, rest = slice(count), slice(count, None)
    B_lasting, C_stable = B[:, first], C[:, rest]
    if 0 < count < len(A):
        X = scipy.linalg.solve_sylvester(A[first, first], -A[rest, rest], -A[first, rest])
        B_lasting, C_stable = B_lasting - X @ B[:, rest], C_stable + C[:, first] @ X
    return Separated(
        LinearSystem(A[rest, rest], B[:, rest], C_stable, system.D, rate),
        LinearSystem(A[first, first], B_lasting, C[:, first], np.zeros_like(system.D), rate),
        *sizes,
    )
