"""Mends of channels that are worth judging, found at once for every lag, sign and exchange.

A tapered Fourier transform makes the innovations' power a quadratic form in the channels. That is
too rough to decide anything, since a resonance leaks, but it misses no distant optimum.
"""

import itertools
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.records.believed_errors import frequency_batches
from backforce.records.suspects.explanations import Explanation, Judge, Judged
from backforce.records.welch import hann

_FINE = 4  # Lags a sample.
_KEPT = 2
# All arrangements of this many sensors are tried together with all signs and lags.
_MOST_ARRANGED, _MOST_JOINT, _JOINT_REACH, _FIRST_LAGS = 4, 6, 32, 12


class Proposals:
    """Changes to the `current` explanation."""

    def __init__(self, judge: Judge, current: Judged) -> None:
        self._judge, self._current = judge, current.explanation
        model, rows = judge.model(self._current), judge.mended(self._current)
        self._live = [i for i in range(rows.shape[1]) if i not in self._current.dead]
        self._sensors, self._count = len(model.problem.sensors), len(rows)
        bands, system = model.bands, model.steady.innovations
        window = hann(len(rows))[:, None]
        self._lines = bands.lines(rows[:, self._live] * window / np.sqrt(np.mean(window**2)))
        hertz = np.arange(1, bands.edges[-1]) * system.sample_rate / len(rows)
        response = np.concatenate(
            [system.response(hertz[part]) for part in frequency_batches(hertz)]
        )
        self._stated = response.transpose(2, 0, 1)
        # Levels that a fault has driven below those stated would count against its mend.
        covariance = current.fit.covariance + np.eye(self._sensors)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        self._weigh((np.repeat(whiten, bands.counts, axis=0) @ response).transpose(2, 0, 1))

    def singles(self) -> list[Explanation]:
        """The likeliest few of each kind, at the fitted levels. Gains are also sought at the
        stated ones, since a sensor's fitted noise grows to hide its gain."""
        stated = copy(self)
        stated._weigh(self._stated)
        kinds = (self._exchanges(), *self._of_channels(), stated._of_channels()[1])
        return [each for kind in kinds for _, each in sorted(kind, key=lambda e: e[0])[:_KEPT]]

    def lag(self, channel: int) -> float:
        """The best lag of one channel against the others, which are taken as they are."""
        lags, products = self._against_others(self._live.index(channel))
        return self._current.lag[channel] + float(lags[products.argmin()])

    def joint(self, arranged: bool = True) -> list[Explanation]:
        """Several faults at once, where no single mend may gain anything."""
        count = len(self._live)
        if not 2 <= count <= _MOST_JOINT or self._current.dead:
            return []
        reach = min(_JOINT_REACH, self._judge.reach // 2) * _FINE

        @cache
        def table(i: int, j: int, a: int, b: int) -> Array:
            cross = (self._response[i].conj() * self._response[j]).sum(axis=1)
            return self._by_lag(cross * self._lines[:, a].conj() * self._lines[:, b], 2 * reach)

        own = (np.abs(self._response) ** 2).sum(axis=2) @ np.abs(self._lines) ** 2
        found, moved = [], self._sensors * (arranged and self._sensors <= _MOST_ARRANGED)
        for order in itertools.permutations(range(moved)):
            source = [*order, *range(len(order), count)]
            tables = {(i, j): table(i, j, source[i], source[j]) for i, j in _pairs(count)}
            cost, signs, lags = _best_signs_and_lags(tables, count, reach)
            old = self._current
            mended = replace(
                old,
                source=tuple(old.source[i] for i in source),
                gain=tuple((np.array(old.gain)[source] * signs).tolist()),
                lag=tuple((np.array(old.lag)[source] + lags / _FINE).tolist()),
            )
            found.append((cost + own[range(count), source].sum(), mended))
        return [each for _, each in sorted(found, key=lambda entry: entry[0])[:_KEPT]]

    def _weigh(self, response: ComplexArray) -> None:
        """`response` is [channel, line, innovation]."""
        self._response, self._parts = response, response * self._lines.T[:, :, None]
        self._total = self._parts.sum(axis=0)

    def _by_lag(self, products: ComplexArray, reach: int) -> Array:
        """2 Re Σ products · exp(iωτ), for τ up to `reach` fine steps either way."""
        size = _FINE * self._count
        return size * np.fft.irfft(np.r_[0, products], size)[np.arange(-reach, reach + 1)]

    def _against_others(self, i: int) -> tuple[Array, Array]:
        others, reach = self._total - self._parts[i], self._judge.reach * _FINE
        lags = np.arange(-reach, reach + 1) / _FINE
        products = self._by_lag((others.conj() * self._parts[i]).sum(axis=1), reach)
        allowed = np.abs(lags + self._current.lag[self._live[i]]) <= self._judge.reach
        return lags[allowed], products[allowed]

    def _exchanges(self) -> list[tuple[float, Explanation]]:
        found = []
        for i, j in _pairs(self._sensors):
            change = (self._response[i] - self._response[j]) * np.diff(self._lines[:, [i, j]])
            total = self._total + change
            exchanged = self._current.exchanged(self._live[i], self._live[j])
            found.append((np.vdot(total, total).real, exchanged))
        return found

    def _of_channels(self) -> list[list[tuple[float, Explanation]]]:
        """Reversals, gains and lags, each with its change in the cost."""
        reversals, gains, delays, old = [], [], [], self._current
        for i, channel in enumerate(self._live):
            lags, products = self._against_others(i)
            own, cross = np.vdot(self._parts[i], self._parts[i]).real, products[lags == 0][0]
            reversals.append((-2 * cross, old.changed("gain", channel, -old.gain[channel])))
            # The least of own g² + cross g − weight log |g|. A sensor's gain stretches its density.
            weight = 2 * len(self._lines) * (i < self._sensors)
            gain = np.copysign(abs(cross) + np.sqrt(cross**2 + 8 * own * weight), -cross) / 4 / own
            if np.isfinite(gain) and gain:
                change = own * (gain**2 - 1) + cross * (gain - 1) - weight * np.log(abs(gain))
                gains.append((change, old.changed("gain", channel, old.gain[channel] * gain)))
            best = int(products.argmin())
            # A lag finer than the grid starts from next to nothing.
            lag = old.lag[channel] + (float(lags[best]) or 1e-3)
            around = products[max(best - 1, 0) : best + 2]
            finer = np.ptp(around[::2]) ** 2 / 8 / max(np.diff(around, 2).sum(), 1e-300)
            change = products[best] - cross - finer * (len(around) == 3)
            delays.append((change, old.changed("lag", channel, lag)))
        return [reversals, gains, delays]


def _pairs(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(count), 2))


