"""Write docs/python-reference.md from the docstrings of the public interface."""

import dataclasses
import functools
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import backforce as bf

PAGE = Path(__file__).resolve().parents[1] / "docs" / "python-reference.md"
# Arguments that only the command passes.
PRIVATE_ARGUMENTS = {"self", "watch", "geometry"}
SUBJECTS = {
    "Studies and reports": ("verbs", "study", "report"),
    "Structures, loads and sensors": ("models",),
    "Estimators": ("estimators",),
    "Predicted errors": ("analysis",),
    "Monte Carlo": ("montecarlo",),
    "Placement and tuning": ("placement", "tuning", "search"),
    "Records and files": ("records", "io", "results"),
    "Nonlinear estimation": ("nonlinear",),
    "Ranks, errors and warnings": ("parallel", "errors"),
}
INTRODUCTION = """\
# Python reference

This page lists everything that `import backforce as bf` offers, and the types that those functions
return. [Python](python.md) shows them at work. All values are in SI units. The page is made from
the docstrings by `scripts/python_reference.py`, so edit those.
"""


def sections(thing: Any) -> dict[str, str]:
    """A NumPy-style docstring by its headings; the opening text has none."""
    opening, *rest = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "")
    return {"": opening, **dict(zip(rest[::2], rest[1::2], strict=True))}


def entries(section: str) -> Iterator[tuple[list[str], str]]:
    """The names and the description of each entry of a list of parameters or attributes."""
    for head, body in re.findall(r"(?m)^(\S.*)\n((?:(?: +.*)?\n)*)", section + "\n"):
        yield re.findall(r"\w+", head.partition(":")[0]), " ".join(body.split())


def parameters(thing: Any) -> list[inspect.Parameter]:
    """Those that a user passes: none for an error, or for a result that is only received."""
    if inspect.isclass(thing) and (issubclass(thing, Exception) or _is_result(thing)):
        return []
    found = inspect.signature(thing).parameters.values()
    return [each for each in found if each.name not in PRIVATE_ARGUMENTS]


def described(thing: Any) -> dict[str, str]:
    """The description of each parameter. A class may leave inherited ones to its base."""
    owners = reversed(thing.__mro__) if inspect.isclass(thing) else [thing]
    return {
        name: text
        for owner in owners
        for names, text in entries(sections(owner).get("Parameters", ""))
        for name in names
    }


def members(kind: Any) -> dict[str, Any]:
    """The public methods and properties of a class, but for those of a public base.

    A method is public if its docstring has sections. A property is if it belongs to a result, or
    if the docstring of its class names it.
    """
    found = {}
    for owner in reversed(kind.__mro__ if inspect.isclass(kind) else ()):
        if not _is_ours(owner) or (owner is not kind and owner.__name__ in bf.__all__):
            continue
        for name, member in vars(owner).items():
            if inspect.isfunction(member):
                listed = len(sections(member)) > 1
            else:
                listed = _is_property(member) and (_is_result(kind) or f"`{name}`" in kind.__doc__)
            if listed and member.__doc__ and not name.startswith("_"):
                found[name] = member
    return found


def public() -> dict[str, Any]:
    """The exported names, and the types with documented attributes that they hand out."""
    found = {name: getattr(bf, name) for name in bf.__all__ if callable(getattr(bf, name))}
    pending = list(found.values())
    while pending:
        for kind in _handed_out(pending.pop()):
            if kind.__name__ not in found and "Attributes" in sections(kind):
                found[kind.__name__] = kind
                pending.append(kind)
    return found


def _handed_out(thing: Any) -> Iterator[type]:
    routines = [each for each in (thing, *members(thing).values()) if inspect.isfunction(each)]
    notes = [each.__annotations__.get("return") for each in routines]
    if dataclasses.is_dataclass(thing) and _is_result(thing):
        notes += [each.type for each in dataclasses.fields(thing)]
    while notes:
        note = notes.pop()
        if isinstance(note, str):
            note = getattr(sys.modules[thing.__module__], note, None)
        notes.extend(getattr(note, "__args__", ()))
        if inspect.isclass(note) and _is_ours(note):
            yield note


def _is_ours(thing: Any) -> bool:
    return str(thing.__module__).startswith("backforce.")


def _is_result(kind: Any) -> bool:
    return "Attributes" in sections(kind) and not described(kind)


def _is_property(member: Any) -> bool:
    return isinstance(member, property | functools.cached_property)


def _call(name: str, thing: Any) -> str:
    bare = [each.replace(annotation=each.empty) for each in parameters(thing)]
    return name + str(inspect.Signature(bare))


def _prose(text: str) -> str:
    """Indented lines are equations or code, which Markdown needs set apart."""
    blocks = re.sub(r"(?m)(?:^ {2,}\S.*\n?)+", lambda lines: f"\n```text\n{lines[0]}```\n", text)
    return re.sub(r"\n{3,}", "\n\n", blocks).strip().replace("::\n", ":\n")


def _table(heading: str, rows: list[tuple[str, str]]) -> Iterator[str]:
    if rows:
        lines = [f"| {names} | {text.replace('|', '&#124;')} |" for names, text in rows]
        yield "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines])


def _description(thing: Any) -> Iterator[str]:
    parts, texts = sections(thing), described(thing)
    yield _prose(parts.pop("").rstrip() + "\n")
    grouped: dict[str, list[str]] = {}
    for each in parameters(thing):
        grouped.setdefault(texts.get(each.name, ""), []).append(f"`{each.name}`")
    yield from _table("Parameter", [(", ".join(names), text) for text, names in grouped.items()])
    attributes = entries(parts.pop("Attributes", ""))
    yield from _table("Attribute", [(f"`{'`, `'.join(names)}`", t) for names, t in attributes])
    for heading, text in parts.items():
        if heading != "Parameters":
            typed = re.sub(r"(?m)^(\S.*)\n(?= )", r"`\1`:", text)
            yield f"**{heading}** {' '.join(typed.split())}"


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    if name in bf.__all__ and (parameters(thing) or inspect.isfunction(thing)):
        yield f"`bf.{_call(name, thing)}`"
    yield from _description(thing)
    for key, member in members(thing).items():
        if _is_property(member):
            yield f"**`.{key}`** {' '.join(member.__doc__.split())}"
        else:
            yield f"**`.{_call(key, member)}`**"
            yield from _description(member)


def page() -> str:
    subject_of = {package: title for title, packages in SUBJECTS.items() for package in packages}
    chapters: dict[str, dict[str, Any]] = {title: {} for title in SUBJECTS}
    for name, thing in sorted(public().items(), key=lambda item: (item[0][0].isupper(), item[0])):
        chapters[subject_of[thing.__module__.split(".")[1]]][name] = thing
    blocks = [INTRODUCTION.strip()]
    for title, things in chapters.items():
        blocks += [f"## {title}", " · ".join(f"`{name}`" for name in things)]
        blocks += [block for item in things.items() for block in _entry(*item)]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
