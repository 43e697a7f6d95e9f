"""Stochastic loads that disturb a structure, and what a filter assumes of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import (
    convert,
    finite,
    listed,
    location,
    reals,
    refusal,
    require_kind,
    text,
    vector,
    whole,
)
from backforce.errors import InputError
from backforce.models.coherence import (
    EXAMPLE,
    Coherence,
    CoherenceLaw,
    coherence_at,
    mean_coherence,
)
from backforce.models.geometry import Location
from backforce.models.place_sets import select_places
from backforce.models.places import LoadPoint, ModalLoad, load_geometry, position
from backforce.models.signals import root_mean_square
from backforce.models.spectra import Spectrum
from backforce.models.statespace import StateSpaceStructure
from backforce.models.structure import Structure
from backforce.models.systems import covariance_root
from backforce.weighted_sum import SET_KEYS


def ambient_places(name: str, at: object) -> Sequence[Any] | Literal["modes"]:
    """One place or set of places, several, or "modes"."""
    if isinstance(at, str) and at == "modes":
        return "modes"
    places = [dict(each) if _is_table(each) else location(name, each) for each in listed(at)]
    if not places:
        raise InputError(f'{name} must be a list of places or "modes", and it is empty')
    return places


def _is_table(at: object) -> bool:
    """Whether this is a table that chooses places, and not a weighted sum of them."""
    return isinstance(at, Mapping) and not SET_KEYS.isdisjoint(at)


@dataclass(frozen=True, eq=False)
class Ambient:
    """Stochastic loads, such as wind, that disturb the structure and are not estimated.

    Give exactly one of `std`, `psd` and `covariance`. By default the filter assumes white loads
    with the true RMS and the true correlation.

    Parameters
    ----------
    at
        One place or several, a set as `select_places` takes it, or "modes" for one load on each
        mode kept. Where the units below say N, a modal load is in N/√kg, and the ground's in m/s².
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
    coherence
        The cross-PSD of two loads over their PSD (not its square), in place of `correlation`: a
        formula in f (Hz) or w (rad/s) and the distance d (m), such as "exp(-10*f*d/20)", or a
        function of arrays f and d. The filter assumes its mean over the PSD.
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
    coherence: CoherenceLaw | None = None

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
        if self.coherence is None:
            return
        if not (isinstance(self.coherence, str) or callable(self.coherence)):
            raise refusal("a coherence", f"a formula such as {EXAMPLE}", self.coherence)
        if self.covariance is not None or self.correlation is not None:
            raise InputError(
                "a coherence takes the place of a covariance or a correlation: keep one"
            )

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
            if isinstance(structure, StateSpaceStructure):
                structure = replace(structure, geometry=structure.inputs)
            return [*(self.at if structure is None else select_places(structure, self.at))]
        first = getattr(structure, "first_mode", 1)
        return [ModalLoad(mode, first) for mode in range(len(structure.frequencies))]

    def coherence_on(self, structure: Structure) -> Coherence | None:
        """The coherence of the loads at their places.

        Parameters
        ----------
        structure
            The structure that says where the places are.

        Returns
        -------
        callable or None
            From frequencies in Hz to [frequency, place, place]; None without a `coherence`.
        """
        if self.coherence is None:
            return None
        points = []
        for at in self.places(structure):
            point = position(load_geometry(structure), at)
            if point is None:
                raise InputError(
                    f"a coherence needs distances, but the position of {str(at)!r} is not known: "
                    "load points of the structure, and give it a coordinates_file (or a chain its "
                    "heights); or give a correlation instead"
                )
            points.append(tuple(point.tolist()))
        return coherence_at(self.coherence, tuple(points))

    def true_mixing(self, count: int) -> Array:
        """The matrix from independent signals, white of unit variance or with `psd`, to the loads.

        With a `coherence` it is diagonal, and the signals are not independent.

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

    def assumed_mixing(
        self, count: int, sample_rate: float, structure: Structure | None = None
    ) -> Array:
        """The matrix from independent signals of unit variance to the loads that the filter
        assumes.

        Parameters
        ----------
        count
            The number of places.
        sample_rate
            In Hz. A coloured load counts up to half of it.
        structure
            The structure, which a `coherence` needs for its distances.

        Returns
        -------
        ndarray
            [place, signal], in N.
        """
        if self.assumed_std is not None:
            levels = _one_a_place(self.assumed_std, count, "assumed_std")
            mixing: Array = levels[:, None] * self._correlation_root(count)
        else:
            rms = root_mean_square(self.psd, sample_rate) if self.psd else 1.0
            mixing = rms * self.true_mixing(count)
        if self.coherence is None:
            return mixing
        if structure is None or (coherence := self.coherence_on(structure)) is None:
            raise InputError("a coherence needs a linear structure: give a correlation instead")
        return mixing @ covariance_root(mean_coherence(coherence, self.psd, sample_rate))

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
