"""Random models with their plain SciPy solution, and stand-ins for a cluster."""

import itertools

import numpy as np
import scipy.linalg

from backforce.errors import Interrupted
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import SerialPool
from backforce.placement.scoring.basis import Weights
from backforce.placement.scoring.white_noise import WhiteScorer


def random_scorer(seed, states, certainty):
    random, inputs = np.random.default_rng(seed), len(certainty)
    A = random.normal(size=(states, states))
    A *= 0.95 / abs(np.linalg.eigvals(A)).max()
    dynamics = np.hstack([random.normal(size=(states, inputs)), A])
    rows, quantities = np.vsplit(random.normal(size=(14, inputs + states)), [12])
    return WhiteScorer(dynamics, Weights((np.eye(12),)), rows, np.array(certainty), quantities)


def variance_by_scipy(scorer, layout):
    """A Kalman filter for which an unknown force is noise of a very large variance."""
    inputs, rows = len(scorer.certainty), scorer.basis[layout]
    (B, A), (J, G) = np.hsplit(scorer.dynamics, [inputs]), np.hsplit(rows, [inputs])
    U = np.diag(1 / np.maximum(scorer.certainty, 1e-4) ** 2)
    R = J @ U @ J.T + np.eye(len(rows))
    P = scipy.linalg.solve_discrete_are(A.T, G.T, B @ U @ B.T, (R + R.T) / 2, s=B @ U @ J.T)
    prior = scipy.linalg.block_diag(U, P)
    posterior = prior - prior @ rows.T @ np.linalg.solve(G @ P @ G.T + R, rows @ prior)
    return np.trace(scorer.quantities @ posterior @ scorer.quantities.T)


class Breaking(Monitor):
    """Keeps the state, and interrupts after a number of updates."""

    def __init__(self, state=None, updates=np.inf):
        self.state, self.updates = state, updates

    def restore(self):
        return self.state

    def update(self, done, total, state):
        self.updates -= 1
        if self.updates < 0:
            self.state = state()
            raise Interrupted("stopped")

    def finish(self, state):
        self.state = state


class Backwards(SerialPool):
    """Many ranks, of which the last to get a task is the first to finish."""

    def __init__(self, size=64):
        self.size, self.most_at_once = size, 0

    def team_map(self, work, items, team_size, *, waiting=None, ordered=True):
        items = iter(items)
        while some := list(itertools.islice(items, self.size)):
            self.most_at_once = max(self.most_at_once, len(some))
            yield from (work(item, None) for item in (some if ordered else reversed(some)))
