"""One step of the joint input-state filter: its gains and covariances, given P[k|k−1]."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.estimators.filter_model import DesignModel
from backforce.models.systems import covariance_root, powers_of_two


def whitener(noise: Array) -> Array:
    """The inverse of a triangular root of noise noiseᵀ, found without squaring it."""
    unit = powers_of_two(np.abs(noise).max(axis=1))
    root = np.transpose(np.linalg.qr((noise / unit[:, None]).T, mode="r"))
    root = root * np.where(np.diag(root) < 0, -1.0, 1.0)
    return scipy.linalg.solve_triangular(root, np.diag(1 / unit), lower=True, check_finite=False)


def split_innovation(noise: Array, J: Array) -> tuple[Array, Array]:
    """For e = J p + noise × unit white noise: M, whose M e is the best unbiased estimate of p,
    and V, whose V e is what remains of e, as unit white noise. Vᵀ V is W = R̃⁻¹ (I − J M)."""
    whiten = whitener(noise)
    Q, R = np.linalg.qr(whiten @ J, mode="complete")
    forces = J.shape[1]
    rotated = Q.T @ whiten
    if not forces:
        return rotated[:0], rotated
    M = scipy.linalg.solve_triangular(R[:forces], rotated[:forces], check_finite=False)
    return M, rotated[forces:]


@dataclass(frozen=True, eq=False)
class Gains:
    """A filter's steady gains on a `DesignModel`.

    With the measurements m and the innovation r = m − G x̂, the next prediction is A x̂ + L r and
    the estimates are C x̂ + Z r. They are unbiased if L J = B and Z J = D.

    Parameters
    ----------
    L
        The gain to the next state, as (state, measurement).
    Z
        The gain to the estimates, as (quantity, measurement).
    V
        Rows that turn what the free forces leave of r into unit white noise.
    P
        What the filter believes of the covariance of the error of x̂[k|k−1].
    """

    L: Array
    Z: Array
    V: Array
    P: Array

    def state_noise(self, model: DesignModel) -> Array:
        """How the noise enters the error of the next state.

        Parameters
        ----------
        model
            The model that the gains are for.

        Returns
        -------
        ndarray
            E − L N.
        """
        return model.E - self.L @ model.N

    def estimate_error(self, model: DesignModel) -> tuple[Array, Array]:
        """The estimates' error as a matrix on the state's error and one on the noise.

        Parameters
        ----------
        model
            The model that the gains are for.

        Returns
        -------
        tuple of ndarray
            C − Z G and Ne − Z N.
        """
        return model.C - self.Z @ model.G, model.Ne - self.Z @ model.N

    def covariance(self, model: DesignModel) -> Array:
        """Of the estimates: Eqs. 32, 35 and 41 of Maes et al. (2015) in Joseph's form.

        Parameters
        ----------
        model
            The model that the gains are for.

        Returns
        -------
        ndarray
            The believed covariance of the errors, as (quantity, quantity).
        """
        on_state, on_noise = self.estimate_error(model)
        return on_state @ self.P @ on_state.T + on_noise @ on_noise.T


def gains(model: DesignModel, P: Array, *, use_correlation: bool = True) -> Gains:
    """Without `use_correlation`, as published, the innovation's news of the noise is ignored."""
    M, V = split_innovation(np.hstack([model.G @ covariance_root(P), model.N]), model.J)
    state_part = P @ (V @ model.G).T
    noise_part = (V @ model.N).T * use_correlation
    L = (model.A @ state_part + model.E @ noise_part) @ V + model.B @ M
    Z = (model.C @ state_part + model.Ne @ noise_part) @ V + model.D @ M
    return Gains(L, Z, V, P)
