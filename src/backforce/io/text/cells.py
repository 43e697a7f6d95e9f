"""What one cell of a text table holds: a number, a gap, a clock time or words."""

import math
import re
from datetime import date
from fractions import Fraction

from backforce.io.channels import Start

_WINDOWS_NANS = ("nan(ind)", "-nan(ind)", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind")
GAPS = frozenset({"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", *_WINDOWS_NANS})
_NUMBER = re.compile(r"[-+−]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][-+−]?\d+)?|[-+]?(?i:inf(?:inity)?)")
_GROUPED = re.compile(r"[-+−]?\d{1,3}(?:[., '\xa0\u202f]\d{3})+(?:[.,]\d*)?")
_SCIENTIFIC = re.compile(r"[-+−]?\d[.,]\d+[eEdD][-+−]?\d+")
_CLOCK = re.compile(
    r"(?:([^=:]*[\d.日]|\d+ days?|\d{4}:\d\d:\d\d)[ T_,:-]+)?(\d{1,2}):(\d\d):"
    r"(\d\d(?:[.,]\d+|[:_]\d{3})?) ?([AaPp][Mm])? ?(Z|[A-Z]{3,4}|[-+][\d:]+)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MINUTES = re.compile(r"\d\d?:\d\d[.,]\d+")  # As a spreadsheet shortens a stamp.
_DURATION = re.compile(r"([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?) ?(m?)s(?:ec)?")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS


def is_duration(cell: str) -> bool:
    """As in "0.005 sec"; "2s" is more likely a sensor's name."""
    return _DURATION.fullmatch(cell) is not None and not re.fullmatch(r"[1-9]\d*s", cell)


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _MINUTES.fullmatch(cell)) or is_duration(cell)


def is_value(cell: str) -> bool:
    """Whether the cell is meant as a number or a time, even if in a form that is refused."""
    return is_number(cell) or is_clock(cell) or _GROUPED.fullmatch(cell) is not None


def decimal_mark(cell: str) -> str:
    """The decimal mark for which this cell speaks; "" if it has none or would fit any file."""
    if _SCIENTIFIC.fullmatch(cell) or not (is_number(cell) or _GROUPED.fullmatch(cell)):
        return ""
    marks = re.findall("[.,]", cell)
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else ""


def may_be_thousands(cell: str) -> bool:
    return re.fullmatch(r"[-+−]?[1-9]\d{0,2},\d{3}", cell) is not None


def to_number(cell: str, decimal: str) -> float:
    """The value, NaN for a gap. ValueError says what is wrong with anything else.

    `decimal` is the file's mark, or "" if its first rows show none.
    """
    if is_gap(cell):
        return math.nan
    grouped = not is_number(cell)
    if grouped and not _GROUPED.fullmatch(cell):
        raise ValueError("is not a number; correct it")
    mark, own = decimal_mark(cell), decimal or ("." if may_be_thousands(cell) else "")
    if (mark and own and mark != own) or (not mark and grouped and re.search("[.,]", cell)):
        raise ValueError(
            f'does not fit the decimal mark "{own or "."}" of this file; save numbers with one '
            "kind of decimal mark and without thousands separators"
        )
    if grouped:
        cell = re.sub(rf"[^-+−\d{mark}]", "", cell)
    value = float(cell.replace(",", ".").replace("−", "-").lower().replace("d", "e"))
    if math.isinf(value):
        raise ValueError("is infinite; correct it")
    return value


def _time_of_day(match: re.Match[str]) -> tuple[int, str]:
    """The minute of the day, and the seconds within it."""
    _, hours, minutes, seconds, half, _ = match.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    return 60 * hour + int(minutes), seconds.replace(",", ".").replace(":", ".").replace("_", ".")


def _day(text: str) -> int | None:
    """Days since 1970. A wrong guess at 01/02/2024 moves a record by a month, which shows."""
    numbers = [int(digits) for digits in re.findall(r"\d+", text)]
    if re.fullmatch(r"\d{8}", text):
        numbers = [int(text[:4]), int(text[4:6]), int(text[6:])]
    named = [i for i, month in enumerate(_MONTHS, 1) if month in text.lower()]
    if named and len(numbers) == 2:
        numbers.insert(1, named[0])
    if len(numbers) != 3:
        return None
    a, b, c = numbers
    orders = [(c, a, b), (c, b, a)] if "/" in text and not named else [(c, b, a), (c, a, b)]
    for year, month, day in [(a, b, c)] if a > 31 else orders:
        try:
            return (date(year + 2000 * (year < 100), month, day) - date(1970, 1, 1)).days
        except (ValueError, OverflowError):
            continue
    return None


def instant(cell: str, *, minute_only: bool = False) -> Start | None:
    """When a stamp is: as a date or, if it has none, as seconds after midnight."""
    match = _CLOCK.fullmatch(cell)
    if match is None:
        return None
    minute, seconds = _time_of_day(match)
    if zone := re.fullmatch(r"([-+])(\d\d):?(\d\d)?", match[6] or ""):
        minute -= int(zone[1] + "1") * (60 * int(zone[2]) + int(zone[3] or 0))
    time, day = 60 * minute + Fraction(0 if minute_only else seconds), _day(match[1] or "")
    return Start(offset=float(time)) if day is None else Start(origin=86400 * day + time)


class Clock:
    """Seconds since the minute of the first of a series of stamps.

    Days are counted at midnight, so the order of day and month in a date never matters.
    """

    def __init__(self) -> None:
        self._origin: int | None = None
        self._date: str | None = None
        self._minute = 0
        self._hours = 0
        self._days = 0

    def __call__(self, cell: str) -> float:
        if match := _DURATION.fullmatch(cell):
            return float(match[1].replace(",", ".")) / (1000 if match[2] else 1)
        if _MINUTES.fullmatch(cell):
            minutes, seconds = cell.split(":")
            self._hours += int(minutes) < self._minute % 60 - 30
            self._minute = 60 * self._hours + int(minutes)
            return 60 * self._minute + float(seconds.replace(",", "."))
        match = _CLOCK.fullmatch(cell)
        if match is None:
            raise ValueError("is not a time stamp like those above it")
        day, (minute, seconds) = match[1], _time_of_day(match)
        if self._origin is None:
            self._origin = minute
        elif day != self._date or minute < self._minute - 720:
            self._days += 1
        self._date, self._minute = day, minute
        return 60 * (1440 * self._days + minute - self._origin) + float(seconds)
