"""The sample rate that a time column shows, and whether rates agree."""

from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Rate
from backforce.series import Series

_BLOCK = 2**16
_JITTER = 0.02
_FINE = 0.45  # Of a step.
_UNNOTICED, TOLERATED = 1e-4, 1e-3
_IGNORE = "or say time = false in [record] to use the study's sample_rate whatever the file says"


class UnevenTimes(InputError):
    """Times that rise, but not in equal steps: resampling can mend them."""


def _late(times: Array) -> Array:
    """With a fixed number of digits the last decade is the coarsest, so it decides."""
    return times[np.abs(times) >= 10 ** np.floor(np.log10(np.abs(times).max() or 1.0))]


def _grid(times: Array, coarsest: float, finest: float) -> float:
    """The largest power of ten between these limits of which all times are multiples, or 0."""
    unit, late = 10 ** np.floor(np.log10(coarsest)), _late(times)
    while unit > finest:
        if np.allclose(late / unit, np.round(late / unit), rtol=0, atol=1e-3):
            return float(unit)
        unit /= 10
    return 0.0


def _rounding(times: Array, step: float) -> float:
    """The unit to which these times were rounded, where that is fine enough to hide no gap."""
    largest = np.abs(times).max()
    single = np.array_equal(times.astype(np.float32), times)
    floor = float(np.spacing(np.float32(largest) if single else largest))
    return max(_grid(times, _FINE * step, 1e-6 * step), floor if floor < _FINE * step else 0.0)


def _coarse_rounding(times: Array, step: float) -> float:
    """The unit of stamps that are too coarse to show each step, as in 1 ms at 512 Hz; else 0.

    Such rounding makes many steps odd, where a lost sample makes one.
    """
    steps = np.diff(_late(times))
    if not (step > 0 and steps.size and np.ptp(times) > 10 * step):
        return 0.0
    odd = np.abs(steps - np.median(steps)) > _FINE * step
    if odd.sum() < 10 or (odd.mean() < _JITTER and np.median(steps) > 0):
        return 0.0
    return _grid(times, float(np.ptp(times)) / 10, _FINE * step)


def rate_of_times(
    path: Path, name: str, column: Series, seconds: float, notes: list[str]
) -> tuple[Rate, float]:
    """The rate of evenly spaced times, of which one unit lasts `seconds`, and their rounding."""
    count = column.shape[0]
    first, last = column[:1][0, 0], column[count - 1 :][0, 0]
    mean_step = (last - first) / (count - 1)

    def refusal(sample: int, what: str, rising: bool = True) -> InputError:
        mend = "set record.resample = true" if rising else "mend the times"
        return (UnevenTimes if rising else InputError)(
            f'{path}: the time column "{name}" is uneven at sample {sample + 1}: {what}. The '
            f"filter needs even steps: {mend}, write NaN for lost samples, {_IGNORE}"
        )

    rounding, coarse, scatter, drift = 0.0, 0.0, 0.0, None
    for start in range(0, count - 1, _BLOCK):
        times = column[start : start + _BLOCK + 1][:, 0]
        for i in np.flatnonzero(np.isnan(times))[:1]:
            raise refusal(start + i, "the time is missing", rising=False)
        steps, coarse = np.diff(times), max(coarse, _coarse_rounding(times, mean_step))
        for i in np.flatnonzero(steps < 0 if coarse else steps <= 0)[:1]:
            raise refusal(start + i + 1, f"{times[i + 1]:.10g} follows {times[i]:.10g}", False)
        usual = mean_step if coarse else float(np.median(steps))
        rounding = coarse or _rounding(times, usual)
        for i in np.flatnonzero(np.abs(steps - usual) > rounding + _JITTER * usual)[:1]:
            raise refusal(start + i + 1, f"a step of {steps[i]:.6g} among steps of {usual:.6g}")
        scatter = max(scatter, float(np.ptp(steps)))
        offsets = np.abs(times - first - mean_step * (start + np.arange(len(times))))
        # The last time, which sets the mean step, may be rounded more coarsely than these.
        if offsets.max() > max(rounding + 0.5 * usual, drift[0] if drift else 0.0):
            drift = offsets.max(), start + int(offsets.argmax())
    if drift and drift[0] > coarse:
        raise refusal(drift[1], "the rate changes along the record")
    if coarse:
        notes.append(
            f'{path}: "{name}" is rounded to {coarse * seconds:g} s, too coarse to show a lost '
            "sample; the samples are taken as evenly spaced"
        )
    # Times that were rounded differ in their steps; exact ones leave no doubt.
    doubt = coarse or scatter
    source = f'the time column "{name}"'
    return Rate(float(1 / (mean_step * seconds)), doubt / (last - first), source), doubt * seconds


def compare(path: Path, one: Rate, other: Rate, mend: str) -> list[str]:
    """Refuse rates more than 0.1 % apart, and remark on those more than 0.01 % apart."""
    message = (
        f"{path}: {one.source} gives {one.roundest:.8g} Hz, but {other.source} gives "
        f"{other.roundest:.8g} Hz"
    )
    mismatch = one.mismatch(other)
    if mismatch > TOLERATED and one.sure and other.sure:
        raise InputError(f"{message}; {mend}, {_IGNORE}")
    if not (one.sure and other.sure):
        return [f"{message}; check the rate, {_IGNORE}"] if mismatch > TOLERATED else []
    return [message] if mismatch > _UNNOTICED else []
