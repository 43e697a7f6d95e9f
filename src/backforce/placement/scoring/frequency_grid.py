"""One set of frequencies on which every layout's error spectrum is summed."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from backforce.analysis.steady_errors import Band
from backforce.arrays import Array
from backforce.models.problem import Problem
from backforce.models.quadrature import nodes_and_weights
from backforce.models.signals import Signal, Sine, White
from backforce.models.spectra import Spectrum

# A panel spans this many half-widths of a resonance; the peak's area is then right to about 1e-4.
_HALF_WIDTHS, _MOST_PANELS = 9.0, 250


@dataclass(frozen=True, eq=False)
class Grid:
    """Gauss panels between `edges`, followed by one frequency for each sine."""

    edges: Array
    lines: Array
    sample_rate: float

    @classmethod
    def resolving(cls, problem: Problem, band: Band | None) -> "Grid":
        """A filter's poles are about as sharp as the structure's, but lie anywhere among them."""
        structure, nyquist = problem.truth or problem.structure, problem.sample_rate / 2
        elastic = structure.frequencies > 1e-6 * nyquist
        lowest = structure.frequencies[elastic].min(initial=nyquist) / 2
        # Modes above the Nyquist frequency fold back, as sharp in hertz or blunter.
        growth = np.log1p(_HALF_WIDTHS * structure.damping_ratios[elastic].min(initial=0.05))
        span = np.log(nyquist / lowest)
        panels = int(span / max(growth, span / _MOST_PANELS)) + 1
        slow = np.geomspace(
            1e-6 * nyquist, lowest, max(int(np.log(lowest / nyquist / 1e-6) / 1.5), 2)
        )
        # Sampling puts zeros of displacements, and so poles of delayed filters, near Nyquist.
        fast = nyquist * (1 - np.array([2e-2, 1e-3]))
        edges = np.concatenate([[0.0], slow, np.geomspace(lowest, nyquist, panels + 1), fast])
        low, high = band or (0.0, nyquist)
        sines = [f.signal.frequency for f in problem.forces if isinstance(f.signal, Sine)]
        lines = np.unique([hertz for hertz in sines if low <= hertz <= high])
        return cls(np.unique(np.clip(edges, low, high)), lines, problem.sample_rate)

    @property
    def hertz(self) -> Array:
        return np.append(nodes_and_weights(self.edges)[0], self.lines)

    def powers(self, signal: Signal | None) -> Array:
        """Weights that turn a squared gain on the grid into the variance that a signal causes."""
        weights = nodes_and_weights(self.edges)[1]
        spread, lines = np.zeros_like(weights), np.zeros(len(self.lines))
        if isinstance(signal, White):
            spread = weights * 2 * signal.std**2 / self.sample_rate
        elif isinstance(signal, Sine):
            lines[self.lines == signal.frequency] = signal.amplitude**2 / 2
        elif isinstance(signal, Spectrum):
            spread = self._product_weights(signal, len(weights) // (len(self.edges) - 1))
        return np.append(spread, lines)

    def _product_weights(self, psd: Spectrum, order: int) -> Array:
        """∫ psd × each node's Lagrange polynomial, so that the PSD's peaks need no nodes."""
        own = np.clip(psd.panels(self.sample_rate / 2), self.edges[0], self.edges[-1])
        hertz, weights = nodes_and_weights(np.union1d(self.edges, own))
        panel = np.clip(np.searchsorted(self.edges, hertz) - 1, 0, len(self.edges) - 2)
        within = 2 * (hertz - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        moments = np.zeros((len(self.edges) - 1, order))
        np.add.at(
            moments, panel, legendre.legvander(within, order - 1) * (weights * psd(hertz))[:, None]
        )
        at_nodes = legendre.legvander(legendre.leggauss(order)[0], order - 1)
        return np.linalg.solve(at_nodes.T, moments.T).T.ravel()
