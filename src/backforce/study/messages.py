"""Pydantic's account of a wrong study, retold by key and with the mend."""

from collections import defaultdict
from typing import Any

import tomli_w
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from backforce.study.schema.base import nearest

_MOST_TOLD = 6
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
_FILE = "expected a file name"


def explain(error: ValidationError, document: dict[str, Any]) -> list[str]:
    """One line a wrong key. Of the forms that a key may take, the nearest miss is told."""
    by_key: dict[str, list[ErrorDetails]] = defaultdict(list)
    for details in error.errors():
        by_key[_key(details, document)].append(details)
    # [truth] inherits the mistakes of [structure].
    keys = [
        key for key in by_key if key.replace("truth", "structure", 1) not in by_key.keys() - {key}
    ]
    deepest = [
        key for key in keys if not any(other.startswith((f"{key}.", f"{key}[")) for other in keys)
    ]
    return [f"{key}: {_message(key, by_key[key])}".lstrip(": ") for key in deepest[:_MOST_TOLD]]


def _key(details: ErrorDetails, document: Any) -> str:
    """The error's place in the document; pydantic's also holds the names of union members."""
    key, node, place = "", document, details["loc"]
    for step, part in enumerate(place):
        tag = isinstance(node, dict) and part in (node.get("type"), node.get("method"))
        if isinstance(node, list) and isinstance(part, int):
            key, node = f"{key}[{part + 1}]", node[part]
        elif isinstance(node, dict) and part in node and not (tag and step + 1 < len(place)):
            key, node = f"{key}.{part}", node[part]
        elif details["type"] == "missing" and step + 1 == len(place):
            key += f".{part}"
    context = details.get("ctx", {})
    if details["type"] == "unknown_key":
        key += f".{context['key']}"
    elif details["type"].startswith("union_tag"):
        key += "." + context["discriminator"].strip("'")
    return key.lstrip(".")


def _message(key: str, errors: list[ErrorDetails]) -> str:
    near = [e for e in errors if e["type"] not in _EXPECTED and _FILE not in e["msg"]]
    if len(near) > 1 or (near and near[0]["type"] == "literal_error" and len(errors) > 1):
        near = [e for e in near if e["type"] != "literal_error" or isinstance(e["input"], str)]
    found = errors[0]["input"]
    if not near:
        forms = list(
            dict.fromkeys(
                _EXPECTED.get(e["type"], "a file name")
                for e in errors
                if e["type"] != "literal_error"
            )
        )
        if "a number" in forms and "a whole number" in forms:
            forms.remove("a whole number")
        text = f"expected {' or '.join(forms)}, not {_shown(found)}"
        if forms == ["a list"] and isinstance(found, dict):
            text += f"; write [[{key}]] with double brackets"
        return text
    details = near[0]
    context = details.get("ctx", {})
    match details["type"]:
        case "missing" | "union_tag_not_found":
            return "this key is missing; add it"
        case "union_tag_invalid" | "literal_error":
            choices = context.get("expected_tags") or context["expected"].replace(" or ", ", ")
            word = context.get("tag", found)
            known = [choice.strip("'") for choice in choices.split(", ")]
            return f"{_shown(word)} is not known; {nearest(str(word), known)}"
        case "value_error" | "unknown_key":
            return details["msg"].removeprefix("Value error, ")
    wish = details["msg"].replace("Input should", "should").replace(" after validation", "")
    wish = wish[0].lower() + wish[1:]
    if details["type"] == "less_than" and key.split("[")[0].endswith("ratio"):
        wish += " (write 0.02 for 2 %)"
    return wish if ", not " in wish else f"{wish}, not {_shown(details['input'])}"


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    try:
        text = tomli_w.dumps({"v": value})[4:].strip()
    except TypeError:
        text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
