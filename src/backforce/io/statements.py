"""What a line of a header or a named value says of a channel: rate, start and missing mark.

Every format hands its metadata over as such lines, so that all know the same names.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from backforce.io.channels import Rate, Start, rate_of_step
from backforce.io.text.cells import instant
from backforce.io.units import seconds_in

_SAMPLING = r"(?:samp(?:le|les|ling|l)?|scan|output|data|acq(?:uisition)?|logging|record(?:ing)?)"
_RATE = (
    rf"f[ _]?s(?:amp(?:le|ling)?)?|{_SAMPLING}[ _.-]?(?:rate|freq(?:uency)?)|sr|srate|odr|sps"
    r"|samples[ _]?(?:per[ _]?|/)s(?:ec(?:ond)?)?|sampled at|(?:abtast|mess)(?:rate|frequenz)"
    r"|fréquence d.échantillonnage|frecuencia de muestreo|frequenza di campionamento"
)
_STEP = (
    rf"dt|delta[ _]?t|Δt|(?:time|t)[ _]?(?:step|interval|increment|delta)|(?:wf|x)[ _]?increment"
    rf"|{_SAMPLING}[ _.-]?(?:interval|period|step)|abtast(?:intervall|zeit)"
)
# These may also name something else, such as the frequency of a shaker.
_LOOSE_RATE = r"rate|freq(?:uency)?"
_LOOSE_STEP = r"interval|increment|step|ts|delta[ _]?x|dx|sampl(?:e|ing)[ _]?time"
_START = (
    r"t0|t[ _]?start|(?:wf[ _])?start(?:[ _]?(?:date[ _/]?)?time|[ _]?value|[ _]offset|zeit)?"
    r"|time[ _]of[ _]first[ _]sample"
)
_MISSING = (
    r"(?:missing|fill|no[ _]?data|invalid|bad|nan)(?:[ _]?(?:data[ _])?(?:values?|flag|code))?"
)
_HERTZ = r"k?(?:hz|hertz|s/s|sa/s|sps|samples?/s(?:ec)?)|1/s"
_SECONDS = r"(?:[muµμn]|milli|micro)?s(?:ec(?:ond)?s?)?"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d\d?)?"
_JOINT = r"[ :=,;\t\"']"


def _pattern(names: str, units: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?<![^\W_])(?P<name>{names})(?:[ _]*(?:in )?[\[(]?(?P<before>{units})[\])]?)?"
        rf"(?P<joint>{_JOINT}+)(?P<value>{_NUMBER})(?![\d.:/-]*\d)"
        rf"(?:{_JOINT}*[\[(]?(?P<after>{units})(?![\w/]))?(?P<rest>.*)",
        re.IGNORECASE,
    )


_RATE_LINE = _pattern(f"(?P<sure>{_RATE})|{_LOOSE_RATE}", _HERTZ)
_STEP_LINE = _pattern(f"(?P<sure>{_STEP})|{_LOOSE_STEP}", _SECONDS)
_START_LINE, _MISSING_LINE = _pattern(_START, _SECONDS), _pattern(_MISSING, "(?!)")
_DATE_LINE = re.compile(rf"\W*(?:{_START}){_JOINT}+(.*?){_JOINT}*", re.IGNORECASE)
_KEY = re.compile(
    rf"_?(?:{_RATE}|{_STEP}|{_LOOSE_RATE}|{_LOOSE_STEP}|{_START}|{_MISSING})"
    rf"(?:[ _]*[\[(]?(?:{_HERTZ}|{_SECONDS})[\])]?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Statement:
    """`source` says where it stands, as in "line 3"; `decimal` is the file's mark."""

    text: str
    source: str
    decimal: str = "."


@lru_cache(maxsize=2**14)
def is_key(name: str) -> bool:
    """Whether a variable of this name may hold a rate, a start or a missing mark."""
    return _KEY.fullmatch(name) is not None


