"""Pydantic's account of a wrong study, retold by key and with the mend."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import tomli_w
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from backforce.study.catalogue import Home, catalogue, homes_of
from backforce.study.schema.base import closest, nearest

_MOST_TOLD = 8
_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "model_attributes_type": "a table",
}
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
}
# The nearest spelling of these would be another method altogether.
_ALSO_KNOWN_AS = {"ukf": "unscented-jis", "ekf": "egdf", "gdf": "jis", "kf": "kalman"}
_FILE = "expected a file name"


def explain(error: ValidationError, document: dict[str, Any]) -> list[str]:
    """One line a wrong key. Of the forms that a key may take, the nearest miss is told."""
    by_key: dict[str, list[ErrorDetails]] = defaultdict(list)
    for details in _likeliest_tables(_without_idle_weights(error.errors(), document), document):
        for key in _keys(details, document):
            by_key[key].append(details)
    enclosing = {key[: part.start()] for key in by_key for part in re.finditer(r"[.\[]", key)}
    # [truth] inherits the mistakes of [structure].
    inherited = {re.sub("^structure", "truth", key) for key in by_key if key[:9] == "structure"}
    keys = [key for key in by_key if key not in enclosing and key not in inherited]
    lines = [f"{key[:200]}: {_message(key, by_key[key])}".lstrip(": ") for key in keys[:_MOST_TOLD]]
    return lines + [f"and {len(keys) - _MOST_TOLD} more mistakes"] * (len(keys) > _MOST_TOLD)


def _without_idle_weights(errors: list[ErrorDetails], document: Any) -> list[ErrorDetails]:
    """That a value is no weighted sum is news only if it is a table, and nothing else wants one."""
    others = {_place(e, document) for e in errors if e["type"] not in (*_EXPECTED, "not_weights")}
    return [
        e
        for e in errors
        if e["type"] != "not_weights"
        or (
            isinstance(e["input"], dict)
            and not any(f"{key}.".startswith(f"{_place(e, document)}.") for key in others)
        )
    ]


def _likeliest_tables(errors: list[ErrorDetails], document: Any) -> list[ErrorDetails]:
    """Where a key takes tables of several kinds, keep those that know most of the keys given."""
    strangers: dict[str, dict[tuple[int | str, ...], int]] = defaultdict(dict)
    for details in errors:
        if details["type"] == "unknown_key":
            strangers[_place(details, document)][details["loc"]] = len(details["ctx"]["keys"])
    rivals = set()
    for place, counts in strangers.items():
        depth = len(next(iter(counts)))
        fits = any(
            len(e["loc"]) > depth and _place(e, document).startswith(f"{place}.") for e in errors
        )
        best = None if fits else min(counts, key=counts.__getitem__)
        rivals |= counts.keys() - {best}
    return [e for e in errors if not (e["type"] == "unknown_key" and e["loc"] in rivals)]


def _place(details: ErrorDetails, document: Any) -> str:
    """The error's place in the document; pydantic's also holds the names of union members."""
    if details["loc"][:1] == ("truth_hold",):
        return "truth.hold"
    key, node, place, tag_seen = "", document, details["loc"], False
    for step, part in enumerate(place):
        if isinstance(node, list) and isinstance(part, int) and part < len(node):
            key, node, tag_seen = f"{key}[{part + 1}]", node[part], False
        elif not isinstance(node, dict):
            continue
        elif part in (node.get("type"), node.get("method")) and not tag_seen and step:
            tag_seen = True
        elif part in node:
            key, node, tag_seen = f"{key}.{part}", node[part], False
        elif step + 1 == len(place) and details["type"] == "missing":
            key += f".{part}"
        elif key == ".truth" and part in _inherited(document):
            key, node = f"{key}.{part}", document["structure"][part]
        elif key == ".truth" and part == _inherited(document).get("type"):
            tag_seen = True
    return key.lstrip(".")


def _inherited(document: dict[str, Any]) -> dict[str, Any]:
    return document["structure"] if isinstance(document.get("structure"), dict) else {}


def _keys(details: ErrorDetails, document: Any) -> Iterator[str]:
    place, context = _place(details, document), details.get("ctx", {})
    if details["type"] == "unknown_key":
        yield from (f"{place}.{key}".lstrip(".") for key in context["keys"])
    elif details["type"].startswith("union_tag"):
        yield f"{place}.{context['discriminator'].strip(chr(39))}"
    else:
        yield place


def _message(key: str, errors: list[ErrorDetails]) -> str:
    near = [e for e in errors if e["type"] not in _EXPECTED and _FILE not in e["msg"]]
    if len(errors) > 1:
        near = [e for e in near if e["type"] != "literal_error" or isinstance(e["input"], str)]
    if not near:
        return _wrong_form(key, errors)
    details = near[0]
    kind, context, found = details["type"], details.get("ctx", {}), details["input"]
    match kind:
        case "missing":
            return "this key is missing; add it"
        case "union_tag_not_found":
            return f"this key is missing; add it, and {nearest('', _selectable(key))}"
        case "union_tag_invalid":
            word = found[key.rpartition(".")[2]]
            return _not_known(word, context["expected_tags"])
        case "literal_error":
            return _not_known(found, context["expected"])
        case "unknown_key":
            word = next(word for word in context["keys"] if f".{key}".endswith(f".{word}"))
            table = re.sub(r"\[\d+\]", "", key.removesuffix(word).rstrip("."))
            known = [name for name in context["known"] if name != "truth_hold"]
            return (
                f"unknown key; {_mend_of_key(word, table, known + ['hold'] * (table == 'truth'))}"
            )
        case "value_error" | "not_weights":
            return details["msg"].removeprefix("Value error, ")
        case "string_too_short":
            return "this is empty; write something between the quotes"
        case "too_short" | "too_long":
            limit = context.get("min_length") or context["max_length"]
            bound = "at least" if kind == "too_short" else "at most"
            return f"give {bound} {limit} value{'s' * (limit != 1)}, not {len(found)}"
    if kind in _BOUNDS:
        (limit,) = context.values()
        in_percent = kind.startswith("less") and limit <= 1 <= found <= 100
        mend = f" (write {found / 100:g} for {found:g} %)" * in_percent
        limit = f"{limit:,}" if isinstance(limit, int) else f"{limit:g}"
        return f"should be {_BOUNDS[kind]} {limit}, not {_shown(found)}{mend}"
    wish = re.sub(r"^\w+ should", "should", details["msg"])
    return wish if ", not " in wish else f"{wish}, not {_shown(found)}"


def _wrong_form(key: str, errors: list[ErrorDetails]) -> str:
    found = errors[0]["input"]
    forms = [
        e["ctx"]["expected"].replace("'", '"').replace("False", "false")
        if e["type"] == "literal_error"
        else _EXPECTED.get(e["type"], "a file name")
        for e in errors
    ]
    if "a number" in forms and type(found) is int:
        return f"{_shown(found)} is too large"
    forms = [f for f in dict.fromkeys(forms) if f != "a whole number" or "a number" not in forms]
    text = f"expected {' or '.join(forms)}, not {_shown(found)}"
    if forms == ["a list"] and isinstance(found, dict):
        return f"{text}; write [[{key}]] with double brackets"
    if forms == ["a table"] and isinstance(found, list) and "." not in key:
        return f"{text}; write [{key}] with single brackets"
    if key.endswith(".modes") and "a table" in forms and isinstance(found, list):
        return f"{text}; write a range as {{ from = 1, to = 4 }}"
    if key.endswith("psd") and type(found) in (int, float):
        return f'{text}; write a constant PSD as the formula "{found}"'
    if forms == ["a list"] and re.search(r"\]$", key) and type(found) in (int, float):
        return f"{text}; a matrix is a list of rows, and a column is [[0], [1]]"
    homes = [home for home in catalogue() if home.table == re.sub(r"\[\d+\]", "", key)]
    for home in homes if isinstance(found, str) and "a table" in forms else ():
        if found in home.choices:
            return f'{text}; write {{ {home.selector} = "{found}" }}'
    if forms == ["a table"] and homes:
        return f"{text}; {_table_form(homes)}"
    if isinstance(found, str) and re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?|true|false", found):
        return f"{text}; remove the quotes"
    return text


def _table_form(homes: list[Home]) -> str:
    """How to write the table of these keys: with those that it needs, or else with any."""
    if kinds := [home for home in homes if home.required and home.key == home.selector]:
        return f'write {{ {kinds[0].key} = "{kinds[0].choices[0]}", ... }}'
    if needed := [f"{home.key} = ..." for home in homes if home.required]:
        return f"write {{ {', '.join(needed)} }}"
    return f"write {{ KEY = ... }} with any of {', '.join(home.key for home in homes)}"


def _not_known(word: Any, choices: str) -> str:
    known = [choice.strip("'") for choice in re.split(", | or ", choices)]
    typed = word.lower() if isinstance(word, str) else ""
    meant = _ALSO_KNOWN_AS.get(typed, "")
    return f"{_shown(word)} is not known; {nearest(meant if meant in known else typed, known)}"


def _selectable(key: str) -> list[str]:
    table, _, selector = re.sub(r"\[\d+\]", "", key).rpartition(".")
    homes = [home for home in homes_of(selector) if home.table == table]
    return list(dict.fromkeys(choice for home in homes for choice in home.choices))


def _mend_of_key(word: str, table: str, known: Sequence[str]) -> str:
    """A real key in the wrong place is told apart from a misspelt one."""
    homes = [home for home in homes_of(word) if home.table.partition(".")[0] != "truth"]
    own = re.sub("^truth", "structure", table)
    if others := [home for home in homes if home.table == own and home.choices]:
        choices = " or ".join(f'"{choice}"' for home in others for choice in home.choices)
        return f"it needs {others[0].selector} = {choices}"
    tables = list(dict.fromkeys(home.table for home in homes))
    if "" in tables and not any(home.table == word for home in catalogue()):
        return "move it to the top of the file, above the first table"
    if tables and "" not in tables and len(tables) <= 3 and not closest(word, known):
        return f"it belongs in the table {' or '.join(tables)}"
    return nearest(word, known)


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    try:
        text = tomli_w.dumps({"v": value})[4:].strip()
    except TypeError:
        text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
