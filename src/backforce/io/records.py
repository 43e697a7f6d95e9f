"""Measured records, from the files that acquisition systems write."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.checks import file_path, finite, flag, listed, number, positive
from backforce.display import Displayed, Overview
from backforce.errors import InputError
from backforce.io import alignment, marks
from backforce.io.channels import Rate
from backforce.io.tracks import Options, Time, Track, open_tracks

_LARGEST = 1e30  # Instruments mark an overload by numbers such as 9.9e37.


@dataclass(frozen=True, repr=False)
class Record(Displayed):
    """A measured record, as `read_record` returns it.

    Attributes
    ----------
    path
        The file, or the first of several.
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
    skipped
        How many samples lie before the first of `values`, because of `start` or a lag. They count
        from the first instant that all channels have.
    """

    path: Path
    names: tuple[str, ...]
    units: tuple[str, ...]
    values: series.Series
    rate: Rate | None
    notes: tuple[str, ...]
    skipped: int = 0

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


class EmptyStretch(InputError):
    """The stretch that was asked for lies beyond the record's end."""


def _finite(track: Track) -> Track:
    def read(start: int, stop: int) -> Array:
        block = track.values[start:stop]
        if np.fmax.reduce(np.abs(block), axis=None) > _LARGEST:
            row, column = np.argwhere(np.abs(block) > _LARGEST)[0]
            raise InputError(
                f'{track.path}: sample {start + row + 1} of "{track.channels[column].name}" is '
                f"{block[row, column]:g}, which is no reading; write NaN for a sample that is "
                "missing or overloaded, or name its mark in record.missing"
            )
        return block

    return replace(track, values=series.Lazy(track.values.shape, read))


def _without_marks(
    track: Track, missing: Sequence[float] | None, rows: range, notes: list[str]
) -> Track:
    """Unless the marks are given, they are looked for among these rows."""
    values = marks.as_gaps(track.values, [(*c.missing, *(missing or ())) for c in track.channels])
    if missing is None:
        titles = [f'{track.path}: "{channel.name}"' for channel in track.channels]
        checked = _finite(replace(track, values=values)).values
        searched = series.stretch(checked, rows.start, rows.stop)
        values = marks.as_gaps(values, marks.find_marks(searched, titles, notes))
    return _finite(replace(track, values=values))


def _tracks(
    paths: list[Path], columns: list[str | int] | None, options: Options, notes: list[str]
) -> list[Track]:
    """In the order of their first channels."""
    if columns is not None and len(paths) not in (1, len(columns)):
        raise InputError(f"give one file, or a file for each of the {len(columns)} columns")
    tracks: list[Track] = []
    for path in dict.fromkeys(paths):
        if columns is None:
            count = sum(len(track.places) for track in tracks)
            found = open_tracks(path, None, options, notes)
            places = list(range(count, count + sum(len(track.places) for track in found)))
        else:
            places = [i for i in range(len(columns)) if paths[i % len(paths)] == path]
            found = open_tracks(path, [columns[i] for i in places], options, notes)
        tracks += [replace(t, places=tuple(places[i] for i in t.places)) for t in found]
    return sorted(tracks, key=lambda track: track.places[0])


def _stretch(path: Path, plan: alignment.Plan, hz: float, start: float, stop: float) -> range:
    first, last = (round(min(max(time * hz, 0), plan.rows.stop)) for time in (start, stop))
    rows = range(max(first, plan.rows.start), last)
    if len(rows) < 2:
        raise EmptyStretch(
            f"{path} lasts {plan.rows.stop / hz:g} s, so there is nothing to use "
            f"from {start:g} s on"
        )
    return rows


