"""Read TOML, and tell its mistakes with the line and the likely mend."""

import re
import tomllib
from pathlib import Path
from typing import Any

from backforce.errors import InputError
from backforce.io.text.encoding import read_text

_LARGEST_BYTES = 16 * 2**20
_BEFORE_COMMENT = re.compile(rb"""^(?:[^#"']++|"[^"]*+"?|'[^']*+'?)*+""")
_TWICE = "give each key once, and start each force, sensor or target with [[double brackets]]"
_UNCLOSED = "close every quote, bracket and brace, and put commas between the entries of a list"
# What the line looks like, and its mend; the first that matches is told.
_MENDS = (
    (r"[“”‘’„«»]", 'write straight quotes, "like these"'),
    (r"[−–—\xa0\u2000-\u200b\ufeff]", "retype the line: it holds a typographic dash or space"),
    (r'"[^"]*\\', "write a path with / between folders"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (
        r"=\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*(#|$)",
        "write a decimal point, and no commas in a number",
    ),
    (r"[=\[,\s][-+]?(\.\d|\d+\.(?!\d))", "write a digit on each side of the point: 0.5, 1.0"),
    (r"=\s*[-+]?\d[\d.eE+-]*\s*[*/^]", "TOML does no arithmetic; write the value, such as 2.1e11"),
    (
        r"=\s*[-+]?\d[\d.eE+-]*\s*[%;]",
        "write a plain number (0.02 for 2 %); a comment starts with #",
    ),
    (r"=\s*[-+]?\d[\d.eE+-]*\s*[A-Za-zµ°]", "write the number in SI units, without the unit"),
    (r"=\s*[-+]?\d[\d.eE+-]*\s*,", "write a list in brackets, such as [0.1, 0.2]"),
    (r"=\s*[A-Za-z][^\"'\[{]*$", "put text in quotes"),
    (r"^```", "remove this line, which belongs to Markdown"),
    (r"^(%|//|;|!)", "a comment starts with #"),
    (r"^[^=\[]*:", "write key = value"),
    (r"=\s*(#|$)", "give the key a value, or remove the line"),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, _LARGEST_BYTES)
    _require_unicode(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits; shorten it") from None
    except RecursionError:
        raise InputError(f"{path} nests its brackets too deeply; {_UNCLOSED}") from None


def _require_unicode(path: Path) -> None:
    """A file does not name its code page, so only its comments may depend on one."""
    content = path.read_bytes()
    if b"\0" in content:  # UTF-16 or UTF-32.
        return
    for number, line in enumerate(content.splitlines(), 1):
        try:
            _BEFORE_COMMENT.findall(line)[0].decode()
        except UnicodeDecodeError:
            raise InputError(
                f"{path}: line {number} is not UTF-8, so its letters would be guesswork; save the "
                "file with the encoding UTF-8"
            ) from None


def _hint(text: str, complaint: str) -> str:
    place = re.search(r"\(at line (\d+), column \d+\)$", complaint)
    if place is None:
        return f"; {_UNCLOSED}"
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")[:120]
    mend = next((mend for looks, mend in _MENDS if re.search(looks, line)), _UNCLOSED)
    if "twice" in complaint or "overwrite" in complaint:
        mend = _TWICE
    shown = "".join(letter if letter.isprintable() else " " for letter in line)
    return f"\n    {shown}\n{mend}"
