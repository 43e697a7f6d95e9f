"""Channels of different files, rates and starts, brought to one set of instants."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backforce import series
from backforce.errors import InputError
from backforce.io.channels import Rate
from backforce.io.tracks import Track
from backforce.names import listing
from backforce.records import resampling

_DRIFT = 0.1  # Of a sample, over the whole record.
_MARGIN = 100  # Samples beyond a stretch, which resampling may reach.
_NEAR = 1e-3  # Of a sample.


@dataclass(frozen=True)
class Reading:
    """Row k of the record is the position `first + k step` of a channel, in its own samples."""

    first: float
    step: float


@dataclass(frozen=True)
class Plan:
    """Rows count from the first instant that all channels have; lags may leave out a few."""

    rate: Rate | None
    hz: float
    rows: range
    readings: dict[int, Reading]  # By a channel's place in the record.

    def reach(self, track: Track, rows: range) -> range:
        """The samples of a track that these rows of the record rest on."""
        firsts = [self.readings[place].first for place in track.places]
        step = self.readings[track.places[0]].step
        margin = _MARGIN * max(step, 1) * any(first % 1 or step != 1 for first in firsts)
        last = max(firsts) + step * rows.stop + margin
        return range(max(int(min(firsts) + step * rows.start - margin), 0), math.ceil(last))


def own_rate(track: Track) -> float | None:
    if track.uneven is None:
        return track.rate.roundest if track.rate else None
    try:
        return 1 / resampling.usual_step(track.uneven)
    except InputError as error:
        raise InputError(
            f"{track.title} cannot be resampled: {error}. If the samples were taken evenly, say "
            "time = false in [record]"
        ) from None


def _require_one_rate(tracks: Sequence[Track]) -> None:
    rated = [(track, track.rate) for track in tracks if track.rate]
    for track, rate in rated[1:]:
        first, first_rate = rated[0]
        if rate.mismatch(first_rate) * track.values.shape[0] > _DRIFT:
            same = track.path == first.path
            clocks = f"the time columns {first.clock}, {track.clock} differ: "
            raise InputError(
                f"{first.path}: {clocks if same and first.clock and track.clock else ''}"
                f'"{first.channels[0].name}" is sampled at {first_rate.roundest:.8g} Hz and '
                f'"{track.channels[0].name}"{"" if same else f" of {track.path}"} at '
                f"{rate.roundest:.8g} Hz; set record.resample = true to bring them to one rate"
            )


def _starts(tracks: Sequence[Track], notes: list[str]) -> list[float]:
    """The seconds by which each track starts after the first one."""
    starts = [track.start for track in tracks]
    zero = next((start.origin for start in starts if start.origin is not None), 0)
    seconds = [
        float(0 if start.origin is None else start.origin - zero) + (start.offset or 0.0)
        for start in starts
    ]
    kinds = [2 if s.origin is not None else int(s.offset is not None) for s in starts]
    files = {track.path for track in tracks}
    apart = max(seconds) > min(seconds)
    if (len(files) > 1 and (0 in kinds or len(set(kinds)) > 1)) or (apart and len(set(kinds)) > 1):
        silent = tracks[kinds.index(min(kinds))]
        notes.append(
            f"{silent.title} does not say when it starts on the other channels' clock, so their "
            "zeros of time are taken as one instant; if that is wrong, give it a `lag`, and if "
            'all start together, set record.align = "start"'
        )
    return [each - seconds[0] for each in seconds]


def _snapped(position: float, doubt: float) -> float:
    near = abs(position - round(position)) <= min(max(doubt, _NEAR), 0.5)
    return float(round(position)) if near else position


def _shared_rows(
    tracks: Sequence[Track], readings: dict[int, Reading], lengths: Sequence[float]
) -> range:
    """`lengths` are the positions of the tracks' last samples."""
    spans = [
        (-readings[place].first / readings[place].step, length / readings[place].step)
        for track, length in zip(tracks, lengths, strict=True)
        for place in track.places
    ]
    first = max(math.ceil(begin - resampling.WHOLE) for begin, _ in spans)
    last = min(math.floor(begin + length + resampling.WHOLE) for begin, length in spans)
    return range(first, last + 1)


def evened(track: Track, hz: float | None, notes: list[str]) -> Track:
    """A track with uneven times, at the multiple of `hz` that loses none of its band."""
    own = own_rate(track)
    assert own and hz and track.uneven is not None
    fast = hz * max(math.ceil(own / hz - 0.02), 1)
    notes.append(f"{track.title} has uneven times, at about {own:.5g} Hz, and is resampled")
    values = resampling.evened(track.values, track.uneven, fast)
    return replace(track, values=values, rate=Rate(fast, 0.0, "the resampling"), uneven=None)


