"""The published joint input-state filter for many layouts at once."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.models.systems import MARGINAL
from backforce.placement.scoring.filters import Filters, filters_of
from backforce.placement.scoring.white_noise import WhiteScorer

_MOST_PASSES, _SETTLED, _MOST_DOUBLINGS = 60, 1e-6, 22


@dataclass(frozen=True, eq=False)
class PublishedFilters:
    """Each pass holds the gains for ever and takes the covariance that they lead to.

    It starts from the optimal filter, and a filter that has not settled after all passes is taken
    as it then is. This is good enough to search with.
    """

    optimal_scorer: WhiteScorer

    @property
    def seconds(self) -> float:
        return 5e-4 + 80 * self.optimal_scorer.seconds

    def __call__(self, layouts: IndexArray) -> tuple[Mask, Filters]:
        """As `OptimalFilters`."""
        optimal_scorer = self.optimal_scorer
        keep, roots, rows = optimal_scorer.posteriors(layouts)
        following = optimal_scorer.dynamics @ roots
        P = following @ following.mT
        active, stride, last = np.arange(len(P)), np.ones(len(P)), np.full(len(P), np.inf)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_PASSES):
                if not len(active):
                    break
                old = P[active]
                new = self._held(old, rows[active])
                size = np.sqrt(abs(new.diagonal(axis1=1, axis2=2)))
                size = np.maximum(size, 1e-6 * size.max(axis=1, keepdims=True)) + 1e-150
                change = abs((new - old) / size[:, None] / size[..., None]).max(axis=(1, 2))
                # Passes that overshoot are shortened.
                factor = np.where(change > last[active], 0.5, 1.2)
                stride[active], last[active] = np.clip(stride[active] * factor, 1 / 16, 1), change
                moved = old + stride[active, None, None] * (new - old)
                P[active] = np.where(np.isfinite(change)[:, None, None], moved, old)
                active = active[np.isfinite(change) & (change > _SETTLED)]
            filters = filters_of(optimal_scorer, layouts[keep], self._gains(P, rows), rows)
        sound = np.isfinite(last) & np.isfinite(filters.A).all(axis=(1, 2))
        sound[sound] = abs(np.linalg.eigvals(filters.A[sound])).max(axis=1) < 1 - MARGINAL
        keep[keep] = sound
        return keep, Filters._make(part[sound] for part in filters)

    def _gains(self, P: Array, rows: Array) -> Array:
        """From the innovation to [u, x]; the noises among u are not estimated."""
        optimal_scorer = self.optimal_scorer
        inputs, forces = len(optimal_scorer.certainty), optimal_scorer.forces
        J, N, G = rows[..., :forces], rows[..., forces:inputs], rows[..., inputs:]
        inverse = _inverse(G @ P @ G.mT + N @ N.mT + np.eye(rows.shape[1]))
        weighted = J.mT @ inverse
        M = _inverse(weighted @ J + np.diag(optimal_scorer.certainty[:forces] ** 2)) @ weighted
        on_states = P @ G.mT @ (inverse - weighted.mT @ M)
        return np.concatenate([M, np.zeros_like(N.mT), on_states], axis=1)

    def _held(self, P: Array, rows: Array) -> Array:
        """The covariance under P's gains: at steady state, or 8 steps on if they are unstable."""
        optimal_scorer, inputs = self.optimal_scorer, len(self.optimal_scorer.certainty)
        gains = optimal_scorer.dynamics @ self._gains(P, rows)
        passed = optimal_scorer.dynamics - gains @ rows
        stds = np.divide(
            1, optimal_scorer.certainty, out=np.zeros(inputs), where=optimal_scorer.certainty > 0
        )
        noise = np.concatenate([passed[..., :inputs] * stds, gains], axis=2)
        total, loop = noise @ noise.mT, passed[..., inputs:]
        soon = total
        for doubling in range(_MOST_DOUBLINGS):
            total, loop = total + loop @ total @ loop.mT, loop @ loop
            sizes = np.einsum("lij,lij->l", loop, loop)
            if doubling == 2:
                soon = total + loop @ P @ loop.mT
            if doubling >= 2:
                loop[sizes < 1e-12] = 0.0
                if not ((sizes >= 1e-12) & (sizes < 1e60)).any():
                    break
        return np.where((sizes < 1e-12)[:, None, None], total, soon)


def _inverse(matrices: Array) -> Array:
    """NaN for a singular one, where NumPy would refuse the whole stack."""
    singular = np.linalg.slogdet(matrices).sign == 0
    return np.linalg.inv(np.where(singular[:, None, None], np.nan, matrices))
