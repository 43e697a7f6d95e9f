"""From a study's record files to conditioned SI data, and back."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.errors import InputError
from backforce.io.channels import Rate
from backforce.io.records import Record, read_record
from backforce.io.text.encoding import require_file
from backforce.io.timing import compare
from backforce.io.units import find_unit, unit_names
from backforce.models.geometry import UNITS
from backforce.records import conditioning
from backforce.records.conditioning import INTEGRATION_FILTER, BandFilter
from backforce.study.loading import Study
from backforce.study.schema.estimate import AmbientSensor
from backforce.study.schema.loads import ForceTable, TargetTable
from backforce.study.schema.records import ChannelKeys, FilterTable, RecordTable, Stretch
from backforce.study.schema.sensors import SensorTable

_INTEGRATIONS = {"velocity": 1, "displacement": 2}


@dataclass(frozen=True)
class ChannelSource:
    """How one sensor, known force or reference hangs on a column that `holds` some measure."""

    key: str
    name: str
    column: str | int
    holds: str
    table: ChannelKeys
    integrations: int = 0
    band: BandFilter | None = None

    @property
    def si_unit(self) -> str:
        return "N" if self.holds == "force" else UNITS[self.holds]


@dataclass(frozen=True, eq=False)
class Measured:
    """A conditioned record at the study's rate, from `start` seconds after its first sample.

    `data` holds the sensors, then the known forces. `references` holds the unknown forces, then
    the targets, with NaN for those that have none; `scored` are the rows to judge by.
    """

    path: Path
    data: series.Series
    references: series.Series
    has_references: bool
    start: float
    scored: range
    notes: tuple[str, ...]


def band_of(table: FilterTable | None) -> BandFilter | None:
    return None if table is None else BandFilter(**table.model_dump())


def result_band(study: Study) -> BandFilter | None:
    """The filter that is applied alike to estimates and references."""
    return band_of(study.spec.record.filter) if study.spec.record else None


def sensor_channels(study: Study, *, ambient_test: bool = False) -> list[ChannelSource]:
    """The [[sensor]] tables, followed in an ambient test by the [[noise.sensor]] tables."""
    groups: dict[str, Sequence[SensorTable | AmbientSensor]] = {
        "sensor": study.spec.sensor,
        "noise.sensor": study.spec.noise.sensor * ambient_test,
    }
    channels = []
    for group, tables in groups.items():
        for number, table in enumerate(tables, 1):
            key, band = f"{group}[{number}]", band_of(table.filter)
            column = table.column or table.name
            if not table.integrate:
                channels.append(
                    ChannelSource(key, table.name, column, table.measures, table, 0, band)
                )
            elif times := _INTEGRATIONS.get(table.measures):
                band = band or INTEGRATION_FILTER
                channels.append(
                    ChannelSource(key, table.name, column, "acceleration", table, times, band)
                )
            else:
                raise study.error(
                    f"{key}.integrate",
                    "this turns a column of accelerations into a velocity or a displacement; "
                    "say which in `measures`",
                )
    return channels


def force_channels(study: Study) -> list[ChannelSource]:
    """The known forces."""
    return [
        ChannelSource(f"force[{number}]", table.name, table.column or table.name, "force", table)
        for number, table in enumerate(study.spec.force, 1)
        if table.known
    ]


def quantity_channels(study: Study) -> list[tuple[ChannelSource, bool]]:
    """The unknown forces and the targets, and whether each has a reference."""
    tables: list[tuple[str, ForceTable | TargetTable, str]] = [
        (f"force[{i}]", t, "force") for i, t in enumerate(study.spec.force, 1) if not t.known
    ]
    tables += [(f"target[{i}]", t, t.measures) for i, t in enumerate(study.spec.target, 1)]
    return [
        (ChannelSource(key, t.name, t.reference or t.name, holds, t), t.reference is not None)
        for key, t, holds in tables
    ]


def study_factor(study: Study, channel: ChannelSource) -> float:
    """From the column's numbers to SI, by the study's `scale` and `unit`."""
    factor, name = channel.table.scale or 1.0, channel.table.unit
    if name is None or name == channel.si_unit:
        return factor
    unit = find_unit(name)
    if unit is None or unit.measures != channel.holds:
        raise study.error(
            f"{channel.key}.unit",
            f'"{name}" is not a unit of {channel.holds}; choose from '
            f"{', '.join(unit_names(channel.holds))}, and convert anything else with `scale`",
        )
    return factor * unit.factor


def _factor(
    study: Study, channel: ChannelSource, record: Record, index: int, notes: list[str]
) -> float:
    """The study's word stands; where it is silent, the file's unit does."""
    text, factor = record.units[index], study_factor(study, channel)
    unit, about = find_unit(text), f'{record.path}: "{record.names[index]}" is in {text}'
    fits = unit is not None and unit.measures == channel.holds
    if channel.table.scale is not None or channel.table.unit is not None:
        stated = find_unit(channel.table.unit or channel.si_unit)
        if fits and channel.table.scale is None and unit != stated:
            notes.append(
                f"{about}, but {channel.key}.unit says {channel.table.unit}, which is used"
            )
        return factor
    if unit is not None and fits:
        return unit.factor
    if unit is not None and unit.measures in (*UNITS, "force"):
        integral = unit.measures == "acceleration" and channel.holds in _INTEGRATIONS
        mend = "set integrate = true" if integral else "name another column"
        raise study.error(
            channel.key, f"{about}, which is no {channel.holds}; {mend}, or overrule it with `unit`"
        )
    if text not in ("", "-", "1", "SI"):
        notes.append(f"{about}, and is taken as {channel.si_unit}; give {channel.key} a `scale`")
    # The g of "acc_g" may be a unit, or part of a name.
    ending = re.search(r"[_/, ]([^_, ]+)$", name := record.names[index])
    hint = find_unit(ending[1]) if ending and not text else None
    if ending and hint and hint.measures == channel.holds and hint.factor != 1:
        notes.append(
            f'{record.path}: "{name}" is taken as {channel.si_unit}; if it is in {ending[1]}, '
            f'give {channel.key} unit = "{ending[1]}"'
        )
    return 1.0


def record_files(study: Study, *, ambient_test: bool = False) -> list[Path]:
    files = (ambient_test and study.spec.noise.file) or (
        study.spec.record and study.spec.record.file
    )
    if not files:
        raise study.error(
            "record.file",
            'name the record, as in [record] file = "run1.csv"; `backforce simulate` writes one',
        )
    paths = files if isinstance(files, list) else [files]
    for path in paths:
        if path.name.endswith((".simulate.h5", ".simulate.csv")) and not path.exists():
            raise InputError(f"{path} does not exist; `backforce simulate` writes it")
        require_file(path)
    return paths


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
    if abs(1000 * ratio / factor - 1) < 1e-3:
        mend = 'if its times are in milliseconds, write "[ms]" after their name'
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
    study: Study, path: Path, channels: Sequence[ChannelSource], part: Stretch, key: str
) -> tuple[series.Series, float, list[str]]:
    table = study.spec.record or RecordTable()
    if not channels:
        raise study.error("sensor", "there are no sensors: add [[sensor]] tables")
    record = read_record(path, [c.column for c in channels], time=table.time, decimal=table.decimal)
    notes = list(record.notes)
    factors = np.array([_factor(study, c, record, i, notes) for i, c in enumerate(channels)])
    step = _decimation(study, table, record, notes)
    rate, count = study.spec.sample_rate * step, record.values.shape[0]
    rows = _rows(part.start, part.stop, rate, count)
    if count < 2 * step:
        raise study.error("record.decimate", f"{path} has only {count} samples; lower this factor")
    if len(rows) < 2 * step:
        raise study.error(
            f"{key}.start",
            f"{path} lasts {count / rate:g} s, so there is nothing to use from {part.start:g} s on",
        )
    raw = series.stretch(record.values, rows.start, rows.stop)
    statistics = conditioning.channel_statistics(raw)
    for channel, name, gaps, spread in zip(
        channels, record.names, statistics.gaps, statistics.spread, strict=True
    ):
        about = f'{path}: "{name}"'
        if gaps == len(rows):
            raise study.error(channel.key, f"{about} has no values; remove it, or mend the record")
        if gaps:
            bridged = ", bridged by straight lines to filter it" if channel.band else ""
            notes.append(f"{about} lacks {gaps:,} of {len(rows):,} samples{bridged}")
        if not spread and channel.key.startswith(("sensor", "noise")):
            notes.append(f"{about} never changes; check that its sensor was connected")
    offsets = statistics.means * table.remove_mean
    values = series.Lazy((len(rows), len(channels)), lambda a, b: (raw[a:b] - offsets) * factors)
    conditioned = _conditioned(study, conditioning.decimate(values, step), channels)
    return conditioned, rows.start / rate, list(dict.fromkeys(notes))


def load_record(study: Study, path: Path) -> Measured:
    """One of `record_files`, scaled, without its means, decimated and integrated as asked."""
    table, rate = study.spec.record or RecordTable(), study.spec.sample_rate
    read = [*sensor_channels(study), *force_channels(study)]
    quantities = quantity_channels(study)
    referenced = [i for i, (_, has_reference) in enumerate(quantities) if has_reference]
    channels = [*read, *(quantities[i][0] for i in referenced)]
    values, start, notes = _channels(study, path, channels, table, "record")
    count = values.shape[0]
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
        tuple(notes),
    )


def load_ambient_record(study: Study, path: Path) -> tuple[series.Series, list[str]]:
    """The ambient test's sensors, less those that merely integrate another's column, and notes."""
    values, _, notes = _channels(study, path, ambient_channels(study), study.spec.noise, "noise")
    return values, notes


def forces_in_ambient_record(study: Study, path: Path) -> list[str]:
    """Notes on measured forces that act, where `noise` takes the whole record of `estimate`."""
    table = study.spec.noise
    references = [c for c, given in quantity_channels(study) if given and c.holds == "force"]
    channels = [*force_channels(study), *references]
    if table.file or table.start or table.stop or not channels:
        return []
    try:
        values = _channels(study, path, channels, table, "noise")[0]
    except InputError:
        return []  # An ambient test need not record them.
    return [
        f"{path}: force {channel.name} varies by {spread:.3g} N, and is taken for an ambient load; "
        "set noise.file, or noise.start and noise.stop, to a stretch without forces"
        for channel, spread in zip(
            channels, conditioning.channel_statistics(values).spread, strict=True
        )
        if spread
    ]


def ambient_channels(study: Study) -> list[ChannelSource]:
    """Each column once, as it was measured: integrating it would add nothing but error."""
    by_column: dict[str | int, ChannelSource] = {}
    for channel in sorted(sensor_channels(study, ambient_test=True), key=lambda c: c.integrations):
        by_column.setdefault(channel.column, channel)
    if not by_column:
        raise study.error("sensor", "there are no sensors: add [[sensor]] tables")
    return list(by_column.values())
