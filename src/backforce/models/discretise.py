"""From continuous to discrete time by a block exponential, so that rigid modes are ordinary."""

from typing import Literal

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import InputError

Hold = Literal["zero-order", "first-order"]


def discretise(A: Array, B: Array, sample_rate: float, hold: Hold) -> tuple[Array, Array, Array]:
    """A, B and X of ξ[k+1] = A ξ[k] + B u[k], where the physical state is x = ξ + X u.

    X is zero under a zero-order hold. A first-order hold ramps towards u[k+1]; taking that part
    out of the state keeps the model causal.
    """
    if hold not in ("zero-order", "first-order"):
        raise InputError(f'the hold is "zero-order" or "first-order", not {hold!r}')
    n, stages = len(A), 2 if hold == "zero-order" else 3
    balanced, (scales, _) = scipy.linalg.matrix_balance(
        A / sample_rate, permute=False, separate=True
    )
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
