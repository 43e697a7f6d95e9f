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


class SensorTable(SensorChannelKeys):
    name: Name
    measures: Measures
    at: Location
    noise_std: NonNegative | None = None
    noise_psd: Psd | None = None
    assumed_std: Positive | None = None
