"""Simulate realisations, eight at a time, and reduce each to its statistics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.kernels.fft import FftPlan, add_periodograms, plan_fft
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.fatigue import Fatigue
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.fatigue import LaneCounters
from backforce.montecarlo.from_rest import FromRest
from backforce.montecarlo.steady_state import SteadyState


class Statistics(NamedTuple):
    """Of the errors, each as (item, quantity). `signal` is the mean square of the true quantity,
    and `weighted` the PSD summed with the campaign's weights."""

    mean_square: Array
    signal: Array
    weighted: Array
    psd: Array
    bands: Array
    autocovariance: Array

    @classmethod
    def of(
        cls, welch: Welch, weights: Array, mean_square: Array, signal: Array, psd: Array
    ) -> "Statistics":
        weighted = (weights.reshape(weights.shape + (1,) * (psd.ndim - 2)) * psd).sum(axis=0)
        derived = welch.band_sums(psd), welch.autocovariance(psd)
        return cls(mean_square[None], signal[None], weighted[None], psd, *derived)

    @staticmethod
    def rows(welch: Welch) -> int:
        return 3 + len(welch.frequencies) + len(welch.bands) + welch.lags

    @classmethod
    def unpacked(cls, welch: Welch, packed: Array) -> "Statistics":
        sizes = [1, 1, 1, len(welch.frequencies), len(welch.bands)]
        return cls(*np.split(packed, np.cumsum(sizes)))


@dataclass(frozen=True, eq=False)
class Realisations:
    """Called with a range of realisations, it gives each one's figures and then their squares.

    The figures are its Statistics, then those of the cycles of each quantity in `fatigues`.
    """

    route: FromRest | SteadyState
    weights: Array
    fatigues: dict[int, Fatigue]

    @property
    def memory(self) -> int:
        """Bytes a rank: the route's buffers, and a batch's statistics with their copies."""
        vectors = (8 * self.weights.shape[1] + 2) * self.route.welch.segment
        return self.route.memory + vectors * LANES * 8

    def __call__(self, start: int, stop: int) -> Array:
        rows = in_batches(self.batch, start, stop)
        return np.hstack([rows, rows**2])

    def warm_up(self) -> None:
        """Compile or load the kernels, so that this does not count as the campaign's time."""
        welch = replace(self.route.welch, samples=16, segment=16)
        replace(self, route=self.route.shortened(welch), weights=self.weights[:9])(0, 1)

    @cached_property
    def _plan(self) -> FftPlan:
        return plan_fft(self.route.welch.segment)

    def batch(self, realisations: range) -> Array:
        """The figures of eight realisations, with a row for each."""
        welch, plan, quantities = self.route.welch, self._plan, self.weights.shape[1]
        power = aligned_zeros((quantities, welch.segment, LANES))
        data = aligned_zeros((welch.segment, 2, LANES))
        counters = [LaneCounters(fatigue) for fatigue in self.fatigues.values()]
        for span, stepper in self.route.histories(realisations):
            errors, truths = stepper.errors[:quantities], stepper.errors[quantities:]
            add_periodograms(
                errors, span.segments, welch.hop, welch.window, *plan[:2], plan.scratch, data, power
            )
            new = slice(span.shared, span.length)
            for counter, truth, i in zip(counters, truths, self.fatigues, strict=True):
                counter.add(truth[new], truth[new] - errors[i, new])

        bins = np.arange(len(welch.frequencies))
        even_part = (power[:, plan.position[bins]] + power[:, plan.position[-bins]]) / 2
        psd = welch.from_power(even_part.transpose(1, 0, 2))
        mean_square, signal = stepper.squares[:, :quantities] / welch.samples
        statistics = Statistics.of(welch, self.weights, mean_square, signal, psd)
        cycles = [counter.figures(welch.samples / welch.sample_rate) for counter in counters]
        return np.vstack([np.concatenate(statistics).reshape(-1, LANES), *cycles]).T


def in_batches(batch: Callable[[range], Array], start: int, stop: int) -> Array:
    """A realisation always runs in the same lane of a full batch, so its bits never vary."""
    first = start - start % LANES
    rows = np.vstack([batch(range(r, r + LANES)) for r in range(first, stop, LANES)])
    return rows[start - first : stop - first]
