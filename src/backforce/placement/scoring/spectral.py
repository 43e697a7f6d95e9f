"""The true error of any linear estimator under any loads, truth and sensors, by quadrature.

The sums are good to about four digits, enough to search with.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.placement.candidates import CandidateSet
from backforce.placement.constraints import EMPTY
from backforce.placement.scoring.filters import Filters, FilterSource
from backforce.placement.scoring.true_spectra import Spectra, TrueLoads

_VALUES_AT_ONCE, _VALUES_IN_CACHE, _BYTES_KEPT = 2**21, 2**15, 6e8
# A variance this small beside the terms that cancelled in it has too few digits.
_LEAST_SHARE = 1e-11


class Readings(NamedTuple):
    """What sensors do to a signal, by [..., frequency]: the mean and the variance of a factor on
    it; and the mean and the variance of their offsets, in units of the assumed noise."""

    factor: ComplexArray
    spread: Array
    offset: Array
    offset_spread: Array

    @classmethod
    def expected(cls, loads: TrueLoads) -> "Readings":
        """For each group and an empty slot, over all the errors that a scatter allows.

        A mean over draws would let the search pick the candidates whose draws were lucky.
        """
        sensors, scatter = loads.basis.sensors, loads.basis.tally.criterion.scatter
        gain, late, offset = np.pad(
            [
                [getattr(s, key) for s in sensors]
                for key in ("gain_error", "timing_error", "offset")
            ],
            ((0, 0), (0, 1)),
        )
        omega, gain = 2 * np.pi * loads.grid.hertz, 1 + gain[:, None]
        blur = np.exp(-((omega * (scatter.timing if scatter else 0.0)) ** 2))
        spread = gain**2 * (1 - blur) + (scatter.gain if scatter else 0.0) ** 2
        given = (scatter.offset if scatter else None) or {}
        sizes = np.array([*(given.get(s.name, given.get(s.measures, 0.0)) for s in sensors), 0.0])
        factor = gain * np.sqrt(blur) * np.exp(-1j * np.outer(late, omega))
        return cls(factor, spread, offset / loads.stds, (sizes / loads.stds) ** 2)


@dataclass(frozen=True, eq=False)
class SpectralScorer:
    """With `mean` spectra it has one column, and otherwise one for each draw.

    A layout that it cannot score to enough digits gets NaN.
    """

    candidate_set: CandidateSet
    loads: TrueLoads
    source: FilterSource
    mean: Spectra | None
    _kept: dict[int, Spectra] = field(default_factory=dict)

    def seconds(self, columns: int) -> float:
        """A nominal time for one layout."""
        loads, constraints = self.loads, self.candidate_set.constraints
        states, outputs = len(loads.basis.problem.model.A), len(loads.basis.outputs)
        slots = (constraints.slots + constraints.installed) * self.candidate_set.channels.shape[1]
        count = len(loads.grid.hertz)
        responding = 3e-5 + 4e-7 * states**2 + count * states * (5e-9 + 1e-10 * outputs * slots)
        summing = 3e-5 + count * outputs * loads.signals * (1.5e-8 + 2e-10 * loads.signals)
        return self.source.seconds + responding + columns * summing

    def setup_seconds(self, columns: int) -> float:
        """A nominal time for each call, to make the spectra that are too many to keep."""
        members = self.loads.basis.tally.criterion.members
        kept = self.mean is not None or len(members) * self.loads.bytes <= _BYTES_KEPT
        return 0.0 if kept else columns * self.loads.seconds

    def __call__(self, layouts: IndexArray, columns: IndexArray) -> Array:
        values = np.full((len(layouts), len(columns)), np.inf)
        grid, tally = self.loads.grid, self.loads.basis.tally
        each = len(grid.hertz) * len(self.loads.basis.outputs) * (layouts.shape[1] + 1)
        step = max(_VALUES_AT_ONCE // each, 1) * (4 if self.setup_seconds(1) else 1)
        step = min(step, 256)
        for first in range(0, len(layouts), step):
            stable, filters = self.source(layouts[first : first + step])
            numbers = first + np.flatnonzero(stable)
            if not len(numbers):
                continue
            sound = np.isfinite(filters.D).all(axis=(1, 2, 3))
            values[numbers[~sound]] = np.nan
            if not len(numbers := numbers[sound]):
                continue
            with np.errstate(all="ignore"):
                filters = Filters._make(part[sound] for part in filters)
                responses = filters.responses(grid.hertz, grid.sample_rate)
                for column, draw in enumerate(columns.tolist()):
                    covariances = self._covariances(layouts[numbers], responses, draw)
                    values[numbers, column] = tally.total(covariances)
        return values

    @cached_property
    def _expected(self) -> Readings:
        return Readings.expected(self.loads)

    def _spectra(self, draw: int) -> Spectra:
        criterion = self.loads.basis.tally.criterion
        if self.mean is not None:
            return self.mean
        draw *= bool(criterion.scatter and criterion.scatter.of_structure)
        spectra = self._kept.get(draw) or self.loads.of_members([criterion.members[draw]])
        if (len(self._kept) + 1) * self.loads.bytes <= _BYTES_KEPT:
            self._kept[draw] = spectra
        return spectra

    def _readings(self, layouts: IndexArray, groups: IndexArray, draw: int) -> Readings | None:
        """By [layout, slot]; None for perfect sensors."""
        loads, criterion = self.loads, self.loads.basis.tally.criterion
        scatter = criterion.scatter
        if self.mean is not None or scatter is None or not scatter.of_sensors:
            if (self._expected.factor == 1).all() and not any(map(np.any, self._expected[1:])):
                return None
            return Readings._make(part[groups] for part in self._expected)
        errors = np.zeros((3, *layouts.shape))
        for number, layout in enumerate(layouts):
            sensors = [self.candidate_set.sensor(channel) for channel in layout[layout != EMPTY]]
            drawn = scatter.sensor_errors(sensors, criterion.seed, criterion.members[draw])
            errors[:, number, layout != EMPTY] = drawn[:3]
        gain, late, offset = errors
        turn = np.exp(-2j * np.pi * late[..., None] * loads.grid.hertz) if late.any() else 1.0 + 0j
        factor = (1 + gain[..., None]) * turn * np.ones(len(loads.grid.hertz))
        return Readings(factor, np.zeros(1), offset / loads.stds[groups], np.zeros(layouts.shape))

    def _covariances(self, layouts: IndexArray, responses: ComplexArray, draw: int) -> Array:
        """[layout, output, output] of the errors, from [layout, frequency, output, input]."""
        loads, basis, spectra = self.loads, self.loads.basis, self._spectra(draw)
        (count, frequencies, outputs, _), slots = responses.shape, layouts.shape[1]
        groups, weights = basis.weights.groups(layouts), basis.weights.take(layouts)
        readings, sensors = self._readings(layouts, groups, draw), weights.shape[2]
        read, noise = responses[..., :slots], loads.noises[groups]
        signal = read if readings is None else read * readings.factor.mT[:, :, None]
        if readings is not None and readings.spread.any():
            own = spectra.cross[:, :sensors, :sensors].real
            flat = weights.reshape(-1, sensors)
            powers = np.einsum("fci,ci->cf", flat @ own, flat).reshape(noise.shape)
            noise = noise + readings.spread * powers
        whole = len(basis.tally.points) > 0
        covariances = _products(read * noise.mT[:, :, None], read, whole)
        # The error is the filtered data less the output: a row on the signals at each frequency.
        step = max(_VALUES_IN_CACHE // (count * outputs * loads.signals), 4)
        sizes, diagonal = np.zeros(count), abs(spectra.cross.diagonal(axis1=1, axis2=2))
        rows = np.empty((step, count, outputs, loads.signals), complex)
        rows[..., -outputs:], weights = -np.eye(outputs), weights.astype(complex)
        for low in range(0, frequencies, step):
            part = slice(low, low + step)
            some = rows[: len(diagonal[part])]
            on_basis = signal[:, part].reshape(count, -1, slots) @ weights
            some[..., :sensors] = on_basis.reshape(count, -1, outputs, sensors).swapaxes(0, 1)
            some[..., sensors:-outputs] = responses[:, part, :, slots:].swapaxes(0, 1)
            shared = some.reshape(len(some), -1, loads.signals) @ spectra.cross[part]
            shared = shared.reshape(some.shape)
            covariances += _products(shared.swapaxes(0, 1), some.swapaxes(0, 1), whole)
            sizes += np.einsum("flqs,fs->l", abs(some[::4]) ** 2, 4 * diagonal[part][::4])
        if (rest := loads.grid.at_rest) is not None and readings is not None:
            static = read[:, rest].real
            on_signals = [(signal[:, rest] @ weights).real, responses[:, rest, :, slots:].real]
            mean = np.concatenate(on_signals, axis=2) @ spectra.means[:-outputs]
            mean = (mean - spectra.means[-outputs:])[..., None]
            bias = static @ readings.offset[..., None]
            covariances += bias @ bias.mT + bias @ mean.mT + mean @ bias.mT
            covariances += static * readings.offset_spread[:, None] @ static.mT
        covariances[~(np.trace(covariances, axis1=1, axis2=2) >= _LEAST_SHARE * sizes)] = np.nan
        return covariances


def _products(left: ComplexArray, right: ComplexArray, whole: bool) -> Array:
    """Re Σ left rightᴴ over axes 1 and 3 of [layout, frequency, output, signal].

    Unless the `whole` is wanted, its trace is put in the first entry.
    """
    left, right = (np.asarray(part, complex) for part in (left, right))
    if whole:
        flat = [part.swapaxes(1, 2).reshape(len(part), part.shape[2], -1) for part in (left, right)]
        return (flat[0] @ flat[1].conj().mT).real
    products = np.zeros((len(left), left.shape[2], left.shape[2]))
    products[:, 0, 0] = np.einsum("lfqs,lfqs->l", left.view(float), right.view(float))
    return products
