"""A linear structure in modal coordinates, and what any linear structure must offer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from backforce.arrays import Array
from backforce.display import Displayed, Overview
from backforce.errors import InputError
from backforce.models.geometry import UNITS, Geometry, Location, Measure, Weights


@dataclass(frozen=True)
class ModalLoad:
    """The place of a load that acts on one mode alone, counted from 0 among those kept."""

    mode: int
    first_kept: int = 1

    def __str__(self) -> str:
        return f"mode {self.mode + self.first_kept}"


LoadPoint = Location | ModalLoad
Output = tuple[Measure, Location]


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


class Structure(Protocol):
    @property
    def frequencies(self) -> Array:
        """Natural frequencies in hertz."""

    @property
    def damping_ratios(self) -> Array: ...

    @property
    def states(self) -> list[tuple[str, str]]:
        """Each state's name and unit."""

    @property
    def geometry(self) -> Geometry: ...

    @property
    def sample_rate(self) -> float | None:
        """None in continuous time."""

    def matrices(self, loads: Sequence[LoadPoint], outputs: Sequence[Output]) -> StateSpace: ...


def modes_overview(
    caption: str, frequencies: Array, ratios: Array | None, first: int = 1
) -> Overview:
    """The table of natural frequencies and damping that structures and mode sets print."""
    header, columns = ["mode", "frequency (Hz)"], [frequencies.tolist()]
    if ratios is not None:
        header.append("damping (%)")
        columns.append((100 * ratios).tolist())
    rows = enumerate(zip(*columns, strict=True), first)
    return Overview(caption, header, [[number, *row] for number, row in rows])


@dataclass(frozen=True, eq=False, repr=False)
class ModalStructure(Displayed):
    """A linear structure in modal coordinates: z̈ + Γ ż + Ω² z = Φᵀ f, with the state [z, ż].

    `beam`, `chain`, `modal` and `from_matrices` return one.

    Attributes
    ----------
    frequencies
        The natural frequencies Ω / 2π of the modes kept, in Hz.
    damping
        The modal damping matrix Γ in 1/s. Proportional damping makes it diagonal, with entries 2 ζ
        ω.
    shapes
        The mass-normalised shapes Φ as [degree of freedom, mode], in 1/√kg for a translation.
    geometry
        What turns a location into weights on the degrees of freedom.
    first_mode
        The number of the first mode kept, counted from 1.
    residual
        With a static correction, the function from loads on the degrees of freedom to the static
        deflection of the dropped modes. It feeds straight through to displacements and strains.
    rebuild
        For a chain, the function that gives it again with each mass and stiffness multiplied by a
        factor.
    parts
        How many factors of each kind `rebuild` takes.
    """

    frequencies: Array
    damping: Array
    shapes: Array
    geometry: Geometry
    first_mode: int = 1
    residual: Callable[[Array], Array] | None = None
    rebuild: Callable[[Array, Array], "ModalStructure"] | None = None
    parts: int = 1

    @property
    def sample_rate(self) -> None:
        """None, since the structure is continuous in time."""
        return None

    @property
    def damping_ratios(self) -> Array:
        """Each mode's ζ = Γᵢᵢ / 2ωᵢ, and 0 for a rigid mode."""
        critical = 4 * np.pi * self.frequencies
        ratios = np.zeros_like(critical)
        return np.divide(np.diag(self.damping), critical, out=ratios, where=critical > 0)

    @property
    def states(self) -> list[tuple[str, str]]:
        """Each state's name and unit: the modal displacements, then the modal velocities."""
        numbers = range(self.first_mode, self.first_mode + len(self.frequencies))
        kinds = (("displacement", "m kg^0.5"), ("velocity", "m kg^0.5/s"))
        return [(f"mode {number} {kind}", unit) for kind, unit in kinds for number in numbers]

    def matrices(self, loads: Sequence[LoadPoint], outputs: Sequence[Output]) -> StateSpace:
        """The continuous model ẋ = A x + B u, y = C x + D u between chosen places.

        Parameters
        ----------
        loads
            The location of each load.
        outputs
            A pair (measures, location) for each response.

        Returns
        -------
        StateSpace
            The tuple (A, B, C, D), from loads in N to responses in SI units.
        """
        m = len(self.frequencies)
        restoring = np.hstack([-np.diag((2 * np.pi * self.frequencies) ** 2), -self.damping])
        modal_forces = np.zeros((m, len(loads)))
        nodal_forces = np.zeros((len(self.shapes) if self.residual else 0, len(loads)))
        for column, at in enumerate(loads):
            if isinstance(at, ModalLoad):
                modal_forces[at.mode, column] = 1.0
                continue
            rows, weights = self.geometry.motion(at)
            modal_forces[:, column] = np.dot(weights, self.shapes[list(rows)])
            if self.residual:
                np.add.at(nodal_forces[:, column], list(rows), weights)
        deflections = self.residual(nodal_forces) if self.residual and loads else None

        C, D = np.zeros((len(outputs), 2 * m)), np.zeros((len(outputs), len(loads)))
        for i, (measures, place) in enumerate(outputs):
            rows, weights = self._weights(measures, place)
            shape = np.dot(weights, self.shapes[list(rows)])
            seen = np.where(np.abs(shape) < self._rounding(measures, rows, weights), 0.0, shape)
            if measures == "acceleration":
                C[i], D[i] = seen @ restoring, _cleaned_product(shape, modal_forces)
            elif measures == "velocity":
                C[i, m:] = seen
            else:
                C[i, :m] = seen
                if deflections is not None:
                    D[i] = np.dot(weights, deflections[list(rows)])
        A = np.vstack([np.eye(m, 2 * m, m), restoring])
        return StateSpace(A, np.vstack([np.zeros_like(modal_forces), modal_forces]), C, D)

    def _overview(self) -> Overview:
        caption = f"Structure in modal coordinates; degrees of freedom: {len(self.shapes)}"
        return modes_overview(caption, self.frequencies, self.damping_ratios, self.first_mode)

    def _rounding(
        self, measures: Measure, rows: Sequence[int], weights: Sequence[float] | Array
    ) -> Array:
        """What rounding leaves of a mode that never decays, at its node or as a rigid one's strain.

        Taken for a reading, it would make that mode seem detectable.
        """
        size = np.dot(np.abs(weights), np.abs(self.shapes[list(rows)]))
        if measures != "strain":
            size = np.maximum(size, self._peaks)
        return 1e-8 * size * ((self.frequencies == 0) | (np.diag(self.damping) == 0))

    @cached_property
    def _peaks(self) -> Array:
        return np.abs(self.shapes).max(axis=0, initial=0.0)

    def _weights(self, measures: Measure, at: Location) -> Weights:
        if measures not in UNITS:
            raise InputError(f"cannot measure {measures!r}: choose one of {', '.join(UNITS)}")
        return self.geometry.strain(at) if measures == "strain" else self.geometry.motion(at)


def _cleaned_product(shape: Array, modal_forces: Array) -> Array:
    """φ·Φᵀf, with sums that cancel to rounding made zero.

    With all modes kept, a force accelerates only its own mass at once. Rounding must not pass
    for feedthrough to the others.
    """
    product = shape @ modal_forces
    size = np.linalg.norm(shape) * np.linalg.norm(modal_forces, axis=0)
    return np.where(np.abs(product) > 1e-12 * size, product, 0.0)
