"""How alike loads at two places are, by frequency and distance, as in a turbulent wind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from backforce.arrays import Array, IndexArray
from backforce.checks import frequency_list, reals
from backforce.errors import InputError
from backforce.models import psd_formula
from backforce.models.quadrature import nodes_and_weights
from backforce.models.spectra import Spectrum

CoherenceLaw = str | Callable[[Array, Array], Array]

_VALUES_A_BATCH = 2**20
_CHECKED_FREQUENCIES = 12


@dataclass(frozen=True)
class Coherence:
    """A law on loads at given points. Calling it gives (frequency, place, place)."""

    law: CoherenceLaw
    points: tuple[tuple[float, ...], ...]

    def __call__(self, frequencies: Array) -> Array:
        return self._by_distance(frequency_list(frequencies))[:, self._distances[1]]

    @cached_property
    def _distances(self) -> tuple[Array, IndexArray]:
        """Each distance once, from zero up, and which of them each pair of places has."""
        points = np.array(self.points)
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        distances, index = np.unique(apart, return_inverse=True)
        return distances, index.reshape(apart.shape)

    def _by_distance(self, frequencies: Array) -> Array:
        f, d = np.meshgrid(np.maximum(frequencies, 1e-30), self._distances[0], indexing="ij")
        values = self._evaluated(f, d)
        if not (np.abs(values) <= 1 + 1e-12).all():
            wrong = np.argmin((np.abs(values) <= 1 + 1e-12).ravel())
            raise InputError(
                f"the coherence is {values.flat[wrong]:.4g} at {f.flat[wrong]:.4g} Hz and "
                f"{d.flat[wrong]:.4g} m: it must lie from -1 to 1, as {EXAMPLE} does"
            )
        if not (np.abs(values[:, 0] - 1) <= 1e-9).all():
            raise InputError(f"the coherence must be 1 where d is 0, as that of {EXAMPLE} is")
        return values

    def _evaluated(self, f: Array, d: Array) -> Array:
        if isinstance(self.law, str):
            return psd_formula.evaluate(self.law, f, d)
        rule = "a coherence function gets arrays of hertz and of metres, and returns one like them"
        try:
            return np.broadcast_to(reals("a coherence", self.law(f.copy(), d.copy())), f.shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"{rule}; use NumPy's functions and np.where ({error})") from error


EXAMPLE = '"exp(-10*f*d/20)"'


@lru_cache(maxsize=16)
def coherence_at(law: CoherenceLaw, points: Sequence[tuple[float, ...]]) -> Coherence:
    """Kept, since searches build a problem for every trial."""
    return Coherence(law, tuple(points))


@lru_cache(maxsize=16)
def mean_coherence(coherence: Coherence, psd: Spectrum | None, sample_rate: float) -> Array:
    """The correlation of the loads' samples: their coherence averaged over their PSD."""
    nyquist = sample_rate / 2
    require_possible(coherence, sample_rate)
    # Far apart, a coherence dies within a tiny part of the band.
    edges = np.union1d(np.linspace(0, nyquist, 17), nyquist * 0.5 ** np.arange(30))
    nodes, weights = nodes_and_weights(np.union1d(edges, psd.panels(nyquist)) if psd else edges)
    weights = weights * psd(nodes) if psd else weights
    distances, index = coherence._distances
    batch = max(1, _VALUES_A_BATCH // len(distances))
    total = np.zeros(len(distances))
    for start in range(0, len(nodes), batch):
        part = slice(start, start + batch)
        total += weights[part] @ coherence._by_distance(nodes[part])
    return (total / (total[0] or 1.0))[index]


@lru_cache(maxsize=16)
def require_possible(coherence: Coherence, sample_rate: float) -> None:
    for frequency in sample_rate / 2 * np.geomspace(1e-4, 1, _CHECKED_FREQUENCIES):
        values = np.linalg.eigvalsh(coherence(frequency)[0])
        if values[0] < -1e-9 * values[-1]:
            raise InputError(
                f"no loads can have this coherence: at {frequency:.4g} Hz its matrix over the "
                f"places is not positive semidefinite. One such as {EXAMPLE} always is"
            )
