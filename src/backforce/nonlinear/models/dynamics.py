"""What a nonlinear structure must offer, and how it is laid out in the kernels' rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.kernels.nonlinear.motion import LINKS_ONLY, ONES, STATE
from backforce.models.ambient import Ambient
from backforce.models.discretise import discretise
from backforce.models.geometry import UNITS, Geometry, Location
from backforce.models.places import (
    Ground,
    LoadPoint,
    ModalLoad,
    Term,
    load_geometry,
    load_terms,
    reading_terms,
)
from backforce.models.structure import Output, Structure


class Link(NamedTuple):
    """Adds weight × row `source` × row `factor` to row `to`."""

    to: int
    source: int
    weight: float
    factor: int = ONES


def links(to: int, matrix: Array, source: int, factor: int = ONES) -> list[Link]:
    """The product of a matrix with the rows from `source` on, into the rows from `to` on."""
    return [
        Link(to + int(i), source + int(j), float(matrix[i, j]), factor)
        for i, j in zip(*np.nonzero(matrix), strict=True)
    ]


@dataclass(eq=False)
class RowLayout:
    """The rows are ones, the state, its rates, `loads` loads, the coefficients and `spare` more.

    In `loading` a source is the number of a load, and in `outputs` a `to` is that of an output.
    `terms` run in the order of their `to`, spare rows first, before the code of `kind`. A
    `discrete` layout steps held loads itself, and keeps any `continuous` A and B for other ones.
    """

    kind: int
    loads: int
    spare: int = 0
    address: int = 0
    discrete: bool = False
    continuous: tuple[Array, Array] | None = None
    loading: list[Link] = field(default_factory=list)
    terms: list[Link] = field(default_factory=list)
    outputs: list[Link] = field(default_factory=list)


class Dynamics(ABC):
    """A structure whose motion depends on coefficients, any of which can be unknown."""

    dofs: int
    coefficients: Array
    geometry: Geometry
    # The kernels hold the reciprocals of the first so many coefficients, to save divisions.
    inverted = 0
    _first_mode = 1

    @property
    @abstractmethod
    def states(self) -> list[tuple[str, str]]:
        """Each state's name and unit."""

    @abstractmethod
    def find(self, of: str, at: Sequence[Location] | None) -> tuple[list[int], str]:
        """The coefficients that a parameter stands for, and their unit."""

    @abstractmethod
    def lay_out_rows(
        self, loads: Sequence[LoadPoint], outputs: Sequence[Output], rate: float, free: set[int]
    ) -> RowLayout:
        """Lay the structure out in the rows of the kernels' work array.

        Parameters
        ----------
        loads
            The location of each load.
        outputs
            A pair (measures, location) for each response.
        rate
            The sample rate, in Hz.
        free
            The indices of the coefficients that will change.

        Returns
        -------
        RowLayout
            What the kernels need to step it.
        """

    def broken_rule(self, of: str, values: Array) -> str | None:
        """Why a coefficient cannot have these values, if it cannot.

        Parameters
        ----------
        of
            The kind of coefficient.
        values
            In its own unit.

        Returns
        -------
        str or None
            The rule that they break.
        """
        return None

    def fault(self, work: Array) -> str | None:
        """What the user's own code did wrong, if it did.

        Parameters
        ----------
        work
            The kernels' work array after a step that failed.

        Returns
        -------
        str or None
            The explanation.
        """
        return None

    def check_places(self, loads: Sequence[LoadPoint], outputs: Sequence[Output]) -> None:
        """Raise InputError for a place that is not on the structure.

        Parameters
        ----------
        loads
            The location of each load.
        outputs
            A pair (measures, location) for each response.
        """
        self.load_shapes(loads)
        self.motion_links(outputs)

    def ambient_places(self, group: Ambient) -> list[LoadPoint]:
        """Where a group of ambient loads acts.

        Parameters
        ----------
        group
            The loads.

        Returns
        -------
        list
            The location of each.
        """
        structure: Any = getattr(self, "structure", self)
        if group.at == "modes" and structure is self:
            raise InputError("a nonlinear structure has no modes to load: list the places")
        return group.places(structure)

    def shape_at(self, at: LoadPoint) -> Array:
        """The weight of each coordinate in the load at a place, without any ground motion.

        Parameters
        ----------
        at
            The location.

        Returns
        -------
        ndarray
            One weight a coordinate.
        """
        terms = load_terms(self.geometry, at, self._first_mode)
        return sum(map(self._shape, terms), np.zeros(self.dofs))

    def _shape(self, term: Term) -> Array:
        """The weights of the coordinates in a term, of which the ground has none."""
        if isinstance(term.at, ModalLoad):
            raise InputError("a nonlinear structure has no modes to load: list the places")
        shape = np.zeros(self.dofs)
        if isinstance(term.at, Ground):
            self._ground_row(term.at)
        else:
            rows, weights = term.weights(self.geometry)
            np.add.at(shape, list(rows), term.weight * np.asarray(weights))
        return shape

    def _ground_row(self, ground: Ground) -> int:
        """Where the kernels find the ground's acceleration."""
        raise InputError(
            "of the nonlinear structures only a chain knows how the ground shakes it: give the "
            'inertia loads as a force instead, as in at = { "1" = -500, "2" = -500 } for two '
            "masses of 500 kg; accelerations are then relative to the ground"
        )

    def _reading(self, number: int, term: Term) -> list[Link]:
        """The links that add a term to the output of this number."""
        first = STATE + (0, self.dofs, len(self.states) + self.dofs)[term.derivative]
        return links(number, self._shape(term)[None], first)

    def load_shapes(self, loads: Sequence[LoadPoint]) -> Array:
        """The weights of the coordinates in several loads.

        Parameters
        ----------
        loads
            The location of each load.

        Returns
        -------
        ndarray
            [coordinate, load].
        """
        return np.reshape([self.shape_at(at) for at in loads], (len(loads), self.dofs)).T

    def motion_links(self, outputs: Sequence[Output]) -> list[Link]:
        """The responses of a state that starts with the displacements and then the velocities.

        Parameters
        ----------
        outputs
            A pair (measures, location) for each response.

        Returns
        -------
        list
            The terms that add up to each response.
        """
        return [
            link
            for number, (measures, at) in enumerate(outputs)
            for term in reading_terms(self.geometry, measures, at)
            for link in self._reading(number, term)
        ]


