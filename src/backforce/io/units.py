"""The units that instruments and solvers write, and their factors to SI.

A general library such as Pint reads them as a physicist would: g as a gram, gal as a gallon, mil as
an angle, and counts as a pure number. Here a word has the meanings that it has in a vibration
test, and the kind of quantity that is wanted chooses among them.
"""

import itertools
import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

from backforce.errors import InputError

STANDARD_GRAVITY = 9.80665
PLAIN = ("", "-", "--", "1", "si", "none", "unitless", "dimensionless", "n/a")
_LONGEST = 40


@dataclass(frozen=True)
class Unit:
    """`powers` are those of kg, m, s, rad, and of what no factor converts, such as volts."""

    factor: float
    powers: tuple[float, ...] = (0, 0, 0, 0, 0)

    def __mul__(self, other: "Unit") -> "Unit":
        powers = tuple(a + b for a, b in zip(self.powers, other.powers, strict=True))
        return Unit(self.factor * other.factor, powers)

    def __rmul__(self, factor: float) -> "Unit":
        return Unit(factor * self.factor, self.powers)

    def __pow__(self, power: float) -> "Unit":
        *mechanical, other = (power * each for each in self.powers)
        return Unit(self.factor**power, (*mechanical, abs(other)))  # mV/V is no strain.

    @property
    def is_mechanical(self) -> bool:
        return not self.powers[4]

    @property
    def si(self) -> str | None:
        """The SI unit of the same kind, if that kind has a name."""
        return next((si for si in KINDS if self.powers == _readings(si)[0].powers), None)

    @property
    def measures(self) -> str:
        return KINDS[self.si][0] if self.si else "another quantity"


# For each SI unit: what it measures, and other units to suggest.
KINDS = {
    "m": ("displacement", "mm", "um", "cm", "in", "ft", "mil"),
    "m/s": ("velocity", "mm/s", "cm/s", "in/s", "ft/s"),
    "m/s2": ("acceleration", "g", "mg", "mm/s2", "cm/s2", "gal", "in/s2", "ft/s2"),
    "m/m": ("strain", "microstrain", "mm/m", "%"),
    "N": ("force", "kN", "MN", "mN", "lbf", "kip", "kgf"),
    "N m": ("moment", "kN m", "MN m", "N mm", "lbf in", "kip ft"),
    "Pa": ("stress", "kPa", "MPa", "N/mm2", "psi", "ksi"),
    "rad": ("rotation", "mrad", "urad", "deg", "arcsec"),
    "rad/s": ("angular rate", "deg/s", "rpm"),
    "rad/s2": ("angular acceleration", "deg/s2"),
    "s": ("time", "ms", "us", "ns"),
    "Hz": ("frequency", "kHz", "rad/s"),
    "kg": ("mass", "t", "lb", "slug"),
    "N/m": ("stiffness", "kN/m", "N/mm", "lbf/in"),
    "N s/m": ("damping", "N s/mm"),
}

