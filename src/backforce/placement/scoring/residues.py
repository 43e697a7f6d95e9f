"""The true error of the compiled filters under any loads, from poles and residues.

The error's transfer function is E(z) = E₀ + Σ leftₐ rightₐᵀ / (z − pₐ), over the poles of the
filter and of the true structure. With W = ∫ dS and φ(p) = ∫ dS / (z − p) for an input's spectrum S,

    ∫ dS / ((z − pₐ) conj(z − p_b)) = (W + pₐ φ(pₐ) + conj(p_b φ(p_b))) / (1 − pₐ conj p_b),

so frequencies enter only through one number a pole, which is zero for white noise without a band.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.kernels.resolvent import resolvent_sums
from backforce.kernels.simd import LANES
from backforce.models.signals import White
from backforce.placement.scoring.interface import Scorer
from backforce.placement.scoring.published import PublishedFilters
from backforce.placement.scoring.true_models import TrueModels
from backforce.placement.scoring.white_noise import WhiteScorer

# Entries of the largest temporary array, which should stay in the processor's cache.
_ENTRIES_AT_ONCE = 2**15
# Residues whose own variances exceed the total this many times have cancelled to too few digits.
_MOST_CANCELLATION = 1e9


@dataclass(frozen=True, eq=False)
class ResidueScorer:
    """`source` makes the filters, and `fallback` scores the rare ones whose poles coincide."""

    true_models: TrueModels
    optimal_scorer: WhiteScorer
    source: WhiteScorer | PublishedFilters
    fallback: Scorer

    @cached_property
    def seconds(self) -> float:
        states = len(self.optimal_scorer.dynamics)
        each = 6e-6 + 1.5e-7 * states**2
        return (
            2 * self.optimal_scorer.seconds
            + self.source.seconds
            + (len(self.true_models.criterion.truths) + 1) * each
        )

    def changes(self, layout: IndexArray) -> Array:
        return self.optimal_scorer.changes(layout)

    def __call__(self, layouts: IndexArray) -> Array:
        values, states = np.full(len(layouts), np.inf), len(self.optimal_scorer.dynamics)
        step = max(_ENTRIES_AT_ONCE // states**2 // LANES, 1) * LANES
        for first in range(0, len(layouts), step):
            stable, filters = self.source.filters(layouts[first : first + step])
            if len(numbers := first + np.flatnonzero(stable)):
                with np.errstate(all="ignore"):
                    values[numbers] = self._scores(layouts[numbers], filters)
        if (doubtful := np.isnan(values)).any():
            values[doubtful] = self.fallback(layouts[doubtful])
        return values

    def _scores(self, layouts: IndexArray, filters: Array) -> Array:
        true_models, n = self.true_models, len(self.optimal_scorer.dynamics)
        poles, vectors = (part.astype(complex) for part in np.linalg.eig(filters[:, :n, :n]))
        vectors[np.linalg.slogdet(vectors).sign == 0] = np.nan
        taken = filters[..., n:] / true_models.assumed_stds[layouts][:, None]
        left, right = filters[:, n:, :n] @ vectors, np.linalg.solve(vectors, taken[:, :n])
        direct, sums, noises = taken[:, n:], self._sums(poles), true_models.noise_of[layouts]
        noise_sums = np.take_along_axis(sums, noises[:, None], axis=2)
        from_noise = _variance(poles, left, right, direct, self._totals[noises], noise_sums)

        draws = len(true_models.criterion.truths)
        parts = np.empty((2, len(layouts) * draws))
        step = max(_ENTRIES_AT_ONCE // (n + true_models.modes.poles.shape[1]) ** 2, 1)
        for first in range(0, parts.shape[1], step):
            i, draw = np.divmod(np.arange(first, min(first + step, parts.shape[1])), draws)
            parts[:, first : first + step] = self._from_loads(
                layouts[i], draw, poles[i], left[i], right[i], direct[i], sums[i]
            )
        variances, sizes = parts.reshape(2, -1, draws) + from_noise[..., None]
        sound = (sizes <= _MOST_CANCELLATION * variances).all(axis=1)
        return np.where(sound, true_models.criterion.pooled(variances), np.nan)

    def _from_loads(
        self,
        layouts: IndexArray,
        draw: IndexArray,
        poles: ComplexArray,
        left: ComplexArray,
        right: ComplexArray,
        direct: Array,
        sums: ComplexArray,
    ) -> Array:
        """Each row pairs one filter, as E(z) above, with one true structure."""
        modes, quantities = self.true_models.modes, len(self.optimal_scorer.quantities)
        true_poles, signals, n = modes.poles[draw], modes.signal_of[draw], modes.poles.shape[1]
        read, wanted = modes.outputs[draw[:, None], layouts], modes.outputs[draw, -quantities:]
        seen, vectors = read[..., :n] @ modes.vectors[draw], modes.vectors[draw]
        # A mode that no sensor sees is a pole of both, with nothing to couple them.
        coupling = right @ seen / (poles[..., None] - true_poles[:, None] + 1e-15)
        # With the whole model right, the filter takes a known force's effect out exactly.
        drive = modes.drive[draw] * self._unknown[signals][:, None]
        felt = read[..., n:] * self._unknown[signals][:, None]
        true_left = wanted[..., :n] @ vectors - direct @ seen + left @ coupling
        every_sum = np.concatenate([sums, self._true_sums[draw]], axis=1)
        return _variance(
            np.hstack([poles, true_poles]),
            np.concatenate([left, true_left], axis=2),
            np.concatenate([-(right @ felt + coupling @ drive), drive], axis=1),
            wanted[..., n:] * self._unknown[signals][:, None] - direct @ felt,
            self._totals[signals],
            np.take_along_axis(every_sum, signals[:, None], axis=2),
        )

    @cached_property
    def _unknown(self) -> Array:
        known = [force.known for force in self.true_models.candidate_set.problem.forces]
        return 1.0 - np.pad(np.array(known, float), (0, len(self.true_models.signals) - len(known)))

    @cached_property
    def _totals(self) -> Array:
        return self.true_models.powers.sum(axis=1)

    @cached_property
    def _spectra(self) -> tuple[IndexArray, Array]:
        """The signals that need a φ, and the rows [cos θ, sin² θ, their powers...] on the grid."""
        true_models = self.true_models
        flat = [
            true_models.criterion.band is None and isinstance(s, White) for s in true_models.signals
        ]
        shaped = np.flatnonzero(true_models.powers.any(axis=1) & ~np.array(flat))
        angles = 2 * np.pi * true_models.grid.hertz / true_models.grid.sample_rate
        table = np.vstack([np.cos(angles), np.sin(angles) ** 2, true_models.powers[shaped]])
        table = np.pad(table, ((0, 0), (0, -len(angles) % LANES)))
        table[0, len(angles) :] = 2.0
        return shaped, table

    def _sums(self, poles: ComplexArray) -> ComplexArray:
        """φ as [..., pole, signal]."""
        shaped, table = self._spectra
        sums = np.zeros((*poles.shape, len(self._totals)), complex)
        if len(shaped):
            found = np.empty((poles.size, len(shaped)), complex)
            resolvent_sums(table, poles.ravel(), found)
            sums[..., shaped] = found.reshape(*poles.shape, -1)
        return sums

    @cached_property
    def _true_sums(self) -> ComplexArray:
        return self._sums(self.true_models.modes.poles)


def _variance(
    poles: ComplexArray,
    left: ComplexArray,
    right: ComplexArray,
    direct: Array,
    totals: Array,
    sums: ComplexArray,
) -> Array:
    """[the variance, what it would be if no residue cancelled another] for a stack of systems."""
    overlap = left.mT @ left.conj() / (1 - poles[..., None] * poles[:, None].conj())
    weights = totals[:, None] / 2 + poles[..., None] * sums
    terms = right * (sums * (left.mT @ direct) + weights * (overlap @ right.conj()))
    constant = (totals[:, None] * direct**2).sum(axis=(1, 2))
    alone = overlap.diagonal(axis1=1, axis2=2).real[..., None] * abs(right) ** 2 * abs(weights)
    return constant + 2 * np.array([terms.real.sum(axis=(1, 2)), alone.sum(axis=(1, 2))])
