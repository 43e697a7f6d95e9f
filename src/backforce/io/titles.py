"""What a column's title says besides its name: its unit, and whether it is the time."""

import re

from backforce.io.units import PLAIN, conversion, is_unit, seconds_in

_ENDING = re.compile(
    r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|(?<=\S) (?:in|/) (\S+))"
)
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_INSIDE = re.compile(r"\[([^\[\]]+)\]|\(([^()]+)\)|\{([^{}]+)\}|<([^<>]+)>")
_TIME_WORDS = "time|zeit|temps|tiempo|tempo|tijd|tid|čas|czas|время"
_TIME = re.compile(
    r"(?:(?:elapsed|relative|rel)[ _.]*)?(?:t|times|time[ _]?stamp|date[ _/]?time|seconds|sec"
    rf"|x_value|{_TIME_WORDS})(?:[ _/]+(\w+))?"
)
_TIME_WORD = re.compile(
    rf"\w*(?:time(?![tn])|zeit)\w*|{_TIME_WORDS}|t|ts|tt|tout|tvec|date"
    r"|epoch|utc|clock|elapsed|secs?|seconds|millis|micros|nanos|时间|時間|시간"
)


def split_unit(title: str) -> tuple[str, str]:
    """("acc", "g") from "acc [g]", "acc (g)", "acc in g" or "acc / g".

    What stands in brackets within the title, or is unknown, stays a part of the name.
    """
    match = _ENDING.fullmatch(title.translate(_WIDE_BRACKETS))
    if match and match[2] is not None and not _known_inside(match[1]):
        return match[1], match[2]
    ending = (match[3] or match[4] or "").strip() if match else ""
    if match and ending and (is_unit(ending) or ending.lower() in PLAIN[:3]):
        return match[1], ending
    if inside := _known_inside(title):
        return title, inside
    # An unknown word in brackets may be a unit, where a number or an axis is not.
    unknown = (
        match and match[1] and match[3] and not re.fullmatch(r"(?i)[-+]?(\d+|r?[xyz])", ending)
    )
    return title, ending if unknown else ""


def _known_inside(title: str) -> str:
    texts = ("".join(groups).strip() for groups in _INSIDE.findall(title))
    return next(filter(is_unit, texts), "")


def unit_in_ending(name: str, si: str) -> str:
    """The "g" of "acc_g" or the "mm/s" of "v_mm_s_2", which may also be a part of the name."""
    for stem in (name, re.sub(r"[_ .](?:\d+|[xyzXYZ])$", "", name)):
        for mark in re.finditer(r"[_/, .]", stem):
            ending = stem[mark.end() :].strip().replace("_per_", "/")
            for text in (ending, ending.replace("_", "/"), ending.replace("ps", "/s")):
                if text.lower() not in PLAIN and conversion(text, si) is not None:
                    return text
    return ""


def words_of(name: str) -> list[str]:
    """["sample", "time", "fine"] of "SampleTimeFine", and ["t", "2"] of "t2"."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_time_word(word: str) -> bool:
    return _TIME_WORD.fullmatch(word) is not None


def time_unit(title: str) -> str | None:
    """The unit, perhaps "", in the title of a time column such as "Time/ms"; None for others."""
    match = _TIME.fullmatch(split_unit(title)[0].casefold().strip())
    return match[1] or "" if match and seconds_in(match[1] or "s") else None
