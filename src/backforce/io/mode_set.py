"""Modes as every reader hands them over: checked, mass-normalised and in ascending order."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from backforce.arrays import Array
from backforce.display import Displayed, Overview
from backforce.errors import InputError
from backforce.models.structure import modes_overview

DIRECTIONS = ("X", "Y", "Z", "RX", "RY", "RZ")
_RIGID_HZ = 0.01


@dataclass(frozen=True, repr=False)
class ModeSet(Displayed):
    """Mass-normalised modes in rising order, as `read_modes` returns them.

    Attributes
    ----------
    frequencies_hz
        The natural frequencies, in Hz.
    damping_ratios
        One a mode (0.02 is 2 %), or None if the file has none.
    labels
        The name of each point, such as "21Z".
    shapes
        [point, mode], in 1/√kg for a translation.
    coordinates
        x, y and z of each point in m, as [point, 3], or None.
    notes
        What was assumed in reading the file.
    participation
        The participation factor of each mode in √kg, by direction ("X", "Y", "Z", or "" for the
        only one), or None if the file has none.
    """

    frequencies_hz: Array
    damping_ratios: Array | None
    labels: tuple[str, ...]
    shapes: Array
    coordinates: Array | None = None
    notes: tuple[str, ...] = ()
    participation: dict[str, Array] | None = None

    def _overview(self) -> Overview:
        caption = "; ".join([f"Mass-normalised modes; points: {len(self.labels)}", *self.notes])
        return modes_overview(caption, self.frequencies_hz, self.damping_ratios)


def _real(path: Path, what: str, values: np.ndarray) -> Array:
    if values.dtype.kind == "c" and np.abs(values.imag).max() > 1e-6 * np.abs(values).max():
        raise InputError(f"{path}: the {what} are complex; export real normal modes")
    if values.dtype.kind not in "fiuc" or not np.isfinite(values).all():
        raise InputError(f"{path}: the {what} are not all finite numbers")
    return np.asarray(values.real, dtype=float)


def mode_set(
    path: Path,
    frequencies_hz: np.ndarray,
    labels: Sequence[str],
    shapes: np.ndarray,
    *,
    damping_ratios: np.ndarray | None = None,
    modal_masses: np.ndarray | None = None,
    coordinates: Array | None = None,
    notes: Sequence[str] = (),
    participation: Mapping[str, np.ndarray] | None = None,
) -> ModeSet:
    def per_mode(what: str, values: np.ndarray) -> Array:
        if values.size not in (1, frequencies.size):
            raise InputError(f"{path} has {values.size} {what} for {frequencies.size} modes")
        return np.broadcast_to(_real(path, what, values).ravel(), frequencies.shape)

    def refuse(bad: np.ndarray, what: str, values: Array, mend: str) -> None:
        for mode in np.flatnonzero(bad)[:1]:
            raise InputError(f"{path}: mode {mode + 1} has the {what} {values[mode]:g}; {mend}")

    frequencies = _real(path, "frequencies", frequencies_hz).ravel()
    # Solvers leave rigid modes at a rounding error to either side of zero.
    negative = frequencies < -max(1e-4 * frequencies.max(), _RIGID_HZ)
    refuse(negative, "frequency", frequencies, "give 0 for a rigid mode")
    order = np.argsort(frequencies, kind="stable")
    normalised = _real(path, "shapes", shapes)
    masses = per_mode("modal masses", np.ones(1) if modal_masses is None else modal_masses)
    refuse(masses <= 0, "modal mass", masses, "it must be positive")
    # The shapes may fill much of the memory, so they are copied only where they change.
    if (masses != 1).any():
        normalised = normalised / np.sqrt(masses)
    if (np.diff(order) != 1).any():
        normalised = normalised[:, order]
    factors = {
        direction: (per_mode("participation factors", values) * np.sqrt(masses))[order]
        for direction, values in (participation or {}).items()
    }
    damping = None
    if damping_ratios is not None:
        damping = per_mode("damping ratios", damping_ratios)
        refuse((damping < 0) | (damping > 1), "damping ratio", damping, "write 0.02 for 2 %")
        damping = damping[order]
    for label, count in Counter(labels).items():
        if count > 1 or not label:
            raise InputError(f'{path}: {count} rows have the label "{label}"; give each its own')
    frequencies = np.maximum(frequencies[order], 0.0)
    shapes, notes = normalised, tuple(dict.fromkeys(notes))
    return ModeSet(frequencies, damping, tuple(labels), shapes, coordinates, notes, factors or None)


def nodal_labels(nodes: Sequence[int], components: int) -> list[str]:
    return [f"{node}{direction}" for node in nodes for direction in DIRECTIONS[:components]]


def nodal_coordinates(
    nodes: Sequence[int], components: int, positions: Mapping[int, Array]
) -> Array | None:
    if not all(node in positions for node in nodes):
        return None
    return np.repeat([positions[node] for node in nodes], components, axis=0)
