"""The units that instruments write, and their factors to SI."""

import math
import re
import unicodedata
from dataclasses import dataclass

STANDARD_GRAVITY = 9.80665
_POUND_FORCE = 0.45359237 * STANDARD_GRAVITY
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_FACTORS = {
    "displacement": _LENGTHS | {"micron": 1e-6, "mil": 2.54e-5, "inch": 0.0254, "rad": 1.0},
    "velocity": {f"{name}/s": size for name, size in _LENGTHS.items()} | {"ips": 0.0254},
    "acceleration": {f"{name}/s2": size for name, size in _LENGTHS.items()}
    | {"g": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1e3, "ug": STANDARD_GRAVITY / 1e6}
    | {"gal": 1e-2, "gn": STANDARD_GRAVITY, "g's": STANDARD_GRAVITY},
    "strain": {"strain": 1.0, "m/m": 1.0, "millistrain": 1e-3, "mm/m": 1e-3}
    | dict.fromkeys(("microstrain", "ustrain", "ue", "uε", "um/m"), 1e-6),
    "force": {"N": 1.0, "newton": 1.0, "daN": 10.0, "kN": 1e3, "MN": 1e6, "mN": 1e-3}
    | dict.fromkeys(("lbf", "lb", "pound"), _POUND_FORCE)
    | {"kip": 1e3 * _POUND_FORCE, "kgf": STANDARD_GRAVITY},
    "time": dict.fromkeys(("s", "sec", "second"), 1.0)
    | dict.fromkeys(("ms", "msec", "millisecond"), 1e-3)
    | dict.fromkeys(("us", "usec", "microsecond"), 1e-6)
    | {"ns": 1e-9, "min": 60.0, "minute": 60.0, "h": 3600.0, "hour": 3600.0},
    "mass": {"kg": 1.0},
    "ratio": {"%": 0.01, "percent": 0.01, "pct": 0.01},
    "frequency": {"Hz": 1.0, "kHz": 1e3, "rad/s": 0.5 / math.pi},
    "voltage": {"V": 1.0, "volt": 1.0, "mV": 1e-3},
}
_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\)|(?<=\S) (?:in|/) (\S+))")

_TIME = re.compile(
    r"(?:(?:elapsed|relative|rel)[ _.]*)?(?:t|times?|time[ _]?stamp|date[ _/]?time|seconds|sec"
    r"|x_value|zeit|temps|tiempo|tempo|tijd|tid|čas|czas|время)(?:[ _/]+(\w+))?"
)


@dataclass(frozen=True)
class Unit:
    measures: str
    factor: float


def find_unit(text: str) -> Unit | None:
    """The unit that `text` spells, such as "g", "m/s²", "[mm]" or "µm/m"; None if unknown."""
    key = re.sub(r"[\s^*·()\[\]]", "", unicodedata.normalize("NFKC", text))
    for old, new in (("μ", "u"), ("\ufffd", "2"), ("/sec", "/s"), ("/s/s", "/s2"), ("s-2", "/s2")):
        key = key.replace(old, new)
    units = [(name, Unit(kind, f)) for kind, names in _FACTORS.items() for name, f in names.items()]
    for found in (
        {unit for name, unit in units if name == key},
        {unit for name, unit in units if name.lower() == key.lower()},
        {unit for name, unit in units if len(name) > 1 and f"{name}s".lower() == key.lower()},
    ):
        if len(found) == 1:
            return found.pop()
    return None


def unit_names(measures: str) -> list[str]:
    return list(_FACTORS.get(measures, ()))


def split_unit(title: str) -> tuple[str, str]:
    """("acc", "g") from "acc [g]" and, if the unit is known, "acc (g)", "acc in g" or "acc / g"."""
    match = _BRACKETED.fullmatch(title)
    if match and match[2] is not None:
        return match[1], match[2]
    if match and find_unit(unit := match[3] or match[4] or ""):
        return match[1], unit
    return title, ""


def time_unit(title: str) -> str | None:
    """The unit, perhaps "", in the title of a time column such as "Time/ms"; None for others."""
    match = _TIME.fullmatch(split_unit(title)[0].casefold().strip())
    if match is None:
        return None
    unit = find_unit(match[1] or "s")
    return match[1] or "" if unit and unit.measures == "time" else None
