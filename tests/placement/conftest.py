"""The cantilever of Maes et al. (2015) with no sensors, and candidates for it."""

import numpy as np
import pytest
from cases import cantilever

from backforce.placement.candidates import Candidates


@pytest.fixture(scope="session")
def bare():
    return cantilever(sensors=[])


@pytest.fixture(scope="session")
def kinds():
    """Accelerometers and displacement sensors at `count` evenly spaced places."""

    def make(count):
        at = (np.arange(1, count + 1) / count).tolist()
        return [Candidates("acceleration", at, 1e-2), Candidates("displacement", at, 1e-6)]

    return make
