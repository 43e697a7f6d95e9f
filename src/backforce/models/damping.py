"""The ways to state damping, each reduced to the modal damping matrix Γ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import convert, number, pair, sparse, vector, whole
from backforce.errors import InputError


@dataclass(frozen=True)
class Rayleigh:
    """Rayleigh damping, C = mass × M + stiffness × K.

    A mode at ω rad/s gets the damping ratio mass / 2ω + stiffness × ω / 2.

    Parameters
    ----------
    mass
        The coefficient of M, in 1/s.
    stiffness
        The coefficient of K, in s.
    """

    mass: float = 0.0
    stiffness: float = 0.0

    def __post_init__(self) -> None:
        convert(self, number, "mass", "stiffness")
        if not (0 <= self.mass < np.inf and 0 <= self.stiffness < np.inf):
            raise InputError("Rayleigh coefficients must be zero or more")


@dataclass(frozen=True)
class RayleighRatio:
    """The Rayleigh damping that gives two modes the same damping ratio.

    For the ratio ζ at ω₁ and ω₂, C = 2ζ (ω₁ ω₂ M + K) / (ω₁ + ω₂).

    Parameters
    ----------
    ratio
        The damping ratio, such as 0.02 for 2 %.
    modes
        The numbers of two elastic modes, counted from 1. They need not be among those kept.
    """

    ratio: float
    modes: tuple[int, int]

    def __post_init__(self) -> None:
        convert(self, number, "ratio")
        if not 0 <= self.ratio <= 1:
            raise InputError(
                f"a damping ratio is from 0 to 1, such as 0.02 for 2 %, not {self.ratio}"
            )
        name = "the modes of RayleighRatio"
        modes = tuple(whole(f"each of {name}", mode, None) for mode in pair(name, self.modes))
        object.__setattr__(self, "modes", modes)

    def coefficients(self, frequencies: Array) -> Rayleigh:
        """The two coefficients for a structure.

        Parameters
        ----------
        frequencies
            Its natural frequencies in Hz, from the first mode on.

        Returns
        -------
        Rayleigh
            The same damping, by its coefficients.
        """
        if not all(1 <= mode <= len(frequencies) for mode in self.modes):
            raise InputError(f"Rayleigh damping needs two modes from 1 to {len(frequencies)}")
        low, high = (2 * np.pi * frequencies[mode - 1] for mode in self.modes)
        if min(low, high) == 0:
            raise InputError(
                "a rigid mode has no damping ratio: give Rayleigh damping elastic ones"
            )
        return Rayleigh(2 * self.ratio * low * high / (low + high), 2 * self.ratio / (low + high))


@dataclass(frozen=True, eq=False)
class DampingMatrix:
    """A viscous damping matrix C, which need not be proportional.

    The modes are damped by Φᵀ C Φ, with the terms that couple them.

    Parameters
    ----------
    matrix
        C over the degrees of freedom, dense or sparse, in N s/m for translations.
    """

    matrix: Any

    def __post_init__(self) -> None:
        convert(self, sparse, "matrix")
        if not np.isfinite(self.matrix.data).all():
            raise InputError("the damping matrix holds a NaN or an infinity")


# A number is every mode's damping ratio; a sequence has one for each mode kept.
Damping = ArrayLike | Rayleigh | RayleighRatio | DampingMatrix


def modes_needed(damping: Damping) -> int:
    return max(damping.modes) if isinstance(damping, RayleighRatio) else 0


def modal_damping(damping: Damping, frequencies: Array, shapes: Array, kept: slice) -> Array:
    """Γ of the kept modes, given the frequencies and shapes from the first mode on."""
    omega = 2 * np.pi * frequencies[kept]
    if isinstance(damping, RayleighRatio):
        damping = damping.coefficients(frequencies)
    if isinstance(damping, Rayleigh):
        return np.diag(damping.mass + damping.stiffness * omega**2)
    if isinstance(damping, DampingMatrix):
        return _projected(damping.matrix, shapes[:, kept])
    ratios = vector("the damping ratios", damping)
    if ratios.ndim == 2:
        raise InputError("give a damping matrix C as DampingMatrix(C)")
    if ratios.shape not in ((), omega.shape):
        raise InputError(
            f"{ratios.size} damping ratios for {omega.size} modes: give one, or one a mode kept"
        )
    if not np.all((ratios >= 0) & (ratios <= 1)):
        raise InputError("damping ratios must be zero or more and at most 1, such as 0.02 for 2 %")
    return np.diag(2 * ratios * omega)


def _projected(matrix: Any, shapes: Array) -> Array:
    if matrix.shape != (len(shapes),) * 2:
        raise InputError(
            f"the damping matrix is {matrix.shape[0]} × {matrix.shape[1]}, but the structure has "
            f"{len(shapes)} degrees of freedom"
        )
    damping = shapes.T @ (matrix @ shapes)
    # What is rounding must not couple modes, nor damp a rigid one.
    damping[np.abs(damping) < 1e-13 * np.abs(damping).max()] = 0.0
    dissipation = np.linalg.eigvalsh(damping + damping.T)
    if dissipation[0] < -1e-6 * dissipation[-1]:
        raise InputError("the damping matrix feeds energy into some modes: check its signs")
    return damping
