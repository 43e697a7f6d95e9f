"""What every record format is reduced to: named channels that can be read in blocks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from backforce.checks import whole
from backforce.errors import InputError
from backforce.names import listing, matching, suggestion
from backforce.series import Series


@dataclass(frozen=True)
class Rate:
    """A sample rate in Hz, and the relative doubt that the rounding in the file leaves."""

    hz: float
    doubt: float
    source: str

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


def rate_of_step(step: float, rounding: float, source: str) -> Rate | None:
    return Rate(1 / step, rounding / step, source) if 0 < step < math.inf else None


@dataclass(frozen=True)
class RecordChannel:
    """`samples` is None until a text file has been read; `flaw` says why it cannot be used."""

    name: str
    unit: str = ""
    aliases: tuple[str, ...] = ()
    samples: int | None = None
    rate: Rate | None = None
    is_clock: bool = False
    flaw: str = ""


@dataclass(frozen=True)
class Contents:
    """`read` takes channel numbers from 0; `incomplete` says what is amiss with its timing.

    `read` may add to `notes`, and to `doubts`, which matter only if no time column settles them.
    """

    channels: Sequence[RecordChannel]
    read: Callable[[Sequence[int]], Series]
    notes: Sequence[str] = ()
    incomplete: str = ""
    doubts: list[str] = field(default_factory=list)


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
        raise InputError(
            f'{path} has no channel "{wanted}"{suggestion(str(wanted), names)}; its channels are '
            f"{listing(names)}. Give one of these, or its number from 1, as `column` or `reference`"
        )
    if len(found) > 1:
        numbers = ", ".join(f'{i + 1} ("{names[i]}")' for i in found[:12])
        raise InputError(f'{path}: "{wanted}" may be channel {numbers}; give its number instead')
    if flaw := channels[found[0]].flaw:
        raise InputError(f'{path}: channel "{names[found[0]]}" {flaw}')
    return found[0]
