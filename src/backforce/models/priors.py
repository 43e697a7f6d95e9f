"""Priors that say at which frequencies a force lies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backforce.checks import convert, finite, positive, refusal, vector, whole
from backforce.errors import InputError
from backforce.models.spectra import Spectrum, why_silent

HIGHEST_ORDER = 32


@dataclass(frozen=True)
class Resonant:
    """The prior that a force is white noise through an oscillator, as in vortex shedding.

    Its PSD is proportional to 1 / ((f₀² − f²)² + (2 ζ f₀ f)²).

    Parameters
    ----------
    std
        The standard deviation of the force, in N.
    frequency
        The oscillator's natural frequency f₀, in Hz.
    damping
        Its damping ratio ζ, which is half the relative width of the peak.
    """

    std: float
    frequency: float
    damping: float = 0.05

    def __post_init__(self) -> None:
        convert(self, positive, "std", "frequency", "damping")


@dataclass(frozen=True)
class Periodic:
    """The prior that a force nearly repeats itself, as that of a machine or a walker does.

    Each harmonic is an independent `Resonant` process, whose amplitude and phase wander.

    Parameters
    ----------
    std
        The standard deviation of the whole force, in N.
    frequency
        That of the first harmonic, in Hz.
    harmonics
        How many there are, all of one size, or the relative amplitude of each.
    length
        The time in s over which a harmonic forgets its amplitude and phase; by default 20 periods
        of the first.
    """

    std: float
    frequency: float
    harmonics: int | Sequence[float] = 3
    length: float | None = None

    def __post_init__(self) -> None:
        convert(self, positive, "std", "frequency", "length")
        convert(self, _harmonics, "harmonics")

    @property
    def parts(self) -> list[Resonant]:
        """The harmonics whose amplitude is not zero."""
        given = self.harmonics
        sizes = np.ones(given) if isinstance(given, int) else np.array(given)
        stds = self.std * sizes / np.linalg.norm(sizes)
        ratio = 1 / (2 * np.pi * (self.frequency * self.length if self.length else 20))
        return [Resonant(s, n * self.frequency, ratio / n) for n, s in enumerate(stds, 1) if s]


def _harmonics(name: str, given: object) -> int | tuple[float, ...]:
    sizes = vector(name, given)
    if sizes.ndim == 0 and whole(name, given, least=1) <= HIGHEST_ORDER:
        return int(sizes)
    usable = sizes.ndim == 1 and len(sizes) <= HIGHEST_ORDER and sizes.any()
    if not (usable and np.all((sizes >= 0) & (sizes < np.inf))):
        raise refusal(name, f"a count up to {HIGHEST_ORDER}, or as many amplitudes", given)
    return tuple(sizes.tolist())


@dataclass(frozen=True)
class Coloured:
    """The prior that a force has a given PSD. A bare `Spectrum` as a prior means this.

    The filter models the PSD by an autoregression on a warped frequency axis.

    Parameters
    ----------
    psd
        A Spectrum in N²/Hz.
    std
        The standard deviation in N to which the PSD is scaled; 0 leaves it as it is.
    order
        The order of the autoregression, up to 32. Each adds a state to the filter.
    """

    psd: Spectrum
    std: float = 0.0
    order: int = 12

    def __post_init__(self) -> None:
        if not isinstance(self.psd, Spectrum):
            raise refusal("the psd of a prior", "a Spectrum(...)", self.psd)
        convert(self, finite, "std")
        convert(self, whole, "order")
        if self.std < 0 or not 1 <= self.order <= HIGHEST_ORDER:
            raise InputError(
                f"a PSD prior needs a std of zero or more, and an order from 1 to {HIGHEST_ORDER}"
            )


def as_prior(_: str, given: Any) -> Any:
    """A rule for `convert`."""
    return Coloured(given) if isinstance(given, Spectrum) else given


def at_rate(prior: Any, sample_rate: float) -> Any:
    """The prior with its `std` known, once it is found to fit below half the sample rate."""
    if isinstance(prior, Resonant | Periodic):
        highest = (prior.parts[-1] if isinstance(prior, Periodic) else prior).frequency
        if highest >= sample_rate / 2:
            raise InputError(
                f"a prior's peak at {highest:g} Hz must lie below half the sample rate, "
                f"{sample_rate / 2:g} Hz: lower its frequency, or keep fewer harmonics"
            )
    if not isinstance(prior, Coloured):
        return prior
    if reason := why_silent(prior.psd, sample_rate):
        raise InputError(f"in a prior, {reason}")
    return prior if prior.std else replace(prior, std=prior.psd.variance(sample_rate) ** 0.5)
