"""How far from rest a structure may be when its record begins."""

import numpy as np

from backforce.arrays import Array
from backforce.models.structure import StateSpace
from backforce.models.systems import covariance_root, stationary_covariance

OPENING_SAMPLES = 64
# Damping that gives any structure a stationary response, as a ratio in its lowest mode.
_ADDED_DAMPING = 0.02


def lowest_radians(A: Array) -> float:
    """How far the lowest elastic mode of a discrete model turns in a sample."""
    poles = np.linalg.eigvals(A).astype(complex)
    turns = np.abs(np.log(poles[poles != 0]))
    elastic = turns[turns > 1e-4 * turns.max(initial=0.0)]
    return float(elastic.min()) if elastic.size else 1 / OPENING_SAMPLES


def opening_root(model: StateSpace, sensed: Array) -> Array:
    """F, where F Fᵀ is the covariance of a response to white loads as large as the sensors allow.

    A record that starts from rest is quiet at some sensor, and so gives nearly zero.
    """
    present = np.isfinite(sensed[:OPENING_SAMPLES])
    squares = np.where(present, sensed[:OPENING_SAMPLES], 0.0) ** 2
    levels = np.sqrt(squares.sum(axis=0) / np.maximum(present.sum(axis=0), 1))
    A, B, C, _ = model
    growth = max(np.abs(np.linalg.eigvals(A)).max(), 1.0)
    damped = A * np.exp(-_ADDED_DAMPING * lowest_radians(A)) / growth
    # With no loads, the motion is a free decay from anywhere.
    root = covariance_root(stationary_covariance(damped, B @ B.T if B.any() else np.eye(len(A))))
    predicted = np.linalg.norm(C @ root, axis=1)
    usable = (levels > 0) & (predicted > 0)
    return root * ((levels[usable] / predicted[usable]).min() if usable.any() else 0.0)