_ONE = Unit(1.0)
_KG, _M, _S, _RAD, _OTHER = (Unit(1.0, tuple(float(i == j) for j in range(5))) for i in range(5))
_G = STANDARD_GRAVITY * _M * _S**-2
_N, _INCH, _POUND = _KG * _M * _S**-2, 0.0254 * _M, 0.45359237 * _KG
_LBF, _PA, _FOOT = _POUND * _G, _N * _M**-2, 0.3048 * _M
_PREFIXES = {
    prefix: 10.0**power
    for power, names in {
        -9: "n nano", -6: "u micro", -3: "m milli", -2: "c centi", -1: "d deci",
        1: "da deca", 2: "h hecto", 3: "k kilo", 6: "M mega", 9: "G giga",
    }.items()
    for prefix in names.split()
}  # fmt: skip
_SPELLED = " ".join(prefix for prefix in _PREFIXES if len(prefix) > 2)
# Words, the prefixes that they take, and their meaning. Where a word recurs, the first is usual.
_WORDS = [
    ("m", "n u m c d k", _M),
    ("meter metre", _SPELLED, _M),
    ("micron", "", 1e-6 * _M),
    ("in inch inches", "u micro", _INCH),
    ("mil thou", "", 1e-3 * _INCH),
    ("ft foot feet", "", _FOOT),
    ("yd yard", "", 3 * _FOOT),
    ("s sec", "n u m micro milli", _S),
    ("second sekunde", _SPELLED, _S),
    ("min minute", "", 60 * _S),
    ("h hr hour", "", 3600 * _S),
    ("day", "", 86400 * _S),
    ("Hz hertz", "m k kilo", _S**-1),
    ("cyc cycle", "", _ONE),
    ("cps", "", _S**-1),
    ("cpm", "", (60 * _S) ** -1),
    ("ips", "", _INCH * _S**-1),
    ("g gn g's gs gee", "u m micro milli", _G),
    ("gal", "m", 0.01 * _M * _S**-2),
    ("N", "u m c da k M G", _N),
    ("newton", _SPELLED, _N),
    ("Nm", "m k M G", _N * _M),
    ("Nmm", "k", 1e-3 * _N * _M),
    ("Ncm", "k", 1e-2 * _N * _M),
    ("Ns", "k M", _N * _S),
    ("lbf lb lbs pound poundforce", "k", _LBF),
    ("ozf", "", 0.0625 * _LBF),
    ("kip", "", 1e3 * _LBF),
    ("kgf kp kilopond", "", _KG * _G),
    ("tf tonf", "", 1e3 * _KG * _G),
    ("dyn dyne", "", 1e-5 * _N),
    ("Pa", "h k M G", _PA),
    ("pascal", _SPELLED, _PA),
    ("bar", "m", 1e5 * _PA),
    ("psi", "k", _LBF * _INCH**-2),
    ("ksi", "", 1e3 * _LBF * _INCH**-2),
    ("psf", "", _LBF * _FOOT**-2),
    ("kg kilogramme", "", _KG),
    ("g gram", "k kilo", 1e-3 * _KG),
    ("t tonne Mg", "", 1e3 * _KG),
    ("kgm", "", _KG * _M),
    ("lb lbs lbm pound", "", _POUND),
    ("slug", "", _LBF * _S**2 * _FOOT**-1),
    ("slinch", "", _LBF * _S**2 * _INCH**-1),
    ("rad radian", "u m micro milli", _RAD),
    ("° deg degree", "m", math.pi / 180 * _RAD),
    ("arcmin", "", math.pi / 180 / 60 * _RAD),
    ("arcsec", "", math.pi / 180 / 3600 * _RAD),
    ("dps", "m", math.pi / 180 * _RAD * _S**-1),
    ("rpm", "", math.pi / 30 * _RAD * _S**-1),
    ("strain ε eps", "u m micro milli", _ONE),
    ("ue ppm", "", 1e-6 * _ONE),
    ("% percent pct", "", 0.01 * _ONE),
    ("‰", "", 1e-3 * _ONE),
    ("V volt", "u m milli micro", _OTHER),
    ("mA pC count LSB dB °C degC °F degF", "", _OTHER),
]
_REWRITINGS = [
    (r"μ", "u"),
    (r"\ufffd", "2"),
    (r"[−–]", "-"),
    (r"º", "°"),
    (r"\[", "("),
    (r"\]", ")"),
    (r"(?i)\b(micro|milli|kilo|mega|u)[- ](?=[a-z])", r"\1"),
    (r"(?i)\b(pound|lb)s?[-_ ]?f(orce)?\b", "lbf"),
    (r"(?i)[ _]per[ _]", "/"),
    (r"(?i) squared\b", "2"),
    (r"(?i)/time\b", "/s"),  # Abaqus names no unit of time.
    (r"/ss$", "/s2"),
    (r"(?i)%\W*(?:of )?(?:crit(?:ical)?|cr)\b\.?", "%"),
    (r"(?<=m)s(?=\^?\(?-[12])", " s"),
    (r"(?i)sqrt", "√"),
    (r"\*\*", "^"),
    (r"(?:[x×] ?)?\b10\^?\(?(-\d\d?)\)?", r"1e\1"),
    (r"\^?[({](-?)1[/⁄]2[)}]|\^(-?)1/2", r"^\1\g<2>0.5"),
    (r"\^[({](-?[\d.]+)[)}]", r"^\1"),
]
_FACTOR = re.compile(
    r" *(?P<joint>[/*·⋅.×_-]?) *(?P<root>√?) *(?:(?P<number>\d+\.?\d*(?:[eE][-+]?\d\d?)?)"
    r"|(?:(?P<word>[A-Za-z°%‰ε']+)|\((?P<group>(?:[^()]|\([^()]*\))+)\))"
    r"(?:\^?(?P<power>-?\d(?:\.5)?)(?!\d))?)"
)


@cache
def _meanings() -> tuple[dict[str, list[Unit]], dict[str, list[Unit]]]:
    """Of each word as it is spelled, and in lower case with or without a plural s."""
    exact: dict[str, list[Unit]] = {}
    loose: dict[str, list[Unit]] = {}
    for words, prefixes, unit in _WORDS:
        for word, prefix in itertools.product(words.split(), ["", *prefixes.split()]):
            meaning = _PREFIXES.get(prefix, 1.0) * unit
            exact.setdefault(prefix + word, []).append(meaning)
            for plural in ("", "s")[: 1 + (len(word) > 2)]:
                loose.setdefault((prefix + word + plural).lower(), []).append(meaning)
    return exact, loose


