"""What a force does in time, and what a filter may assume of it.

N stands for the force's own unit, which is another for a moment, a modal load or the ground.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from backforce.arrays import Array
from backforce.checks import convert, finite, number, positive
from backforce.errors import InputError
from backforce.models.priors import Coloured, Periodic, Resonant
from backforce.models.spectra import Spectrum


@dataclass(frozen=True)
class White:
    """Independent Gaussian samples, as a force's signal or as its prior.

    The one-sided PSD is 2 std² / sample rate.

    Parameters
    ----------
    std
        The standard deviation of each sample, in N.
    """

    std: float

    def __post_init__(self) -> None:
        convert(self, positive, "std")


@dataclass(frozen=True)
class Sine:
    """The signal amplitude × sin(2π frequency t + phase).

    Parameters
    ----------
    amplitude
        The peak, in N.
    frequency
        In Hz, below half the sample rate.
    phase
        In radians. `verify` gives each realisation a phase of its own.
    """

    amplitude: float
    frequency: float
    phase: float = 0.0

    def __post_init__(self) -> None:
        convert(self, positive, "frequency")
        convert(self, finite, "amplitude", "phase")

    def __call__(self, times: Array) -> Array:
        return self.amplitude * np.sin(2 * np.pi * self.frequency * times + self.phase)


@dataclass(frozen=True)
class Constant:
    """A signal that keeps one value from the first sample on.

    Parameters
    ----------
    value
        In N.
    """

    value: float

    def __post_init__(self) -> None:
        convert(self, finite, "value")

    def __call__(self, times: Array) -> Array:
        return np.full(np.shape(times), float(self.value))


@dataclass(frozen=True)
class Pulse:
    """A signal of one impact.

    Parameters
    ----------
    amplitude
        The peak, in N.
    start
        When it begins, in s.
    duration
        How long it lasts, in s. Two samples or more are sure to catch it.
    shape
        "triangle", "half-sine" or "rectangle".
    """

    amplitude: float
    start: float
    duration: float
    shape: Literal["triangle", "half-sine", "rectangle"] = "triangle"

    def __post_init__(self) -> None:
        convert(self, positive, "duration")
        convert(self, finite, "amplitude", "start")
        if self.start < 0:
            raise InputError(f"a pulse starts at 0 s or later, not at {self.start:g} s")
        if self.shape not in ("triangle", "half-sine", "rectangle"):
            raise InputError(f"a pulse is a triangle, half-sine or rectangle, not {self.shape!r}")

    def __call__(self, times: Array) -> Array:
        part = (times - self.start) / self.duration
        # Rounding must not move an edge that falls on a sample.
        inside = (part > -1e-9) & (part < 1 - 1e-9)
        if self.shape == "rectangle":
            return self.amplitude * inside.astype(float)
        rise = 1 - np.abs(2 * part - 1) if self.shape == "triangle" else np.sin(np.pi * part)
        return self.amplitude * np.maximum(rise, 0.0) * inside

    def slips_through(self, sample_rate: float) -> bool:
        """Whether the pulse falls between two samples.

        Parameters
        ----------
        sample_rate
            In Hz.

        Returns
        -------
        bool
            True if it is zero at every sample, although it has an amplitude.
        """
        if self.duration * sample_rate >= 2 or not self.amplitude:
            return False
        near = (np.floor(self.start * sample_rate) + np.arange(4)) / sample_rate
        return bool(np.abs(self(near)).max() < 1e-6 * abs(self.amplitude))


@dataclass(frozen=True)
class RandomWalk:
    """The prior p[k+1] = p[k] + η[k] for a force p, with white noise η.

    Parameters
    ----------
    std
        The standard deviation of the change η in one sample, in N.
    """

    std: float

    def __post_init__(self) -> None:
        convert(self, positive, "std")


@dataclass(frozen=True)
class Matern:
    """The prior that a force is a stationary Gaussian process with a Matérn covariance.

    At a lag τ, with a = √(2ν) |τ| / length, the covariance is std² exp(−a) times 1, 1 + a or 1 + a
    + a²/3 for the smoothness ν = 0.5, 1.5 or 2.5.

    Parameters
    ----------
    std
        The standard deviation of the force, in N.
    length
        The correlation time, in s.
    smoothness
        ν, which is 0.5, 1.5 or 2.5. The force then has no, one or two derivatives.
    """

    std: float
    length: float
    smoothness: float = 1.5

    def __post_init__(self) -> None:
        convert(self, positive, "std", "length")
        convert(self, number, "smoothness")
        if self.smoothness not in (0.5, 1.5, 2.5):
            raise InputError(f"a Matérn smoothness is 0.5, 1.5 or 2.5, not {self.smoothness!r}")


Signal = White | Spectrum | Sine | Pulse | Constant
Prior = White | RandomWalk | Matern | Resonant | Periodic | Coloured


def root_mean_square(signal: White | Spectrum | Sine | Constant, sample_rate: float) -> float:
    if isinstance(signal, Constant):
        return abs(signal.value)
    if isinstance(signal, Spectrum):
        return float(np.sqrt(signal.variance(sample_rate)))
    return signal.std if isinstance(signal, White) else abs(signal.amplitude) / np.sqrt(2)