def motion_states(noun: str, count: int) -> list[tuple[str, str]]:
    kinds = ("displacement", "velocity")
    return [(f"{noun} {i + 1} {kind}", UNITS[kind]) for kind in kinds for i in range(count)]


class Linear(Dynamics):
    """Any linear structure, stepped exactly. It has no coefficients to estimate."""

    dofs = 0
    coefficients = np.empty(0)

    def __init__(self, structure: Structure) -> None:
        self.structure, self.geometry = structure, structure.geometry
        self.inputs = load_geometry(structure)

    def check_places(self, loads: Sequence[LoadPoint], outputs: Sequence[Output]) -> None:
        self.structure.matrices(loads, outputs)

    @property
    def states(self) -> list[tuple[str, str]]:
        return self.structure.states

    def find(self, of: str, at: Sequence[Location] | None) -> tuple[list[int], str]:
        raise InputError(
            "this structure has no parameters to estimate: "
            "use a chain, matrices with parts, or your own equations in Python"
        )

    def lay_out_rows(
        self, loads: Sequence[LoadPoint], outputs: Sequence[Output], rate: float, free: set[int]
    ) -> RowLayout:
        A, B, C, D = self.structure.matrices(loads, outputs)
        own_rate = self.structure.sample_rate
        continuous = (A, B) if own_rate is None else None
        if own_rate is None:
            A, B, _ = discretise(A, B, rate, "zero-order")
        elif not np.isclose(own_rate, rate, rtol=1e-9):
            raise InputError(f"the structure is discrete at {own_rate:g} Hz, not at {rate:g} Hz")
        rates, first_load = STATE + len(A), STATE + 2 * len(A)
        return RowLayout(
            LINKS_ONLY,
            len(loads),
            discrete=True,
            continuous=continuous,
            loading=links(first_load, np.eye(len(loads)), 0),
            terms=links(rates, A, STATE) + links(rates, B, first_load),
            outputs=links(0, C, STATE) + links(0, D, first_load),
        )
