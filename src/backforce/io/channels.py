"""What every record format is reduced to: named channels that can be read in blocks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from backforce.arrays import Array
from backforce.checks import whole
from backforce.errors import InputError
from backforce.names import listing, matching, suggestion
from backforce.series import Series

FIRST_ROWS = 50


@dataclass(frozen=True)
class Rate:
    """A sample rate in Hz, and the relative doubt that the rounding in the file leaves.

    It is not `sure` if what states it may also mean something else.
    """

    hz: float
    doubt: float
    source: str
    sure: bool = True

    def mismatch(self, other: "Rate") -> float:
        return max(abs(self.hz / other.hz - 1) - self.doubt - other.doubt, 0.0)

    @property
    def roundest(self) -> float:
        """1024 for a step of 0.000977 s: the likeliest rate among those that the file allows."""
        low, high = math.ceil(self.hz * (1 - self.doubt)), math.floor(self.hz * (1 + self.doubt))
        if abs(self.hz - round(self.hz)) < 1e-9 * self.hz:
            return float(round(self.hz))
        if not 0 <= high - low < 100_000:
            return self.hz
        return float(max(range(low, high + 1), key=lambda hz: math.gcd(hz, 2**30 * 5**9)))


def rate_of_step(step: float, rounding: float, source: str, sure: bool = True) -> Rate | None:
    return Rate(1 / step, rounding / step, source, sure) if 1e-15 < step < 1e15 else None


@dataclass(frozen=True)
class Start:
    """The first sample lies `offset` seconds after `origin`, which counts seconds since 1970.

    Either is None where the file is silent. `doubt` is their rounding, in seconds.
    """

    origin: Fraction | None = None
    offset: float | None = None
    doubt: float = 0.0


@dataclass(frozen=True)
class RecordChannel:
    """`samples` is None until a text file has been read; `flaw` says why it cannot be used.

    A channel that `is_clock` holds seconds after its own `start.origin`. `times` are the seconds
    of a channel that has an axis to itself. `missing` are the values that mark a lost sample.
    """

    name: str
    unit: str = ""
    aliases: tuple[str, ...] = ()
    samples: int | None = None
    rate: Rate | None = None
    is_clock: bool = False
    flaw: str = ""
    start: Start = Start()
    missing: tuple[float, ...] = ()
    times: Series | None = None
    table: str = ""  # The sheet, group or matrix in which it lies, as in "run/2".


@dataclass(frozen=True)
class Contents:
    """`read` takes channels of one length by number from 0; `incomplete` says what is amiss.

    `read` may add to `notes`, and to `doubts`, which matter only if no time column settles them.
    `first_rows` is a quicker way than `read` to the first samples of one channel.
    """

    channels: Sequence[RecordChannel]
    read: Callable[[Sequence[int]], Series]
    notes: Sequence[str] = ()
    incomplete: str = ""
    doubts: list[str] = field(default_factory=list)
    first_rows: Callable[[int], Array] | None = None

    def beginning(self, index: int) -> Array:
        if self.first_rows is not None:
            return self.first_rows(index)
        return self.read([index])[:FIRST_ROWS][:, 0].astype(float)


def find_channel(path: Path, channels: Sequence[RecordChannel], wanted: str | int) -> int:
    """A channel by its name, by another name that the file gives it, or by number from 1."""
    names = [channel.name for channel in channels]
    if not isinstance(wanted, str):
        wanted = whole("a channel that is not named", wanted, None)
        if not 1 <= wanted <= len(names):
            raise InputError(f"{path} has no channel {wanted}, only {len(names)}: {listing(names)}")
        found = [wanted - 1]
    else:
        found = matching(wanted, names) or [
            i for i, channel in enumerate(channels) if matching(wanted, channel.aliases)
        ]
    if not found:
        unread = "".join(f'. "{c.name}" {c.flaw}' for c in channels if c.samples == 0)[:400]
        raise InputError(
            f'{path} has no channel "{wanted}"{suggestion(str(wanted), names)}; its channels are '
            f"{listing(names)}. Give one of these, or its number from 1, as `column` or "
            f"`reference`{unread}"
        )
    if len(found) > 1:
        numbers = ", ".join(f'{i + 1} ("{names[i]}")' for i in found[:12])
        raise InputError(f'{path}: "{wanted}" may be channel {numbers}; give its number instead')
    if flaw := channels[found[0]].flaw:
        raise InputError(f'{path}: channel "{names[found[0]]}" {flaw}')
    return found[0]