def _product(text: str) -> list[Unit]:
    """Every reading of a product of powers. All that follows a stroke divides."""
    exact, loose = _meanings()
    readings, position, sign = [_ONE], 0, 1
    while position < len(text):
        match = _FACTOR.match(text, position)
        if match is None or (not position and match["joint"]) or len(readings) > 16:
            return []
        if word := match["word"]:
            # Two letters of mixed case are meant as written: "mS" is no millisecond.
            sloppy = len(word) > 2 or word.isupper() or word.islower() or word in ("Kg", "Kn", "Lb")
            units = exact.get(word) or (loose.get(word.lower(), []) if sloppy else [])
        elif match["number"]:
            # A factor comes first, or is a power of ten: "N 2" is some channel's name.
            size = float(match["number"])
            units = [Unit(size)] if 1e-12 <= size <= 1e12 and (not position or size < 1) else []
        else:
            units = _product(match["group"].strip())
        sign = -1 if match["joint"] == "/" else sign
        power = sign * float(match["power"] or 1) / (2 if match["root"] else 1)
        readings = [reading * unit**power for reading in readings for unit in units]
        position = match.end()
    return readings


@lru_cache(maxsize=4096)
def _readings(text: str) -> list[Unit]:
    key = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    if len(key) > _LONGEST or not re.search(r"[A-DF-Za-df-z°%‰ε]|10\^?\(?[-−]", key):
        return []
    for pattern, replacement in _REWRITINGS:
        key = re.sub(pattern, replacement, key)
    try:
        return [Unit(float(f"{unit.factor:.15g}"), unit.powers) for unit in _product(key)]
    except (OverflowError, ZeroDivisionError):
        return []


def find_unit(text: str, like: str | None = None) -> Unit | None:
    """The unit that `text` spells, such as "g", "m/s²" or "kN-m"; None if it is unknown.

    Of several meanings, that of the same kind as the unit `like` is taken.
    """
    readings = _readings(text)
    wanted = _readings(like)[0].powers if like else None
    readings = [unit for unit in readings if unit.powers == wanted] or readings
    # "mn" may be a millinewton or a meganewton.
    rivals = {unit.factor for unit in readings if unit.powers == readings[0].powers}
    return readings[0] if len(rivals) == 1 else None


def conversion(text: str, si: str) -> float | None:
    """The factor from `text` to the unit `si`; None if it is unknown, or of another kind.

    Of a list such as "kN, m, s", the only one of the right kind counts.
    """
    if text.strip().lower() in PLAIN or text == si:
        return 1.0
    if len(members := re.split(r"\s*[,;]\s*", text)) > 1:
        factors = {conversion(member, si) for member in members if member.lower() not in PLAIN}
        factors.discard(None)
        return factors.pop() if len(factors) == 1 else None
    si = "m/m" if si == "1" else si
    unit, wanted = find_unit(text, si), find_unit(si)
    if unit is None or wanted is None:
        return None
    # Turns a minute may be a frequency, or the speed of a shaft that excites one.
    if si == "Hz" and unit.si == "rad/s" and "rpm" not in text.lower():
        return unit.factor / (2 * math.pi)
    return unit.factor / wanted.factor if unit.powers == wanted.powers else None


def factor_to(si: str, text: str, about: str, notes: list[str]) -> float:
    """A known unit is converted, one of another kind refused, and an unknown one noted."""
    if (factor := conversion(text, si)) is not None:
        return factor
    if (unit := find_unit(text)) and unit.is_mechanical:
        raise InputError(f"{about} is in {text}; convert it to {' or '.join(unit_names(si)[:3])}")
    notes.append(f"{about} is in {text}, which backforce cannot convert, and is taken as {si}")
    return 1.0


def is_si(text: str) -> bool:
    """Whether each unit in a list such as "N, m, kg" is known, and needs no conversion."""
    units = (find_unit(w) for w in re.split(r"\s*[,;]\s*", text) if w.lower() not in PLAIN)
    return all(unit and unit.is_mechanical and unit.factor == 1 for unit in units)


def is_unit(text: str) -> bool:
    """Whether a cell of a header is surely a unit, where "g2" or "N1" would be a name."""
    return bool(_readings(text)) and not re.fullmatch(r"\d.*|[A-Za-z]+[-_ ]?\d+", text)


def seconds_in(text: str) -> float | None:
    """The length of this unit of time; None for anything else."""
    unit = find_unit(text, "s")
    return unit.factor if unit and unit.si == "s" else None


def unit_names(si: str) -> list[str]:
    """Some units of the same kind as this one."""
    unit = find_unit(si)
    return [unit.si, *KINDS[unit.si][1:]] if unit and unit.si else [si]
