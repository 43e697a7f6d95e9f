"""Writing time histories: a record that `read_record` reads back, and CSV."""

import contextlib
import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.results.atomic import atomic_path
from backforce.results.hdf5 import ResultWriter

_ROWS_AT_ONCE = 4096


def _title(name: str, unit: str) -> str:
    """A spreadsheet must not take a name for a formula."""
    name = " ".join(name.split())
    guard = "'" if re.match(r"[-+=@#%]", name) else ""
    return guard + name + (f" [{unit}]" if unit else "")


@contextlib.contextmanager
def csv_writer(
    path: Path | None, names: Sequence[str], units: Sequence[str], *, replace: bool
) -> Iterator[Callable[[Array], None]]:
    """Yield a function that appends rows, in digits that read back exactly; no path, no file."""
    if path is None:
        yield lambda rows: None
        return
    line = ",".join(["%r"] * len(names)) + "\n"
    with (
        atomic_path(path, replace=replace) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, lineterminator="\n").writerow(map(_title, names, units))

        def append(rows: Array) -> None:
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                part = rows[first : first + _ROWS_AT_ONCE]
                file.write(line * len(part) % tuple(part.ravel().tolist()))

        yield append


def write_record(
    result: ResultWriter,
    names: Sequence[str],
    units: Sequence[str],
    sample_rate: float,
    samples: int,
    blocks: Iterable[Array],
    *,
    csv_path: Path | None = None,
    replace: bool = False,
) -> Array:
    """Store blocks of [sample, channel], and return each channel's RMS.

    In the CSV the time comes last, so that a channel has the same number in both files.
    """
    result.require_room(samples * (len(names) + 1), "shorten it")
    result.even_axis("time", samples, 1 / sample_rate, "s")
    result.axis("channel", list(names), list(units), "The record's columns")
    result.add("sample_rate", sample_rate, (), "Hz", "Samples a second")
    record = result.stream(
        "record",
        (samples, len(names)),
        ("time", "channel"),
        "[channel]",
        "The sensors' readings, and the true forces and targets",
    )
    squares, done = np.zeros(len(names)), 0
    with csv_writer(csv_path, [*names, "time"], [*units, "s"], replace=replace) as append:
        for block in blocks:
            record[done : done + len(block)] = block
            append(np.c_[block, np.arange(done, done + len(block)) / sample_rate])
            squares += np.einsum("ij,ij->j", block, block)
            done += len(block)
    rms = np.sqrt(squares / samples)
    result.add("rms", rms, ("channel",), "[channel]", "Root mean square of each channel")
    return rms
