"""The linear system from loads and sensor noise to an estimator's errors (truth less estimate)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.errors import InputError
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem
from backforce.models.resolvent import FEW_STATES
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


def error_system(plant: LinearSystem, estimator: LinearSystem, same_states: bool) -> LinearSystem:
    """From a plant's inputs to an estimator's errors (Eqs. 59-61 of Maes et al. 2015).

    The plant gives the data, then the true values. With a right model the structure's own motion
    cancels from the error. It is then removed, so that no digits are lost to it and its rigid
    modes do no harm.
    """
    F, K, H, L = estimator.A, estimator.B, estimator.C, estimator.D
    A, B, data = plant.A, plant.B[0], L.shape[2]
    Cq, Dq = plant.C[data:], plant.D[0, data:]
    # The state is [x, e] with e = T x − (the estimator's state).
    T = np.eye(len(F), len(A)) * same_states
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
    """A system as the sum of a part that decays, with its `poles`, and a part that does not."""

    stable: LinearSystem
    poles: ComplexArray
    lasting: LinearSystem
    output_sizes: Array
    input_sizes: Array

    def outputs(self, rows: IndexArray) -> "Separated":
        stable, lasting = self.stable.outputs(rows), self.lasting.outputs(rows)
        return Separated(stable, self.poles, lasting, self.output_sizes[rows], self.input_sizes)

    def faded(self, fading: float) -> "Separated":
        """The system whose impulse responses shrink by a further factor at each sample."""
        taps = fading ** -np.arange(self.stable.delay + 1.0)[:, None, None]
        stable, lasting = (
            replace(part, A=fading * part.A, B=fading * part.B, D=taps * part.D)
            for part in (self.stable, self.lasting)
        )
        return replace(self, stable=stable, lasting=lasting)

    def drift_orders(self, inputs: slice = slice(None)) -> IndexArray:
        """For each output, how often these inputs are summed on the way: 0 if it is stationary."""
        orders = np.zeros(len(self.lasting.C), np.int64)
        if not len(self.lasting.A):
            return orders
        threshold = _NEGLIGIBLE * np.outer(self.output_sizes, self.input_sizes[inputs])
        for part, oscillates in self._lasting_parts:
            growth = part.A - np.eye(len(part.A))
            growth /= max(float(np.linalg.norm(growth, 2)), 1e-4)
            B = part.B[0][:, inputs]
            for order in range(1, min(len(growth), 4) + 1):
                felt = (np.abs(part.C @ B) > threshold).any(axis=1)
                orders[felt] = OSCILLATING if oscillates else order
                B = growth @ B
        return orders

    def static_gains(self, column: int, orders: IndexArray) -> Array:
        """The steady answer of each output to a constant input, if it is differenced `orders`
        times, and that is no less often than this input is summed."""
        gains = self.stable.response([0.0], [column])[0, :, 0].real * (orders == 0)
        own = self.drift_orders(slice(column, column + 1))
        for part, oscillates in self._lasting_parts:
            summed = part.B[0][:, column]
            for order in () if oscillates else range(1, 5):
                gains = np.where((orders == order) & (own == order), part.C @ summed, gains)
                summed = part.A @ summed - summed
        return gains

    @cached_property
    def _lasting_parts(self) -> list[tuple[LinearSystem, bool]]:
        """The part at 0 Hz, then the part that oscillates."""
        if not len(self.lasting.A):
            return []
        A, U, count = scipy.linalg.schur(
            self.lasting.A, sort=lambda real, imaginary: np.hypot(real - 1, imaginary) <= 1e-5
        )
        parts = _decoupled(self.lasting, A, U, count)
        return [(part, bool(i)) for i, part in enumerate(parts) if len(part.A)]


def separate(system: LinearSystem) -> Separated:
    system = system.with_causal_state()
    # The modal form that the spectra of a large system will need has its poles for nothing.
    poles = system.modal[0].form.poles if len(system.A) > FEW_STATES else system.poles
    A, B, C = system.A, system.B, system.C
    if np.abs(poles).max(initial=0.0) < 1 - MARGINAL:
        nothing = LinearSystem(A[:0, :0], B[:, :0], C[:, :0], 0 * system.D, system.sample_rate)
        return Separated(system, poles, nothing, C[:, :0], B[0, :0])
    system = system.balanced()
    lasting, stable = _decoupled(system, *ordered_schur(system.A, lasting_radius(system.A)))
    sizes = np.linalg.norm(system.C, axis=1), np.linalg.norm(system.B[0], axis=0)
    return Separated(stable, stable.poles, lasting, *sizes)


def _decoupled(
    system: LinearSystem, A: Array, U: Array, count: int
) -> tuple[LinearSystem, LinearSystem]:
    """Two systems that add up to one: the first `count` states of its Schur form, and the rest."""
    B, C, rate = U.T @ system.B, system.C @ U, system.sample_rate
    first, rest = slice(count), slice(count, None)
    B_first, C_rest = B[:, first], C[:, rest]
    if 0 < count < len(A):
        X = scipy.linalg.solve_sylvester(A[first, first], -A[rest, rest], -A[first, rest])
        B_first, C_rest = B_first - X @ B[:, rest], C_rest + C[:, first] @ X
    return (
        LinearSystem(A[first, first], B_first, C[:, first], np.zeros_like(system.D), rate),
        LinearSystem(A[rest, rest], B[:, rest], C_rest, system.D, rate),
    )
