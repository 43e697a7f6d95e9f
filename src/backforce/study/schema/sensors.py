"""The [[sensor]] tables."""

from backforce.study.schema.base import (
    Location,
    Measures,
    Name,
    NonNegative,
    Positive,
)
from backforce.study.schema.records import SensorChannelKeys
from backforce.study.schema.signals import (
    Psd,
)

SENSOR_ERROR_KEYS = ("gain_error", "timing_error", "offset", "drift", "drift_time")


class SensorTable(SensorChannelKeys):
    name: Name
    measures: Measures
    at: Location
    noise_std: NonNegative | None = None
    noise_psd: Psd | None = None
    assumed_std: Positive | None = None
    gain_error: float = 0.0
    timing_error: float = 0.0
    offset: float = 0.0
    drift: NonNegative = 0.0
    drift_time: Positive = 60.0
