"""From a study's record files to conditioned SI data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Rate
from backforce.io.records import EmptyStretch, Record, read_record
from backforce.io.text.encoding import require_file
from backforce.io.timing import compare
from backforce.records import conditioning
from backforce.records.conditioning import BandFilter
from backforce.study.channels import (
    ChannelSource,
    ambient_channels,
    band_of,
    force_channels,
    quantity_channels,
    record_factor,
    sensor_channels,
)
from backforce.study.lags import estimated_lags
from backforce.study.loading import Study
from backforce.study.schema.records import RecordTable, TimeSpan


@dataclass(frozen=True, eq=False)
class Measured:
    """A conditioned record at the study's rate, from `start` seconds after its first sample.

    `data` holds the sensors, then the known forces. `references` holds the unknown forces, then
    the targets, with NaN for those that have none; `scored` are the rows to judge by. For each
    column of `data`, `factors` took the file's numbers to SI, and `lags` are the seconds undone.
    """

    path: Path
    data: series.Series
    references: series.Series
    has_references: bool
    start: float
    scored: range
    notes: tuple[str, ...]
    factors: tuple[float, ...] = ()
    lags: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class _Channels:
    values: series.Series
    start: float
    factors: Array
    notes: list[str]


def result_band(study: Study) -> BandFilter | None:
    """The filter that is applied alike to estimates and references."""
    return band_of(study.spec.record.filter) if study.spec.record else None


def _listed(files: Path | list[Path] | None) -> list[Path]:
    return files if isinstance(files, list) else [files] if files else []


def record_files(study: Study, *, ambient_test: bool = False) -> list[Path]:
    """One file of each record. If every channel names its own, those of the first stand for it."""
    spec = study.spec
    paths = _listed(
        (ambient_test and spec.noise.file) or (spec.record and spec.record.file) or None
    )
    if not paths and spec.sensor and all(sensor.file for sensor in spec.sensor):
        paths = _listed(spec.sensor[0].file)
    if not paths:
        raise study.error(
            "record.file",
            'name the record, as in [record] file = "run1.csv"; `backforce simulate` writes one',
        )
    for path in paths:
        if path.name.endswith((".simulate.h5", ".simulate.csv")) and not path.exists():
            raise InputError(f"{path} does not exist; `backforce simulate` writes it")
        require_file(path)
    return paths


def _file_of(study: Study, channel: ChannelSource, path: Path, ambient_test: bool) -> Path:
    """A channel's own files pair with the records in order."""
    own, apart = _listed(channel.table.file), ambient_test and study.spec.noise.file
    if not own or (apart and not channel.key.startswith("noise")):
        return path
    records = record_files(study, ambient_test=ambient_test)
    if len(own) != len(records):
        raise study.error(
            f"{channel.key}.file",
            f"give one file for each of the {len(records)} records, in their order, not {len(own)}",
        )
    return own[records.index(path)] if path in records else path


def _lag_of(study: Study, channel: ChannelSource, found: Mapping[str, float]) -> float:
    """A lag that all the filter's channels share is undone on the references, which it is against.

    So the sensors are not interpolated for it, and their noise stays as it was.
    """
    lag, is_reference = channel.table.lag, getattr(channel.table, "reference", None) is not None
    if lag == "estimate" and not channel.is_sensor:
        raise study.error(
            f"{channel.key}.lag", "only a sensor's lag can be estimated; give seconds"
        )
    own = lag if isinstance(lag, float) else 0.0
    if is_reference:
        return own - (study.spec.record.lag if study.spec.record else 0.0)
    return found.get(channel.name, own) if channel.is_sensor else own


def _decimation(study: Study, table: RecordTable, record: Record, notes: list[str]) -> int:
    rate, factor = study.spec.sample_rate, table.decimate
    if record.rate is None:
        return factor
    if factor > 1 and record.rate.mismatch(Rate(rate, 0.0, "")) < 1e-6:
        notes.append(f"{record.path} is at the study's {rate:g} Hz already, so is not decimated")
        return 1
    source = "the study's sample_rate" + (" times record.decimate" if factor > 1 else "")
    ratio = record.rate.roundest / rate
    mend = f"set sample_rate = {record.rate.roundest / factor:.8g}"
    if ratio > 1.5 and abs(ratio - round(ratio)) < 1e-3 * ratio:
        mend += f" or record.decimate = {round(ratio)}"
    mend += " or record.resample = true"
    if not 1e-2 < ratio / factor < 1e4:
        mend = 'if its times are not in seconds, write their unit after their name, as in "t [ms]"'
    notes += compare(record.path, record.rate, Rate(rate * factor, 0.0, source), mend)
    return factor


def _conditioned(
    study: Study, values: series.Series, channels: Sequence[ChannelSource]
) -> series.Series:
    if not any(channel.band for channel in channels):
        return values
    rate, parts = study.spec.sample_rate, []
    for i, channel in enumerate(channels):
        part = series.columns(values, [i])
        with study.blame(f"{channel.key}.filter"):
            if channel.band and channel.integrations:
                part = conditioning.integrate(part, rate, channel.integrations, channel.band)
            elif channel.band:
                part = conditioning.band_filter(part, rate, channel.band)
        parts.append(part)
    return series.side_by_side(parts)


def _rows(first: float, last: float | None, rate: float, count: int) -> range:
    stop = count if last is None else min(round(min(last * rate, count)), count)
    return range(max(round(min(first * rate, count)), 0), stop)