def _best_signs_and_lags(
    tables: dict[tuple[int, int], Array], count: int, reach: int
) -> tuple[float, Array, Array]:
    """The least of Σ sᵢ sⱼ table(lagⱼ − lagᵢ), one channel at a time from many starts."""
    first = np.arange(-_FIRST_LAGS * _FINE, _FIRST_LAGS * _FINE + 1, _FINE // 2).clip(-reach, reach)
    lags, signs = np.zeros((count, 2 * len(first)), int), np.zeros((count, 2 * len(first)))
    lags[1], signs[0], signs[1] = np.tile(first, 2), 1.0, np.repeat([1.0, -1.0], len(first))
    options = np.arange(-reach, reach + 1)
    for i in [*range(2, count), *range(1, count), *range(1, count)]:
        costs = np.zeros((lags.shape[1], len(options)))
        for j in set(range(count)) - {i}:
            later = (options - lags[j][:, None]) * (1 if j < i else -1)
            costs += signs[j][:, None] * tables[min(i, j), max(i, j)][later + 2 * reach]
        best = np.abs(costs).argmax(axis=1)
        lags[i], signs[i] = options[best], np.where(costs[range(len(best)), best] > 0, -1.0, 1.0)
    totals = sum(
        signs[i] * signs[j] * t[lags[j] - lags[i] + 2 * reach] for (i, j), t in tables.items()
    )
    best = np.argmin(totals)
    return float(np.min(totals)), signs[:, best], lags[:, best]
