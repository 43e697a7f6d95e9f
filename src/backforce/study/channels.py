"""Which channel of a record each sensor, force and reference is, and its factor to SI."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from backforce.io.titles import unit_in_ending
from backforce.io.units import PLAIN, conversion, find_unit, unit_names
from backforce.models.components import LOAD_UNITS
from backforce.models.geometry import is_pattern
from backforce.models.places import load_geometry, load_kind
from backforce.records.conditioning import INTEGRATION_FILTER, BandFilter
from backforce.study.loading import Study
from backforce.study.places import targets_by_table
from backforce.study.schema.estimate import AmbientSensor
from backforce.study.schema.loads import ForceTable
from backforce.study.schema.records import ChannelKeys, FilterTable
from backforce.study.schema.sensors import SensorTable
from backforce.study.structures import build_structure

_INTEGRATIONS = {"velocity": 1, "displacement": 2}
# A motion or a load at a place such as "21RX" is one about an axis.
_TURNING = {"m": "rad", "m/s": "rad/s", "m/s^2": "rad/s2", "N": "N m"}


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
        return LOAD_UNITS[self.holds]

    @property
    def is_sensor(self) -> bool:
        return self.key.startswith(("sensor", "noise"))


def band_of(table: FilterTable | None) -> BandFilter | None:
    return None if table is None else BandFilter(**table.model_dump())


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


@lru_cache(maxsize=2)
def _structure(study: Study) -> Any:
    if study.is_nonlinear:
        from backforce.study.nonlinear import stated_structure  # It loads Numba.

        return stated_structure(study)
    # Its warnings are given where the problem is built.
    with study.blame("structure"), warnings.catch_warnings(action="ignore"):
        return build_structure(study.spec.structure, study.spec.sample_rate)


def _load_kind(study: Study, table: ForceTable) -> str:
    """The structure is built only where one of its labels may be called "ground" or "mode 3"."""
    if table.at is None or not re.search("(?i)ground|mode|moment", str(table.at)):
        return table.kind
    structure = _structure(study)
    kind = load_kind(load_geometry(structure), table.at)
    return table.kind if kind == "force" else kind


def _may_be_set(at: object) -> bool:
    if isinstance(at, str):
        return is_pattern(at) or at.strip().lower() == "all"
    return not isinstance(at, int | float)


def force_channels(study: Study) -> list[ChannelSource]:
    """The known forces."""
    return [
        ChannelSource(f"force[{i}]", t.name, t.column or t.name, _load_kind(study, t), t)
        for i, t in enumerate(study.spec.force, 1)
        if t.known
    ]


def quantity_channels(study: Study) -> list[tuple[ChannelSource, bool]]:
    """The unknown forces and the targets, a set's one by one, and whether each has a reference."""
    spec = study.spec
    found: list[tuple[str, str, str, Any]] = [
        (f"force[{i}]", table.name, _load_kind(study, table), table)
        for i, table in enumerate(spec.force, 1)
        if not table.known
    ]
    single = not any(_may_be_set(table.at) for table in spec.target)
    targets = targets_by_table(study, None if single else _structure(study))
    for table, (key, members) in zip(spec.target, targets.items(), strict=True):
        found += [(key, target.name, table.measures, table) for target in members]
    return [
        (ChannelSource(key, name, t.reference or name, holds, t), t.reference is not None)
        for key, name, holds, t in found
    ]


def ambient_channels(study: Study) -> list[ChannelSource]:
    """Each column once, as it was measured: integrating it would add nothing but error."""
    by_column: dict[tuple[str, str | int], ChannelSource] = {}
    for channel in sorted(sensor_channels(study, ambient_test=True), key=lambda c: c.integrations):
        by_column.setdefault((str(channel.table.file), channel.column), channel)
    if not by_column:
        raise study.error("sensor", "there are no sensors: add [[sensor]] tables")
    return list(by_column.values())


def _conversion(channel: ChannelSource, text: str) -> float | None:
    factor, turning = conversion(text, channel.si_unit), _TURNING.get(channel.si_unit)
    place = str(getattr(channel.table, "at", ""))
    turns = re.search(r"(?i)R(?:OT)?[XYZ]\b|rot|tilt|theta|angle|pitch|roll|yaw", place)
    # Radians have always passed for a displacement, whatever the place is called.
    if factor is None and turning and (turns or text == turning != "N m"):
        return conversion(text, turning)
    return factor


def study_factor(study: Study, channel: ChannelSource) -> float:
    """From the column's numbers to SI, by the study's `scale` and `unit`."""
    factor = _conversion(channel, name := channel.table.unit or channel.si_unit)
    if factor is None:
        raise study.error(
            f"{channel.key}.unit",
            f'"{name}" is not a unit of {channel.holds}; choose from '
            f"{', '.join(unit_names(channel.si_unit))}, and convert anything else with `scale`",
        )
    return (channel.table.scale or 1.0) * factor


def record_factor(
    study: Study, channel: ChannelSource, title: str, name: str, text: str, notes: list[str]
) -> float:
    """The study's word stands; where it is silent, the unit `text` of the file's channel does."""
    factor, stated = study_factor(study, channel), text.lower() not in PLAIN
    own, about = _conversion(channel, text), f"{title} is in {text}"
    if channel.table.scale is not None or channel.table.unit is not None:
        if stated and own and channel.table.scale is None and abs(own / factor - 1) > 1e-9:
            notes.append(
                f"{about}, but {channel.key}.unit says {channel.table.unit}, which is used"
            )
        return factor
    if stated and own is not None:
        return own
    if stated and (unit := find_unit(text)) and unit.is_mechanical:
        integral = unit.si == "m/s2" and channel.holds in _INTEGRATIONS
        mend = "set integrate = true" if integral else "name another column"
        raise study.error(
            channel.key, f"{about}, which is no {channel.holds}; {mend}, or overrule it with `unit`"
        )
    if stated:
        notes.append(
            f"{about}, and is taken as {channel.si_unit}; give {channel.key} a `scale` or a `unit`"
        )
    # The g of "acc_g" may be a unit, or part of a name.
    elif hint := unit_in_ending(name, channel.si_unit) or unit_in_ending(name, "V"):
        mend = "a `scale`" if conversion(hint, "V") else f'unit = "{hint}"'
        if conversion(hint, channel.si_unit) != 1:
            notes.append(
                f"{title} is taken as {channel.si_unit}; if it is in {hint}, "
                f"give {channel.key} {mend}"
            )
    return 1.0
