"""How numbers, units and tables are written for people."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

# Text, a number, or None where there is no value.
Cell = Any

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FIGURE = re.compile(r"[-+]?[\d.]+ %|-?\d+(\.\d+|(\.\d+)?e[-+]\d+)|drifts")


def number(value: float | None, digits: int = 4) -> str:
    """Such as 0.05181, 1.016e-09 or 102,400,000; a dash where there is no value."""
    if value is None or math.isnan(value):
        return "-"
    if math.isinf(value):
        return "unbounded"
    if isinstance(value, Integral):
        return f"{value:,}"
    if value == 0:
        return "0"
    if 10 ** (digits - 1) <= abs(value) < 1e6:
        return f"{value:.0f}"
    if abs(value) < 1e-3:
        return f"{value:.{digits - 1}e}"
    return f"{value:#.{digits}g}".rstrip(".")


def rounded_count(count: float | None) -> str:
    """Such as 783,000 or 10.9 million."""
    if count is None or not math.isfinite(count):
        return "-"
    count = float(f"{count:.3g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if count >= size:
            return f"{count / size:,g} {word}"
    return f"{count:,g}"


def percent(fraction: float | None, decimals: int = 1, *, signed: bool = False) -> str:
    if fraction is None or not math.isfinite(fraction):
        return "-"
    return f"{100 * fraction:{'+z' if signed else 'z'}.{decimals}f} %"


def fine_percent(fraction: float | None) -> str:
    """A percentage with two decimals, or more if it would otherwise read as zero."""
    size = fraction if fraction and math.isfinite(fraction) else 1.0
    return percent(fraction, min(max(-1 - math.floor(math.log10(abs(size))), 2), 8))


def cell_text(cell: Cell) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return number(cell) if cell is None or isinstance(cell, Real) else str(cell)  # type: ignore[arg-type]


def numeric_columns(rows: Sequence[Sequence[Cell]], count: int) -> list[bool]:
    """Which columns hold numbers or percentages, and so are set on the right."""
    return [
        any(
            (isinstance(row[column], Real) and not isinstance(row[column], bool))
            or re.fullmatch(_FIGURE, str(row[column]))
            for row in rows
        )
        or all(str(row[column]).isdecimal() for row in rows)
        for column in range(count)
    ]


def superscript(exponent: int | str) -> str:
    return str(exponent).translate(_SUPERSCRIPTS)


def unit_text(unit: str) -> str:
    """A unit with its powers raised, as in m/s²."""
    unit = re.sub(r"(\w+)\^0\.5", r"√\1", unit)
    return re.sub(r"\^(-?\d+)(?![.\d])", lambda power: superscript(power[1]), unit)


def squared(unit: str) -> str:
    """The unit of a variance: "N²" or "(m/s²)²"."""
    return "1" if unit in ("", "1") else f"{_grouped(unit)}²"


def ratio(numerator: str, denominator: str) -> str:
    """The unit of a transfer function: "N/(m/s²)"."""
    return "1" if numerator == denominator else f"{_grouped(numerator)}/{_grouped(denominator)}"


def with_unit(label: str, unit: str) -> str:
    """An axis label or a column heading: "Force (N)"."""
    return label if unit in ("", "1") else f"{label} ({unit_text(unit)})"


def _grouped(unit: str) -> str:
    return unit if unit.isalnum() else f"({unit_text(unit)})"


def columns(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> list[str]:
    """Aligned lines, with numbers to four significant digits and on the right.

    A heading may have several lines.
    """
    body = list(rows)
    numeric = numeric_columns(body, len(header))
    depth = max((heading.count("\n") for heading in header), default=0)
    headings = [("\n" * (depth - each.count("\n")) + each).split("\n") for each in header]
    texts = [*zip(*headings, strict=True), *([cell_text(cell) for cell in row] for row in body)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return [
        "  ".join(
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in texts
    ]
