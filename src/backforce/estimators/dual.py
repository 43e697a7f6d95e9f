"""The dual Kalman filter of Eftekhar Azam, Chatzi and Papadimitriou (2015), at steady state."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from backforce.arrays import Array
from backforce.errors import HopelessLayout, NumericalError
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.gains import Gains, whitener
from backforce.estimators.lookahead import feedthrough_split
from backforce.estimators.riccati import optimal_gains
from backforce.estimators.steady import LinearEstimator, steady_estimator
from backforce.models.systems import MARGINAL, covariance_root


def dual_estimator(model: DesignModel, structure_states: int, forces: int) -> LinearEstimator:
    """`model` holds the random-walk forces as states. Each half takes the other's estimate for
    exact and ignores the noises' correlation, so the covariance that it believes is too small."""
    n = len(model.A)
    of_force = np.arange(structure_states, structure_states + forces)
    of_state = np.setdiff1d(np.arange(n), of_force)
    if feedthrough_split(model.G[:, of_force])[0] < forces:
        raise HopelessLayout(
            "the dual filter learns a force only from what it does to the sensors at once: "
            'add an accelerometer at each force, or use method = "akf"'
        )
    force_gain, force_before, force_after = _half(model, of_force)
    state_gain, state_before, state_after = _half(model, of_state)
    update = np.zeros((n, len(model.G)))
    update[of_force] = force_gain
    update[of_state] = state_gain - state_gain @ model.G[:, of_force] @ force_gain

    order = np.argsort(np.append(of_force, of_state))
    before, after = (
        scipy.linalg.block_diag(*pair)[np.ix_(order, order)]
        for pair in ((force_before, state_before), (force_after, state_after))
    )
    expected = whitener(np.hstack([model.G @ covariance_root(before), model.N]))
    estimator = steady_estimator(model, Gains(model.A @ update, model.C @ update, expected, before))
    radius = float(np.abs(estimator.system.poles).max())
    if radius > 1 + MARGINAL:
        raise NumericalError(
            f"the dual filter is unstable here (a pole of radius {radius:.7g}), since each half "
            'ignores the other\'s errors: try a smaller walk_std, or use method = "akf"'
        )
    believed = ((model.C, after), (model.Ne, np.eye(model.Ne.shape[1])))
    return replace(estimator, _believed=believed)


def _half(model: DesignModel, states: NDArray[np.integer[Any]]) -> tuple[Array, Array, Array]:
    """The update gain of a plain Kalman filter on some states, and P before and after it."""
    n = len(states)
    if not n:
        return np.zeros((0, len(model.G))), np.zeros((0, 0)), np.zeros((0, 0))
    E, N = np.vsplit(scipy.linalg.block_diag(model.E[states], model.N), [n])
    part = replace(
        model,
        A=model.A[np.ix_(states, states)],
        B=model.B[states],
        E=E,
        G=model.G[:, states],
        N=N,
        C=np.eye(n),
        D=model.B[states],
        Ne=np.zeros_like(E),
    )
    found = optimal_gains(part)
    return found.Z, found.P, found.covariance(part)
