"""The chosen channels of one file, in groups that share their times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Literal

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io import clocks, labview, openfast, peer
from backforce.io.arrays.records import array_contents
from backforce.io.channels import FIRST_ROWS, Contents, Rate, RecordChannel, Start, find_channel
from backforce.io.detect import file_kind
from backforce.io.failures import reading
from backforce.io.text.records import text_contents
from backforce.io.timing import UnevenTimes, compare, rate_of_times
from backforce.io.uff.records import uff_contents

Time = str | int | Literal[False] | None


@dataclass(frozen=True)
class Options:
    """The arguments of `read_record` that bear on how one file is read."""

    time: Time
    decimal: str | None
    sample_rate: float | None
    resample: bool


@dataclass(frozen=True, eq=False)
class Track:
    """Channels that are sampled together. `places` are their columns in the record.

    `uneven` holds the seconds of each sample since the first, where there is no one `rate`.
    """

    path: Path
    channels: tuple[RecordChannel, ...]
    places: tuple[int, ...]
    values: series.Series
    rate: Rate | None = None
    start: Start = field(default_factory=Start)
    uneven: series.Series | None = None
    clock: int | None = None  # The number of its time column.

    @property
    def title(self) -> str:
        return f'{self.path}: "{self.channels[0].name}"'


def _contents(path: Path, decimal: str | None) -> Contents:
    match file_kind(path):
        case "arrays" | "parquet":
            return array_contents(path)
        case "uff":
            return uff_contents(path)
        case "tdms":
            return labview.tdms_contents(path)
        case "lvm":
            return labview.lvm_contents(path)
        case "outb":
            return openfast.outb_contents(path)
        case "peer":
            return peer.peer_contents(path)
        case "op2":
            raise InputError(f"{path} holds Nastran results, not a record; name it as modes_file")
    return text_contents(path, decimal)


def _guarded(path: Path, values: series.Series) -> series.Series:
    def read(start: int, stop: int) -> Array:
        with reading(path, "a record"):
            return np.asarray(values[start:stop], dtype=float)

    return series.Lazy(values.shape, read)


def _without_blank_end(times: series.Series) -> int:
    """A table pads the columns of a slower or shorter channel with empty cells."""
    count = 0
    for start in range(0, times.shape[0], length := series.block_length(1)):
        filled = np.flatnonzero(~np.isnan(times[start : start + length]))
        count = start + int(filled[-1]) + 1 if filled.size else count
    return count


def _require_samples(path: Path, count: int) -> None:
    if count < 2:
        raise InputError(f"{path} holds {count} sample; a record needs at least two")


def _timed(
    track: Track, clock: RecordChannel, times: series.Series, options: Options, notes: list[str]
) -> Track:
    """With the rate and the start that its time column shows."""
    path, count = track.path, times.shape[0]
    _require_samples(path, count)
    headers = [rate for rate in (track.rate, clock.rate) if rate and options.time is None][:1]
    likely = next((rate.hz for rate in headers if rate.sure), options.sample_rate)
    beginning = times[: 20 * FIRST_ROWS][:, 0]
    seconds, guessed = clocks.tick(clock, beginning, likely)
    if guessed:
        notes.append(
            f'{path}: "{clock.name}" states no unit, and is taken to count {clocks.TICKS[seconds]}'
        )
    rate, doubt, uneven, first = None, 0.0, None, float(beginning[0])
    try:
        rate, doubt = rate_of_times(path, clock.name, times, seconds, notes)
    except UnevenTimes:
        if not options.resample:
            raise
        uneven = series.Lazy((count, 1), lambda a, b: (times[a:b] - first) * seconds)
    for header in headers if rate else ():
        mend = f'say time = "{clock.name}" in [record] if the time column is right'
        notes += compare(path, header, rate or header, mend)
    start = clocks.start_of(clock, first, seconds, doubt)
    # A header's date is the zero of a column that counts from about zero.
    duration = (times[count - 1 :][0, 0] - first) * seconds
    if start.origin is None and not clock.is_clock and abs(start.offset or 0.0) <= duration:
        origin = clock.start.origin if track.start.origin is None else track.start.origin
        start = replace(start, origin=origin)
    values = series.stretch(track.values, 0, count)
    return replace(track, values=values, rate=rate, start=start, uneven=uneven)


def _reader(
    path: Path, contents: Contents, chosen: Sequence[int], times: Sequence[int]
) -> Callable[[Sequence[int]], series.Series]:
    """It gives some channels of one table. Text is parsed once, with its time columns."""
    channels = contents.channels
    tables = {
        i: (channels[i].table, channels[i].samples, bool(channels[i].samples) and i in times)
        for i in (*chosen, *times)
    }
    members: dict[tuple, list[int]] = {}
    for i, table in tables.items():
        members.setdefault(table, []).append(i)
    places = {i: place for own in members.values() for place, i in enumerate(own)}
    opened = {t: series.cached(_guarded(path, contents.read(own))) for t, own in members.items()}

    def read(wanted: Sequence[int]) -> series.Series:
        runs = groupby(wanted, tables.__getitem__)
        parts = [series.columns(opened[t], [places[i] for i in run]) for t, run in runs]
        return series.side_by_side(parts)

    return read


def _chosen(
    path: Path, contents: Contents, finder: clocks.Clocks, columns: Sequence[str | int] | None
) -> list[int]:
    channels = contents.channels
    if columns is not None:
        return [find_channel(path, channels, column) for column in columns]
    return [i for i, channel in enumerate(channels) if not (channel.flaw or finder.holds_time(i))]


def open_tracks(
    path: Path, columns: Sequence[str | int] | None, options: Options, notes: list[str]
) -> list[Track]:
    """The `places` of the tracks count these columns from 0."""
    contents = _contents(path, options.decimal)
    channels, finder, time = contents.channels, clocks.Clocks(contents), options.time
    clock = find_channel(path, channels, time) if time else None
    chosen = _chosen(path, contents, finder, columns)
    chosen = [i for i in chosen if i != clock or columns is not None]
    if not chosen:
        reasons = "".join(f'; "{c.name}" {c.flaw}' for c in channels[:3] if c.flaw)
        raise InputError(f"{path} holds no time history{reasons}")
    own_clocks = [clock] * len(chosen)
    if time is None:
        own_clocks, doubts = finder.of(chosen)
        notes += [f"{path}: {doubt}" for doubt in doubts]
    in_use = sorted({i for i in own_clocks if i is not None})
    read = _reader(path, contents, chosen, in_use)
    groups: dict[tuple, list[int]] = {}
    for place, (i, own) in enumerate(zip(chosen, own_clocks, strict=True)):
        channel = channels[i]
        rate = channel.rate and channel.rate.hz
        timing = (rate, channel.start, id(channel.times)) if time is None else ()
        groups.setdefault((own, read([i]).shape[0], *timing), []).append(place)
    tracks: list[Track] = []
    for (own, count, *_), places in groups.items():
        _require_samples(path, count)
        members = tuple(channels[chosen[place]] for place in places)
        values = read([chosen[place] for place in places])
        track, first = Track(path, members, tuple(places), values), members[0]
        if time is None:
            track = replace(track, rate=first.rate, start=first.start)
        if own is not None:
            times = read([own])
            if times.shape[0] != count:
                raise InputError(
                    f'{path}: "{first.name}" ({count}) and its times "{channels[own].name}" '
                    f"({times.shape[0]}) differ in length"
                )
            times = series.stretch(times, 0, _without_blank_end(times)) if in_use[1:] else times
            track = _timed(replace(track, clock=own + 1), channels[own], times, options, notes)
            # Channels that share a time column may still say that they start apart.
            leader = channels[chosen[own_clocks.index(own)]].start.offset
            if time is None and first.start.offset is not None and leader is not None:
                offset = (track.start.offset or 0.0) + first.start.offset - leader
                track = replace(track, start=replace(track.start, offset=offset))
        elif first.times is not None and time is None:
            axis = RecordChannel(f"abscissa of {first.name}", "s")
            track = _timed(track, axis, first.times, options, notes)
        tracks.append(track)
    notes += contents.notes
    if None in own_clocks:
        notes += contents.doubts
    if time is None and options.sample_rate:
        tracks = [_checked(track, finder, chosen, options.sample_rate, notes) for track in tracks]
    if contents.incomplete:
        if time is None:
            raise InputError(
                f"{path} {contents.incomplete}; export it again or, to use it as it is, set "
                "`time` in [record] to its time column or to false"
            )
        notes.append(f"{path} {contents.incomplete}")
    return tracks


def _checked(
    track: Track, finder: clocks.Clocks, chosen: Sequence[int], expected: float, notes: list[str]
) -> Track:
    """What may or may not be the file's rate is worth a note, and no more."""
    if track.uneven is not None or (track.rate and track.rate.sure):
        return track
    if rate := track.rate or finder.unnamed_rate(chosen):
        notes += compare(track.path, rate, Rate(expected, 0.0, "the study"), "")
    return replace(track, rate=None)
