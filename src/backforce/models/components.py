"""What acts on a structure, and what is measured or wanted of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import (
    convert,
    finite,
    flag,
    location,
    locations,
    number,
    reals,
    require_kind,
    text,
    vector,
    whole,
)
from backforce.errors import InputError, warn
from backforce.models.geometry import UNITS, Location, Measure
from backforce.models.signals import Prior, Signal, White, root_mean_square
from backforce.models.spectra import Spectrum
from backforce.models.structure import LoadPoint, ModalLoad, Structure
from backforce.models.systems import covariance_root


@dataclass(frozen=True)
class Force:
    """A force to estimate or, if `known`, a measured one.

    `signal` is what really acts (nothing by default); `prior` is what the filter may assume.
    """

    name: str
    at: Location
    signal: Signal | None = None
    prior: Prior | None = None
    known: bool = False

    def __post_init__(self) -> None:
        convert(self, text, "name")
        convert(self, location, "at")
        convert(self, flag, "known")
        require_kind(f"the signal of force {self.name}", self.signal, Signal | None)
        require_kind(f"the prior of force {self.name}", self.prior, Prior | None)
        if self.known and self.prior is not None:
            warn(f"force {self.name} is known, so it is measured and its prior is not used")


@dataclass(frozen=True)
class Sensor:
    """A measured response with white noise of `noise_std`, or coloured noise of `noise_psd`."""

    name: str
    measures: Measure
    at: Location
    noise_std: float | None = None
    assumed_std: float | None = None
    noise_psd: Spectrum | None = None

    def __post_init__(self) -> None:
        _check_response(self)
        convert(self, number, "noise_std", "assumed_std")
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
        return White(self.noise_std) if self.noise_std else self.noise_psd

    def filter_std(self, sample_rate: float) -> float:
        """The white noise that the filter assumes: by default the true RMS."""
        if self.assumed_std is not None:
            return self.assumed_std
        std = root_mean_square(self.noise, sample_rate) if self.noise else 0.0
        if not std:
            raise InputError(f"the noise PSD of sensor {self.name} is zero: give an assumed_std")
        return std


@dataclass(frozen=True)
class Target:
    """An unmeasured response to estimate."""

    name: str
    measures: Measure
    at: Location

    def __post_init__(self) -> None:
        _check_response(self)


def _check_response(item: Sensor | Target) -> None:
    convert(item, text, "name", "measures")
    convert(item, location, "at")
    if item.measures not in UNITS:
        raise InputError(f"cannot measure {item.measures!r}: choose one of {', '.join(UNITS)}")


def ambient_places(name: str, at: object) -> Sequence[Location] | Literal["modes"]:
    """One place, several, or "modes"."""
    if isinstance(at, str) and at == "modes":
        return "modes"
    if not (places := locations(name, at)):
        raise InputError(f'{name} must be a list of places or "modes", and it is empty')
    return places


@dataclass(frozen=True, eq=False)
class Ambient:
    """Stochastic loads at several places, or one on each mode.

    They are white with `std` (one, or one a place) or with a `covariance` matrix, or coloured with
    a common `psd`. `correlation` is one coefficient for every pair, or a matrix. The filter assumes
    white loads of the true RMS, or of `assumed_std`, with the true correlation; with a
    `shaping_order` it models their colour by an autoregression of that order. `scale`
    multiplies the loads.
    """

    at: Sequence[Location] | Literal["modes"]
    std: ArrayLike | None = None
    psd: Spectrum | None = None
    covariance: ArrayLike | None = None
    correlation: ArrayLike | None = None
    assumed_std: ArrayLike | None = None
    shaping_order: int = 0
    name: str = "ambient"
    scale: float = 1.0

    def __post_init__(self) -> None:
        convert(self, ambient_places, "at")
        convert(self, partial(_own, vector), "std", "assumed_std")
        convert(self, partial(_own, reals), "covariance", "correlation")
        convert(self, whole, "shaping_order")
        convert(self, text, "name")
        convert(self, finite, "scale")
        require_kind("an ambient load's psd", self.psd, Spectrum | None)
        if sum(level is not None for level in (self.std, self.psd, self.covariance)) != 1:
            raise InputError("an ambient load needs exactly one of std, psd and covariance")
        if self.covariance is not None and self.correlation is not None:
            raise InputError("a covariance already holds the correlation: remove one of the two")
        if self.shaping_order and self.psd is None:
            raise InputError("only a coloured load has a shaping filter: remove shaping_order")

    def places(self, structure: Structure) -> list[LoadPoint]:
        if self.at != "modes":
            return list(self.at)
        first = getattr(structure, "first_mode", 1)
        return [ModalLoad(mode, first) for mode in range(len(structure.frequencies))]

    def true_mixing(self, count: int) -> Array:
        """From independent signals, white of unit variance or with `psd`, to the loads."""
        return self.scale * self._levels(count)[:, None] * self._correlation_root(count)

    def assumed_mixing(self, count: int, sample_rate: float) -> Array:
        """From independent signals of unit variance to the loads that the filter assumes."""
        if self.assumed_std is not None:
            levels = _one_a_place(self.assumed_std, count, "assumed_std")
            return levels[:, None] * self._correlation_root(count)
        rms = root_mean_square(self.psd, sample_rate) if self.psd else 1.0
        return rms * self.true_mixing(count)

    def _levels(self, count: int) -> Array:
        if self.covariance is not None:
            return np.sqrt(np.diag(_checked(self.covariance, count, "covariance")))
        return np.ones(count) if self.std is None else _one_a_place(self.std, count, "std")

    def _correlation_root(self, count: int) -> Array:
        if self.covariance is not None:
            levels = self._levels(count)
            unit = np.where(levels > 0, levels, 1.0)
            return covariance_root(np.asarray(self.covariance, float)) / unit[:, None]
        if self.correlation is None:
            return np.eye(count)
        matrix = np.asarray(self.correlation, float)
        if matrix.ndim == 0:
            matrix = np.where(np.eye(count, dtype=bool), 1.0, matrix)
        if not np.allclose(np.diag(_checked(matrix, count, "correlation")), 1):
            raise InputError("a correlation matrix has ones on its diagonal")
        return covariance_root(matrix)


def _own(read: Callable[[str, object], Array], name: str, given: object) -> float | Array:
    """Safe from later changes to the caller's array."""
    values = read(name, given)
    return values.copy() if values.ndim else float(values)


def _one_a_place(given: ArrayLike, count: int, key: str) -> Array:
    values = np.asarray(given, float)
    if values.shape not in ((), (count,)) or not np.all((values >= 0) & (values < np.inf)):
        raise InputError(f"{key} must be one value of zero or more, or {count}, one a place")
    return np.broadcast_to(values, count)


def _checked(given: ArrayLike, count: int, key: str) -> Array:
    matrix = np.asarray(given, float)
    if matrix.shape != (count, count):
        raise InputError(f"the {key} must be {count} × {count}, a row a place, not {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise InputError(f"the {key} holds a NaN or an infinity")
    size = np.sqrt(np.abs(np.diag(matrix)))
    unit = np.where(size > 0, size, 1.0)
    scaled = matrix / unit / unit[:, None]
    if not np.allclose(scaled, scaled.T, atol=1e-6) or np.linalg.eigvalsh(scaled)[0] < -1e-6:
        raise InputError(
            f"no loads can have this {key}: the matrix must be symmetric and positive semidefinite"
        )
    return matrix
