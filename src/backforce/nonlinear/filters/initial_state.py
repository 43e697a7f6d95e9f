"""How far from rest a structure may be when its record begins."""

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.models.structure import StateSpace
from backforce.models.systems import covariance_root, stationary_covariance
from backforce.nonlinear.models.problem import NonlinearProblem

OPENING_SAMPLES = 64
# Damping that gives any structure a stationary response, as a ratio in its lowest mode.
_ADDED_DAMPING = 0.02
# However soft a structure is at rest, its opening is timed as if it turned so far in a sample.
_LEAST_RADIANS = 1e-3


def _slowest(exponents: ComplexArray) -> complex:
    """Of those that are not zero, or else one that turns a radian in the opening samples."""
    elastic = exponents[np.abs(exponents) > 1e-4 * np.abs(exponents).max(initial=0.0)]
    return complex(min(elastic, key=abs, default=1j / OPENING_SAMPLES))


def _slowest_exponent(A: Array) -> complex:
    poles = np.linalg.eigvals(A).astype(complex)
    return _slowest(np.log(poles[poles != 0]))


def swing_radians(problem: NonlinearProblem) -> float:
    """How far the structure's slowest swing turns in a sample.

    Friction, heavy dampers and creep give a structure at rest a slow pole that does not swing, and
    that says nothing of how soon a motion shows its state. The damping is then left out.
    """
    slowest = _slowest_exponent(problem.at_rest.A)
    if abs(slowest.imag) < abs(slowest.real):
        A, dofs = problem.model.continuous(problem.starts)[0].copy(), problem.model.dynamics.dofs
        A[dofs : 2 * dofs, dofs : 2 * dofs] = 0.0
        exponents = np.linalg.eigvals(A).astype(complex) / problem.sample_rate
        slowest = _slowest(exponents[np.abs(exponents.imag) > np.abs(exponents.real)])
    return max(abs(slowest), _LEAST_RADIANS)


def opening_root(model: StateSpace, sensed: Array) -> Array:
    """F, where F Fᵀ is the covariance of a response to white loads as large as the sensors allow.

    A record that starts from rest is quiet at some sensor, and so gives nearly zero.
    """
    present = np.isfinite(sensed[:OPENING_SAMPLES])
    squares = np.where(present, sensed[:OPENING_SAMPLES], 0.0) ** 2
    levels = np.sqrt(squares.sum(axis=0) / np.maximum(present.sum(axis=0), 1))
    A, B, C, _ = model
    growth = max(np.abs(np.linalg.eigvals(A)).max(), 1.0)
    damped = A * np.exp(-_ADDED_DAMPING * abs(_slowest_exponent(A))) / growth
    # With no loads, the motion is a free decay from anywhere.
    root = covariance_root(stationary_covariance(damped, B @ B.T if B.any() else np.eye(len(A))))
    predicted = np.linalg.norm(C @ root, axis=1)
    usable = (levels > 0) & (predicted > 0)
    return root * ((levels[usable] / predicted[usable]).min() if usable.any() else 0.0)
