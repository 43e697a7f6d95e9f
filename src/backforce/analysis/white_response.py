"""A stable system's answer to white noise, at a cost that hardly grows with its inputs.

One covariance P of the states gives every output's autocovariance. Beyond the look-ahead d that
is c Aˡ g, so its spectrum is a sum of partial fractions, which all outputs share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.models.resolvent import FEW_STATES, Resolvent
from backforce.models.systems import LinearSystem, stationary_covariance

_MOST_COINCIDING = 32
_LONGEST_DELAY = 64
# A power of A with no larger entry adds nothing to a covariance of well-scaled states.
_FORGOTTEN = 1e-11


def has_fractions(system: LinearSystem) -> bool:
    """Whether partial fractions can serve, and are worth their cost."""
    if len(system.A) <= FEW_STATES or system.delay > _LONGEST_DELAY:
        return False
    return len(system.modal[0].form.rest) <= _MOST_COINCIDING


@dataclass(frozen=True, eq=False)
class WhiteResponse:
    """A system with causal states, whose inputs `columns` are white with these `stds`."""

    system: LinearSystem
    columns: IndexArray
    stds: Array

    @property
    def variance(self) -> Array:
        _, _, C, D = self._matrices
        return np.maximum(np.sum(C * self._with_state, axis=1), 0.0) + np.sum(D**2, axis=(0, 2))

    def functions(self, hertz: Array) -> Array:
        """As (frequency, term). With `coefficients` they give the sum of the squared gains."""
        form, delay = self.system.modal[0].form, self.system.delay
        angles = 2 * np.pi * hertz / self.system.sample_rate
        z, identity = np.exp(1j * angles), np.eye(len(form.rest))
        parts = [form.fractions(z)]
        if len(identity):
            parts.append(form.solve_rest(identity, identity, z).reshape(len(z), -1))
        if delay:
            parts = [part * z[:, None] ** -delay for part in parts]
        return np.hstack([np.cos(np.outer(angles, range(delay + 1))), *(p.real for p in parts)])

    @cached_property
    def coefficients(self) -> Array:
        """As (term, output): the autocovariance up to the look-ahead, then the residues."""
        (A, B, C, D), resolvent = self._matrices, self.system.modal[0]
        form, g, early = resolvent.form, self._with_state, []
        for lag in range(len(D)):
            early.append(np.sum(C * g, axis=1) + np.sum(D[lag:] * D[: len(D) - lag], axis=(0, 2)))
            g = g @ A.T + D[lag] @ B.T
        early[0] /= 2
        c, g = resolvent.modal_C.T, form.left @ g.T
        coinciding = c[form.simple :, None] * g[form.simple :]
        return 2 * np.vstack([early, form.residues(c, g), coinciding.reshape(-1, len(C))])

    @cached_property
    def _matrices(self) -> tuple[Array, Array, Array, Array]:
        system = self.system
        A, B, C, D = system.A, system.B[0], system.C, system.D
        if len(A) > FEW_STATES:
            A, B, C = system.modal[0].A, system.modal[0].B, system.modal[0].C
        return A, B[:, self.columns] * self.stds, C, D[:, :, self.columns] * self.stds

    @cached_property
    def _with_state(self) -> Array:
        """C P."""
        A, B, C, _ = self._matrices
        if len(A) <= FEW_STATES:
            return C @ stationary_covariance(A, B @ B.T)
        resolvent = self.system.modal[0]
        return C @ _covariance(resolvent, B, resolvent.modal_B[:, self.columns] * self.stds)


def _covariance(resolvent: Resolvent, B: Array, modal_B: Array) -> Array:
    """The first samples by doubling, and the rest in closed form as soon as that is accurate."""
    P: Array | None = None
    for times in range(64):
        if (late := resolvent.form.late_covariance(modal_B, 2**times)) is not None:
            break
        if np.abs(step := resolvent.square(times)).max() < _FORGOTTEN:
            break
        # While the impulse response is narrower than P, it is the cheaper one to double.
        if B.shape[1] < len(B):
            B = np.hstack([B, step @ B])
        else:
            P = B @ B.T if P is None else P
            P = P + step @ P @ step.T
    return (B @ B.T if P is None else P) + (0.0 if late is None else late)
