"""A few round ticks in plain text. Matplotlib's own are slow on logarithmic axes, and need TeX."""

import math

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from backforce.notation import superscript


def set_ticks(axis: Axis, most: int) -> None:
    """Choose ticks for the axis's present limits, unless it has been given some."""
    axis.set_minor_locator(NullLocator())
    if isinstance(axis.get_major_locator(), FixedLocator | NullLocator):
        return
    limits = axis.axes.get_xlim() if axis is axis.axes.xaxis else axis.axes.get_ylim()
    low, high = sorted(limits)
    if axis.get_scale() == "log" and high > 8 * low:
        values, labels = _logarithmic(low, high, most)
    else:
        whole = getattr(axis.get_major_locator(), "_integer", False)
        values, labels = _linear(low, high, most, whole)
    axis.set_ticks(values, labels)


def _logarithmic(low: float, high: float, most: int) -> tuple[list[float], list[str]]:
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    stride = math.ceil(math.log10(high / low) / most)
    digits = (1, 2, 5) if 3 * math.log10(high / low) < most + 1 else (1,)
    ticks = [
        (digit, power)
        for power in range(first, min(last, 307) + 1)
        for digit in digits
        if power % stride == 0 and low <= digit * 10.0**power <= high
    ]
    plain = all(-3 <= power <= 4 for _, power in ticks)
    labels = [
        f"{digit * 10.0**power:g}"
        if plain
        else f"{f'{digit}×' if digit > 1 else ''}10{superscript(power)}"
        for digit, power in ticks
    ]
    return [digit * 10.0**power for digit, power in ticks], labels


def _linear(low: float, high: float, most: int, whole: bool) -> tuple[list[float], list[str]]:
    found = MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high)
    step = found[1] - found[0]
    values = [float(tick) for tick in found if low - 1e-9 * step <= tick <= high + 1e-9 * step]
    finest = math.floor(math.log10(step) + 1e-9)
    largest = math.floor(math.log10(max(np.abs(values).max(initial=0.0), step)) + 1e-9)
    power = 0 if -3 <= largest <= 4 else largest
    suffix = f"e{power}" if power else ""
    labels = [
        "0"
        if abs(value) < 1e-6 * step
        else f"{value / 10.0**power:.{max(power - finest, 0)}f}{suffix}".replace("-", "−")
        for value in values
    ]
    return values, labels
