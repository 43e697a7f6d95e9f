"""A linear structure with other natural frequencies, damping or gains."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.models.statespace import StateSpaceStructure
from backforce.models.structure import ModalStructure, StateSpace

Linear = TypeVar("Linear", ModalStructure, StateSpaceStructure)


def retuned(structure: Linear, frequency: Array, ratio: Array | float = 1.0) -> Linear:
    """With each of `structure.frequencies`, and each damping ratio, multiplied by its factor."""
    if isinstance(structure, StateSpaceStructure):
        return _moved_poles(structure, frequency, np.broadcast_to(ratio, np.shape(frequency)))  # type: ignore[return-value]
    root = np.sqrt(frequency * ratio)
    return replace(
        structure,
        frequencies=structure.frequencies * frequency,
        damping=structure.damping * root * root[:, None],
        stiffening=structure.stiffening * frequency**2,
        rebuild=None,
        parts=1,
    )


def with_port_gains(
    structure: StateSpaceStructure, inputs: Array, outputs: Array
) -> StateSpaceStructure:
    A, B, C, D = structure.system
    gains = outputs[:, None]
    return replace(structure, system=StateSpace(A, B * inputs, gains * C, gains * D * inputs))


def _moved_poles(
    structure: StateSpaceStructure, frequency: Array, ratio: Array
) -> StateSpaceStructure:
    """Each mode keeps its static gain, so an acceleration stays zero under a constant load."""
    (A, B, C, D), rate = structure.system, structure.sample_rate
    if not len(frequency):
        return structure
    values, left, right = scipy.linalg.eig(A, left=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        poles = values if rate is None else np.log(values) * rate
    # Slower ones than the structure lists are rigid modes, split by rounding.
    upper = np.flatnonzero((poles.imag > 0) & (values != 0))
    chosen = upper[np.argsort(np.abs(poles[upper]))][-len(frequency) :]
    old, right, left = poles[chosen], right[:, chosen], left[:, chosen].conj().T
    left = np.linalg.lstsq(left @ right, left)[0]
    damping = np.minimum(-old.real / np.abs(old) * ratio, 1 - 1e-6)
    new, rest = frequency * np.abs(old) * (-damping + 1j * np.sqrt(1 - damping**2)), 0.0
    if rate is not None:
        old, new, rest = values[chosen], np.exp(new / rate), 1.0
    # A pole on the negative real axis has no conjugate to double it.
    right = right * np.where(values[chosen].imag == 0, 0.0, 2.0)
    moved = A + ((right * (new - old)) @ left).real
    driven = B + ((right * ((new - rest) / (old - rest) - 1)) @ left @ B).real
    return replace(structure, system=StateSpace(moved, driven, C, D))
