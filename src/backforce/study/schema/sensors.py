"""The [[sensor]] tables."""

from backforce.models.geometry import Measure
from backforce.study.schema.base import Location, Name, NonNegative, Positive
from backforce.study.schema.records import SensorChannelKeys
from backforce.study.schema.signals import Psd


class SensorTable(SensorChannelKeys):
    name: Name
    measures: Measure
    at: Location
    noise_std: NonNegative | None = None
    noise_psd: Psd | None = None
    assumed_std: Positive | None = None
    gain_error: float = 0.0
    timing_error: float = 0.0
    offset: float = 0.0
    drift: NonNegative = 0.0
    drift_time: Positive = 60.0
