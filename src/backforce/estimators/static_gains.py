"""Gains that theory makes exactly zero, and that rounding would turn into a drift.

An optimal filter corrects a random walk by the steady effect that one of its steps has on the
sensors. Behind accelerometers that effect is zero twice over, so the walk is never corrected. The
Riccati equation finds that zero as a difference of large numbers, and the filter would sum what
rounding leaves of it.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.gains import Gains, gains

_ZERO = 1e-10


def without_false_drift(
    model: DesignModel, found: Gains, A: Array, E: Array, G: Array, scales: Array
) -> Gains:
    """The optimal gains `found`, with those zeros exact.

    A, E and G are the model without its free forces, in states divided by `scales`. The rows of G
    are at most of unit size.
    """
    change = A - np.eye(len(A))
    hidden, walks = _null_space(np.vstack([change, G])), _null_space(change.T)
    steps = E @ (E.T @ walks)
    if not (hidden.size and steps.any()):
        return found
    # A step leaves no trace if, apart from hidden motion, an unseen state comes to balance it.
    balance = np.block([[change, hidden], [G, np.zeros((len(G), hidden.shape[1]))]])
    directions, strengths, mixes = np.linalg.svd(steps, full_matrices=False)
    driven = strengths > _ZERO * strengths[0]
    traces = _null_space(balance.T)[: len(A)].T @ directions[:, driven]
    unfelt = walks @ (mixes[driven].T / strengths[driven]) @ _null_space(traces)
    if not unfelt.size:
        return found
    # As far as they can, the walks become single states, whose gains then cancel to the last bit.
    pivots = scipy.linalg.qr(unfelt.T, mode="r", pivoting=True)[1][: unfelt.shape[1]]
    rows = np.linalg.solve(unfelt[pivots].T, unfelt.T)
    rows[np.abs(rows) < _ZERO] = 0.0
    along = hidden @ np.linalg.pinv(rows @ hidden) * scales[:, None]
    excess = rows / scales @ (found.L - gains(model, 0 * found.P).L)
    L, Z = _less(found.L, along @ excess), _less(found.Z, model.C @ along @ excess)
    return replace(found, L=L, Z=Z)


def _null_space(matrix: Array) -> Array:
    """For a matrix whose entries are of about unit size."""
    _, strengths, directions = np.linalg.svd(matrix)
    return directions[np.count_nonzero(strengths > _ZERO) :].T


def _less(gain: Array, excess: Array) -> Array:
    return np.where(np.abs(gain - excess) <= 1e-6 * np.abs(excess), 0.0, gain - excess)
