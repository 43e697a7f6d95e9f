"""The spectra of the errors that groups of sources cause, and their integrals over frequency."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from backforce.analysis.error_model import ErrorModel
from backforce.analysis.spanning import Span
from backforce.analysis.white_response import WhiteResponse, has_fractions
from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.limits import require_memory
from backforce.models.coherence import Coherence
from backforce.models.lines import coherence_roots
from backforce.models.quadrature import nodes_and_weights, refined_near_poles
from backforce.models.signals import Constant, Sine, White
from backforce.models.spectra import Spectrum, cosine_sums, panels_for_lags
from backforce.parallel.notices import LOGGER

Groups = Sequence[Sequence[int]]

_VALUES_A_BATCH = 2**21
_GAINS_A_FREQUENCY = 2**14
# Below so many gains at each frequency, squaring them is quicker than a Lyapunov equation.
_FEW_GAINS = 32
# A sum of fractions that cancels further than this is made again from the gains themselves.
_CANCELLED = 1e-7
_MOST_PRODUCTS = 2**24
_QUIET_SECONDS = 10


@dataclass(frozen=True, eq=False)
class _Term:
    """Inputs of one group that share a spectrum, or that are white with these `stds`."""

    group: int
    columns: IndexArray
    stds: Array
    spectrum: Spectrum | None = None
    coherence: Coherence | None = None


@dataclass(frozen=True, eq=False)
class ErrorSpectra:
    """Each method takes groups of sources, by their numbers, and has a first axis of groups."""

    model: ErrorModel

    def densities(self, groups: Groups, hertz: Array) -> Array:
        """The one-sided PSDs, as (group, frequency, quantity)."""
        shape = len(groups), len(hertz), len(self._rows)
        what = f"{shape[0] * shape[2]:,} error spectra at {shape[1]:,} frequencies"
        mend = "ask for fewer frequencies, or choose some quantities with `only`"
        require_memory(8 * math.prod(shape), f"computing {what}", mend, ranks=1)
        densities = np.zeros(shape)
        summed, squared = self._by_route(self._terms(groups))
        drifts = self.model.drift_orders > 0
        for term in summed:
            white, level = self._white(term), self._level(term, hertz)[:, None]
            sizes = np.abs(white.coefficients)
            for batch in _batches(len(hertz), max(sizes.shape)):
                functions = white.functions(hertz[batch])
                gains = functions @ white.coefficients
                doubtful = gains < _CANCELLED * (np.abs(functions) @ sizes)
                doubtful[:, drifts], gains[:, drifts] = False, 0.0
                gains *= level[batch]
                at, rows = np.flatnonzero(doubtful.any(axis=1)), self._rows[doubtful.any(axis=0)]
                for _, part, some, powers in self._squared([term], hertz[batch][at], rows):
                    gains[np.ix_(at[part], some)] = powers
                densities[term.group, batch] += gains
        for terms, wanted in ((squared, self._rows), (summed, self._rows[drifts])):
            for group, batch, rows, powers in self._squared(terms, hertz, wanted):
                densities[group][batch, rows] += powers
        return densities

    def variances(self, groups: Groups) -> Array:
        """The mean squares over all frequencies, as (group, quantity), leaving out any drift."""
        terms, band = self._terms(groups), np.array([0, self._rate / 2])
        exact = self.model.problem.plant_is_exact
        white = [term for term in terms if exact and not (term.spectrum or term.coherence)]
        others = [term for term in terms if term not in white]
        variances = self._integrals(groups, others, band, 0)[:, 0]
        for term in white:
            variances[term.group] += self._white(term).variance
        return variances

    def band_variances(self, groups: Groups, band: Array) -> Array:
        """The mean squares between two frequencies, as (group, quantity)."""
        return self._integrals(groups, self._terms(groups), band, 0)[:, 0]

    def autocovariances(self, groups: Groups, lags: int) -> Array:
        """Of the errors differenced as often as they drift, as (group, lag, quantity)."""
        return self._integrals(groups, self._terms(groups), np.array([0, self._rate / 2]), lags)

    def differencing_gain(self, hertz: Array, rows: IndexArray) -> Array:
        sines = 2 * np.sin(np.pi * hertz / self._rate)
        return sines[:, None] ** (2 * self.model.drift_orders[rows])

    def means(self, orders: IndexArray) -> Array:
        """What each constant source adds to the errors differenced so often: (source, quantity)."""
        sources = self.model.problem.sources
        means = np.zeros((len(sources), len(self._rows)))
        for row, source, columns in zip(means, sources, self.model.columns, strict=True):
            if isinstance(source.signal, Constant):
                row[:] = source.signal.value * self.model.system.static_gains(columns.start, orders)
        return means

    @property
    def _rate(self) -> float:
        return self.model.problem.sample_rate

    @property
    def _rows(self) -> IndexArray:
        return np.arange(len(self.model.true_rows))

    def _terms(self, groups: Groups) -> list[_Term]:
        terms = []
        for group, numbers in enumerate(groups):
            alike: dict[tuple[Spectrum | None, Coherence | None, int], list[tuple[int, float]]] = {}
            for number in numbers:
                source, span = self.model.problem.sources[number], self.model.columns[number]
                if isinstance(signal := source.signal, White | Spectrum):
                    spectrum, std = (None, signal.std) if isinstance(signal, White) else (signal, 1)
                    key = spectrum, source.coherence, number if source.coherence else -1
                    alike.setdefault(key, []).extend((c, std) for c in range(span.start, span.stop))
            for (spectrum, coherence, _), inputs in alike.items():
                columns, stds = map(np.array, zip(*inputs, strict=True))
                terms.append(_Term(group, columns, stds, spectrum, coherence))
        return terms

    def _by_route(self, terms: list[_Term]) -> tuple[list[_Term], list[_Term]]:
        """The terms to sum as partial fractions, and those whose gains are to be squared."""
        possible = self.model.problem.plant_is_exact and has_fractions(self.model.system.stable)
        summed = [
            term
            for term in terms
            if possible and not term.coherence and len(term.columns) * len(self._rows) > _FEW_GAINS
        ]
        return summed, [term for term in terms if term not in summed]

    def _white(self, term: _Term) -> WhiteResponse:
        return WhiteResponse(self.model.system.stable, term.columns, term.stds)

    def _level(self, term: _Term, hertz: Array) -> Array:
        return term.spectrum(hertz) if term.spectrum else np.full(len(hertz), 2 / self._rate)

    def _gains(
        self, terms: list[_Term], hertz: Array, rows: IndexArray, what: str = "spectra"
    ) -> Iterator[tuple[int, slice, ComplexArray]]:
        """Each group's gains (frequency, row, input) from independent inputs of unit PSD, in
        batches of frequencies."""
        columns = np.concatenate([term.columns for term in terms])
        ends = np.cumsum([0, *(len(term.columns) for term in terms)])
        lasts = {term.group: end for term, end in zip(terms, ends[1:], strict=True)}
        levels = [np.sqrt(self._level(term, hertz))[:, None, None] for term in terms]
        widest = max(len(term.columns) if term.coherence else 0 for term in terms)
        data, shown = self.model.estimator.D.shape[2], time.monotonic()
        width = (len(rows) + data + widest) * (len(columns) + data) + len(self.model.poles)
        for batch in _batches(len(hertz), width):
            gains = self.model.response(hertz[batch], columns, rows)
            for term, level, start, stop in zip(terms, levels, ends, ends[1:], strict=False):
                own = gains[:, :, start:stop]
                own *= term.stds * level[batch]
                if term.coherence:
                    roots = coherence_roots(term.coherence(hertz[batch]))
                    own.real, own.imag = own.real.copy() @ roots, own.imag.copy() @ roots
            for group, (start, stop) in zip(lasts, pairwise([0, *lasts.values()]), strict=True):
                yield group, batch, gains[:, :, start:stop]
            if time.monotonic() > shown + _QUIET_SECONDS:
                LOGGER.info("%s of the errors: %d %%", what, 100 * batch.start / len(hertz))
                shown = time.monotonic()

    def _squared(
        self, terms: list[_Term], hertz: Array, rows: IndexArray, spanning: bool = True
    ) -> Iterator[tuple[int, slice, IndexArray, Array]]:
        """Each group's PSD (frequency, row) from its gains, in blocks of frequencies and rows."""
        if not (terms and len(rows)):
            return
        spans, rows = self.model.spans(rows) if spanning else ([], rows)
        for span in spans:
            for group, batch, gains in self._gains(terms, hertz, span.basis):
                yield group, batch, span.rows, np.array([*map(span.powers, gains)])
        most = min(256, max(64, _GAINS_A_FREQUENCY // sum(len(term.columns) for term in terms)))
        for some in (rows[start : start + most] for start in range(0, len(rows), most)):
            for group, batch, gains in self._gains(terms, hertz, some):
                yield group, batch, some, np.einsum("fri,fri->fr", *[gains.view(float)] * 2)

    def _products(
        self, terms: list[_Term], span: Span, hertz: Array, weights: Array, lags: int
    ) -> dict[int, Array]:
        """As `_integrals`, each group's mean products of the span's basis, as (lag, pair)."""
        sums: dict[int, Array] = {}
        upper = np.triu_indices(len(span.basis))
        weights = weights * self.differencing_gain(hertz, span.basis[:1])[:, 0] if lags else weights
        what = "autocovariances" if lags else "variances"
        for group, batch, gains in self._gains(terms, hertz, span.basis, what):
            parts = gains.view(float) * np.sqrt(weights[batch, None, None])
            if lags:
                angles = np.outer(range(lags), 2 * np.pi * hertz[batch] / self._rate)
                added = np.cos(angles) @ np.array([(part @ part.T)[upper] for part in parts])
            else:
                added = ((whole := np.hstack(parts)) @ whole.T)[upper][None]
            added += sums.get(group, 0.0)
            sums[group] = added
        return sums

    def _integrals(self, groups: Groups, terms: list[_Term], band: Array, lags: int) -> Array:
        """∫ PSD cos(2π f lag) df as (group, lag, quantity), with the groups' lines. With `lags`
        the errors are differenced; with none there is just their variance."""
        totals = self._lines(groups, band, lags)
        if not terms:
            return totals
        hertz, weights = self._quadrature(terms, band, lags)
        summed, squared = self._by_route(terms)

        def add_squared(some_terms: list[_Term], rows: IndexArray) -> None:
            spans, rows = self.model.spans(rows) if some_terms else ([], rows)
            for span in spans:
                left = span.rows
                if max(lags, 1) * len(groups) * len(span.basis) ** 2 <= 2 * _MOST_PRODUCTS:
                    sums = self._products(some_terms, span, hertz, weights, lags)
                    found = {group: span.forms(products) for group, products in sums.items()}
                    sound = np.all([v[0] >= _CANCELLED * size for v, size in found.values()], 0)
                    for group, (values, _) in found.items():
                        totals[group][:, left[sound]] += values[:, sound]
                    left = left[~sound]
                rows = np.append(rows, left)
            waiting: dict[int, list[Array]] = {}
            for group, batch, some, powers in self._squared(some_terms, hertz, rows, False):
                powers *= weights[batch, None]
                powers *= self.differencing_gain(hertz[batch], some) if lags else 1.0
                waiting.setdefault(group, []).append(powers if lags else powers.sum(axis=0))
                # A transform costs the same however few of the frequencies it is given.
                if batch.stop >= len(hertz):
                    lines = np.vstack(waiting.pop(group))
                    totals[group][:, some] += self._cosines(hertz, lines, lags)

        add_squared(squared, self._rows)
        for term in summed:
            white, levels = self._white(term), weights * self._level(term, hertz)
            count = len(white.coefficients)
            sums, sizes = np.zeros((max(lags, 1), count)), np.zeros(count)
            for batch in _batches(len(hertz), count, 4 * lags):
                lines = white.functions(hertz[batch]) * levels[batch, None]
                sums += self._cosines(hertz[batch], lines, lags)
                sizes += np.abs(lines).sum(axis=0)
            values = sums @ white.coefficients
            doubtful = values[0] < _CANCELLED * (sizes @ np.abs(white.coefficients))
            doubtful |= self.model.drift_orders > 0
            totals[term.group] += np.where(doubtful, 0.0, values)
            add_squared([term], self._rows[doubtful])
        return totals

    def _cosines(self, hertz: Array, lines: Array, lags: int) -> Array:
        return cosine_sums(hertz / self._rate, lines, lags) if lags else lines.sum(axis=0)[None]

    def _quadrature(self, terms: list[_Term], band: Array, lags: int) -> tuple[Array, Array]:
        rate, poles = self._rate, self.model.poles
        edges = [panels_for_lags(lags + self.model.reach + 16, rate)]
        edges += [term.spectrum.panels(rate / 2) for term in terms if term.spectrum]
        edges += [_panels(term.coherence, rate / 2) for term in terms if term.coherence]
        if band[0] > 0:
            poles = np.append(poles, self.model.system.lasting.poles)
        within = np.union1d(band, np.clip(np.concatenate(edges), *band))
        return nodes_and_weights(refined_near_poles(within, poles, rate))

    def _lines(self, groups: Groups, band: Array, lags: int) -> Array:
        """What sines and constants add to `_integrals`."""
        totals = np.zeros((len(groups), max(lags, 1), len(self._rows)))
        sources, steps = self.model.problem.sources, np.arange(max(lags, 1))[:, None]
        for total, numbers in zip(totals, groups, strict=True):
            for number in numbers:
                sine = sources[number].signal
                if isinstance(sine, Sine) and band[0] <= sine.frequency <= band[1]:
                    line, column = np.array([sine.frequency]), self.model.columns[number].start
                    gains = self.model.response(line, np.array([column]), self._rows)[:, :, 0]
                    power = np.abs(gains * sine.amplitude) ** 2 / 2
                    power *= self.differencing_gain(line, self._rows) if lags else 1.0
                    total += power * np.cos(2 * np.pi * sine.frequency / self._rate * steps)
        if band[0] == 0 and any(isinstance(source.signal, Constant) for source in sources):
            # Constants add before they are squared. Each takes a share by its own square.
            means = self.means(self.model.drift_orders * bool(lags))
            squares = np.sum(means**2, axis=0)
            shares = means**2 * (means.sum(axis=0) ** 2 / np.where(squares > 0, squares, 1.0))
            for total, numbers in zip(totals, groups, strict=True):
                total += shares[list(numbers)].sum(axis=0)
        return totals


def _batches(count: int, width: int, least: int = 0) -> list[slice]:
    size = max(16, least, _VALUES_A_BATCH // max(1, width))
    return [slice(start, start + size) for start in range(0, count, size)]


@lru_cache(maxsize=16)
def _panels(coherence: Coherence, nyquist: float) -> Array:
    """Panels that resolve the coherence of each place with the first and with the middle one."""
    # Far apart, a coherence dies within a tiny part of the band.
    edges = np.append(0, nyquist * 0.25 ** np.arange(12, -1, -1))

    def integrals(ends: Array) -> Array:
        nodes, weights = nodes_and_weights(ends)
        values = coherence(nodes)
        return np.tensordot(weights, values[:, [0, values.shape[1] // 2]], 1)

    found, waiting = [edges], list(pairwise(edges))
    while waiting and len(found) < 1024:
        low, high = waiting.pop(0)
        halves = np.linspace(low, high, 3)
        if np.abs(integrals(halves) - integrals(halves[::2])).max() > 1e-9 * high:
            found.append(halves)
            waiting += [(low, halves[1]), (halves[1], high)]
    return np.unique(np.concatenate(found))
