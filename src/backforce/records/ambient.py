"""The covariance of ambient loads from the response to them (Maes et al. 2013, Eqs. 18-20)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from backforce.arrays import Array, ComplexArray, Mask
from backforce.checks import number, pair, readings, table, whole
from backforce.errors import InputError, warn
from backforce.limits import require_memory
from backforce.models.ambient import Ambient, ambient_places
from backforce.models.geometry import Location
from backforce.models.problem import Problem, require_linear_problem
from backforce.models.systems import LinearSystem, covariance_root
from backforce.records.ambient_loads import AmbientLoads, ambient_warnings
from backforce.records.leakage import smeared_spectra
from backforce.records.welch import Segments
from backforce.series import Series, blocks, columns

_SHORTEST, _LONGEST, _MOST_VALUES = 16, 2**15, 2**22
_FIRST_LINE = 3  # Removing each segment's mean disturbs the lines below.
_HARMLESS, _SINGULAR = 10.0, 1e8  # Condition numbers.
_NEGLIGIBLE = 0.02
_LEAKAGE = 0.03  # Of a load's variance.
_BEYOND_THE_MODES = 1.25


@dataclass(frozen=True, eq=False)
class CrossSpectra:
    """The sum over `segments` of [frequency, sensor, sensor], scaled as Eq. 19."""

    total: ComplexArray
    segments: int
    skipped: int

    def __add__(self, other: "CrossSpectra") -> "CrossSpectra":
        return CrossSpectra(*(vars(self)[name] + value for name, value in vars(other).items()))


def segment_length(samples: int, sensors: int) -> int:
    """The power of two below a quarter of the record: long, so that resonances do not leak."""
    length = min(samples // 4, _LONGEST, 2 * _MOST_VALUES // sensors**2)
    return max(1 << max(length.bit_length() - 1, 0), _SHORTEST)


def cross_spectra(data: Series, segment: int) -> CrossSpectra:
    sensors, lines = data.shape[1], segment // 2 + 1
    require_memory(
        64 * lines * sensors**2, "the cross spectra", "choose a shorter segment", ranks=1
    )
    cutter = Segments(segment, segment // 4, sensors)
    total, used, skipped = np.zeros((lines, sensors, sensors), complex), 0, 0
    for block in blocks(data):
        for batch in cutter.transforms(readings(block)):
            whole = np.isfinite(batch[:, :, 0]).all(axis=0)
            by_line = batch[:, whole].transpose(2, 0, 1)
            total += by_line @ by_line.conj().transpose(0, 2, 1)
            used, skipped = used + int(whole.sum()), skipped + int((~whole).sum())
    return CrossSpectra(total, used, skipped)


def default_places(problem: Problem) -> Sequence[Location] | Literal["modes"]:
    """Those of the problem's ambient loads, if there are sensors and modes enough to tell them
    apart; else, as in the paper, a load at each sensor; else one on each mode."""
    modes = len(problem.structure.frequencies) or len(problem.sensors)
    most = min(modes, len(problem.sensors))
    if any(group.at == "modes" for group in problem.ambient) and modes == most:
        return "modes"
    groups = [group for group in problem.ambient if group.at != "modes"]
    loaded: list[Any] = [at for group in groups for at in group.places(problem.structure)]
    for places in (loaded, [sensor.at for sensor in problem.sensors]):
        if 0 < len(set(places)) <= most:
            return list(dict.fromkeys(places))
    return "modes"


def default_band(problem: Problem) -> tuple[float, float]:
    """A modal model says nothing of what happens far above its last mode."""
    top = _BEYOND_THE_MODES * problem.structure.frequencies.max(initial=0.0)
    return 0.0, min(top or np.inf, 0.4 * problem.sample_rate)


def _condition(H: ComplexArray) -> Array:
    """With each sensor and each load scaled to its typical size, so that no unit matters."""
    for axis in (2, 1):
        typical = np.median(np.linalg.norm(H, axis=axis, keepdims=True), axis=0)
        H = H / np.where(typical > 0, typical, 1.0)
    strengths = np.linalg.svd(H, compute_uv=False)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(strengths[:, 0] / strengths[:, -1], nan=np.inf, posinf=np.inf)


def _weights(variances: Array, amplified: Array, allowed: Mask) -> Array:
    """Of each line: the inverse of its scatter, which grows where the sensors' noise, `amplified`
    into each load, rivals that load. Lines that would add next to nothing get none."""
    total = amplified.sum(axis=1)
    quietest = allowed & (total <= np.quantile(total[allowed], 0.1))
    weights = quietest / total**2
    for _ in range(2):
        loads = np.average(variances, 0, weights)
        loads = np.maximum(loads, max(0.01 * loads.max(), 1e-6 * total[allowed].min()))
        weights = allowed / (1 + (amplified / loads).max(axis=1)) ** 2
    return weights * (weights >= _NEGLIGIBLE * np.quantile(weights[allowed], 0.99))


def _semidefinite(matrix: Array) -> tuple[Array, float]:
    """Without its negative eigenvalues, and their share of the trace."""
    levels, directions = np.linalg.eigh(matrix)
    if levels.max() <= 0:
        raise InputError(
            "the record holds no more than the sensors' noise; check each noise_std, scale and unit"
        )
    root = directions * np.sqrt(np.maximum(levels, 0.0))
    return root @ root.T, float(-levels[levels < 0].sum() / levels[levels > 0].sum())


def ambient_from_spectra(
    problem: Problem,
    spectra: CrossSpectra,
    segment: int,
    at: Sequence[Location] | Literal["modes"] | None = None,
    *,
    band: Sequence[float] | None = None,
    max_condition: float | None = None,
) -> AmbientLoads:
    """`identify_ambient`, from spectra that may be summed over several records."""
    at = default_places(problem) if at is None else at
    rate = problem.sample_rate
    model = replace(problem, forces=(), targets=(), ambient=[Ambient(at, std=1.0)]).model
    sensors, loads = model.J.shape
    fewer = "name fewer places in `at`"
    if loads > sensors:
        raise InputError(
            f"{sensors} sensors cannot identify {loads} loads; add sensors, or {fewer}"
        )
    if not spectra.segments:
        cause = "has a gap in every" if spectra.skipped else "is shorter than one"
        mend = "shorten `segment`" if segment > _SHORTEST else "use a longer record"
        raise InputError(f"the record {cause} segment of {segment} samples; {mend}")
    low, high = band or default_band(problem)
    frequencies = np.fft.rfftfreq(segment, 1 / rate)
    inside = (frequencies >= max(low, frequencies[_FIRST_LINE])) & (frequencies <= high)
    inside[-1] = False
    if not inside.any():
        raise InputError(
            f"no spectral line lies between {low:g} and {high:g} Hz, where lines are "
            f"{frequencies[1]:.3g} Hz apart; widen `band`, or use a longer record"
        )
    frequencies = frequencies[inside]
    system = LinearSystem(model.A, model.B[None], model.G, model.J[None], rate)
    H = np.nan_to_num(system.response(frequencies))
    condition = _condition(H)
    if condition.min() > _SINGULAR:
        raise InputError(
            f"the sensors cannot tell these {loads} loads apart at any frequency (the model has "
            f"{len(problem.structure.frequencies)} modes); {fewer}, and none at a support"
        )

    # Eq. 18 with the sensors in units of their noise, whose own part is then taken away.
    noise = np.array([sensor.filter_std(rate) for sensor in problem.sensors])
    inverse = np.linalg.pinv(H / noise[:, None])
    response = spectra.total[inside] / spectra.segments / np.outer(noise, noise) - np.eye(sensors)
    by_line = (inverse @ response @ inverse.conj().transpose(0, 2, 1)).real
    variances = np.diagonal(by_line, axis1=1, axis2=2)
    amplified = (np.abs(inverse) ** 2).sum(axis=2)
    allowed = condition <= (max_condition or _SINGULAR)
    if not allowed.any():
        raise InputError(
            f"no frequency has a condition number below {max_condition:g}; the least is "
            f"{condition.min():.3g}, so raise `max_condition`"
        )

    def mean_over(lines: Mask) -> tuple[Array, float, Array, float]:
        weights = _weights(variances, amplified, lines)
        limit = max_condition or max(float(np.median(condition[weights > 0])), _HARMLESS)
        weights *= condition <= limit
        weights /= weights.sum()
        return weights, limit, *_semidefinite(np.tensordot(weights, by_line, 1))

    weights, _, rough, _ = mean_over(allowed)
    rough = rough + 0.01 * np.diag(rough).max() * np.eye(loads)
    smeared = smeared_spectra(system.driven_by(covariance_root(rough)), segment)[inside]
    unmixing = inverse / noise
    leaked = ((unmixing @ smeared) * unmixing.conj()).sum(axis=2).real / np.diag(rough) - 1
    worst = np.abs(leaked).max(axis=1)
    tolerated = max(_LEAKAGE, float(np.quantile(worst[weights > 0], 0.1)))
    weights, limit, covariance, clipped = mean_over(allowed & (worst <= tolerated))
    bias = weights @ leaked * np.diag(covariance)
    # Segments overlap by three quarters, so about every fourth brings news.
    scatter = weights**2 @ (np.diag(covariance) + amplified) ** 2 / ((spectra.segments + 3) / 4)
    return AmbientLoads(
        at,
        covariance,
        np.sqrt(scatter + bias**2),
        frequencies,
        condition,
        variances,
        weights > 0,
        limit,
        clipped,
        spectra.segments,
        spectra.skipped,
    )


def _without_known_forces(problem: Problem, data: Series) -> Series:
    sensors = len(problem.sensors)
    if any(np.nan_to_num(block[:, sensors:]).any() for block in blocks(data)):
        raise InputError(
            "a known force acts in this record and would be taken for an ambient load: use a "
            "stretch without it, and give only the sensors' columns"
        )
    return columns(data, range(sensors))


def identify_ambient(
    problem: Problem,
    data: Series,
    at: Sequence[Location] | Literal["modes"] | None = None,
    *,
    segment: int | None = None,
    band: Sequence[float] | None = None,
    max_condition: float | None = None,
) -> AmbientLoads:
    """Find the white ambient loads that explain a record (Maes et al. 2013, Eqs. 18-20).

    At each frequency the loads' PSD is H⁺ (S − R) H⁺*, for the FRF matrix H and the sensors'
    cross spectra S and noise R. Its real part is averaged over frequency, with less weight where
    H⁺ amplifies the sensors' noise, and none where the window lets the resonances leak in. It
    warns if gaps spoil most of the record, or if the loads come out negative or only roughly
    known.

    Parameters
    ----------
    problem
        The structure and the sensors.
    data
        [sample, sensor] in SI units, recorded while no force acts. NaN is a gap.
    at
        The places of the loads, or "modes". By default those of the problem's ambient loads, if the
        sensors and modes can tell them apart; else a load at each sensor; else one on each mode.
    segment
        The samples in a segment of Welch's method; by default a power of two below a quarter of the
        record.
    band
        The lowest and the highest frequency, in Hz. By default up to 1.25 times the last mode's,
        and at most 0.4 of the sample rate.
    max_condition
        The largest condition number of H at a frequency that counts; by default the median, or 10
        if that is more.

    Returns
    -------
    AmbientLoads
        The covariance and its errors. Its `ambient` goes into a problem.
    """
    require_linear_problem(problem)
    data = table("the data", data)
    if problem.known_forces and data.shape[1] == len(problem.data):
        data = _without_known_forces(problem, data)
    if data.shape[1] != len(problem.sensors) or not problem.sensors:
        raise InputError(
            f"the data need a row a sample and a column for each of the {len(problem.sensors)} "
            f"sensors; found the shape {data.shape}"
        )
    chosen = segment is not None
    segment = segment_length(*data.shape) if segment is None else whole("the segment", segment)
    if segment < _SHORTEST:
        raise InputError(f"a segment needs at least {_SHORTEST} samples")
    at = None if at is None else ambient_places("`at`", at)
    band = None if band is None else pair("the band", band)
    max_condition = None if max_condition is None else number("max_condition", max_condition)
    if max_condition is not None and not max_condition >= 1:
        raise InputError(
            f"a condition number is at least 1: raise max_condition from {max_condition}"
        )
    spectra = cross_spectra(data, segment)
    loads = ambient_from_spectra(
        problem, spectra, segment, at, band=band, max_condition=max_condition
    )
    for text in ambient_warnings(loads, "segment", chosen=chosen):
        warn(text)
    return loads
