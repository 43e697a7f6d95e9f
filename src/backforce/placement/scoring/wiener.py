"""What every candidate would add to a layout under the true spectra, all in one product.

A filter with unlimited delay has the Wiener smoother's error, which is known at each frequency
alone. One more channel changes it by a rank-one update there: the gain follows from the believed
spectra, and its effect from the true ones. That ranks candidates nearly as the real filter does.
"""

from dataclasses import dataclass, replace

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.models.systems import LinearSystem
from backforce.placement.constraints import EMPTY
from backforce.placement.scoring.spectral import Readings
from backforce.placement.scoring.true_spectra import TrueLoads
from backforce.placement.scoring.white_noise import WhiteScorer
from backforce.search.task_cache import TaskCache

_FREQUENCIES, _MOST_DRAWS, _CANDIDATES_AT_ONCE = 160, 32, 256
# Of more candidates than this, all are ranked at every few frequencies, and this many at all.
_MANY, _STRIDE, _SHORTLIST = 256, 6, 96


@dataclass(frozen=True, eq=False)
class WienerScreen:
    """The spectra are [frequency, signal, signal] over the model's basis and then its outputs.

    `noises` and `spreads` are by [group, frequency], as in `TrueLoads` and `Readings`.
    """

    model: WhiteScorer
    believed: ComplexArray
    true: ComplexArray
    noises: Array
    spreads: Array

    @classmethod
    def of(cls, model: WhiteScorer, loads: TrueLoads, cache: TaskCache) -> "WienerScreen":
        loads = replace(loads, grid=loads.grid.thinned(_FREQUENCIES), with_known=False)
        grid, inputs, sensors = loads.grid, len(model.certainty), len(loads.basis.stds)
        rows = np.vstack([model.basis, model.quantities])
        B, A = np.hsplit(model.dynamics, [inputs])
        system = LinearSystem(
            A, B[None], rows[:, inputs:], rows[None, :, :inputs], grid.sample_rate
        )
        response = system.response(grid.hertz) / model.forgiving.certainty
        # A force without a prior is taken to be as large as is believed, or it could be ignored.
        free = response[..., model.certainty == 0]
        widths = np.pad(2 * np.diff(grid.edges) / grid.sample_rate, (0, len(grid.lines)))
        true = widths[:, None, None] * free @ free.conj().mT
        spectra = loads.of_members(loads.basis.tally.criterion.members[:_MOST_DRAWS], cache)
        cross = spectra.cross(len(grid.hertz))
        here = np.r_[:sensors, len(model.basis) : len(rows)]
        there = np.r_[:sensors, loads.signals - len(model.quantities) : loads.signals]
        true[:, here[:, None], here] += cross[:, there[:, None], there]
        readings = Readings.expected(loads)
        spreads = readings.spread + abs(readings.factor - 1) ** 2
        spreads[-1] = 0.0
        return cls(model, response @ response.conj().mT, true, loads.noises, spreads)

    @property
    def seconds(self) -> float:
        """A nominal time for one call."""
        sizes = np.array([block.shape for block in self.model.weights.blocks], float)
        counts = np.where(sizes[:, 0] > _MANY, sizes[:, 0] / _STRIDE + _SHORTLIST, sizes[:, 0])
        each = 6e-8 * self.true.shape[1] ** 2 + float(counts @ (1e-10 * sizes[:, 1] ** 2 + 1e-8))
        return 1e-3 + len(self.true) * each

    def additions(self, layout: IndexArray) -> Array:
        """The change in the error if each channel were added."""
        model, weights = self.model, self.model.weights
        layout = model.completed(layout[None, layout != EMPTY])[0]
        basis, outputs = slice(len(model.basis)), slice(len(model.basis), None)
        taken, groups = weights.take(layout).astype(complex), weights.groups(layout)
        believed, true = (part[:, :, basis] @ taken.T for part in (self.believed, self.true))
        data, among = taken @ believed[:, basis] + np.eye(len(taken)), taken @ true[:, basis]
        slots = np.arange(len(taken))
        among[:, slots, slots] *= 1 + self.spreads[groups].T
        among[:, slots, slots] += self.noises[groups].T
        gains = believed @ np.linalg.inv(data)
        half = true - gains @ among / 2

        def left(rows: slice, columns: slice) -> tuple[ComplexArray, ComplexArray]:
            """What the present channels leave of the believed and of the true spectra."""
            own = gains[:, rows]
            return (
                self.believed[:, rows, columns] - own @ believed[:, columns].conj().mT,
                self.true[:, rows, columns]
                - own @ half[:, columns].conj().mT
                - half[:, rows] @ gains[:, columns].conj().mT,
            )

        assert model.tally is not None
        emphasis = model.tally.emphasis(left(outputs, outputs)[1].real.sum(axis=0))
        changes = np.zeros(len(weights))
        for group, block in enumerate(weights.blocks):
            if not len(block) or group == len(self.noises) - 1:
                continue
            own = weights.columns(group)
            (doubt, residual), (gain, error) = left(own, own), left(outputs, own)
            residual += self.spreads[group, :, None, None] * self.true[:, own, own]
            weighted = (emphasis @ gain).conj().mT
            forms = np.array([part.real for part in (doubt, weighted @ gain, weighted @ error)])
            forms = np.concatenate([forms, residual.real[None]])
            changes[weights.channels(group)] = _in_two_passes(block, forms, self.noises[group])
        return changes


def _in_two_passes(block: Array, forms: Array, noise: Array) -> Array:
    if len(block) <= _MANY:
        return _changes(block, forms, noise)
    rough = _STRIDE * _changes(block, forms[:, ::_STRIDE], noise[::_STRIDE])
    best = np.argsort(rough, kind="stable")[:_SHORTLIST]
    fine = _changes(block[best], forms, noise)
    changes = np.maximum(rough, np.median(fine))
    changes[best] = fine
    return changes


def _changes(block: Array, forms: Array, noise: Array) -> Array:
    """`forms` [kind, frequency, basis, basis] give, for a channel: the believed variance of what is
    new in it, its squared covariance with the outputs, that covariance times the true one, and the
    true variance of what is new."""
    i, j = np.triu_indices(block.shape[1])
    flat = ((forms[..., i, j] + forms[..., j, i]) * np.where(i == j, 0.5, 1.0)).reshape(-1, len(i))
    changes = np.empty(len(block))
    for first in range(0, len(block), _CANDIDATES_AT_ONCE):
        some = np.ascontiguousarray(block[first : first + _CANDIDATES_AT_ONCE].T)
        doubt, square, cross, new = (flat @ (some[i] * some[j])).reshape(4, len(noise), -1)
        share = 1 / (1 + np.maximum(doubt, 0.0))
        terms = share * (share * square * (np.maximum(new, 0.0) + noise[:, None]) - 2 * cross)
        changes[first : first + _CANDIDATES_AT_ONCE] = terms.sum(axis=0)
    return changes
