"""One set of frequencies on which every layout's error spectrum is summed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from backforce.analysis.steady_errors import Band
from backforce.arrays import Array
from backforce.models.problem import Problem
from backforce.models.quadrature import nodes_and_weights
from backforce.models.signals import Signal, Sine, White
from backforce.models.spectra import Spectrum

# A panel spans this many half-widths of a resonance; the peak's area is then right to about 1e-4.
_HALF_WIDTHS, _MOST_PANELS, _ORDER = 9.0, 250, 16
# Above the highest mode by this factor, panels are as for this damping ratio at least.
_BEYOND, _BLUNT = 1.5, 0.03


@dataclass(frozen=True, eq=False)
class Grid:
    """Gauss panels between `edges`, followed by one frequency for each sine, and 0 Hz for means."""

    edges: Array
    lines: Array
    sample_rate: float
    order: int = _ORDER

    @classmethod
    def resolving(cls, problem: Problem, band: Band | None, means: bool, sharper: float) -> "Grid":
        """A filter's poles are about as sharp as the structure's, but lie anywhere among them.

        A true structure's may be `sharper` by this factor.
        """
        structures = [problem.structure, problem.truth or problem.structure]
        hertz = np.concatenate([structure.frequencies for structure in structures])
        ratios = np.concatenate([structure.damping_ratios for structure in structures])
        nyquist = problem.sample_rate / 2
        elastic = hertz > 1e-6 * nyquist
        lowest = hertz[elastic].min(initial=nyquist) / 2
        # Modes above the Nyquist frequency fold back, as sharp in hertz or blunter.
        highest = min(_BEYOND * hertz[elastic].max(initial=lowest), nyquist)
        ratio = ratios[elastic].min(initial=0.05) / sharper
        # Sampling puts zeros of displacements, and so poles of delayed filters, near Nyquist.
        edges = [
            np.array([0.0, 0.98 * nyquist, 0.999 * nyquist]),
            _geometric(1e-6 * nyquist, lowest, 1.5),
            _geometric(lowest, highest, np.log1p(_HALF_WIDTHS * ratio)),
            _geometric(highest, nyquist, np.log1p(_HALF_WIDTHS * max(ratio, _BLUNT))),
        ]
        low, high = band or (0.0, nyquist)
        sines = [f.signal.frequency for f in problem.forces if isinstance(f.signal, Sine)]
        lines = np.unique([line for line in sines + [0.0] * means if low <= line <= high])
        return cls(np.unique(np.clip(np.concatenate(edges), low, high)), lines, problem.sample_rate)

    def thinned(self, count: int) -> "Grid":
        """About this many panels of one frequency each, spread as the present ones are."""
        steps = np.linspace(0, len(self.edges) - 1, count + 1)
        edges = np.interp(steps, np.arange(len(self.edges)), self.edges)
        return replace(self, edges=edges, lines=self.lines[self.lines > 0], order=1)

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        (points, weights), half = legendre.leggauss(self.order), np.diff(self.edges)[:, None] / 2
        return (self.edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()

    @cached_property
    def hertz(self) -> Array:
        return np.append(self._nodes[0], self.lines)

    @property
    def at_rest(self) -> int | None:
        """Which frequency is 0 Hz."""
        return len(self._nodes[0]) if 0 in self.lines else None

    def powers(self, signals: Sequence[Signal | None]) -> Array:
        """[signal, frequency]: weights that turn a squared gain into a variance."""
        powers = np.zeros((len(signals), len(self.hertz)))
        for row, signal in zip(powers, signals, strict=True):
            spread, lines = np.split(row, [len(self._nodes[0])])
            if isinstance(signal, White):
                spread[:] = self._nodes[1] * 2 * signal.std**2 / self.sample_rate
            elif isinstance(signal, Sine):
                lines[self.lines == signal.frequency] = signal.amplitude**2 / 2
            elif isinstance(signal, Spectrum):
                spread[:] = self._product_weights(signal)
        return powers

    def _product_weights(self, psd: Spectrum) -> Array:
        """∫ psd × each node's Lagrange polynomial, so that the PSD's peaks need no nodes."""
        own = np.clip(psd.panels(self.sample_rate / 2), self.edges[0], self.edges[-1])
        hertz, weights = nodes_and_weights(np.union1d(self.edges, own))
        panel = np.clip(np.searchsorted(self.edges, hertz) - 1, 0, len(self.edges) - 2)
        within = 2 * (hertz - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        moments, degree = np.zeros((len(self.edges) - 1, self.order)), self.order - 1
        np.add.at(
            moments, panel, legendre.legvander(within, degree) * (weights * psd(hertz))[:, None]
        )
        at_nodes = legendre.legvander(legendre.leggauss(self.order)[0], degree)
        return np.linalg.solve(at_nodes.T, moments.T).T.ravel()


def _geometric(low: float, high: float, growth: float) -> Array:
    """Edges whose logarithms are at most `growth` apart."""
    span = max(np.log(high / low), 0.0)
    return np.geomspace(low, high, int(span / max(growth, span / _MOST_PANELS, 1e-9)) + 2)
