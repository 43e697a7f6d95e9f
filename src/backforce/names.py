"""Names as people type them, matched with those that files hold."""

import difflib
import unicodedata
from collections.abc import Iterator, Sequence

_CODE_PAGES = (
    *(f"cp{number}" for number in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950, 850)),
    "gbk",
    "mac-roman",
)


def folded(name: str) -> str:
    """A name without its letter case, Unicode form and surplus spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _other_readings(name: str) -> Iterator[str]:
    """A file does not say its code page, so a name from it may stand for any of these."""
    if name.isascii():
        return
    for read_as in ("cp1252", "latin-1"):
        for page in _CODE_PAGES:
            try:
                yield folded(name.encode(read_as).decode(page))
            except UnicodeError:
                continue


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """Where `wanted` stands: exactly, else in any letter case, spacing or code page."""
    key, spaced = folded(wanted), folded(wanted.replace("_", " "))
    return (
        [i for i, name in enumerate(names) if name == wanted]
        or [i for i, name in enumerate(names) if folded(name) == key]
        or [i for i, name in enumerate(names) if folded(name.replace("_", " ")) == spaced]
        or [i for i, name in enumerate(names) if key in _other_readings(name)]
    )


def suggestion(wanted: str, names: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(wanted, names, n=1)
    return f' (did you mean "{nearest[0]}"?)' if nearest else ""


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(f'"{name[:60]}"' for name in names[:most]) or "none"
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def in_words(names: list[str], most: int = 6) -> str:
    """Such as "a, b and c", in at most so many entries."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
