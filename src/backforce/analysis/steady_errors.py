"""How large an estimator's errors are: variance, PSD and autocovariance, source by source."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from backforce.analysis.error_system import OSCILLATING, Separated, error_system, separate
from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.checks import frequency_list, pair, reals, whole
from backforce.display import Displayed, Overview, panels
from backforce.errors import InputError
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import SOURCE_KINDS, Channel, Problem, Source
from backforce.models.quadrature import nodes_and_weights, refined_near_poles
from backforce.models.signals import Pulse, Sine, White
from backforce.models.spectra import Spectrum, cosine_sums, panels_for_lags
from backforce.models.systems import MARGINAL, stationary_covariance
from backforce.notation import squared, unit_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Band = tuple[float, float]
_VALUES_A_BATCH = 2**20
_LONG_SETTLING = 10**5


def steady_errors(
    problem: Problem, estimator: LinearEstimator, *, states: bool = False
) -> "ErrorAnalysis":
    """The steady-state errors of the forces and targets; on request, and without a `truth`, of
    the states too. The estimator may have been built on any model with the same channels."""
    wanted = problem.quantities
    if not states or problem.truth is not None:
        wanted = wanted[: problem.physical_count]
    system = error_system(problem, estimator, len(wanted))
    mixings = [source.mixing for source in problem.sources]
    mixing = np.hstack([np.zeros((system.D.shape[2], 0)), *mixings])
    ends = np.cumsum([0, *(part.shape[1] for part in mixings)]).tolist()
    return ErrorAnalysis(
        wanted,
        problem.sources,
        problem.sample_rate,
        np.diag(estimator.covariance)[: len(wanted)],
        separate(system.driven_by(mixing)),
        list(map(slice, ends, ends[1:])),
        problem.truth is not None and bool(np.abs(estimator.system.poles).max() < 1 - MARGINAL),
    )


def own_sizes(problem: Problem) -> "ErrorAnalysis":
    """The errors of an estimator that always says zero, which are the quantities themselves."""
    bare = replace(problem, sensors=())
    mixings = [source.mixing for source in bare.sources]
    wanted = bare.plant.outputs(slice(len(bare.data), len(bare.data) + bare.physical_count))
    ends = np.cumsum([0, *(mixing.shape[1] for mixing in mixings)]).tolist()
    return ErrorAnalysis(
        bare.quantities[: bare.physical_count],
        bare.sources,
        bare.sample_rate,
        np.zeros(bare.physical_count),
        separate(wanted.driven_by(np.hstack([np.zeros((wanted.D.shape[2], 0)), *mixings]))),
        list(map(slice, ends, ends[1:])),
    )


def _white_bound(signal: White | Spectrum, sample_rate: float) -> float:
    """The variance of white noise that is nowhere weaker than a signal."""
    if isinstance(signal, White):
        return signal.std**2
    return float(
        signal(nodes_and_weights(signal.panels(sample_rate / 2))[0]).max() * sample_rate / 2
    )


@dataclass(frozen=True, eq=False, repr=False)
class ErrorAnalysis(Displayed):
    """An estimator's steady-state errors, from `analyse`.

    Arrays end in an axis of `quantities`; those `by_source` start with one of `sources`.

    A quantity that drifts has infinite variances and no autocovariance, but it has a PSD and a
    variance within a band. A sine adds to variances but, being a line, not to the PSD. A pulse
    is a transient and adds to neither: see `pulse_errors`.

    Attributes
    ----------
    quantities
        The name, kind and unit of each force, target and state that was analysed.
    sources
        The forces, ambient loads and sensor noises that cause the errors.
    sample_rate
        In hertz.
    """

    quantities: list[Channel]
    sources: list[Source]
    sample_rate: float
    _believed: Array
    _system: Separated
    _columns: list[slice]
    _only_truth_drifts: bool = False

    @cached_property
    def _drift_by_source(self) -> IndexArray:
        orders = [self._system.drift_orders(columns) for columns in self._columns]
        return np.reshape(orders, (len(orders), len(self.quantities))).astype(np.int64)

    @property
    def drift_orders(self) -> IndexArray:
        """0 for a stationary error, 1 for a random walk, 2 for its integral, and so on."""
        return self._drift_by_source.max(axis=0, initial=0)

    @property
    def filter_variance(self) -> Array:
        """What the filter believes."""
        if self._only_truth_drifts:
            return self._believed
        return np.where(self.drift_orders > 0, np.inf, self._believed)

    @property
    def error_variance(self) -> Array:
        """The true mean square error."""
        return self.variance_by_source.sum(axis=0)

    @cached_property
    def variance_by_source(self) -> Array:
        """Each source's share of `error_variance`, as (source, quantity)."""
        variances = np.zeros(self._drift_by_source.shape)
        for i, (source, columns) in enumerate(zip(self.sources, self._columns, strict=True)):
            if isinstance(source.signal, White):
                variances[i] = source.signal.std**2 * self._white_variance(columns)
            elif not isinstance(source.signal, Pulse):
                variances[i] = self._lines([i], self._whole_band, 0)[1].sum(axis=0)
        return np.where(self._drift_by_source > 0, np.inf, variances)

    def by_kind(self, by_source: Array) -> Array:
        """Sum an array over its sources into the model, ambient and sensor parts.

        Parameters
        ----------
        by_source
            An array whose first axis is that of `sources`.

        Returns
        -------
        ndarray
            The same, with a first axis of those three parts.
        """
        by_source = reals("by_source", by_source)
        if by_source.shape[:1] != (len(self.sources),):
            raise InputError(
                f"by_kind needs a first axis of the {len(self.sources)} sources, as "
                f"variance_by_source has; found the shape {by_source.shape}"
            )
        kinds = np.array([source.kind for source in self.sources], str)
        return np.array([by_source[kinds == kind].sum(axis=0) for kind in SOURCE_KINDS])

    def band_variance(self, band: Band) -> Array:
        """The part of the error variance between two frequencies.

        Parameters
        ----------
        band
            The lower and the upper frequency, in hertz.

        Returns
        -------
        ndarray
            A variance for each quantity, in its unit squared.
        """
        band = pair("the band", band)
        if not 0 <= band[0] < band[1] <= self.sample_rate / 2:
            raise InputError(
                f"a band is two rising frequencies from 0 to {self.sample_rate / 2:g} Hz, "
                f"not {list(band)}"
            )
        variances = self._lines(self._stationary, np.array(band), 0)[1].sum(axis=0)
        angles = np.abs(np.angle(self._system.lasting.poles)) * self.sample_rate / (2 * np.pi)
        slack = 1e-8 * self.sample_rate
        unbounded = ((band[0] - slack <= angles) & (angles <= band[1] + slack)).any()
        return np.where(unbounded & (self.drift_orders > 0), np.inf, variances)

    def psd(self, frequencies: ArrayLike) -> Array:
        """The one-sided spectrum of the errors: Eqs. 62-64 of Maes et al. (2015).

        Parameters
        ----------
        frequencies
            In hertz, from 0 to half the sample rate.

        Returns
        -------
        ndarray
            As (frequency, quantity), in the quantity's unit squared per hertz.
        """
        return self.psd_by_source(frequencies).sum(axis=0)

    def psd_by_source(self, frequencies: ArrayLike) -> Array:
        """Each source's share of `psd`.

        Parameters
        ----------
        frequencies
            In hertz, from 0 to half the sample rate.

        Returns
        -------
        ndarray
            As (source, frequency, quantity).
        """
        hertz = frequency_list(frequencies)
        # Beyond these a sampled signal has no spectrum of its own, only a mirror image.
        if ((hertz < 0) | (hertz > self.sample_rate / 2 * (1 + 1e-6))).any():
            raise InputError(
                f"a PSD is defined from 0 to half the sample rate, {self.sample_rate / 2:g} Hz, "
                f"but the frequencies run from {hertz.min():g} to {hertz.max():g} Hz"
            )
        everything = list(range(len(self.sources)))
        return self._powers(everything, hertz, self._densities(everything, hertz))

    def autocovariance(self, lags: int) -> Array:
        """E[e[k+l] e[k]] of each error e.

        Parameters
        ----------
        lags
            How many lags, in samples, from 0 on.

        Returns
        -------
        ndarray
            As (lag, quantity); NaN where the error drifts.
        """
        lags = whole("lags", lags, 1)
        return np.where(self.drift_orders > 0, np.nan, self.differenced_autocovariance(lags))

    def differenced_autocovariance(self, lags: int) -> Array:
        """The autocovariance of each error after differencing it `drift_orders` times.

        Parameters
        ----------
        lags
            How many lags, in samples, from 0 on.

        Returns
        -------
        ndarray
            As (lag, quantity).
        """
        hertz, powers = self._lines(self._stationary, self._whole_band, lags)
        powers *= self.differencing_gain(hertz)
        covariance = cosine_sums(hertz / self.sample_rate, powers, lags)
        return np.where(self.drift_orders == OSCILLATING, np.nan, covariance)

    def differencing_gain(self, hertz: Array) -> Array:
        """The factor by which differencing `drift_orders` times multiplies each PSD.

        Parameters
        ----------
        hertz
            The frequencies, in hertz.

        Returns
        -------
        ndarray
            As (frequency, quantity).
        """
        return (2 * np.sin(np.pi * hertz / self.sample_rate))[:, None] ** (2 * self.drift_orders)

    @cached_property
    def settling_samples(self) -> int:
        """How long the slowest transient takes to fall to 2e-9 of its energy, or, if that is
        long, until under 1e-7 of every variance is still to come."""
        system = self._system.stable
        radius = max(np.abs(system.poles).max(initial=0.0), 0.5)
        slowest = int(np.ceil(-10 / np.log(radius))) + len(system.A)
        if slowest < _LONG_SETTLING:
            return slowest
        B = system.B[0].copy()
        for source, columns in zip(self.sources, self._columns, strict=True):
            if isinstance(source.signal, White | Spectrum):
                B[:, columns] *= np.sqrt(_white_bound(source.signal, self.sample_rate))
            elif B[:, columns].any():
                return slowest
        P = stationary_covariance(system.A, B @ B.T)
        least = 1e-7 * np.where(self.drift_orders > 0, 0.0, self.error_variance)
        samples, ahead = 1, system.A
        while samples < slowest:
            later = system.C @ ahead
            if (np.sum(later @ P * later, axis=1) <= least).all():
                return 2 * samples
            samples, ahead = 2 * samples, ahead @ ahead
        return slowest

    def pulse_errors(self, samples: int) -> tuple[int, Array]:
        """The error that the forces' pulses leave in a record, differenced `drift_orders` times.

        Parameters
        ----------
        samples
            The length of the record.

        Returns
        -------
        tuple
            The index of the error's first sample, and its history until it has died out.
        """
        rate, delay = self.sample_rate, self._system.stable.delay
        pulses = [
            (source.signal, columns.start)
            for source, columns in zip(self.sources, self._columns, strict=True)
            if isinstance(source.signal, Pulse)
            and source.signal.start * rate < samples + delay
            and self._system.stable.D[:, :, columns].any()
            | self._system.stable.B[:, :, columns].any()
        ]
        if not pulses:
            return 0, np.zeros((0, len(self.quantities)))
        first = int(min(pulse.start for pulse, _ in pulses) * rate) - delay - 1
        last = int(min(max(p.start + p.duration for p, _ in pulses) * rate, samples + delay))
        length = 1 << (last - first + 2 * self.settling_samples).bit_length()
        # Half a bin's shift keeps the frequencies off a pole at 0 Hz.
        steps = np.arange(length)
        turn, cycles = np.exp(-1j * np.pi * steps / length), (steps + 0.5) / length
        spectrum = np.zeros((length, len(self.quantities)), complex)
        for pulse, column in pulses:
            force = np.fft.fft(pulse((first + steps) / rate) * (first + steps <= last) * turn)
            spectrum += self._response(cycles * rate, [column])[:, :, 0] * force[:, None]
        spectrum *= (1 - np.exp(-2j * np.pi * cycles))[:, None] ** self.drift_orders
        return first, (np.fft.ifft(spectrum, axis=0) / turn[:, None]).real

    def plot(self) -> "Figure":
        """Draw the spectrum of each error, with its model, ambient and sensor parts.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each quantity.
        """
        if not self.quantities:
            raise InputError("there is no force or target to plot: analyse with states=True")
        band = np.geomspace(1e-4, 1, 200) * self.sample_rate / 2
        edges = refined_near_poles(band, self._system.stable.poles, self.sample_rate)
        hertz = nodes_and_weights(edges)[0]
        parts = self.by_kind(self.psd_by_source(hertz))
        figure, all_axes = panels(len(self.quantities))
        for i, (axes, quantity) in enumerate(zip(all_axes, self.quantities, strict=True)):
            total = parts[:, :, i].sum(axis=0)
            axes.semilogx(hertz, total, "k", linewidth=2, label="total")
            for kind, part in zip(SOURCE_KINDS, parts[:, :, i], strict=True):
                axes.plot(hertz, part, linewidth=1, label=kind)
            if (visible := total[np.isfinite(total) & (total > 0)]).size:
                axes.set(yscale="log", ylim=(visible.min() / 100, visible.max() * 3))
            axes.set_ylabel(f"{quantity.name} ({squared(quantity.unit)}/Hz)")
        all_axes[0].legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
        all_axes[-1].set_xlabel("frequency (Hz)")
        return figure

    def _overview(self) -> Overview:
        parts = self.by_kind(self.variance_by_source)
        table = np.sqrt(np.abs([self.error_variance, self.filter_variance, *parts])).T
        rows = [
            [q.name, unit_text(q.unit), *(rms if rms < np.inf else "drifts" for rms in row)]
            for q, row in zip(self.quantities, table.tolist(), strict=True)
        ]
        header = ["quantity", "unit", "true", "believed", *(f"{k} part" for k in SOURCE_KINDS)]
        return Overview("Steady RMS errors; the squares of the parts add up", header, rows)

    @property
    def _whole_band(self) -> Array:
        return np.array([0, self.sample_rate / 2])

    @property
    def _stationary(self) -> list[int]:
        return [i for i, source in enumerate(self.sources) if not isinstance(source.signal, Pulse)]

    def _white_variance(self, columns: slice) -> Array:
        system = self._system.stable
        B = system.B[0][:, columns]
        carried = np.sum(system.C @ stationary_covariance(system.A, B @ B.T) * system.C, axis=1)
        return np.maximum(carried, 0.0) + np.sum(system.D[:, :, columns] ** 2, axis=(0, 2))

    def _lines(self, sources: list[int], band: Array, lags: int) -> tuple[Array, Array]:
        """Frequencies and powers that stand for some sources' error spectrum within a band."""
        rate, signals = self.sample_rate, [self.sources[i].signal for i in sources]
        spread = [i for i in sources if not isinstance(self.sources[i].signal, Sine)]
        edges = [signal.panels(rate / 2) for signal in signals if isinstance(signal, Spectrum)]
        edges.append(panels_for_lags(lags + self._system.stable.delay + 16, rate))
        poles = self._system.stable.poles
        if band[0] > 0:
            poles = np.append(poles, self._system.lasting.poles)
        within = np.union1d(band, np.clip(np.concatenate(edges), *band))
        hertz, weights = nodes_and_weights(refined_near_poles(within, poles, rate))
        powers = self._summed_powers(spread, hertz, self._densities(spread, hertz) * weights)
        for i, signal in zip(sources, signals, strict=True):
            if isinstance(signal, Sine) and band[0] <= signal.frequency <= band[1]:
                line, power = np.array([signal.frequency]), np.array([[signal.amplitude**2 / 2]])
                hertz = np.append(hertz, line)
                powers = np.vstack([powers, self._summed_powers([i], line, power)])
        return hertz, powers

    def _densities(self, sources: list[int], hertz: Array) -> Array:
        densities = np.zeros((len(sources), len(hertz)))
        for row, i in zip(densities, sources, strict=True):
            signal = self.sources[i].signal
            if isinstance(signal, White):
                row[:] = 2 * signal.std**2 / self.sample_rate
            elif isinstance(signal, Spectrum):
                row[:] = signal(hertz)
        return densities

    def _summed_powers(self, sources: list[int], hertz: Array, levels: Array) -> Array:
        batches = self._batches(len(hertz))
        return np.vstack([self._powers(sources, hertz[b], levels[:, b]).sum(0) for b in batches])

    def _powers(self, sources: list[int], hertz: Array, levels: Array) -> Array:
        """levels (source, frequency) times the squared gains, as (source, frequency, quantity)."""
        powers = np.zeros((len(sources), len(hertz), len(self.quantities)))
        spans = [range(self._columns[i].start, self._columns[i].stop) for i in sources]
        columns, starts = [c for span in spans for c in span], np.cumsum([0, *map(len, spans)])
        for batch in self._batches(len(hertz)) if sources else []:
            response = self._response(hertz[batch], columns)
            gains = np.add.reduceat(response.real**2 + response.imag**2, starts[:-1], axis=2)
            powers[:, batch] = gains.transpose(2, 0, 1) * levels[:, batch, None]
        return powers

    def _batches(self, count: int) -> list[slice]:
        size = max(16, _VALUES_A_BATCH // max(1, self._system.stable.D[0].size))
        return [slice(start, start + size) for start in range(0, count, size)]

    def _response(self, hertz: Array, columns: list[int]) -> ComplexArray:
        response = self._system.stable.response(hertz, columns)
        if self.drift_orders.any():
            widths = [span.stop - span.start for span in self._columns]
            drifts = np.repeat(self._drift_by_source > 0, widths, axis=0)[columns].T
            response += np.where(drifts, self._system.lasting.response(hertz, columns), 0)
        return response
