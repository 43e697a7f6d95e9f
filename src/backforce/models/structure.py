"""A linear structure in modal coordinates, and what any linear structure must offer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from backforce.arrays import Array
from backforce.display import Displayed, Overview
from backforce.errors import InputError
from backforce.models.geometry import QUANTITIES, Geometry, Labelled, Location, Measure
from backforce.models.ground import Shaking, shaking_along
from backforce.models.places import Ground, LoadPoint, ModalLoad, Term, load_terms, reading_terms

Output = tuple[Measure, Location]
_ELASTIC = ("moment", "force", "stress")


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
        deflection of the dropped modes. It feeds through to all but rates and accelerations.
    rebuild
        For a chain, the function that gives it again with each mass and stiffness multiplied by a
        factor.
    parts
        How many factors of each kind `rebuild` takes.
    ground
        How the ground shakes the modes, for each direction in which that is known.
    stiffening
        For a structure that was retuned, the factor on each mode's moments, forces and stresses.
    """

    frequencies: Array
    damping: Array
    shapes: Array
    geometry: Geometry
    first_mode: int = 1
    residual: Callable[[Array], Array] | None = None
    rebuild: Callable[[Array, Array], "ModalStructure"] | None = None
    parts: int = 1
    ground: Mapping[str, Shaking] = field(default_factory=dict)
    stiffening: Array | float = 1.0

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
            The tuple (A, B, C, D), from loads to responses in SI units.
        """
        m = len(self.frequencies)
        restoring = np.hstack([-np.diag((2 * np.pi * self.frequencies) ** 2), -self.damping])
        modal_forces, deflections, shaken = self._loading(loads)
        strengths = np.linalg.norm(modal_forces, axis=0)
        C, D = np.zeros((len(outputs), 2 * m)), np.zeros((len(outputs), len(loads)))
        # Accelerations are multiplied out together afterwards, which is far quicker for many.
        accelerated, felt, carried = *np.zeros((2, len(outputs), m)), np.zeros_like(D)
        for i, (measures, place) in enumerate(outputs):
            terms = reading_terms(self.geometry, measures, place)
            # The sum and its rounding, for each derivative in time.
            sums: dict[int, tuple[Array, Array]] = {}
            for term in terms:
                if isinstance(term.at, Ground):
                    self._shaking(term.at)
                    continue
                rows, weights = term.weights(self.geometry)
                shape, floor = sums.get(term.derivative, (0.0, 0.0))
                factor = self.stiffening if term.measures in _ELASTIC else 1.0
                sums[term.derivative] = (
                    shape + term.weight * factor * np.dot(weights, self.shapes[list(rows)]),
                    floor + abs(term.weight) * self._rounding(term.measures, rows, weights),
                )
                if deflections is not None and term.derivative == 0:
                    D[i] += term.weight * np.dot(weights, deflections[list(rows)])
            for derivative, (shape, floor) in sums.items():
                seen = np.where(np.abs(shape) < floor, 0.0, shape)
                if derivative == 2:
                    accelerated[i], felt[i] = seen, shape
                else:
                    C[i, derivative * m : (derivative + 1) * m] += seen
            for shaking, amounts in shaken.items():
                carried[i] += amounts * sum(self._carried(term, shaking) for term in terms)
        some = np.flatnonzero(felt.any(axis=1) | carried.any(axis=1))
        C[some] += accelerated[some] @ restoring
        at_once = felt[some] @ modal_forces + carried[some]
        # With all modes kept, a force accelerates only its own mass at once, and the ground none.
        # Rounding must not pass for feedthrough to the others.
        sizes = np.outer(np.linalg.norm(felt[some], axis=1), strengths)
        D[some] += np.where(np.abs(at_once) > 1e-12 * sizes, at_once, 0.0)
        A = np.vstack([np.eye(m, 2 * m, m), restoring])
        return StateSpace(A, np.vstack([np.zeros_like(modal_forces), modal_forces]), C, D)

    def _loading(
        self, loads: Sequence[LoadPoint]
    ) -> tuple[Array, Array | None, dict[Shaking, Array]]:
        """Of each unit load: the modal forces, any static correction, and the ground's motion."""
        m, first = len(self.frequencies), self.first_mode
        modal_forces = np.zeros((m, len(loads)))
        nodal_forces = np.zeros((len(self.shapes) if self.residual else 0, len(loads)))
        shaken: dict[Shaking, Array] = {}
        for column, at in enumerate(loads):
            for term in load_terms(self.geometry, at, first):
                if isinstance(term.at, Ground):
                    amounts = shaken.setdefault(self._shaking(term.at), np.zeros(len(loads)))
                    amounts[column] += term.weight
                elif isinstance(term.at, ModalLoad):
                    if not 0 <= term.at.mode < m:
                        raise InputError(
                            f"{term.at} is not among the modes kept, {first} to {first + m - 1}: "
                            "load one of those, or keep more"
                        )
                    modal_forces[term.at.mode, column] += term.weight
                else:
                    rows, unit = term.weights(self.geometry)
                    weights = term.weight * np.asarray(unit)
                    modal_forces[:, column] += np.dot(weights, self.shapes[list(rows)])
                    if self.residual:
                        np.add.at(nodal_forces[:, column], list(rows), weights)
        deflections = self.residual(nodal_forces) if self.residual and loads else None
        for shaking, amounts in shaken.items():
            modal_forces -= np.outer(shaking.participation, amounts)
            if deflections is not None and shaking.remainder:
                deflections -= shaking.remainder().reshape(-1, 1) * amounts
        return modal_forces, deflections, shaken

    def _shaking(self, ground: Ground) -> Shaking:
        if self.first_mode > 1:
            raise InputError("ground motion needs the lowest modes: keep them from mode 1 on")
        return shaking_along(self.ground, ground.direction)

    def _carried(self, term: Term, shaking: Shaking) -> float:
        """How much of the ground's own acceleration a term reads."""
        if isinstance(term.at, Ground):
            return term.weight * (self._shaking(term.at) is shaking)
        if term.derivative < 2 or shaking.influence is None:
            return term.weight * (term.derivative == 2)
        rows, weights = term.weights(self.geometry)
        along = float(np.dot(weights, shaking.influence[list(rows)]))
        if np.isnan(along):
            raise InputError(
                f'an accelerometer at "{term.at}" reads the ground too, but its direction is not '
                'known: name the axis both in its label, as in "21X", and in the participation '
                "factors, as in { X = [...] }; or give the `influence`"
            )
        return term.weight * along

    def _overview(self) -> Overview:
        caption = f"Structure in modal coordinates; degrees of freedom: {len(self.shapes)}"
        return modes_overview(caption, self.frequencies, self.damping_ratios, self.first_mode)

    def _rounding(
        self, measures: str, rows: Sequence[int], weights: Sequence[float] | Array
    ) -> Array:
        """What rounding leaves of a mode that never decays, at its node or as a rigid one's strain.

        Taken for a reading, it would make that mode seem detectable.
        """
        if not self._floor.any():
            return self._floor
        values = np.abs(self.shapes[list(rows)])
        size = np.dot(np.abs(weights), values)
        if QUANTITIES[measures].field == "motion":
            peaks = self._peaks
            if isinstance(self.geometry, Labelled):
                # Other rows may hold moments or stresses, far larger than any motion.
                peaks = np.minimum(peaks, 1e2 * np.maximum(values.max(), self._lower_quartiles))
            size = np.maximum(size, peaks)
        return size * self._floor

    @cached_property
    def _floor(self) -> Array:
        return 1e-8 * ((self.frequencies == 0) | (np.diag(self.damping) == 0))

    @cached_property
    def _peaks(self) -> Array:
        return np.abs(self.shapes).max(axis=0, initial=0.0)

    @cached_property
    def _lower_quartiles(self) -> Array:
        return np.quantile(np.abs(self.shapes), 0.25, axis=0, method="lower")


def with_ground(
    structure: ModalStructure, ground: Mapping[str, tuple[Array, Array | None]]
) -> ModalStructure:
    """The structure with ground motion, from M r and r in each direction."""
    residual = structure.residual
    shakings = {
        axis: Shaking(
            inertia @ structure.shapes, influence, residual and partial(residual, inertia[:, None])
        )
        for axis, (inertia, influence) in ground.items()
    }
    return replace(structure, ground=shakings)
