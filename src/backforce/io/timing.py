"""The sample rate that a time column shows, and whether rates agree."""

from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Rate
from backforce.series import Series

_BLOCK = 2**16
_JITTER = 0.02
_UNNOTICED, _TOLERATED = 1e-4, 1e-3
_IGNORE = "or say time = false in [record] to use the study's sample_rate whatever the file says"


def _rounding(times: Array, step: float) -> float:
    """The unit to which these times were rounded, where that is fine enough to hide no gap."""
    largest = np.abs(times).max()
    single = np.array_equal(times.astype(np.float32), times)
    floor = float(np.spacing(np.float32(largest) if single else largest))
    floor = floor if floor < 0.45 * step else 0.0
    # With a fixed number of digits the last decade is the coarsest, so it decides.
    late = times[np.abs(times) >= 10 ** np.floor(np.log10(largest or 1.0))]
    unit = 10 ** np.floor(np.log10(0.45 * step))
    while unit > 1e-6 * step:
        if np.allclose(late / unit, np.round(late / unit), rtol=0, atol=1e-3):
            return max(unit, floor)
        unit /= 10
    return floor


def rate_of_times(path: Path, name: str, column: Series, seconds: float) -> Rate:
    """The rate of evenly spaced times, of which one unit lasts `seconds`."""
    count = column.shape[0]
    first, last = column[:1][0, 0], column[count - 1 :][0, 0]
    mean_step = (last - first) / (count - 1)

    def refusal(sample: int, what: str) -> InputError:
        return InputError(
            f'{path}: the time column "{name}" is uneven at sample {sample + 1}: {what}. The '
            f"filter needs even steps: resample the record, write NaN for lost samples, {_IGNORE}"
        )

    rounding, drift = 0.0, None
    for start in range(0, count - 1, _BLOCK):
        times = column[start : start + _BLOCK + 1][:, 0]
        for i in np.flatnonzero(np.isnan(times))[:1]:
            raise refusal(start + i, "the time is missing")
        steps = np.diff(times)
        for i in np.flatnonzero(steps <= 0)[:1]:
            raise refusal(start + i + 1, f"{times[i + 1]:.10g} follows {times[i]:.10g}")
        usual = float(np.median(steps))
        rounding = _rounding(times, usual)
        for i in np.flatnonzero(np.abs(steps - usual) > rounding + _JITTER * usual)[:1]:
            raise refusal(start + i + 1, f"a step of {steps[i]:.6g} among steps of {usual:.6g}")
        offsets = np.abs(times - first - mean_step * (start + np.arange(len(times))))
        if drift is None and offsets.max() > rounding + 0.5 * usual:
            drift = start + int(offsets.argmax())
    if drift is not None:
        raise refusal(drift, "the rate changes along the record")
    # Times that were rounded differ in their steps; exact ones leave no doubt.
    doubt = min(rounding, float(np.ptp(steps))) / (last - first)
    return Rate(float(1 / (mean_step * seconds)), float(doubt), f'the time column "{name}"')


def compare(path: Path, one: Rate, other: Rate, mend: str) -> list[str]:
    """Refuse rates more than 0.1 % apart, and remark on those more than 0.01 % apart."""
    message = (
        f"{path}: {one.source} gives {one.roundest:.8g} Hz, but {other.source} gives "
        f"{other.roundest:.8g} Hz"
    )
    mismatch = one.mismatch(other)
    if mismatch > _TOLERATED:
        raise InputError(f"{message}; {mend}, {_IGNORE}")
    return [message] if mismatch > _UNNOTICED else []
