"""The columns that a simulated record needs, so that the same study reads it back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import warn
from backforce.models.sensors import SENSOR_ERRORS, Sensor
from backforce.names import in_words
from backforce.study.channels import (
    ambient_channels,
    force_channels,
    quantity_channels,
    study_factor,
)
from backforce.study.loading import Study
from backforce.study.loads import build_spectrum

_MOST_COLUMNS = 1000
_NOISE_KEYS = ("noise_std", "assumed_std", *SENSOR_ERRORS)


@dataclass(frozen=True, eq=False)
class Recording:
    """Column i is `sources[i]` of [sensors, known forces, unknown forces, targets] over
    `factors[i]`. A factor of NaN marks a column that only fills a place in the numbering."""

    names: list[str]
    units: list[str]
    sources: list[int]
    factors: Array

    def __call__(self, values: Array) -> Array:
        return values[:, self.sources] / self.factors


def recorded_sensors(study: Study) -> list[Sensor]:
    """What is really mounted: one sensor a column, and an accelerometer where one is integrated.

    The noise and the errors of such an accelerometer are unknown, and left out. A column is as late
    as its `lag` says, since reading it takes that back.
    """
    sensors = []
    for channel in ambient_channels(study):
        table = vars(channel.table)
        with study.blame(channel.key):
            psd = build_spectrum(table.get("noise_psd"), study.spec.sample_rate)
            keys: dict[str, Any] = {key: table[key] for key in _NOISE_KEYS if key in table}
            keys["noise_psd"] = psd
            if channel.integrations:
                keys = {"noise_std": 0.0, "assumed_std": 1e-12}
            if isinstance(channel.table.lag, float):
                keys["timing_error"] = keys.get("timing_error", 0.0) + channel.table.lag
            sensors.append(Sensor(channel.name, channel.holds, table["at"], **keys))  # type: ignore[arg-type]
    return sensors


def recording(study: Study) -> Recording:
    """For a simulation of the `recorded_sensors`."""
    channels = [
        *ambient_channels(study),
        *force_channels(study),
        *(channel for channel, _ in quantity_channels(study)),
    ]
    lags = {f"{each.key}.lag": each.table.lag for each in channels if not each.is_sensor}
    lags["record.lag"] = study.spec.record.lag if study.spec.record else None
    if unsimulated := [key for key, lag in lags.items() if lag]:
        warn(
            f"only a sensor's own lag is simulated, so reading this record would shift it: leave "
            f"out {in_words(unsimulated)} for that"
        )
    # Columns of separate files may share a name or a number.
    channels = [replace(c, column=c.name) if c.table.file else c for c in channels]
    source_of: dict[str | int, int] = {}
    for index, each in enumerate(channels):
        source_of.setdefault(each.column, index)
    numbered = {column: i for column, i in source_of.items() if isinstance(column, int)}
    named = [i for column, i in source_of.items() if isinstance(column, str)]
    if (last := max(numbered, default=0)) > _MOST_COLUMNS:
        raise study.error(channels[numbered[last]].key, f"column {last} is too far out to simulate")
    order = [numbered.get(number) for number in range(1, last + 1)] + named
    names, units, factors = [], [], []
    for number, source in enumerate(order, 1):
        channel = None if source is None else channels[source]
        by_name = channel is not None and isinstance(channel.column, str)
        names.append(str(channel.column) if channel and by_name else f"column {number}")
        scaled = channel is None or channel.table.scale is not None
        units.append("" if scaled or channel is None else channel.table.unit or channel.si_unit)
        factors.append(study_factor(study, channel) if channel else np.nan)
    return Recording(names, units, [source or 0 for source in order], np.array(factors))