def read_record(
    path: str | Path | Sequence[str | Path],
    columns: Sequence[str | int] | None = None,
    *,
    time: Time = None,
    decimal: str | None = None,
    missing: float | Sequence[float] | None = None,
    lags: Sequence[float] | None = None,
    align: Literal["clock", "start"] = "clock",
    sample_rate: float | None = None,
    resample: bool = False,
    start: float = 0.0,
    stop: float | None = None,
) -> Record:
    """Open a measured record, in one file or several, with its channels at the same instants.

    The formats are CSV and other text, Excel, UFF 58, MAT, HDF5, NPY, NPZ, Parquet, TDMS, LVM,
    OpenFAST's OUTB and PEER's AT2.

    Parameters
    ----------
    path
        The file, or a list with the file of each column.
    columns
        The channels to read, by name or by number from 1; by default every one but the time.
    time
        By default a time column is found by its name and checked against the header. A name or
        number chooses it and makes it the only authority on the rate. False ignores what the file
        says about time.
    decimal
        "." or ",", to settle the decimal mark of a text file where it is ambiguous.
    missing
        The numbers that mark a missing sample. By default the usual marks, such as -9999, are
        looked for; an empty list leaves them as readings.
    lags
        For each channel, the seconds by which it is late. Any fraction of a sample is undone by
        band-limited interpolation.
    align
        "clock" lines channels up by the start times that their files state, and "start" by their
        first samples.
    sample_rate
        In Hz: the rate of a file that states none, and the rate to resample to.
    resample
        Whether channels at other rates, or at uneven times, are brought to `sample_rate`, or else
        to the rate of the first channel.
    start, stop
        The stretch to read, in seconds from the first instant that all channels have.

    Returns
    -------
    Record
        The channels in the file's own units, with their names and the sample rate.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'the decimal mark is "." or ",", not {decimal!r}')
    if time is True:
        raise InputError("`time` is a column's name or number, or False; leave it out to find it")
    if align not in ("clock", "start"):
        raise InputError(f'channels are aligned by "clock" or by "start", not {align!r}')
    paths = [file_path(each) for each in (path if isinstance(path, list | tuple) else [path])]
    hz = None if sample_rate is None else positive("the sample rate", sample_rate)
    given = None if missing is None else [number("a missing mark", m) for m in listed(missing)]
    start, stop = finite("start", start), math.inf if stop is None else finite("stop", stop)
    options, notes = Options(time, decimal, hz, flag("resample", resample)), list[str]()
    tracks = _tracks(paths, None if columns is None else list(listed(columns)), options, notes)
    if not tracks:
        raise InputError("name at least one file, and one of its columns")
    by_place = {p: c for t in tracks for p, c in zip(t.places, t.channels, strict=True)}
    channels = [by_place[place] for place in range(len(by_place))]
    late = [0.0] * len(channels) if lags is None else [finite("a lag", x) for x in listed(lags)]
    if len(late) != len(channels):
        raise InputError(f"give a lag for each of the {len(channels)} channels, not {len(late)}")
    if resample:
        hz = hz or next(filter(None, map(alignment.own_rate, tracks)), None)
    uneven = [i for i, track in enumerate(tracks) if track.uneven is not None]
    for i in uneven:
        clean = _without_marks(tracks[i], given, range(tracks[i].values.shape[0]), notes)
        tracks[i] = alignment.evened(clean, hz, notes)
    by_clock = align == "clock" and time is not False
    plan = alignment.plan(tracks, late, hz, resample=resample, by_clock=by_clock, notes=notes)
    if (start or stop < math.inf) and not (plan.rate or hz):
        raise InputError(f"{paths[0]} states no rate to find the stretch by; give the sample_rate")
    # Within the rounding of a file's rate, seconds are those of the rate that was asked for.
    rows = _stretch(
        paths[0], plan, hz if hz and abs(hz / plan.hz - 1) < 2e-3 else plan.hz, start, stop
    )
    for i in (i for i in range(len(tracks)) if i not in uneven):
        tracks[i] = _without_marks(tracks[i], given, plan.reach(tracks[i], rows), notes)
    return Record(
        paths[0],
        tuple(channel.name for channel in channels),
        tuple(channel.unit for channel in channels),
        alignment.gathered(tracks, plan.readings, rows),
        plan.rate,
        tuple(dict.fromkeys(notes)),
        rows.start,
    )
