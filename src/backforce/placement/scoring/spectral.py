"""The true error of any linear estimator under any loads, truth and sensors, by quadrature.

The sums are good to about four digits, enough to search with.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array, ComplexArray, IndexArray, Mask
from backforce.kernels.error_spectra import by_frequency, error_covariances, in_blocks, triangle
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.placement.candidates import CandidateSet
from backforce.placement.constraints import EMPTY
from backforce.placement.scoring.filters import Filters, FilterSource
from backforce.placement.scoring.true_spectra import Spectra, TrueLoads

_LAYOUTS_AT_ONCE, _BYTES_KEPT = 256, 6e8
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

    A layout that it cannot score to enough digits gets NaN. The filters take the groups of
    channels that are `early` one sample ahead.
    """

    candidate_set: CandidateSet
    loads: TrueLoads
    source: FilterSource
    mean: Spectra | None
    early: Mask | None = None
    _kept: dict[int, Spectra] = field(default_factory=dict)

    def seconds(self, columns: int) -> float:
        """A nominal time for one layout."""
        loads, constraints = self.loads, self.candidate_set.constraints
        states, outputs = len(loads.basis.problem.model.A), len(loads.basis.outputs)
        slots = (constraints.slots + constraints.installed) * self.candidate_set.channels.shape[1]
        count = len(loads.grid.hertz)
        responding = 1e-5 + 3.5e-7 * states**2
        products = 2 * (states + loads.signals) * slots + 2 * loads.signals**2
        summing = 2e-6 + count * outputs * (1e-8 + 3e-11 * products)
        return self.source.seconds + responding + columns * summing

    def setup_seconds(self, columns: int) -> float:
        """A nominal time for each call, to make the spectra that are too many to keep."""
        members = self.loads.basis.tally.criterion.members
        kept = self.mean is not None or len(members) * self.loads.bytes <= _BYTES_KEPT
        return 0.0 if kept else columns * self.loads.seconds

    def __call__(self, layouts: IndexArray, columns: IndexArray) -> Array:
        values = np.full((len(layouts), len(columns)), np.inf)
        for first in range(0, len(layouts), _LAYOUTS_AT_ONCE):
            stable, filters = self.source(layouts[first : first + _LAYOUTS_AT_ONCE])
            numbers = first + np.flatnonzero(stable)
            if not len(numbers):
                continue
            sound = np.isfinite(filters.D).all(axis=(1, 2, 3))
            values[numbers[~sound]] = np.nan
            if len(numbers := numbers[sound]):
                with np.errstate(all="ignore"):
                    filters = Filters._make(part[sound] for part in filters)
                    values[numbers] = self._totals(layouts[numbers], filters, columns)
        return values

    @cached_property
    def _z(self) -> ComplexArray:
        return np.exp(2j * np.pi * self.loads.grid.hertz / self.loads.grid.sample_rate)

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

    def _readings(self, channels: IndexArray, draw: int) -> Readings:
        """By channel."""
        loads, criterion = self.loads, self.loads.basis.tally.criterion
        scatter, groups = criterion.scatter, loads.basis.weights.groups(channels)
        if self.mean is not None or scatter is None or not scatter.of_sensors:
            return Readings._make(part[groups] for part in self._expected)
        errors = np.zeros((3, len(channels)))
        sensors = [self.candidate_set.sensor(channel) for channel in channels[channels != EMPTY]]
        drawn = scatter.sensor_errors(sensors, criterion.seed, criterion.members[draw])
        errors[:, channels != EMPTY] = drawn[:3]
        gain, late, offset = errors
        turn: ComplexArray = np.exp(np.outer(late, loads.grid.hertz).astype(complex) * -2j * np.pi)
        factor = (1 + gain[:, None]) * turn
        return Readings(factor, 0 * late[:, None], offset / loads.stds[groups], 0 * late)

    def _table(self, channels: IndexArray, readings: Readings, spectra: Spectra) -> Array:
        """What `error_covariances` needs of each channel, and last of a known force."""
        weights, count = self.loads.basis.weights, len(self.loads.grid.hertz)
        noise = self.loads.noises[weights.groups(channels)]
        if readings.spread.any():
            rows, columns, _ = triangle(len(spectra.means))
            read = _widened(weights.take(channels), len(spectra.means))
            powers = 2 * read[:, rows] * read[:, columns] @ spectra.upper[:, :, 0]
            noise = noise + readings.spread * by_frequency(powers, count).T
        factor, table = readings.factor, np.zeros((count, len(channels) + 1, 3))
        if self.early is not None:
            factor = factor * self._z ** self.early[weights.groups(channels), None]
        table[:, :-1] = np.transpose([factor.real, factor.imag, noise])
        table[:, -1, 0] = 1.0
        return in_blocks(table)

    def _totals(self, layouts: IndexArray, filters: Filters, columns: IndexArray) -> Array:
        """[layout, column]. The error is the filtered data less the output."""
        loads, basis, grid = self.loads, self.loads.basis, self.loads.grid
        (count, taps, outputs, inputs), slots = filters.D.shape, layouts.shape[1]
        # Channels of a kind are alike to the table, unless their errors differ.
        alike = (
            basis.tally.criterion.scatter is None or not basis.tally.criterion.scatter.of_sensors
        )
        labels = basis.weights.groups(layouts) if alike else layouts
        _, firsts, own = np.unique(labels, return_index=True, return_inverse=True)
        channels, own = layouts.ravel()[firsts], own.reshape(layouts.shape)
        chosen = np.hstack([own, np.full((count, inputs - slots), len(channels))])
        weights = np.zeros((count, inputs, loads.signals))
        weights[:, :slots, : len(basis.stds)] = basis.weights.take(layouts)
        weights[:, slots:, len(basis.stds) : -outputs] = np.eye(inputs - slots)
        z = self._z
        powers = in_blocks(np.resize(z, len(z) + -len(z) % LANES)[:, None] ** np.arange(taps + 1))
        poles, left, right = filters.modal()
        widened = _widened(weights), _widened(right), _widened(filters.D.swapaxes(1, 2))
        others = outputs if len(basis.tally.points) else 1
        totals = np.empty((count, len(columns)))
        for column, draw in enumerate(columns.tolist()):
            spectra, readings = self._spectra(draw), self._readings(channels, draw)
            sums = aligned_zeros((count, outputs, others + 1, LANES))
            table = self._table(channels, readings, spectra)
            error_covariances(
                powers, spectra.upper, table, chosen, poles, left, *widened, loads.signals, sums
            )
            half, sizes = np.split(sums.sum(axis=3), [others], axis=2)
            covariances = half + half.mT if others > 1 else 2 * half * np.eye(outputs)
            if grid.at_rest is not None:
                at_rest = Readings._make(part[own] for part in readings)
                covariances += _from_offsets(filters, weights, at_rest, spectra, grid.at_rest)
            sound = np.trace(covariances, axis1=1, axis2=2) >= _LEAST_SHARE * sizes.sum(axis=(1, 2))
            totals[:, column] = np.where(sound, basis.tally.total(covariances), np.nan)
        return totals


def _from_offsets(
    filters: Filters, weights: Array, readings: Readings, spectra: Spectra, rest: int
) -> Array:
    """What the sensors' offsets add to the mean square of the errors, with the loads' means."""
    gains, slots = filters.at_rest(), readings.offset.shape[1]
    static, data = gains[..., :slots].copy(), len(spectra.means) - gains.shape[1]
    gains[..., :slots] *= readings.factor[:, None, :, rest].real
    mean = (gains @ weights @ spectra.means - spectra.means[data:])[..., None]
    bias = static @ readings.offset[..., None]
    spread = static * readings.offset_spread[:, None] @ static.mT
    return bias @ bias.mT + bias @ mean.mT + mean @ bias.mT + spread


def _widened(array: Array, width: int = 0) -> Array:
    """With zeros along the last axis, up to a `width` or a multiple of four."""
    wide = np.zeros((*array.shape[:-1], width or array.shape[-1] + -array.shape[-1] % 4))
    wide[..., : array.shape[-1]] = array
    return wide
