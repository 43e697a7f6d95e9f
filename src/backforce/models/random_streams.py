"""Random streams keyed by seed, realisation and purpose, and never by rank."""

import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from backforce.checks import whole


def _bit_generator(seed: int, realisation: int, purpose: str) -> np.random.SFC64:
    # NumPy would take a seed of None for a fresh one, and no run could be repeated.
    seed = whole("the seed", seed)
    key = (whole("the realisation", realisation), zlib.crc32(purpose.encode()))
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))


def generator(seed: int, realisation: int, purpose: str) -> np.random.Generator:
    return np.random.Generator(_bit_generator(seed, realisation, purpose))


def lane_states(seed: int, realisations: Iterable[int], purpose: str) -> NDArray[np.uint64]:
    """The same streams for the compiled generator: one column a realisation."""
    states = [_bit_generator(seed, r, purpose).state["state"]["state"] for r in realisations]
    return np.ascontiguousarray(np.transpose(states))
