"""Measured records, from the files that acquisition systems write."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.checks import file_path, listed
from backforce.display import Displayed, Overview
from backforce.errors import InputError
from backforce.io import labview, plain_records, uff
from backforce.io.channels import Contents, Rate, RecordChannel, find_channel
from backforce.io.detect import file_kind
from backforce.io.text.encoding import reading
from backforce.io.timing import compare, rate_of_times
from backforce.io.units import find_unit, time_unit
from backforce.names import listing

_LARGEST = 1e30  # Instruments mark an overload by numbers such as 9.9e37.
_TIME_LIKE = re.compile(r"(?i)(?:time|zeit|t)(?![a-z])")
Time = str | int | Literal[False] | None


@dataclass(frozen=True, repr=False)
class Record(Displayed):
    """A measured record, as `read_record` returns it.

    Attributes
    ----------
    path
        The file.
    names
        Each channel's name.
    units
        Each channel's unit as the file states it, or an empty text.
    values
        [sample, channel] in the file's own units, with NaN for a missing sample. It is sliced like
        an array and read on demand; `values[:]` reads all of it.
    rate
        The sample rate with its source in the file and its rounding, or None.
    notes
        What was assumed or found doubtful in the file.
    """

    path: Path
    names: tuple[str, ...]
    units: tuple[str, ...]
    values: series.Series
    rate: Rate | None
    notes: tuple[str, ...]

    @property
    def sample_rate(self) -> float | None:
        """In Hz; None if the file does not say."""
        return None if self.rate is None else self.rate.roundest

    def _overview(self) -> Overview:
        samples, rate = self.values.shape[0], self.sample_rate
        timing = f"at {rate:g} Hz ({samples / rate:g} s)" if rate else "at no stated rate"
        caption = "; ".join([f"{self.path}: {samples:,} samples {timing}", *self.notes])
        rows = list(zip(self.names, self.units, strict=True))
        return Overview(caption, ["channel", "unit"], rows)


def _contents(path: Path, decimal: str | None) -> Contents:
    kind = file_kind(path)
    if kind == "arrays":
        return plain_records.array_contents(path)
    if kind == "uff":
        return uff.uff_contents(path)
    if kind == "tdms":
        return labview.tdms_contents(path)
    if kind == "lvm":
        return labview.lvm_contents(path)
    if kind == "op2":
        raise InputError(f"{path} holds Nastran results, not a record; name it as modes_file")
    return plain_records.text_contents(path, decimal)


def _time_unit(channel: RecordChannel) -> str | None:
    units = (time_unit(name) for name in (channel.name, channel.name.rpartition("/")[2]))
    return next((channel.unit or unit for unit in units if unit is not None), None)


def _is_time(channel: RecordChannel) -> bool:
    text = _time_unit(channel)
    if (text or channel.unit) and (unit := find_unit(text or channel.unit)):
        named = text is not None or any(map(_TIME_LIKE.match, (channel.name, *channel.aliases)))
        return channel.is_clock or (named and unit.measures == "time")
    # "T [°C]" is a temperature.
    return channel.is_clock or (text is not None and not (text and channel.name == "T"))


def _time_channels(
    path: Path, channels: Sequence[RecordChannel], chosen: Sequence[int]
) -> tuple[list[int], list[str]]:
    """The time columns of the chosen channels or, failing that, why one is of no use."""
    first = channels[chosen[0]]
    group = first.name.rpartition("/")[0]
    named = [i for i, channel in enumerate(channels) if _is_time(channel) and i not in chosen]
    # Counted seconds are finer than a wall clock's stamps.
    named.sort(
        key=lambda i: (
            channels[i].name.rpartition("/")[0] != group,
            channels[i].name == "T",
            channels[i].is_clock,
        )
    )
    found = [i for i in named if not channels[i].flaw and channels[i].samples == first.samples]
    if not found:
        return [], [
            f'{path}: "{c.name}" {c.flaw or "differs in length"}, so it cannot check the rate'
            for c in (channels[i] for i in named[:1])
            if not first.rate
        ]
    # Where a name recurs, each channel belongs to the time column before it.
    twins = sorted(i for i in found if channels[i].name == channels[found[0]].name)
    return sorted({max((i for i in twins if i < j), default=twins[0]) for j in chosen}), []


def _seconds(channel: RecordChannel, start: float) -> float:
    unit = find_unit(_time_unit(channel) or channel.unit)
    if channel.is_clock or (unit and unit.measures != "time"):
        return 1.0
    if unit:
        return unit.factor
    # A count since 1970 shows its unit by its size.
    return next((tick for tick in (1e-3, 1e-6, 1e-9) if 1e9 < start * tick < 4e9), 1.0)


def _require_same_times(path: Path, times: series.Series, clocks: Sequence[int]) -> None:
    step = np.ptp(times[:2][:, 0])
    for block in series.blocks(times):
        if not (np.ptp(block, axis=1) <= step / 2).all():
            raise InputError(
                f"{path}: the time columns {', '.join(str(i + 1) for i in clocks)} differ; "
                "resample the channels to the same times"
            )


def _finite(path: Path, names: Sequence[str], values: series.Series) -> series.Series:
    def read(start: int, stop: int) -> Array:
        with reading(path, "a record"):
            block = np.asarray(values[start:stop], dtype=float)
        if np.fmax.reduce(np.abs(block), axis=None) > _LARGEST:
            row, column = np.argwhere(np.abs(block) > _LARGEST)[0]
            raise InputError(
                f'{path}: sample {start + row + 1} of "{names[column]}" is {block[row, column]:g}, '
                "which is no reading; write NaN for a sample that is missing or overloaded"
            )
        return block

    return series.Lazy((values.shape[0], len(names)), read)


def _header_rate(path: Path, used: Sequence[RecordChannel]) -> Rate | None:
    rated = [(channel.name, channel.rate) for channel in used if channel.rate]
    for name, rate in rated[1:]:
        if rate.mismatch(rated[0][1]) > 1e-9:
            raise InputError(
                f'{path}: "{rated[0][0]}" is sampled at {rated[0][1].roundest:g} Hz and "{name}" '
                f"at {rate.roundest:g} Hz; resample them to one rate"
            )
    return rated[0][1] if rated else None


def read_record(
    path: str | Path,
    columns: Sequence[str | int] | None = None,
    *,
    time: Time = None,
    decimal: str | None = None,
) -> Record:
    """Open a measured record in CSV or text, UFF 58, MAT, TDMS, LVM, HDF5, NPY or NPZ form.

    Parameters
    ----------
    path
        The file.
    columns
        The channels to read, by name or by number from 1; by default every one but the time.
    time
        By default a time column is found by its name and checked against the header. A name or
        number chooses it and makes it the only authority on the rate. False ignores what the file
        says about time.
    decimal
        "." or ",", to settle the decimal mark of a text file where it is ambiguous.

    Returns
    -------
    Record
        The channels in the file's own units, with their names and the sample rate.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'the decimal mark is "." or ",", not {decimal!r}')
    if time is True:
        raise InputError("`time` is a column's name or number, or False; leave it out to find it")
    path = file_path(path)
    contents = _contents(path, decimal)
    channels = contents.channels
    clock = find_channel(path, channels, time) if time else None
    if columns is None:
        chosen = [i for i, c in enumerate(channels) if not (c.flaw or _is_time(c) or i == clock)]
    else:
        chosen = [find_channel(path, channels, column) for column in listed(columns)]
    if not chosen:
        reasons = "".join(f'; "{c.name}" {c.flaw}' for c in channels[:3] if c.flaw)
        raise InputError(f"{path} holds no time history{reasons}")
    clocks = [] if clock is None else [clock]
    notes: list[str] = []
    if time is None:
        clocks, notes = _time_channels(path, channels, chosen)
    indices = [*chosen, *clocks]
    used = [channels[i] for i in indices]
    if len({channel.samples for channel in used}) > 1:
        lengths = listing([f"{channel.name} ({channel.samples})" for channel in used])
        raise InputError(f"{path}: the channels differ in length, so form no record: {lengths}")
    names = [channel.name for channel in used]
    values = _finite(path, names, contents.read(indices))
    if values.shape[0] < 2:
        raise InputError(f"{path} holds {values.shape[0]} sample; a record needs at least two")

    notes += contents.notes
    rate = _header_rate(path, used) if time is None else None
    if not clocks:
        notes += contents.doubts
    else:
        times = series.columns(values, [len(indices) - 1])
        seconds = _seconds(used[-1], times[:1][0, 0])
        header, rate = rate, rate_of_times(path, names[-1], times, seconds, notes)
        if len(clocks) > 1:
            all_times = series.columns(values, range(len(chosen), len(indices)))
            _require_same_times(path, all_times, clocks)
        if header:
            mend = f'say time = "{names[-1]}" in [record] if the time column is right'
            notes += compare(path, header, rate, mend)
        values = series.columns(values, range(len(chosen)))
    if contents.incomplete:
        if time is None:
            raise InputError(
                f"{path} {contents.incomplete}; export it again or, to use it as it is, set "
                "`time` in [record] to its time column or to false"
            )
        notes.append(f"{path} {contents.incomplete}")
    units = tuple(channel.unit for channel in used[: len(chosen)])
    return Record(path, tuple(names[: len(chosen)]), units, values, rate, tuple(notes))
