"""From a structure's row layout to the arrays that the kernels run."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.kernels.nonlinear.motion import (
    COMPILED,
    LINK,
    ONES,
    SLOT,
    STATE,
    Plant,
    Rows,
    evaluate,
)
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.discretise import discretise
from backforce.models.structure import StateSpace
from backforce.nonlinear.models.dynamics import Dynamics, Link, RowLayout, links
from backforce.nonlinear.models.load_shapes import step_responses

# Runge-Kutta's error in a frequency is (ω h)⁴ / 120, which is 6e-6 at this ω h.
_RADIANS_A_SUBSTEP = 1 / 6
_MOST_CHOSEN_SUBSTEPS = 2000


class Loading(NamedTuple):
    """How inputs act. `sample` takes them to the loads at a sample, which are held unless `shape`,
    [power, load, input], takes them to polynomials for the step: see `load_shapes`.

    A held load can stand for a smooth one if the state is moved by its rise. The filter's state
    is then the physical one less `entering` times the inputs.
    """

    sample: Array
    shape: Array | None = None
    entering: Array | None = None


def build_plant(
    dynamics: Dynamics,
    row_layout: RowLayout,
    period: float,
    substeps: int,
    *,
    parameters: Sequence[tuple[list[int], bool]],
    loading: Loading,
    known: int,
    sensors: int,
    targets: int,
    carriers: Mapping[int, tuple[int, float]] | None = None,
    reported: Sequence[int] = (),
    values: Array | None = None,
) -> Plant:
    """Each parameter is its coefficients, and whether its variable is their logarithm.

    The last `known` inputs are not among the variables. The layout's outputs are the sensors, then
    the targets. A load in `carriers` is multiplied by a parameter over a fixed value. The
    `reported` loads follow the targets, and the physical state follows them if the filter's is
    another. `values` replace the structure's coefficients.
    """
    states, count = len(dynamics.states), len(dynamics.coefficients)
    loads = STATE + 2 * states
    coefficients = loads + row_layout.loads
    spare = coefficients + count
    variables = spare + row_layout.spare
    start = variables + len(parameters)
    inputs = start + states
    outputs = inputs + loading.sample.shape[1]
    shifted = states * (loading.entering is not None)
    total = outputs + max(sensors, targets + len(reported) + shifted)
    carriers, substeps = carriers or {}, 0 if row_layout.discrete else substeps
    shape = loading.shape if substeps and loading.shape is not None else ()
    degree, powers = max(len(shape) - 1, 0), total + states + len(carriers)
    # After the powers of τ come the loads as they are at τ, then their polynomials.
    now, load_count = powers + degree, len(loading.sample)
    rows = Rows(
        *(row_layout.kind, row_layout.address, dynamics.dofs, states, substeps, loads),
        *(coefficients, variables, start, outputs - known, outputs, total, powers, degree),
    )
    work = aligned_zeros((now + (len(shape) + bool(degree)) * load_count, LANES))
    values = dynamics.coefficients if values is None else values
    work[ONES], work[coefficients:spare] = 1.0, values[:, None]
    work[coefficients : coefficients + dynamics.inverted] **= -1
    slots = [
        (coefficients + index, variables + number, logarithmic, index < dynamics.inverted)
        for number, (indices, logarithmic) in enumerate(parameters)
        for index in indices
    ]
    factors = {}
    for row, (load, (number, value)) in enumerate(carriers.items(), total + states):
        slots.append((row, variables + number, parameters[number][1], False))
        factors[load] = (row, value)

    def of_load(to: int, load: int, weight: float, mixing: Array = loading.sample) -> list[Link]:
        row, value = factors.get(load, (ONES, 1.0))
        return links(to, mixing[[load]] * (weight / value), inputs, row)

    loaded = [each for link in row_layout.loading for each in of_load(*link[:3])]
    reports = [
        k for i, load in enumerate(reported) for k in of_load(outputs + targets + i, load, 1)
    ]
    reports += links(outputs + targets + len(reported), np.eye(shifted), STATE)
    polynomials = []
    for power, mixing in enumerate(shape):
        first = now + (1 + power) * load_count
        loaded += [k for load in range(load_count) for k in of_load(first + load, load, 1, mixing)]
        polynomials += links(now, np.eye(load_count), first, powers + power - 1 if power else ONES)
    applied = [link._replace(source=now + link.source) for link in row_layout.loading if degree]
    if loading.entering is not None:
        loaded += _added(start, loading.entering, inputs)
    after = STATE if substeps else STATE + states

    def reading(first: int, count: int) -> NDArray[Any]:
        # Sensors and targets share rows, so even an output that is always zero must be written.
        every = [*row_layout.outputs, *(Link(first + i, ONES, 0.0) for i in range(count))]
        written = {link.to for link in row_layout.outputs}
        chosen = [
            k for k in every if 0 <= k.to - first < count and (k.weight or k.to not in written)
        ]
        return _program([link._replace(to=outputs + link.to - first) for link in chosen])

    return Plant(
        Rows(*map(int, rows)),
        float(period),
        work,
        np.array(slots, SLOT),
        _program(loaded),
        np.concatenate([_program(polynomials), _program(applied)]),
        _program(_added(after, _leaving(row_layout, loading, states, period), inputs)),
        np.concatenate(
            [
                _program([link for link in row_layout.terms if link.to >= spare]),
                _program([link for link in row_layout.terms if link.to < spare]),
            ]
        ),
        reading(0, sensors),
        np.concatenate([reading(sensors, targets), _program(reports)]),
    )


def _leaving(row_layout: RowLayout, loading: Loading, states: int, period: float) -> Array:
    """What the inputs add to the state after a step."""
    leaving = np.zeros((states, loading.sample.shape[1]))
    if row_layout.continuous and loading.shape is not None:
        responses = step_responses(*row_layout.continuous, period, len(loading.shape) - 1)
        leaving += (responses @ loading.shape).sum(axis=0) - responses[0] @ loading.sample
    return leaving if loading.entering is None else leaving - loading.entering


def _added(to: int, matrix: Array, source: int) -> list[Link]:
    return links(to, np.diag(matrix.any(axis=1)), to) + links(to, matrix, source)


def _program(links: list[Link]) -> NDArray[Any]:
    ordered = sorted(links, key=lambda link: link.to)
    program = np.array([(k.to, k.source, k.factor, 1, k.weight) for k in ordered], LINK)
    program["last"][:-1] = np.diff(program["to"]) != 0
    return program


def linearised(
    dynamics: Dynamics,
    row_layout: RowLayout,
    coefficients: Array,
    period: float,
    substeps: int,
    *,
    loads: int,
    outputs: int,
) -> StateSpace:
    """Small motions about rest with these coefficients: over a sample or, with no substeps, in
    continuous time."""
    n = len(dynamics.states)
    if substeps and row_layout.kind == COMPILED:  # Steps would chatter across any jump at rest.
        A, B, C, D = linearised(
            dynamics, row_layout, coefficients, period, 0, loads=loads, outputs=outputs
        )
        return StateSpace(*discretise(A, B, 1 / period, "zero-order")[:2], C, D)
    plant = build_plant(
        *(dynamics, row_layout, period, substeps),
        parameters=[],
        values=coefficients,
        loading=Loading(np.eye(loads)),
        known=0,
        sensors=0,
        targets=outputs,
    )
    # Built-in structures are exactly at rest at zero, so a nudge too small for any unit will do.
    blocks, nudge = 2 * -(-(n + loads) // LANES), 1e-7 if row_layout.kind == COMPILED else 2.0**-100
    root = np.eye(n + loads, blocks // 2 * LANES)
    rest, (near, far) = np.zeros(n + loads), np.zeros((2, blocks, n + outputs, LANES))
    evaluate(plant, rest, root, nudge, 0.0, (0, blocks), True, near)
    evaluate(plant, rest, root, 2 * nudge, 0.0, (0, blocks), True, far)
    if not (np.isfinite(near).all() and np.isfinite(far).all()):
        cause = dynamics.fault(plant.work) or "check the parameters"
        raise InputError(f"the equations of motion are not finite near rest: {cause}")
    # The slope on each side of rest leaves out a jump there, such as dry friction's.
    moved = far - near
    slopes = np.hstack(list(moved[::2] - moved[1::2]))[:, : n + loads] / (2 * nudge)
    return StateSpace(slopes[:n, :n], slopes[:n, n:], slopes[n:, :n], slopes[n:, n:])


def enough_substeps(fastest: float, period: float) -> int:
    substeps = max(1, int(np.ceil(fastest * period / _RADIANS_A_SUBSTEP)))
    if substeps > _MOST_CHOSEN_SUBSTEPS:
        raise InputError(
            f"the structure moves at up to {fastest / (2 * np.pi):.3g} Hz, which takes {substeps} "
            "sub-steps a sample: check the units, keep fewer modes, or set substeps yourself"
        )
    return substeps
