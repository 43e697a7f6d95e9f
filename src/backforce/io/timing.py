"""The sample rate that a file states or that its time column shows, and whether rates agree."""

import math
import re
from decimal import Decimal
from itertools import islice
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.array_files import StoredArray
from backforce.io.channels import Rate, rate_of_step
from backforce.io.text.cells import is_number
from backforce.io.text.rows import rows
from backforce.io.text.sniffing import Layout
from backforce.io.units import find_unit
from backforce.names import folded
from backforce.series import Series

_BLOCK = 2**16
_JITTER = 0.02
_FINE = 0.45  # Of a step.
_UNNOTICED, _TOLERATED = 1e-4, 1e-3
_IGNORE = "or say time = false in [record] to use the study's sample_rate whatever the file says"
_RATE = r"(?:fs|(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)|abtast(?:rate|frequenz))"
_STEP = r"(?:dt|delta[ _]?t|time[ _]?step|sampl(?:e|ing)[ _]?(?:interval|period))"
_VALUE = r"[ :=,;\t\"]+(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?)[ ,;\t\"]*"
_RATE_LINE, _STEP_LINE = (
    re.compile(rf"\W*{name}(?:[ _]*[\[(]?({unit})[\])]?)?{_VALUE}\W?({unit})?\W*", re.IGNORECASE)
    for name, unit in ((_RATE, "k?(?:hz|s/s|sps)"), (_STEP, "[muµ]?s(?:ec)?"))
)
_RATE_NAME, _STEP_NAME = re.compile(f"{_RATE}(?:_hz)?"), re.compile(f"{_STEP}(?:_s)?")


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


def rate_of_times(path: Path, name: str, column: Series, seconds: float, notes: list[str]) -> Rate:
    """The rate of evenly spaced times, of which one unit lasts `seconds`."""
    count = column.shape[0]
    first, last = column[:1][0, 0], column[count - 1 :][0, 0]
    mean_step = (last - first) / (count - 1)

    def refusal(sample: int, what: str) -> InputError:
        return InputError(
            f'{path}: the time column "{name}" is uneven at sample {sample + 1}: {what}. The '
            f"filter needs even steps: resample the record, write NaN for lost samples, {_IGNORE}"
        )

    rounding, coarse, drift = 0.0, 0.0, None
    for start in range(0, count - 1, _BLOCK):
        times = column[start : start + _BLOCK + 1][:, 0]
        for i in np.flatnonzero(np.isnan(times))[:1]:
            raise refusal(start + i, "the time is missing")
        steps, coarse = np.diff(times), max(coarse, _coarse_rounding(times, mean_step))
        for i in np.flatnonzero(steps < 0 if coarse else steps <= 0)[:1]:
            raise refusal(start + i + 1, f"{times[i + 1]:.10g} follows {times[i]:.10g}")
        usual = mean_step if coarse else float(np.median(steps))
        rounding = coarse or _rounding(times, usual)
        for i in np.flatnonzero(np.abs(steps - usual) > rounding + _JITTER * usual)[:1]:
            raise refusal(start + i + 1, f"a step of {steps[i]:.6g} among steps of {usual:.6g}")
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
    doubt = (coarse or min(rounding, float(np.ptp(steps)))) / (last - first)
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


def _of_line(line: str, decimal: str, source: str) -> Rate | None:
    if match := _RATE_LINE.fullmatch(line):
        # "1,000" and "1.000" may be a thousand, unless that is the table's decimal mark.
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", match[2]) and match[2][-4] != decimal:
            return None
        kilo = (match[1] or match[3] or "").lower().startswith("k")
        hz = float(match[2].replace(",", ".")) * (1e3 if kilo else 1.0)
        return Rate(hz, 0.0, source) if hz > 0 else None
    if (match := _STEP_LINE.fullmatch(line)) and (unit := find_unit(match[1] or match[3] or "s")):
        written = Decimal(match[2].replace(",", "."))
        # A short number is taken as exact, and a long one as rounded.
        last = 10.0 ** int(written.as_tuple().exponent) * (len(written.as_tuple().digits) > 2)
        return rate_of_step(float(written) * unit.factor, last * unit.factor, source)
    return None


def text_rate(layout: Layout) -> Rate | None:
    """From a line such as "Sample rate: 400 Hz" or "dt = 2.5 ms", or a constant column "Fs"."""
    for number, line in enumerate(layout.lines_above, 1):
        if rate := _of_line(line, layout.decimal, f"line {number}"):
            return rate
    for i, column in enumerate(layout.columns):
        if _RATE_NAME.fullmatch(folded(column.name)) and is_number(column.example):
            cells = {row[i] for _, row in islice(rows(layout), 20)}
            stated, source = f"fs [{column.unit or 'Hz'}] {column.example}", f'"{column.name}"'
            if cells <= {column.example, ""}:
                return _of_line(stated, layout.decimal or ".", f"the column {source}")
    return None


def _of_scalar(name: str, item: StoredArray) -> Rate | None:
    leaf = folded(name.rpartition("/")[2])
    is_step = _STEP_NAME.fullmatch(leaf)
    if not (is_step or _RATE_NAME.fullmatch(leaf)) or math.prod(item.data.shape) != 1:
        return None
    if item.is_text:
        return _of_line(f"{leaf} {item.words()[0]}", ".", f'"{name}"')
    if item.data.dtype.kind not in "fiu":
        return None
    value = float(np.ravel(item.data[...])[0])
    step = value if is_step or value <= 0 else 1 / value
    return rate_of_step(step, 1e-7 * step, f'"{name}"')


def variable_rates(variables: dict[str, StoredArray]) -> tuple[dict[str, Rate], str]:
    """By group ("" is the top), from the scalars `fs`, `sample_rate` or `dt`; and any conflict."""
    rates: dict[str, Rate] = {}
    conflict = ""
    for name, item in variables.items():
        if rate := _of_scalar(name, item):
            other = rates.setdefault(name.rpartition("/")[0], rate)
            if rate.mismatch(other) > 1e-3:
                conflict = (
                    f"contradicts itself: {other.source} gives {other.roundest:.8g} Hz, but "
                    f"{rate.source} gives {rate.roundest:.8g} Hz"
                )
    return rates, conflict