def _found(pattern: re.Pattern[str], text: str) -> tuple[re.Match[str], bool] | None:
    """The key with its value, and whether it stands clear of other words."""
    match = pattern.search(text[:500])
    if match is None:
        return None
    before, rest = text[: match.start()], match["rest"]
    opens = re.search(r"(?:^|[,;|(\t:]|  )\W*$", before) or re.search("[:=]", match["joint"])
    closes = match["after"] or re.match(r"\W*$|\s*[,;|\t(]|\s+\S+ ?[:=]", rest)
    return (match, bool(opens)) if closes else None


def _is_first(match: re.Match[str]) -> bool:
    return not re.search(r"\w", match.string[: match.start()])


def rate_in(statement: Statement) -> Rate | None:
    """From a line such as "Sample rate: 400 Hz" or "NPTS= 2000, DT= .005 SEC"."""
    bare = re.match(rf"(?i)\W*{_NUMBER} ?k?Hz\b", statement.text)
    for pattern in (_RATE_LINE, _STEP_LINE):
        if not (found := _found(pattern, f"frequency {bare[0]}" if bare else statement.text)):
            continue
        match, clear = found
        value, unit = match["value"].rstrip(",."), (match["before"] or match["after"] or "").lower()
        if not (match["sure"] or _is_first(match)):
            continue  # "Filter frequency: 5 Hz"
        named = match["sure"] or (unit and not match["name"].lower().startswith("freq"))
        sure = bool(named and (clear or unit))
        written = Decimal(value.replace(",", "."))
        if pattern is _STEP_LINE:
            # A short number is taken as exact, and a long one as rounded.
            last = 10.0 ** int(written.as_tuple().exponent) * (len(written.as_tuple().digits) > 2)
            tick = seconds_in(unit) or 1.0
            step = float(written) * tick
            # A fraction of a second is no time of day, and no length of a test.
            sure |= clear and step < 0.5 and not re.match("(?i)d|step", match["name"])
            return rate_of_step(step, max(last * tick, 1e-7 * step), statement.source, sure)
        # "1,000" and "1.000" may be a thousand, unless that is the table's decimal mark.
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", value) and value[-4] != statement.decimal:
            written, sure = 1000 * written, False
        hz = float(written) * (1e3 if unit.startswith("k") else 1.0)
        return Rate(hz, 0.0, statement.source, sure) if hz > 0 else None
    return None


def stated_rates(statements: Iterable[Statement]) -> list[Rate]:
    """The sure ones first."""
    return sorted(filter(None, map(rate_in, statements)), key=lambda rate: not rate.sure)


def stated_start(statements: Iterable[Statement]) -> Start:
    """The first date, and the first offset in seconds, that these give to the first sample."""
    origin, offset = None, None
    for statement in statements:
        if (match := _DATE_LINE.fullmatch(statement.text[:200])) and (stamp := instant(match[1])):
            if stamp.origin is not None and origin is None:
                origin = stamp.origin
            elif stamp.origin is None and offset is None:
                offset = stamp.offset
        elif (found := _found(_START_LINE, statement.text)) and _is_first(found[0]):
            match = found[0]
            tick = seconds_in((match["before"] or match["after"] or "s").lower()) or 1.0
            seconds = float(match["value"].rstrip(",").replace(",", ".")) * tick
            if 1e9 < seconds < 4e9 and origin is None:
                origin = Fraction(seconds)
            elif offset is None:
                offset = seconds
    return Start(origin, offset)


def stated_marks(statements: Iterable[Statement]) -> tuple[float, ...]:
    """From lines such as "Missing value: -999". "Missing: 0" is more likely a count."""
    matches = (found[0] for each in statements if (found := _found(_MISSING_LINE, each.text)))
    values = ((m, float(m["value"].rstrip(",").replace(",", "."))) for m in matches)
    return tuple(
        value
        for match, value in values
        if value < 0 or re.search("(?i)value$|flag|code", match["name"])
    )
