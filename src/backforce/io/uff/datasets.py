"""Cutting a universal file into its datasets, and reading the numbers in them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.failures import truncated
from backforce.io.text.encoding import decoded, read_text, require_file

MAX_UFF_BYTES = 2**30
KIND = "a universal file"
_EDGE = re.compile(rb"(?<![^\r\n]) {0,5}-1[ \t]*(?:\r\n|\r|\n|[\x1a\0]*\Z)")
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n|\r|\n)")
_CLOSE = re.compile(rb"\s*-1[ \t]*(?:\r\n|\r|\n|[\x1a\0]*\Z)")
_HEADER_LINES = 11  # Of dataset 58.


@dataclass(frozen=True)
class Dataset:
    """`heading` is the line with its type, and `binary` the values of a dataset 58b."""

    type: int
    heading: str
    lines: list[str]
    binary: bytes | None = None


def numbers(lines: list[str]) -> Array:
    """Fortran writes D for E, no space before a minus sign, and no E in 1.0-100."""
    text = re.sub(r"(?<=\d)[Dd](?=[-+]?\d)", "E", " ".join(lines))
    text = re.sub(r"(?<=\d)(?=[-+]\d{3}(?![\d.]))", "E", text)
    text = re.sub(r"(?<=\d)(?=-)|(?<=[Ee][-+]\d\d)(?=\d\.)", " ", text)
    return np.array(text.split(), dtype=float)


def _text(line: bytes) -> str:
    return decoded(line).rstrip(" \t\x1a")


def _binary(path: Path, data: bytes, heading: str, position: int) -> tuple[Dataset, int]:
    """Its values may hold any bytes, so their count says where it ends."""
    lines = []
    for _ in range(_HEADER_LINES):
        if (line := _LINE.match(data, position)) is None:
            raise truncated(path, "it ends within a dataset's header")
        lines.append(_text(line[1]))
        position = line.end()
    size = "".join(heading.split()[4:5])
    end = position + int(size) if size.isdecimal() else position
    # Some programs miscount, or write no line end before the closing mark.
    if close := _CLOSE.match(data, end) if end > position else None:
        return Dataset(58, heading, lines, data[position:end]), close.end()
    if (close := re.compile(rb"    -1[ \t]*(?:[\r\n]+|\Z)").search(data, position)) is None:
        raise truncated(path, 'its last dataset is not closed by "-1"')
    return Dataset(58, heading, lines, data[position : close.start()]), close.end()


def read_datasets(path: Path) -> list[Dataset]:
    require_file(path, MAX_UFF_BYTES, "split it, or save it as HDF5")
    data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if b"\0" in data and not re.search(rb"[\r\n]    58[bB]", data):
        data = read_text(path).encode()
    datasets, position = [], 0
    while (edge := _EDGE.search(data, position)) and (first := _LINE.match(data, edge.end())):
        heading = _text(first[1])
        if (kind := re.match(r"\s*(\d{1,5})([bB]?)", heading)) is None:
            position = edge.end()
        elif kind[2]:
            dataset, position = _binary(path, data, heading, first.end())
            datasets.append(dataset)
        elif close := _EDGE.search(data, first.end()):
            lines = [_text(line) for line in data[first.end() : close.start()].splitlines()]
            datasets.append(Dataset(int(kind[1]), heading, lines))
            position = close.end()
        else:
            raise truncated(path, 'its last dataset is not closed by "-1"')
    if not datasets:
        raise InputError(f'{path} is not {KIND}: it holds no dataset between lines of "-1"')
    return datasets


def per_si_unit(datasets: list[Dataset]) -> tuple[float, float]:
    """How many of the file's units of length and of force make one of SI, by dataset 164 or 156."""
    for dataset in datasets:
        if dataset.type in (164, 156):
            length, force = numbers(dataset.lines[1:])[:2]
            return float(length), float(force)
    return 1.0, 1.0


def held(datasets: list[Dataset]) -> str:
    return f"its datasets are {', '.join(map(str, sorted({d.type for d in datasets})))}"
