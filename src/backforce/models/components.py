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
    """A force to estimate, or a measured one.

    Parameters
    ----------
    name
        Its name in results.
    at
        Its location: metres along a beam, the number of a storey or a degree of freedom, or a
        label.
    signal
        What really acts in simulations and predictions, in N: a White, Spectrum, Sine or Pulse. By
        default nothing does.
    prior
        What a filter may assume of it: a White, RandomWalk or Matern.
    known
        Whether it is measured. It is then a column of the data, after the sensors, and is not
        estimated.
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
    """A measured response, with its noise. Give one of `noise_std` and `noise_psd`.

    Parameters
    ----------
    name
        Its name in results.
    measures
        "acceleration" (m/s²), "velocity" (m/s), "displacement" (m) or "strain" (m/m).
    at
        Its location: metres along a beam, the number of a storey or a degree of freedom, or a
        label.
    noise_std
        The standard deviation of white noise on each sample, in the unit of what it measures.
    assumed_std
        The standard deviation that the filter assumes, in the same unit; by default the true RMS. A
        sensor without noise needs one.
    noise_psd
        A Spectrum of coloured noise, in that unit squared per Hz.
    """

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
        """The true noise as a signal, or None if there is none."""
        return White(self.noise_std) if self.noise_std else self.noise_psd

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


@dataclass(frozen=True)
class Target:
    """An unmeasured response to estimate.

    Parameters
    ----------
    name
        Its name in results.
    measures
        "acceleration" (m/s²), "velocity" (m/s), "displacement" (m) or "strain" (m/m).
    at
        Its location: metres along a beam, the number of a storey or a degree of freedom, or a
        label.
    """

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
    """Stochastic loads, such as wind, that disturb the structure and are not estimated.

    Give exactly one of `std`, `psd` and `covariance`. By default the filter assumes white loads
    with the true RMS and the true correlation.

    Parameters
    ----------
    at
        One location or several, or "modes" for one load on each mode kept. A modal load is in N/√kg
        where the units below say N.
    std
        The standard deviation of each sample of white loads, in N: one value, or one a place.
    psd
        A Spectrum in N²/Hz, common to all the places, for coloured loads.
    covariance
        The covariance matrix of one sample of white loads, in N², with a row a place.
    correlation
        One coefficient for every pair of places, or a matrix; by default they are independent. It
        does not go with `covariance`.
    assumed_std
        The standard deviation that the filter assumes in place of the true RMS, in N: one value, or
        one a place.
    shaping_order
        The order of the autoregression by which the filter models the colour of `psd`; with 0 it
        assumes white loads.
    name
        The group's name in results.
    scale
        A factor on the amplitude of the true loads. It does not change `assumed_std`.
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
        """Where the loads act.

        Parameters
        ----------
        structure
            The structure whose modes "modes" stands for.

        Returns
        -------
        list
            One location or modal load for each load.
        """
        if self.at != "modes":
            return list(self.at)
        first = getattr(structure, "first_mode", 1)
        return [ModalLoad(mode, first) for mode in range(len(structure.frequencies))]

    def true_mixing(self, count: int) -> Array:
        """The matrix from independent signals, white of unit variance or with `psd`, to the loads.

        Parameters
        ----------
        count
            The number of places.

        Returns
        -------
        ndarray
            [place, signal].
        """
        return self.scale * self._levels(count)[:, None] * self._correlation_root(count)

    def assumed_mixing(self, count: int, sample_rate: float) -> Array:
        """The matrix from independent signals of unit variance to the loads that the filter
        assumes.

        Parameters
        ----------
        count
            The number of places.
        sample_rate
            In Hz. A coloured load counts up to half of it.

        Returns
        -------
        ndarray
            [place, signal], in N.
        """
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