def _channels(
    study: Study,
    path: Path,
    channels: Sequence[ChannelSource],
    part: TimeSpan,
    key: str,
    lags: Mapping[str, float],
) -> _Channels:
    table = study.spec.record or RecordTable()
    if not channels:
        raise study.error("sensor", "there are no sensors: add [[sensor]] tables")
    files = [_file_of(study, channel, path, key == "noise") for channel in channels]
    try:
        record = read_record(
            files,
            [channel.column for channel in channels],
            lags=[_lag_of(study, channel, lags) for channel in channels],
            sample_rate=study.spec.sample_rate * table.decimate,
            start=part.start,
            stop=part.stop,
            **table.model_dump(include={"time", "decimal", "missing", "align", "resample"}),
        )
    except EmptyStretch as error:
        raise study.error(f"{key}.start", str(error)) from None
    notes, count = list(record.notes), record.values.shape[0]
    titles = [f'{file}: "{name}"' for file, name in zip(files, record.names, strict=True)]
    described = zip(channels, titles, record.names, record.units, strict=True)
    factors = np.array([record_factor(study, *each, notes) for each in described])
    step = _decimation(study, table, record, notes)
    if count < 2 * step:
        raise study.error("record.decimate", f"{path} has only {count} samples; lower this factor")
    statistics = conditioning.channel_statistics(record.values)
    for channel, title, gaps, spread in zip(
        channels, titles, statistics.gaps, statistics.spread, strict=True
    ):
        if gaps == count:
            raise study.error(channel.key, f"{title} has no values; remove it, or mend the record")
        if gaps:
            bridged = ", bridged by straight lines to filter it" if channel.band else ""
            notes.append(f"{title} lacks {gaps:,} of {count:,} samples{bridged}")
        if not spread and channel.is_sensor:
            notes.append(f"{title} never changes; check that its sensor was connected")
    offsets, raw = statistics.means * table.remove_mean, record.values
    values = series.Lazy((count, len(channels)), lambda a, b: (raw[a:b] - offsets) * factors)
    conditioned = _conditioned(study, conditioning.decimate(values, step), channels)
    start = record.skipped / (study.spec.sample_rate * step)
    return _Channels(conditioned, start, factors, list(dict.fromkeys(notes)))


def load_record(study: Study, path: Path) -> Measured:
    """One of `record_files`: aligned, scaled, less its means, decimated and integrated as asked."""
    table, rate = study.spec.record or RecordTable(), study.spec.sample_rate
    read = [*sensor_channels(study), *force_channels(study)]
    quantities = quantity_channels(study)
    referenced = [i for i, (_, has_reference) in enumerate(quantities) if has_reference]
    channels = [*read, *(quantities[i][0] for i in referenced)]
    lags: dict[str, float] = {}
    found = _channels(study, path, channels, table, "record", lags)
    if unknown := [i for i, channel in enumerate(read) if channel.table.lag == "estimate"]:
        seconds = estimated_lags(study, series.columns(found.values, range(len(read))), unknown)
        lags = {read[i].name: float(lag) for i, lag in zip(unknown, seconds, strict=True)}
        found = _channels(study, path, channels, table, "record", lags)
        listed = ", ".join(f"{name} {lag:.4g} s" for name, lag in lags.items())
        found.notes.append(f"{path}: the estimated lags are {listed}; state them to keep them")
    values, start, count = found.values, found.start, found.values.shape[0]
    last = None if table.score_to is None else table.score_to - start
    scored = _rows(table.score_from - start, last, rate, count)
    if len(scored) < 2:
        raise study.error(
            "record.score_from",
            f"nothing to score: {path} is used from {start:g} to {start + count / rate:g} s",
        )

    def references(first: int, stop: int) -> Array:
        block = np.full((stop - first, len(quantities)), np.nan)
        if referenced:
            block[:, referenced] = values[first:stop][:, len(read) :]
        return block

    return Measured(
        path,
        series.columns(values, range(len(read))),
        series.Lazy((count, len(quantities)), references),
        bool(referenced),
        start,
        scored,
        tuple(found.notes),
        tuple(found.factors[: len(read)].tolist()),
        tuple(_lag_of(study, channel, lags) for channel in read),
    )


def load_ambient_record(study: Study, path: Path) -> tuple[series.Series, list[str]]:
    """The ambient test's sensors, less those that merely integrate another's column, and notes."""
    channels = ambient_channels(study)
    for channel in (channel for channel in channels if channel.table.lag == "estimate"):
        message = "`noise` needs it in seconds; state the lag that `estimate` finds"
        raise study.error(f"{channel.key}.lag", message)
    found = _channels(study, path, channels, study.spec.noise, "noise", {})
    return found.values, found.notes


def forces_in_ambient_record(study: Study, path: Path) -> list[str]:
    """Notes on measured forces that act, where `noise` takes the whole record of `estimate`."""
    table = study.spec.noise
    references = [c for c, given in quantity_channels(study) if given and "force" in c.key]
    channels = [*force_channels(study), *references]
    if table.file or table.start or table.stop or not channels:
        return []
    try:
        values = _channels(study, path, channels, table, "noise", {}).values
    except InputError:
        return []  # An ambient test need not record them.
    return [
        f"{path}: force {channel.name} varies by {spread:.3g} {channel.si_unit}, and is taken for "
        "an ambient load; set noise.file, or noise.start and noise.stop, to a stretch without "
        "forces"
        for channel, spread in zip(
            channels, conditioning.channel_statistics(values).spread, strict=True
        )
        if spread
    ]
