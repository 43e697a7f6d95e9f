"""From continuous to discrete time by a block exponential, so that rigid modes are ordinary."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.models.band_limited import band_limited, without_aliases

Hold = Literal["zero-order", "first-order", "band-limited"]
TrueHold = Literal["zero-order", "first-order", "band-limited", "continuous"]


class _Unstated(str):
    """A default that can be told from the same word written out, also in copies."""


UNSTATED_HOLD: Hold = _Unstated("zero-order")  # type: ignore[assignment]


def is_stated(hold: str) -> bool:
    return not isinstance(hold, _Unstated)


def require_holds(hold: object, truth_hold: object = None) -> None:
    known = '"zero-order", "first-order" or "band-limited"'
    if not isinstance(hold, str) or hold not in get_args(Hold):
        mend = ": a filter is discrete, so that is a truth_hold" * (str(hold) == "continuous")
        raise InputError(f"the hold is {known}, not {hold!r}{mend}")
    if not isinstance(truth_hold, str | None) or truth_hold not in (None, *get_args(TrueHold)):
        raise InputError(f'the true hold is "continuous", {known}, not {truth_hold!r}')


@dataclass(frozen=True, eq=False)
class Sampled:
    """ξ[k+1] = A ξ + B u, where the physical state is x = Gx ξ + Jx u.

    ξ starts with as many states as x has. The band-limited hold adds some that remember forces.
    """

    A: Array
    B: Array
    Gx: Array
    Jx: Array

    def rows(self, C: Array, D: Array) -> tuple[Array, Array]:
        """The outputs C x + D u, as matrices on ξ and on u."""
        return np.hstack([C, C @ self.Gx[:, len(self.Gx) :]]), D + C @ self.Jx


def sampled(A: Array, B: Array, sample_rate: float, hold: Hold, forces: int = 0) -> Sampled:
    """ẋ = A x + B u at the samples. The first `forces` loads get the hold's finest model."""
    require_holds(hold)
    if hold != "band-limited":
        step, driven, Jx = discretise(A, B, sample_rate, hold)
        return Sampled(step, driven, np.eye(len(A)), Jx)
    balanced, scales = _balanced(A / sample_rate)
    step, driven, Gx, Jx = band_limited(balanced, B / sample_rate / scales[:, None], forces)
    units = np.append(scales, np.ones(len(step) - len(A)))
    return Sampled(
        step * units[:, None] / units,
        driven * units[:, None],
        Gx * scales[:, None] / units,
        Jx * scales[:, None],
    )


def resolved_loads(A: Array, B: Array, sample_rate: float) -> tuple[Array, Array]:
    """B without the modes above half the sample rate, and X, where X u is their static response."""
    balanced, scales = _balanced(A / sample_rate)
    slow, static = without_aliases(balanced, B / scales[:, None])
    return slow * scales[:, None], static * scales[:, None] / sample_rate


def discretise(
    A: Array, B: Array, sample_rate: float, hold: Literal["zero-order", "first-order"]
) -> tuple[Array, Array, Array]:
    """A, B and X of ξ[k+1] = A ξ[k] + B u[k], where the physical state is x = ξ + X u.

    X is zero under a zero-order hold. A first-order hold ramps towards u[k+1]; taking that part
    out of the state keeps the model causal.
    """
    if hold not in ("zero-order", "first-order"):
        raise InputError(f'the hold is "zero-order" or "first-order", not {hold!r}')
    n, stages = len(A), 2 if hold == "zero-order" else 3
    balanced, scales = _balanced(A / sample_rate)
    block = np.eye(stages * n, k=n)
    block[:n, :n] = balanced
    step, *integrals = (
        part * scales[:, None] / scales for part in np.hsplit(scipy.linalg.expm(block)[:n], stages)
    )
    held = integrals[0] @ B / sample_rate
    if hold == "zero-order":
        return step, held, np.zeros_like(held)
    ramp = integrals[1] @ B / sample_rate
    return step, held - ramp + step @ ramp, ramp


def _balanced(A: Array) -> tuple[Array, Array]:
    balanced, (scales, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return balanced, scales
