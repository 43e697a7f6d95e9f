"""What is measured on a structure, and with what noise."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from backforce.checks import convert, finite, location, number, positive, require_kind, text
from backforce.errors import InputError
from backforce.models.geometry import Location, Measure, require_measure
from backforce.models.signals import Constant, White, root_mean_square
from backforce.models.spectra import Spectrum

Fault = Literal["offset", "drift"]
DRIFT_TIME = 60.0
SENSOR_ERRORS = ("gain_error", "timing_error", "offset", "drift", "drift_time")


@dataclass(frozen=True)
class Sensor:
    """A measured response, with its noise. Give one of `noise_std` and `noise_psd`.

    It reads (1 + gain_error) y(t − timing_error) + offset + drift + noise. Predictions and
    simulations include those errors, and the filter knows of none but the noise.

    Parameters
    ----------
    name
        Its name in results.
    measures
        "acceleration" (m/s²), "velocity" (m/s), "displacement" (m), "strain" (m/m), "rotation"
        (rad), "angular-rate" (rad/s), "moment" (N m), "force" (N) or "stress" (Pa).
    at
        Its location: metres along a beam, the number of a storey or a degree of freedom, a
        label, or a dictionary of such places and their weights.
    noise_std
        The standard deviation of white noise on each sample, in the unit of what it measures.
    assumed_std
        The standard deviation that the filter assumes, in the same unit; by default the true RMS. A
        sensor without noise needs one.
    noise_psd
        A Spectrum of coloured noise, in that unit squared per Hz.
    gain_error
        The fraction by which it reads too much, such as 0.02 for 2 %.
    timing_error
        How late its readings are, in s; negative if they are early.
    offset
        What it reads at rest, in the unit of what it measures.
    drift
        The RMS of a slow wander of its zero, in the same unit: a first-order Markov process.
    drift_time
        The correlation time of that wander, in s.
    """

    name: str
    measures: Measure
    at: Location
    noise_std: float | None = None
    assumed_std: float | None = None
    noise_psd: Spectrum | None = None
    gain_error: float = 0.0
    timing_error: float = 0.0
    offset: float = 0.0
    drift: float = 0.0
    drift_time: float = DRIFT_TIME

    def __post_init__(self) -> None:
        check_response(self)
        convert(self, number, "noise_std", "assumed_std")
        convert(self, finite, "gain_error", "timing_error", "offset", "drift")
        convert(self, positive, "drift_time")
        if self.drift < 0:
            raise InputError(f"the drift of sensor {self.name} is an RMS, so zero or more")
        require_kind(f"the noise_psd of sensor {self.name}", self.noise_psd, Spectrum | None)
        if (self.noise_std is None) == (self.noise_psd is None):
            raise InputError(f"sensor {self.name} needs one of noise_std and noise_psd")
        if self.noise_std is not None and not 0 <= self.noise_std < np.inf:
            raise InputError(f"sensor {self.name} needs a noise_std of zero or more")
        assumed = self.noise_std if self.assumed_std is None else self.assumed_std
        if assumed is not None and not 0 < assumed < np.inf:
            raise InputError(
                f"the filter must assume some noise on sensor {self.name}: "
                "give it a positive assumed_std"
            )

    @property
    def noise(self) -> White | Spectrum | None:
        """The true noise as a signal, or None if there is none."""
        return White(self.noise_std) if self.noise_std else self.noise_psd

    @property
    def faults(self) -> dict[Fault, Constant | Spectrum]:
        """The offset and the drift as signals, where they are not zero."""
        faults: dict[Fault, Constant | Spectrum] = {}
        if self.offset:
            faults["offset"] = Constant(self.offset)
        if self.drift:
            faults["drift"] = drift_spectrum(self.drift, self.drift_time)
        return faults

    def filter_std(self, sample_rate: float) -> float:
        """The white noise that the filter assumes: `assumed_std`, or else the true RMS.

        Parameters
        ----------
        sample_rate
            In Hz. Coloured noise counts up to half of it.

        Returns
        -------
        float
            A standard deviation, in the unit of what the sensor measures.
        """
        if self.assumed_std is not None:
            return self.assumed_std
        std = root_mean_square(self.noise, sample_rate) if self.noise else 0.0
        if not std:
            raise InputError(f"the noise PSD of sensor {self.name} is zero: give an assumed_std")
        return std


def without_errors(sensor: Sensor) -> Sensor:
    """The sensor as a filter knows it: with its noise, and no other error."""
    return replace(sensor, gain_error=0.0, timing_error=0.0, offset=0.0, drift=0.0)


@lru_cache(maxsize=256)
def drift_spectrum(rms: float, time: float) -> Spectrum:
    """Kept, so that an ensemble resolves each PSD once."""
    return Spectrum(f"{float(4 * rms**2 * time)!r} / (1 + (w * {float(time)!r})**2)")


def check_response(item: Any) -> None:
    """The name, measure and place of a sensor or a target."""
    convert(item, text, "name", "measures")
    convert(item, location, "at")
    require_measure(item.measures)
