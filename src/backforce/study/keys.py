"""Dotted keys into a study's document, as `--set` and sweeps use them.

An entry of a list is chosen by its name or its number from 1, `sensor.d4.at` or `sensor[2].at`;
`*` means every entry, and the only entry of a list needs no choice.
"""

import re
import tomllib
from typing import Any

from backforce.errors import InputError
from backforce.study.catalogue import homes_of
from backforce.study.schema.base import nearest
from backforce.study.schema.sweep import flattened

_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|\[([^\]]*)\]|([^.\[\]"']+))\s*\.?""")
_MOST_PARTS = 16
_LISTS = ("force", "ambient", "sensor", "target", "parameter")


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"--set {text}: write KEY=VALUE, such as --set verify.realisations=64")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        # The shell strips quotes, so a bare word is text.
        if value.strip()[0] in "[{\"'":
            raise InputError(
                f"--set {text}: the value is not TOML; quote the whole, as in "
                """--set 'force.p.prior={ type = "white", std = 100 }'"""
            ) from None
        parsed = _bare(value.strip())
    return key.strip(), parsed


def _bare(word: str) -> Any:
    """What job scripts print for numbers and truth values is not always TOML: .5, 5., True."""
    if re.fullmatch(r"[-+]?(\d+\.\d*|\.\d+)([eE][-+]?\d+)?", word):
        return float(word)
    if re.fullmatch(r"\d+(\.\d+)?(\s*,\s*\d[\d.eE+-]*)+", word):
        raise InputError(f"--set: write {word} with a decimal point, or as the list [{word}]")
    return {"true": True, "false": False}.get(word.lower(), word)


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a key in place; None removes it."""
    matches = list(_PART.finditer(key))
    if "".join(match[0] for match in matches) != key or not 0 < len(matches) <= _MOST_PARTS:
        raise InputError(f"cannot read the key {key}: write it as table.key")
    table, *rest = (match[match.lastindex or 0].strip() for match in matches)
    if rest and table in _LISTS and not document.get(table) and value is not None:
        raise InputError(
            f"cannot set {key}: the study has no [[{table}]]; add one to the file, or set the "
            f"whole list, as in {table}=[{{ ... }}]"
        )
    if table == "sweep" and rest[:1] == ["values"] and len(rest) > 1:
        _assign_swept(document, key.partition("values")[2].strip('. "'), value)
    else:
        _assign(document, [table, *rest], value, key)


def _assign_swept(document: dict[str, Any], key: str, values: Any) -> None:
    """A swept key is the same whether the file has it dotted, quoted or as nested tables."""
    _assign(document, ["sweep", "values", key], values, key)
    swept = document["sweep"]["values"]
    document["sweep"]["values"] = {**flattened(swept), key: values}


def _assign(node: Any, parts: list[str], value: Any, key: str) -> None:
    if isinstance(node, list):
        places, parts = _entries(node, parts, key)
    elif isinstance(node, dict):
        places, parts = [parts[0]], parts[1:]
    else:
        raise InputError(f"cannot set {key}: {node!r} is a value, not a table")
    for place in reversed(places):
        missing = isinstance(node, dict) and place not in node
        if value is None and missing:
            continue
        if parts:
            if missing:
                node[place] = {}
            _assign(node[place], parts, value, key)
        elif value is None:
            del node[place]
        else:
            node[place] = value


def _is_key(word: str, rest: list[str]) -> bool:
    """Whether the only entry's name, such as "at", stands here for one of its keys."""
    return not rest and bool(homes_of(word))


def _entries(entries: list[Any], parts: list[str], key: str) -> tuple[list[Any], list[str]]:
    choice, rest = parts[0], parts[1:]
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if choice == "*":
        return list(range(len(entries))), rest
    if choice in names and (len(entries) > 1 or not _is_key(choice, rest)):
        return [names.index(choice)], rest
    if choice.isdecimal():
        if len(choice) > 9 or not 1 <= int(choice) <= len(entries):
            raise InputError(f"cannot set {key}: entries are counted from 1 to {len(entries)}")
        return [int(choice) - 1], rest
    if len(entries) == 1 and isinstance(entries[0], dict) and (not rest or homes_of(choice)):
        return [0], parts
    choices = [str(name or number) for number, name in enumerate(names, 1)]
    raise InputError(
        f"cannot set {key}: name one entry of the list, or * for all; {nearest(choice, choices)}"
    )
