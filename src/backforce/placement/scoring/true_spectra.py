"""The true cross-spectra of the basis sensors, the known forces and the outputs, on a grid.

An error variance is linear in them. So a mean over draws is taken once, on the spectra, and any
number of draws then costs a layout no more than one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from backforce.arrays import Array, ComplexArray
from backforce.kernels.error_spectra import add_spectra, by_frequency, triangle
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.problem import Problem, Source
from backforce.models.sensors import drift_spectrum
from backforce.models.signals import Constant
from backforce.placement.scoring.basis import Basis
from backforce.placement.scoring.frequency_grid import Grid
from backforce.search.task_cache import TaskCache

_VALUES_AT_ONCE, _MOST_BLOCKS, _DRAWS_A_BLOCK = 2**21, 64, 8


class Spectra(NamedTuple):
    """The cross-spectra times the grid's weights, and the signals' means at 0 Hz.

    `upper` [block, entry, real or imaginary, lane] has the entries of `triangle`.
    """

    upper: Array
    means: Array

    def cross(self, frequencies: int) -> ComplexArray:
        """[frequency, signal, signal]."""
        rows, columns, factors = triangle(len(self.means))
        entries = by_frequency(self.upper[:, factors > 0], frequencies) @ [1, 1j]
        upper = np.zeros((frequencies, len(self.means), len(self.means)), complex)
        upper[:, rows[factors > 0], columns[factors > 0]] = entries
        return upper + upper.conj().mT


@dataclass(frozen=True, eq=False)
class TrueLoads:
    """All that drives the structure and the sensors. Readings are in units of the assumed noise."""

    basis: Basis
    grid: Grid
    with_known: bool = True

    @classmethod
    def of(cls, basis: Basis) -> "TrueLoads":
        criterion, problem = basis.tally.criterion, basis.problem
        means = any(isinstance(force.signal, Constant) for force in problem.forces)
        means |= any(sensor.offset for sensor in basis.sensors)
        means |= bool(criterion.scatter and criterion.scatter.offset)
        sharper = 1 + 2 * (criterion.scatter.damping if criterion.scatter else 0.0)
        return cls(basis, Grid.resolving(problem, criterion.band, means, sharper))

    @property
    def signals(self) -> int:
        return len(self.basis.problem.data) + len(self.basis.outputs)

    @property
    def bytes(self) -> int:
        """Of one set of spectra."""
        return 8 * len(self.grid.hertz) * (self.signals + 1) ** 2

    @cached_property
    def seconds(self) -> float:
        """A nominal time for the spectra of one member."""
        model = self.basis.problem.true_model
        work = self.signals * model.B.shape[1] * (self.signals + len(model.A))
        return 5e-3 + 1e-9 * self.bytes + 2e-10 * len(self.grid.hertz) * work

    def of_members(self, members: Sequence[int], cache: TaskCache | None = None) -> Spectra:
        """Their mean. Ranks share blocks of members and frequencies, which are summed in order."""
        scatter, count = self.basis.tally.criterion.scatter, len(self.grid.hertz)
        members = members if scatter and scatter.of_structure else members[:1]
        size = max(_DRAWS_A_BLOCK, -(-len(members) // _MOST_BLOCKS))
        step = LANES * max(_VALUES_AT_ONCE // self.signals**2 // LANES, 8)
        blocks = [
            (members[first : first + size], slice(low, low + step))
            for first in range(0, len(members), size)
            for low in range(0, count, step)
        ]
        work = partial(_block, self, self._powers)
        upper = _no_spectra(count, self.signals)
        means = np.zeros(self.signals)
        found = cache.unrecorded(work, blocks) if cache else map(work, blocks)
        for (_, frequencies), part in zip(blocks, found, strict=True):
            upper[frequencies.start // LANES :][: len(part.upper)] += part.upper
            means += part.means
        upper /= len(members)
        return Spectra(upper, means / len(members))

    @cached_property
    def _powers(self) -> Array:
        return self.grid.powers([source.signal for source in _loads(self.basis.problem, self)])

    @cached_property
    def stds(self) -> Array:
        """What the filter assumes of each group, and last 1 for an empty slot."""
        rate = self.grid.sample_rate
        return np.array([*(sensor.filter_std(rate) for sensor in self.basis.sensors), 1.0])

    @cached_property
    def noises(self) -> Array:
        """[group, frequency]: the powers of noise and drift, and last those of an empty slot."""
        criterion, sensors = self.basis.tally.criterion, self.basis.sensors
        drifts = [(sensor.drift, sensor.drift_time) for sensor in sensors]
        if criterion.scatter is not None:
            errors = criterion.scatter.sensor_errors(sensors, criterion.seed, 0)
            drifts = list(zip(errors.drift.tolist(), errors.drift_time.tolist(), strict=True))
        powers = self.grid.powers([*(sensor.noise for sensor in sensors), None])
        powers[:-1] += self.grid.powers([drift_spectrum(*d) if d[0] else None for d in drifts])
        return powers / self.stds[:, None] ** 2


def _loads(problem: Problem, loads: TrueLoads) -> list[Source]:
    known = {force.name for force in problem.known_forces if not loads.with_known}
    return [
        source
        for source in problem.sources
        if source.kind == "ambient" or (source.kind == "model" and source.name not in known)
    ]


def _block(loads: TrueLoads, powers: Array, block: tuple[Sequence[int], slice]) -> Spectra:
    """The sum over some members, at some frequencies."""
    basis, grid, (members, frequencies) = loads.basis, loads.grid, block
    criterion, nominal, hertz = basis.tally.criterion, basis.problem, grid.hertz[frequencies]
    rest = np.flatnonzero(np.arange(len(grid.hertz))[frequencies] == grid.at_rest)
    known = len(nominal.known_forces)
    signals = scipy.linalg.block_diag(np.diag(1 / basis.stds), np.eye(known), basis.outputs)
    upper = _no_spectra(len(hertz), len(signals))
    means = np.zeros(len(signals))
    for member in members:
        problem = nominal
        if criterion.scatter is not None and criterion.scatter.of_structure:
            truth = nominal.truth or nominal.structure
            problem = replace(nominal, truth=criterion.scatter.draw(truth, criterion.seed, member))
        sources = [
            (source, power)
            for source, power in zip(_loads(problem, loads), powers[:, frequencies], strict=True)
            if power.any() or (len(rest) and isinstance(source.signal, Constant))
        ]
        if not sources:
            continue
        mixing = np.hstack([source.mixing for source, _ in sources])
        response = problem.response(hertz, mixing, slice(signals.shape[1]))
        data = len(basis.stds) + known
        gains = np.zeros((len(hertz), len(signals), mixing.shape[1] + 1), complex)
        np.multiply(response[:, :data], np.diag(signals)[:data, None], out=gains[:, :data, :-1])
        gains[:, data:, :-1] = basis.outputs @ response[:, data:]
        weighted, mean, first = np.empty_like(gains), np.zeros(len(signals)), 0
        for source, power in sources:
            own = slice(first, first := first + source.mixing.shape[1])
            np.multiply(gains[..., own], power[:, None, None], out=weighted[..., own])
            if source.coherence is not None:
                weighted[..., own] = weighted[..., own] @ source.coherence(hertz).conj()
            if isinstance(source.signal, Constant):
                mean += source.signal.value * gains[rest, :, own].real.sum(axis=(0, 2))
        # The last load is that of all the constant ones together.
        gains[rest, :, -1] = mean
        weighted[..., -1] = gains[..., -1]
        add_spectra(gains, weighted, upper)
        means += mean
    return Spectra(upper, means)


def _no_spectra(frequencies: int, signals: int) -> Array:
    return aligned_zeros((-(-frequencies // LANES), len(triangle(signals)[0]), 2, LANES))
