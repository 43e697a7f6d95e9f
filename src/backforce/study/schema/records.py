"""The [record] table, and how a channel is found in a record."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from backforce.study.schema.base import Count, InputFile, Name, NonNegative, Positive, Table

Column = Name | Count
Files = InputFile | Annotated[list[InputFile], Field(min_length=1)]
Order = Annotated[int, Field(ge=1, le=20)]


class FilterTable(Table):
    """A high-pass, low-pass or band-pass filter, with its corners in Hz."""

    type: Literal["butterworth", "chebyshev"] = "butterworth"
    order: Order = 4
    highpass: Positive | None = None
    lowpass: Positive | None = None
    ripple: Annotated[float, Field(gt=0, le=6)] = 0.1
    zero_phase: bool = True

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if self.highpass is None and self.lowpass is None:
            raise ValueError("give highpass, lowpass or both, in Hz")
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise ValueError("highpass must lie below lowpass, or nothing passes")
        return self


class ChannelKeys(Table):
    """Which file holds a channel, and how its numbers become SI values at the record's times."""

    scale: float | None = None
    unit: Name | None = None
    file: Files | None = None
    lag: float | Literal["estimate"] | None = None

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float | None) -> float | None:
        if scale == 0:
            raise ValueError("a scale of 0 would erase the channel")
        return scale


class SensorChannelKeys(ChannelKeys):
    column: Column | None = None
    integrate: bool = False
    filter: FilterTable | None = None


class ReferenceKeys(ChannelKeys):
    reference: Column | None = None


class TimeSpan(Table):
    """The part of a record to use, in seconds from its first sample."""

    start: NonNegative = 0.0
    stop: Positive | None = None

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError(f"stop ({self.stop}) must lie after start ({self.start})")
        return self


class RecordTable(TimeSpan):
    file: Files | None = None
    time: Column | Literal[False] | None = None
    decimal: Literal[".", ","] | None = None
    remove_mean: bool = False
    missing: float | list[float] | None = None
    lag: float = 0.0
    align: Literal["clock", "start"] = "clock"
    resample: bool = False
    decimate: Annotated[int, Field(ge=1, le=10_000)] = 1
    filter: FilterTable | None = None
    score_from: NonNegative = 0.0
    score_to: Positive | None = None
