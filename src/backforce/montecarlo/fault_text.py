"""The words for the least fault that a campaign would notice. Reports load them without Numba."""

import math

from backforce.notation import fine_percent, percent

_BLIND = 10


def fault_text(excess: float) -> str:
    """A relative excess of a variance, as `Verdict.variance_resolution` has it."""
    if math.isnan(excess):
        return "any"
    if math.isinf(excess):
        return "none"
    if excess >= _BLIND:
        return f"over {percent(_BLIND, 0)}"
    return fine_percent(excess) if excess < 0.01 else percent(excess, 1 if excess < 0.1 else 0)
