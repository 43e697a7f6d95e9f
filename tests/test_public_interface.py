"""What was released keeps working: Python names and arguments, commands, options and study keys.

`python tests/test_public_interface.py` adds what is new to public_interface.txt.
"""

import inspect
import re
from pathlib import Path

from support import REPOSITORY, backforce

import backforce as bf
from backforce.study.catalogue import catalogue
from backforce.verb_table import VERBS

RELEASED = Path(__file__).with_name("public_interface.txt")
# Users receive these and never construct them.
RESULTS = {
    "DesignModel",
    "Diagnosis",
    "ErrorAnalysis",
    "Estimates",
    "LinearEstimator",
    "Placement",
    "Tuning",
    "Verification",
}
# Wiring that only the command uses.
PRIVATE_ARGUMENTS = {"watch", "geometry"}


def arguments(name):
    """Those that can go by position, then `*` and those that cannot; a required one ends in `!`."""
    thing = getattr(bf, name)
    is_error = isinstance(thing, type) and issubclass(thing, Exception)
    if name in RESULTS or is_error or not callable(thing):
        return []
    words = []
    for each in inspect.signature(thing).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if each.name not in PRIVATE_ARGUMENTS:
            words.append(each.name + "!" * (each.default is each.empty))
    return words


def interface():
    found = {f"python {name}": arguments(name) for name in bf.__all__}
    for verb in (*VERBS, "report", "example", "doctor"):
        found[f"command {verb}"] = [
            "*",
            *sorted(set(re.findall(r"--[\w-]+", backforce(verb, "--help").out))),
        ]
    for home in catalogue():
        for choice in home.choices or ("",):
            table = found.setdefault(f"study {home.table or '(top)'} {choice}".strip(), ["*"])
            table += [home.key] * (home.key not in table)
    return found


def keeps(old, new):
    """Whether every call that was valid with the arguments `old` still is with `new`."""
    before, now = ([word.rstrip("!") for word in words] for words in (old, new))
    by_position = before[: before.index("*")] if "*" in before else before
    required = {word for word in new if word.endswith("!")}
    return (
        now[: len(by_position)] == by_position and {*before} <= {*now, "*"} and required <= {*old}
    )


def released():
    lines = (line.partition(":") for line in RELEASED.read_text().splitlines())
    return {name: words.split() for name, _, words in lines}


def test_all_that_was_released_still_works():
    today = interface()
    assert [
        name for name, old in released().items() if name not in today or not keeps(old, today[name])
    ] == []


def test_a_break_is_noticed():
    old = ["a!", "b", "*", "c"]
    assert keeps(old, ["a", "b", "d", "*", "e", "c"])
    broken = ["b", "a!", "*", "c"], ["a!", "b"], ["a!", "b!", "*", "c"], ["a!", "*", "b", "c"]
    assert not any(keeps(old, new) for new in broken)


def test_all_that_is_public_is_recorded_and_documented():
    assert interface() == released(), "run python tests/test_public_interface.py"
    manual = "".join(page.read_text("utf-8") for page in REPOSITORY.glob("docs/*.md"))
    assert [name for name in bf.__all__ if not re.search(rf"(`|bf\.){name}\b", manual)] == []


if __name__ == "__main__":
    test_all_that_was_released_still_works()
    RELEASED.write_text(
        "".join(f"{name}: {' '.join(words)}".strip() + "\n" for name, words in interface().items())
    )
