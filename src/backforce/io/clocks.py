"""Which columns hold the time, which of them a channel belongs to, and in what unit they count."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import takewhile

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Contents, Rate, RecordChannel, Start
from backforce.io.timing import TOLERATED
from backforce.io.titles import is_time_word, time_unit, words_of
from backforce.io.units import PLAIN, find_unit, seconds_in

_DAY = 86400.0
TICKS = {
    1.0: "seconds",
    1e-3: "milliseconds",
    1e-6: "microseconds",
    1e-9: "nanoseconds",
    1e-4: "steps of 100 µs",
    1e-7: "steps of 100 ns",
    _DAY: "days",
}
# The days that spreadsheets, MATLAB and astronomers count at the start of 1970.
_SERIAL_DAYS = (25569.0, 719529.0, 2440587.5)
_LIKELY_HZ = 1000.0
_PANDAS_INDEX = "__index_level_0__"  # The last column of a Parquet file.


def _leaf(channel: RecordChannel) -> str:
    name = channel.name.removeprefix(f"{channel.table}/")
    return name if time_unit(name) is not None else name.rpartition("/")[2]


def _stated_unit(channel: RecordChannel) -> str:
    """From its header, or from a name such as "time_ms" or "ElapsedMilliseconds"."""
    if channel.unit.lower() not in PLAIN:
        return channel.unit
    *_, last = ["", *words_of(_leaf(channel))]
    last = {"millis": "ms", "micros": "us", "nanos": "ns"}.get(last, last)
    return last if last != "h" and seconds_in(last) else ""


def is_time(channel: RecordChannel) -> bool:
    """Whether its name or its stamps leave no doubt."""
    if channel.is_clock:
        return True
    if time_unit(_leaf(channel)) is None:
        return False
    # "T [°C]" is a temperature.
    unit = channel.unit if channel.unit.lower() not in PLAIN else ""
    return bool(not unit or seconds_in(unit) or not (find_unit(unit) or channel.name == "T"))


def _may_be_time(channel: RecordChannel) -> bool:
    if channel.flaw or (find_unit(channel.unit) and not seconds_in(channel.unit)):
        return False
    names = (_leaf(channel), *(alias for alias in channel.aliases if "/" not in alias))
    named = any(is_time_word(word) for name in names[:3] for word in words_of(name))
    return named or seconds_in(_stated_unit(channel)) is not None


def _rises(values: Array) -> bool:
    """As times do, in steps of about one size, where a slow temperature does not."""
    steps = np.diff(values[~np.isnan(values)])
    return bool(steps.size and (steps >= 0).all() and (steps > 0).mean() > 0.3)


def _marks(channel: RecordChannel) -> list[str]:
    """The words that tie a time column to a channel: the "a" of "time_a"."""
    words = words_of(_leaf(channel))
    return [word for word in words if not is_time_word(word) and not seconds_in(word)]


def _family(channel: RecordChannel) -> str:
    """The same for "Time", "Time.1" and "Time 2 - fast rate"."""
    return re.sub(r"[\W\d_]", "", _leaf(channel).partition(" - ")[0].casefold())


class Clocks:
    """The time columns of a file."""

    def __init__(self, contents: Contents) -> None:
        self._channels = contents.channels
        self._contents = contents
        self.beginning = cache(self._beginning)

    def _beginning(self, index: int) -> Array:
        try:
            return self._contents.beginning(index)
        except InputError:
            return np.empty(0)  # It is reported if the column is ever used.

    def holds_time(self, index: int) -> bool:
        channel = self._channels[index]
        return is_time(channel) or (_may_be_time(channel) and _rises(self.beginning(index)))

    def of(self, chosen: Sequence[int]) -> tuple[list[int | None], list[str]]:
        """The time column of each chosen channel, and why any that was found is of no use."""
        channels = self._channels
        named = [
            i
            for i, channel in enumerate(channels)
            if i not in chosen and (is_time(channel) or _may_be_time(channel))
        ]
        found = [self._nearest(index, named) for index in chosen]
        if any(
            clock is None and not channels[i].rate for clock, i in zip(found, chosen, strict=True)
        ):
            for channel in (channels[i] for i in named if i not in found and is_time(channels[i])):
                flaw = channel.flaw or "differs in length"
                return found, [f'"{channel.name}" {flaw}, so it cannot check the rate']
        return found, []

    def _nearest(self, index: int, named: Sequence[int]) -> int | None:
        channels, own = self._channels, self._channels[index]
        words = Counter(words_of(_leaf(own)))

        def shared_groups(i: int) -> int:
            pairs = zip(own.table.split("/"), channels[i].table.split("/"), strict=False)
            return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

        def rank(i: int) -> tuple[int, int, bool, bool, bool]:
            marks = _marks(channels[i])
            tied = len(marks) if Counter(marks) <= words else 0
            # Counted seconds are finer than a wall clock's stamps.
            vague = channels[i].name == "T" or not is_time(channels[i])
            return -shared_groups(i), -tied, vague, channels[i].is_clock, channels[i].name == "T"

        usable = [i for i in named if not channels[i].flaw and channels[i].samples == own.samples]
        best = next((i for i in sorted(usable, key=rank) if self.holds_time(i)), None)
        if best is None:
            return None
        # A channel with a rate of its own needs no clock from another's group.
        if own.rate and not f"{own.table}/".startswith(f"{channels[best].table}/".lstrip("/")):
            return None
        twins = [
            i
            for i in usable
            if (_family(channels[i]), channels[i].table)
            == (_family(channels[best]), channels[best].table)
            and self.holds_time(i)
        ]
        before = [i for i in twins if i < index]
        # "Time 2" may be the clock of "a2", or that of the columns after it.
        if rank(best)[1] and not (
            own.samples is None and "".join(_marks(channels[best])).isdigit()
        ):
            return best
        if twins[-1] == len(channels) - 1 and twins[0] > 0:
            return next(i for i in twins if i > index)
        return before[-1] if before else twins[0]

    def unnamed_rate(self, chosen: Sequence[int]) -> Rate | None:
        """That of a first column which has no telling name, but rises in even fractions."""
        own = self._channels[chosen[0]]
        where = own.table, own.name.rpartition(":")[0]
        places = ((c.table, c.name.rpartition(":")[0]) for c in self._channels)
        first = next(i for i, place in enumerate(places) if place == where)
        names = [channel.name for channel in self._channels]
        first = names.index(_PANDAS_INDEX) if _PANDAS_INDEX in names else first
        channel = self._channels[first]
        if first in chosen or channel.flaw or channel.samples != own.samples or channel.unit:
            return None
        steps = np.diff(self.beginning(first))
        if len(steps) < 9 or not 0 < (step := steps.mean()) < 0.9 or np.ptp(steps) > 0.4 * step:
            return None
        doubt = float(np.ptp(steps) / steps.sum())
        return Rate(1 / step, doubt, f'the column "{channel.name}", if it is the time,', False)


def tick(channel: RecordChannel, times: Array, likely_hz: float | None) -> tuple[float, bool]:
    """The seconds in a unit of a column that begins with these times, and whether it is a guess."""
    if channel.is_clock:
        return 1.0, False
    if stated := seconds_in(_stated_unit(channel)):
        return stated, False
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not step > 0:
        return 1.0, False

    def distance(seconds: float) -> float:
        return abs(math.log(step * seconds * (likely_hz or _LIKELY_HZ)))

    # A count since 1970, or a spreadsheet's date, shows its unit by its size.
    for seconds in (1.0, 1e-3, 1e-6, 1e-9):
        if 1e9 < times[0] * seconds < 4e9 and (is_time(channel) or distance(seconds) < 3):
            return seconds, False
    if _serial_day(times[0]) is not None and distance(_DAY) < distance(1.0):
        return _DAY, False
    fitting = [s for s in TICKS if likely_hz and distance(s) < TOLERATED + 2 / len(times)]
    if fitting:
        return fitting[0], fitting[0] != 1 and is_time(channel)
    if not is_time(channel) and step >= 1:
        return (nearest := min((1.0, 1e-3, 1e-6, 1e-9), key=distance)), nearest != 1
    return 1.0, False


def _serial_day(days: float) -> float | None:
    return next((days - zero for zero in _SERIAL_DAYS if 0 < days - zero < 47_000), None)


def start_of(channel: RecordChannel, first: float, seconds: float, doubt: float) -> Start:
    """When a time column begins, whose first value is `first` units of `seconds`."""
    stated = channel.start
    if channel.is_clock and stated.origin is not None:
        return Start(stated.origin + Fraction(first), None, doubt)
    if channel.is_clock:
        return Start(None, (stated.offset or 0.0) + first, doubt)
    doubt = max(doubt, 2 * seconds * float(np.spacing(abs(first))))
    if seconds == _DAY and (days := _serial_day(first)) is not None:
        return Start(Fraction(days) * 86400, None, doubt)
    if 1e9 < first * seconds < 4e9:
        return Start(Fraction(first) * Fraction(str(seconds)), None, doubt)
    return Start(None, first * seconds, doubt)
