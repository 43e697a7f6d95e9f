"""The sample rate that a file states: above a text table, or in a scalar beside its arrays."""

import math
import re
from decimal import Decimal
from itertools import islice

import numpy as np

from backforce.io.array_files import StoredArray
from backforce.io.channels import Rate, rate_of_step
from backforce.io.text.cells import is_number
from backforce.io.text.rows import rows
from backforce.io.text.sniffing import Layout
from backforce.io.units import find_unit
from backforce.names import folded

_RATE = r"(?:fs|(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)|abtast(?:rate|frequenz))"
_STEP = r"(?:dt|delta[ _]?t|time[ _]?step|sampl(?:e|ing)[ _]?(?:interval|period))"
_VALUE = r"[ :=,;\t\"]+(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?)[ ,;\t\"]*"
_RATE_LINE, _STEP_LINE = (
    re.compile(rf"\W*{name}(?:[ _]*[\[(]?({unit})[\])]?)?{_VALUE}\W?({unit})?\W*", re.IGNORECASE)
    for name, unit in ((_RATE, "k?(?:hz|s/s|sps)"), (_STEP, "[muµ]?s(?:ec)?"))
)
_RATE_NAME, _STEP_NAME = re.compile(f"{_RATE}(?:_hz)?"), re.compile(f"{_STEP}(?:_s)?")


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
