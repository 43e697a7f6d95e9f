"""The optimal filter's believed error when the estimate may wait for some later samples."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.placement.scoring.white_noise import WhiteScorer

_ENTRIES_AT_ONCE = 2**17


@dataclass(frozen=True, eq=False)
class SmoothedScorer:
    """Each later innovation removes its squared covariance with the filter's error."""

    optimal_scorer: WhiteScorer
    delay: int

    @property
    def seconds(self) -> float:
        return self.optimal_scorer.seconds * (1.5 + self.delay.bit_length() / 5)

    def __call__(self, layouts: IndexArray) -> Array:
        step = max(_ENTRIES_AT_ONCE // self.optimal_scorer.dynamics.size, 8)
        parts = [self._scores(layouts[i : i + step]) for i in range(0, len(layouts), step)]
        return np.concatenate([np.empty(0), *parts])

    def _scores(self, layouts: IndexArray) -> Array:
        optimal_scorer, inputs = self.optimal_scorer, len(self.optimal_scorer.certainty)
        stable, roots, rows = optimal_scorer.posteriors(layouts)
        on_states, spread, errors = (
            rows[..., inputs:],
            rows @ roots,
            optimal_scorer.quantities @ roots,
        )
        explained, following = spread.mT @ on_states, optimal_scorer.dynamics @ roots
        loop = optimal_scorer.dynamics[:, inputs:] - following @ explained
        one = on_states.mT @ (on_states - spread @ explained)
        # What `delay` innovations say of the next state's error, by binary powers of the loop.
        information, power = one, loop
        for bit in f"{self.delay:b}"[1:]:
            information, power = information + power.mT @ information @ power, power @ power
            if bit == "1":
                information, power = information + power.mT @ one @ power, power @ loop
        shared = errors @ following.mT
        values = np.full(len(layouts), np.inf)
        assert optimal_scorer.tally is not None
        covariances = errors @ errors.mT - shared @ information @ shared.mT
        values[stable] = optimal_scorer.tally.total(covariances)
        return np.where(values >= 0, values, np.inf)
