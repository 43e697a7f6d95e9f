"""Text files as people save them."""

import codecs
from pathlib import Path
from typing import TextIO

from backforce.errors import InputError
from backforce.io.failures import not_text, reading
from backforce.names import suggestion

MAX_TEXT_BYTES = 2**30
_SAMPLE_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, limit: int | None = None, mend: str = "") -> None:
    """Refuse what is missing, empty, no regular file, or larger than `limit` bytes."""
    with reading(path, "a file"):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        if not path.exists():
            beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"{path} does not exist{suggestion(path.name, beside)}")
        if not path.is_file():
            raise InputError(f"{path} is a pipe or a device; save its content to a file")
        size = path.stat().st_size
        path.open("rb").close()
    if size == 0:
        raise InputError(f"{path} is empty; export it again")
    if limit is not None and size > limit:
        raise InputError(
            f"{path} has {size / 2**20:,.0f} MiB, and the limit for this kind of file is "
            f"{limit / 2**20:,.0f} MiB{mend and '; ' + mend}"
        )


def _encoding(path: Path, data: bytes, complete: bool) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data or data.startswith(b"%PDF"):
        even, odd = data[::2].count(0), data[1::2].count(0)
        if max(even, odd) > 0.35 * len(data) and min(even, odd) < 0.01 * len(data):
            return "utf-16-be" if even > odd else "utf-16-le"
        raise not_text(path, data)
    for encoding in ("utf-8", "cp1252"):
        try:
            codecs.getincrementaldecoder(encoding)().decode(data, final=complete)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16, UTF-32 or legacy text of any length, with any line ends."""
    require_file(path)
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    encoding = _encoding(path, sample, complete=len(sample) < _SAMPLE_BYTES)
    return path.open(encoding=encoding, errors="replace")


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The whole text, with "\\n" for line ends. What is not Unicode is read as Windows-1252."""
    path = Path(path)
    require_file(path, limit)
    data = path.read_bytes()
    text = data.decode(_encoding(path, data, complete=True), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decoded(text: bytes) -> str:
    """A line or a label of a file that names no encoding."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