def plan(
    tracks: Sequence[Track],
    lags: Sequence[float],
    hz: float | None,
    *,
    resample: bool,
    by_clock: bool,
    notes: list[str],
) -> Plan:
    """`hz` is the rate of tracks that state none and, with `resample`, that of the record."""
    rate = next((track.rate for track in tracks if track.rate), None)
    counts = [track.values.shape[0] for track in tracks]
    one_file = len({track.path for track in tracks}) == 1
    if one_file and len(set(counts)) > 1 and not all(track.rate for track in tracks):
        sizes = [f"{t.channels[0].name} ({n})" for t, n in zip(tracks, counts, strict=True)]
        raise InputError(
            f"{tracks[0].path}: the channels differ in length, so form no record: {listing(sizes)}"
        )
    if resample and hz:
        rate = Rate(hz, 0.0, "the resampling")
    else:
        _require_one_rate(tracks)
    starts = _starts(tracks, notes) if by_clock else [0.0] * len(tracks)
    hz = rate.roundest if rate else hz
    if hz is None and (any(lags) or any(starts)):
        raise InputError(f"{tracks[0].path} states no rate to align it by; give the sample_rate")
    hz = hz or 1.0
    readings: dict[int, Reading] = {}
    for track, start in zip(tracks, starts, strict=True):
        step = 1.0
        if resample and track.rate and rate and track.rate.mismatch(rate) > 1e-12:
            step = track.rate.roundest / hz
        if step < 0.98:
            notes.append(
                f"{track.title} is resampled up from {step * hz:.6g} Hz, and holds nothing above "
                f"{step * hz / 2:.6g} Hz; a sample_rate no higher than that of its file is safer"
            )
        doubt = (track.start.doubt + tracks[0].start.doubt) * hz * step
        first = _snapped(-start * hz * step, doubt)
        readings |= dict.fromkeys(track.places, Reading(first, step))
    lengths = [count - 1 for count in counts]
    common = _shared_rows(tracks, readings, lengths)
    _remark(tracks, starts, common, hz, readings, notes)
    readings = {
        place: Reading(r.first + r.step * (common.start + lags[place] * hz), r.step)
        for place, r in readings.items()
    }
    rows = _shared_rows(tracks, readings, lengths)
    rows = range(max(rows.start, 0), min(rows.stop, len(common)))
    if len(rows) < 2:
        raise InputError(
            f"{tracks[0].path} lasts {len(common) / hz:g} s, of which lags of up to "
            f"{max(map(abs, lags)):g} s leave nothing; a lag is in seconds"
        )
    return Plan(rate, hz, rows, readings)


def _remark(
    tracks: Sequence[Track],
    starts: Sequence[float],
    common: range,
    hz: float,
    readings: dict[int, Reading],
    notes: list[str],
) -> None:
    """Say what the alignment leaves out, or refuse if that is everything."""
    early, late = tracks[int(np.argmin(starts))], tracks[int(np.argmax(starts))]
    other = f'"{early.channels[0].name}"' + (f" of {early.path}" if early.path != late.path else "")
    apart = f"{late.title} starts {max(starts) - min(starts):.6g} s after {other}"
    if len(common) < 2:
        if max(starts) == min(starts):
            raise InputError(f"{late.title} is too short to give two samples at {hz:g} Hz")
        raise InputError(
            f"{apart}, so they share no stretch of time. If their clocks were never set alike, "
            'set record.align = "start", and give any channel that is late a `lag`'
        )
    spans = [track.values.shape[0] / readings[track.places[0]].step for track in tracks]
    steps = [1 / readings[track.places[0]].step for track in tracks]
    if (max(starts) - min(starts)) * hz > 0.5:
        notes.append(
            f"{apart}; they are aligned, and the {len(common) / hz:g} s they share is used"
        )
    elif max(spans) - len(common) > max(0.01 * len(common), *steps, 1):
        notes.append(
            f"{tracks[int(np.argmin(spans))].title} ends {(max(spans) - len(common)) / hz:g} s "
            "before the longest channel; only the stretch that all have is used"
        )


def gathered(tracks: Sequence[Track], readings: dict[int, Reading], rows: range) -> series.Series:
    """The record's rows, with each channel in its place."""
    parts, order = [], []
    for track in tracks:
        for reading in dict.fromkeys(readings[place] for place in track.places):
            own = [i for i, place in enumerate(track.places) if readings[place] == reading]
            values = series.columns(track.values, own)
            first = reading.first + reading.step * rows.start
            parts.append(resampling.resampled(values, first, reading.step, len(rows)))
            order += [track.places[i] for i in own]
    return series.columns(series.side_by_side(parts), np.argsort(order).tolist())
