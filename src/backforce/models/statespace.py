"""A structure that is given by its state-space matrices, such as an identified one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array, ComplexArray
from backforce.checks import distinct_labels, positive, reals
from backforce.display import Displayed, Overview
from backforce.errors import InputError
from backforce.models.geometry import Geometry, Labelled, Numbered
from backforce.models.places import Ground, LoadPoint, ModalLoad, Term, load_terms, reading_terms
from backforce.models.structure import Output, StateSpace, modes_overview


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceStructure(Displayed):
    """A structure given by its state-space matrices, as `state_space` returns it.

    Attributes
    ----------
    system
        The matrices A, B, C and D.
    inputs
        The places where loads can act.
    geometry
        The places that sensors and targets can read.
    sample_rate
        In Hz, or None in continuous time.
    """

    system: StateSpace
    inputs: Geometry
    geometry: Geometry
    sample_rate: float | None

    @property
    def continuous_poles(self) -> ComplexArray:
        """The poles s in rad/s; a discrete pole z other than 0 gives s = sample_rate × ln z."""
        poles = np.linalg.eigvals(self.system.A).astype(complex)
        if self.sample_rate is not None:
            poles = np.log(poles[poles != 0]) * self.sample_rate
        return poles

    @property
    def frequencies(self) -> Array:
        """|s| / 2π of each oscillating pair of poles, in Hz and in rising order."""
        return np.abs(self._oscillating) / (2 * np.pi)

    @property
    def damping_ratios(self) -> Array:
        """−Re s / |s| of each oscillating pair of poles."""
        return -self._oscillating.real / np.abs(self._oscillating)

    @property
    def _oscillating(self) -> ComplexArray:
        poles = self.continuous_poles
        # Rounding can split a rigid mode's double pole into a very slow oscillation.
        rounding = 1e-7 * (self.sample_rate or np.abs(poles).max(initial=0.0))
        return np.array(sorted(poles[poles.imag > rounding], key=abs), complex)

    @property
    def states(self) -> list[tuple[str, str]]:
        """Each state's name, and an empty unit."""
        return [(f"state {i + 1}", "") for i in range(len(self.system.A))]

    def matrices(self, loads: Sequence[LoadPoint], outputs: Sequence[Output]) -> StateSpace:
        """The model between chosen inputs and outputs.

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
        A, B, C, D = self.system
        into = _selection(self.inputs, [load_terms(self.inputs, at) for at in loads], B.shape[1]).T
        readings = [reading_terms(self.geometry, *output) for output in outputs]
        out_of = _selection(self.geometry, readings, len(C))
        return StateSpace(A, B @ into, out_of @ C, out_of @ D @ into)

    def _overview(self) -> Overview:
        (outputs, inputs), states = self.system.D.shape, len(self.system.A)
        time = "continuous" if self.sample_rate is None else f"discrete at {self.sample_rate:g} Hz"
        sizes = f"states: {states}, inputs: {inputs}, outputs: {outputs}"
        caption = f"State-space structure, {time}; {sizes}"
        return modes_overview(caption, self.frequencies, self.damping_ratios)


def _selection(geometry: Geometry, sums: Sequence[list[Term]], count: int) -> Array:
    """An input or an output is what it is, whichever quantity a term calls it."""
    selection = np.zeros((len(sums), count))
    for row, terms in zip(selection, sums, strict=True):
        for _, at, weight in terms:
            if isinstance(at, ModalLoad):
                raise InputError(
                    "a state-space structure has no modal loads: list its inputs instead"
                )
            if isinstance(at, Ground):
                raise InputError(
                    "a state-space structure has no ground of its own: give B a column for the "
                    "ground's acceleration, and name that input"
                )
            columns, weights = geometry.motion(at)
            row[list(columns)] += weight * np.asarray(weights)
    return selection


def state_space(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    D: ArrayLike | None = None,
    *,
    sample_rate: float | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> StateSpaceStructure:
    """A structure ẋ = A x + B u, y = C x + D u, such as an identified one.

    With a sample rate it is discrete: x[k+1] = A x[k] + B u[k]. Forces act at its inputs. Sensors
    and targets read its outputs as they stand, so their `measures` sets only the unit. Locations
    are the names of inputs and outputs, or else their numbers from 1.

    Parameters
    ----------
    A
        The state matrix, [state, state], in 1/s if continuous. It must not be unstable.
    B
        The input matrix, [state, input], for inputs in N.
    C
        The output matrix, [output, state], for outputs in SI units.
    D
        The direct feedthrough, [output, input]; zero by default.
    sample_rate
        In Hz, if the matrices are discrete in time. A problem must then have the same rate.
    inputs
        A different name for each input.
    outputs
        A different name for each output.

    Returns
    -------
    StateSpaceStructure
        The structure, which prints the frequencies and damping ratios of its oscillating poles.
    """
    a, b, c = _matrix("A", A), _matrix("B", B), _matrix("C", C)
    d = np.zeros((len(c), b.shape[1])) if D is None else _matrix("D", D)
    sample_rate = None if sample_rate is None else positive("the sample rate", sample_rate)
    n, m, p = len(a), b.shape[1], len(c)
    shapes = ((n, n), (n, m), (p, n), (p, m))
    for name, matrix, shape in zip("ABCD", (a, b, c, d), shapes, strict=True):
        if matrix.shape != shape:
            raise InputError(f"{name} has shape {matrix.shape} where {shape} is needed")
        if not np.isfinite(matrix).all():
            raise InputError(f"{name} holds a NaN or an infinity")
    structure = StateSpaceStructure(
        StateSpace(a, b, c, d),
        _ports(inputs, m, "input"),
        _ports(outputs, p, "output"),
        sample_rate,
    )
    poles = structure.continuous_poles
    if (poles.real > 1e-6 * (sample_rate or np.abs(poles).max(initial=0.0))).any():
        kind = "continuous" if sample_rate is None else "discrete"
        raise InputError(f"A is unstable when read as {kind} in time: check which kind it is")
    return structure


def _matrix(name: str, given: ArrayLike) -> Array:
    return np.array(reals(name, given), ndmin=2)


def _ports(names: Sequence[str] | None, count: int, noun: str) -> Geometry:
    if names is None:
        return Numbered(count, noun)
    return Labelled(distinct_labels(f"names, one for each {noun}", names, count))
