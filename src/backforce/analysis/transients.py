"""How long an estimator's errors take to settle, and what a pulse leaves in them."""

from collections.abc import Callable

import numpy as np

from backforce.analysis.error_model import ErrorModel
from backforce.arrays import Array, ComplexArray
from backforce.models.quadrature import nodes_and_weights
from backforce.models.signals import Pulse, White
from backforce.models.spectra import Spectrum
from backforce.models.split_plant import EDGE_REACH, anti_alias_edge
from backforce.models.systems import stationary_covariance

_LONG_SETTLING = 10**5


def settling_samples(model: ErrorModel, variances: Callable[[], Array]) -> int:
    """See `ErrorAnalysis.settling_samples`. The `variances` are needed only if it is long."""
    system, rate = model.system.stable, model.problem.sample_rate
    slowest = _decay(model.poles)
    if slowest < _LONG_SETTLING:
        return slowest
    B = system.B[0].copy()
    for source, columns in zip(model.problem.sources, model.columns, strict=True):
        if isinstance(source.signal, White | Spectrum):
            # Coherent loads can all act together.
            together = source.mixing.shape[1] if source.coherence else 1
            B[:, columns] *= np.sqrt(together * _white_bound(source.signal, rate))
        elif B[:, columns].any():
            return slowest
    P = stationary_covariance(system.A, B @ B.T)
    least = 1e-7 * np.where(model.drift_orders > 0, 0.0, variances())
    samples, ahead = 1, system.A
    while samples < slowest:
        later = system.C @ ahead
        if (np.sum(later @ P * later, axis=1) <= least).all():
            structure = model.poles[len(model.system.poles) :]
            return max(2 * samples, _decay(structure) if structure.size else 0)
        samples, ahead = 2 * samples, ahead @ ahead
    return slowest


def _decay(poles: ComplexArray) -> int:
    radius = max(np.abs(poles).max(initial=0.0), 0.5)
    return int(np.ceil(-10 / np.log(radius))) + len(poles)


def _white_bound(signal: White | Spectrum, sample_rate: float) -> float:
    """The variance of white noise that is nowhere weaker than a signal."""
    if isinstance(signal, White):
        return signal.std**2
    nodes = nodes_and_weights(signal.panels(sample_rate / 2))[0]
    return float(signal(nodes).max() * sample_rate / 2)


def pulse_errors(model: ErrorModel, samples: int, settling: Callable[[], int]) -> tuple[int, Array]:
    """See `ErrorAnalysis.pulse_errors`."""
    system, exact, rate = (
        model.system.stable,
        model.problem.plant_is_exact,
        model.problem.sample_rate,
    )
    rows, ahead = np.arange(len(system.C)), model.reach
    pulses = [
        (source.signal, np.array([columns.start]))
        for source, columns in zip(model.problem.sources, model.columns, strict=True)
        if isinstance(source.signal, Pulse)
        and source.signal.start * rate < samples + ahead
        and (not exact or system.D[:, :, columns].any() or system.B[:, :, columns].any())
    ]
    if not pulses:
        return 0, np.zeros((0, len(rows)))
    ringing = 0 if exact else EDGE_REACH
    first = int(min(pulse.start for pulse, _ in pulses) * rate) - ahead - 1 - ringing
    last = int(min(max(p.start + p.duration for p, _ in pulses) * rate, samples + ahead))
    length, fading, faded = 1 << (last - first + ringing + 2 * settling()).bit_length(), 1.0, model
    if length > (enough := 8 << (samples + ahead + ringing - first).bit_length()):
        # Only the record counts, so a window may end a slow decay. It is divided out again.
        length, fading = enough, 1e-12 ** (1 / enough)
        faded = model.faded(fading)
    # Half a bin's shift keeps the frequencies off a pole at 0 Hz, and off half the sample rate.
    steps = np.arange(length)[:, None]
    turn, cycles = np.exp(-1j * np.pi * steps / length), (np.arange(length // 2) + 0.5) / length

    def spectrum_of(history: Array) -> ComplexArray:
        return np.fft.fft(history * turn, axis=0)[: len(cycles)]

    def history_of(spectrum: ComplexArray) -> Array:
        return 2 * (np.fft.ifft(spectrum, length, axis=0) / turn).real

    hertz, window = cycles * rate, fading**steps
    errors = np.zeros((len(cycles), len(rows)), complex)
    for pulse, column in pulses:
        force = pulse((first + steps) / rate) * (first + steps <= last)
        if not exact:
            smooth = spectrum_of(force) * anti_alias_edge(cycles)[:, None]
            force = history_of(smooth)
            rest = history_of(model.remainder(hertz, column, rows)[:, :, 0] * smooth)
            errors += faded.less_estimate(spectrum_of(rest * window)[:, :, None], hertz, rows)[
                ..., 0
            ]
        errors += faded.discrete_response(hertz, column, rows)[:, :, 0] * spectrum_of(
            force * window
        )
    errors *= (1 - fading * np.exp(-2j * np.pi * cycles))[:, None] ** model.drift_orders
    return first, (history_of(errors) / window)[: None if fading == 1 else samples - first]
