"""Equations of motion and their integration, for eight points at once.

Everything lives in the rows of one array, `Plant.work`, each row a vector of eight points.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from backforce.arrays import Array
from backforce.kernels.bare import bare
from backforce.kernels.jit import inline, kernel
from backforce.kernels.nonlinear.lanes import call, exp, log
from backforce.kernels.simd import LANES, absolute, fma, if_less, load, splat, store

# Which code gives the rates, after the links in `Plant.terms` have run.
LINKS_ONLY, COMPILED, ELASTIC, HYSTERETIC, ANY_EXPONENT = range(5)
# A chain's coefficients: each of these for every storey in turn, then Rayleigh's two.
MASS, STIFFNESS, DAMPER, CUBIC, AMPLITUDE, BETA, GAMMA, EXPONENT, POST_YIELD = range(9)
PER_STOREY = 9
# A chain's loads are the storeys' forces and the ground's acceleration. Its springs' forces follow.
# Row 0 holds ones. The state follows, then its rates, the loads and the coefficients.
ONES, STATE = 0, 1
# NumPy's scalars, since Numba compiles a callee anew for each of Python's constants.
ADVANCE: Any = np.True_
SENSE: Any = np.False_

# Row `to` is the sum of weight × source × factor over a run of links, the final one marked `last`.
LINK = np.dtype(
    [("to", "i4"), ("source", "i4"), ("factor", "i4"), ("last", "i4"), ("weight", "f8")]
)
# A coefficient that follows a variable: its exponential if `logarithmic`, then 1/that if `inverse`.
SLOT = np.dtype([("to", "i4"), ("source", "i4"), ("logarithmic", "i4"), ("inverse", "i4")])


class Rows(NamedTuple):
    """Counts, and the first row of each part of `Plant.work`."""

    kind: int
    address: int
    dofs: int
    states: int
    substeps: int  # Zero for a discrete model, whose rates are its next state.
    loads: int
    coefficients: int
    variables: int  # The parameters, the state at the start of a step, then the inputs.
    start: int
    known: int
    outputs: int
    sum: int
    powers: int  # Of the share of the sample that has passed, from the first to the `degree`th.
    degree: int


class Plant(NamedTuple):
    """`loading` runs before a step, `varying` as its time moves on, and `leaving` after it."""

    rows: Rows
    period: float
    work: Array
    slots: NDArray[Any]
    loading: NDArray[Any]
    varying: NDArray[Any]
    leaving: NDArray[Any]
    terms: NDArray[Any]
    sensing: NDArray[Any]
    targeting: NDArray[Any]


@inline
def combine(work: Array, links: NDArray[Any]) -> None:
    running = splat(0.0)
    for k in range(len(links)):
        link = links[k]
        running = fma(load(work, link.source) * link.weight, load(work, link.factor), running)
        if link.last:
            store(work, link.to, running)
            running = splat(0.0)


@inline
def _hysteresis_rate(work: Array, at: int, n: int, r: Any, speed: Any, any_exponent: bool) -> Any:
    """ṙ = A ḋ − β |ḋ| |r|ⁿ⁻¹ r − γ ḋ |r|ⁿ."""
    size, exponent = absolute(r), load(work, at + EXPONENT * n)
    if any_exponent:
        power = if_less(0.0, size, exp(exponent * log(size)), 0.0)
    else:
        power = if_less(exponent, 1.5, size, size * size)
    beta = load(work, at + BETA * n)
    shape = load(work, at + GAMMA * n) + if_less(r * speed, 0.0, -beta, beta)
    return speed * fma(-shape, power, load(work, at + AMPLITUDE * n))


@inline
def _chain_rates(work: Array, rows: Rows) -> None:
    n, rates = rows.dofs, STATE + rows.states
    of_mass = load(work, rows.coefficients + PER_STOREY * n)
    of_stiffness = load(work, rows.coefficients + PER_STOREY * n + 1)
    q, v, above = load(work, STATE + n - 1), load(work, STATE + 2 * n - 1), splat(0.0)
    ground = load(work, rows.loads + n)
    for i in range(n - 1, -1, -1):
        at = rows.coefficients + i
        q_below = load(work, STATE + i - 1) if i else splat(0.0)
        v_below = load(work, STATE + n + i - 1) if i else splat(0.0)
        drift, speed = q - q_below, v - v_below
        stretch = drift
        if rows.kind != ELASTIC:
            r = load(work, STATE + 2 * n + i)
            stretch = fma(load(work, at + POST_YIELD * n), drift - r, r)
            rate = _hysteresis_rate(work, at, n, r, speed, rows.kind == ANY_EXPONENT)
            store(work, rates + 2 * n + i, rate)
        stiffness, cubic = load(work, at + STIFFNESS * n), load(work, at + CUBIC * n) * drift
        store(work, rows.loads + n + 1 + i, fma(cubic, drift * drift, stiffness * stretch))
        shear = stiffness * fma(of_stiffness, speed, stretch)
        shear = fma(load(work, at + DAMPER * n), speed, shear)
        shear = fma(cubic, drift * drift, shear)
        net = load(work, rows.loads + i) + above - shear
        store(work, rates + i, v)
        store(work, rates + n + i, fma(net, load(work, at + MASS * n), -fma(of_mass, v, ground)))
        q, v, above = q_below, v_below, shear


@inline
def _runge_kutta(work: Array, rows: Rows, stage: int, step: float) -> None:
    """Use the rates of one of the four stages, and set the state for the next."""
    rates = STATE + rows.states
    if stage == 0:
        for i in range(rows.states):
            rate = load(work, rates + i)
            store(work, rows.sum + i, rate)
            store(work, STATE + i, fma(rate, step / 2, load(work, rows.start + i)))
    elif stage < 3:
        reach = step / 2 if stage == 1 else step
        for i in range(rows.states):
            rate = load(work, rates + i)
            store(work, rows.sum + i, fma(rate, 2.0, load(work, rows.sum + i)))
            store(work, STATE + i, fma(rate, reach, load(work, rows.start + i)))
    else:
        for i in range(rows.states):
            slope = load(work, rates + i) + load(work, rows.sum + i)
            state = fma(slope, step / 6, load(work, rows.start + i))
            store(work, rows.start + i, state)
            store(work, STATE + i, state)


@bare
def move(
    plant: Plant,
    mean: Array,
    root: Array,
    spread: float,
    time: float,
    blocks: tuple[int, int],
    advance: bool,
    results: Array,
) -> None:
    """The sensors at the points mean ± spread × (a column of root), or else, with `advance`,
    the state one sample later and then the targets now.

    Block 2b holds the plus points of columns 8b to 8b + 7, and block 2b + 1 the minus points.
    `results` is [block, row, lane].
    """
    rows, work = plant.rows, plant.work
    width, height = root.shape[1] // LANES, results.shape[1]
    step = plant.period / max(rows.substeps, 1)
    stages = 4 * rows.substeps if advance else 0
    outputs = plant.targeting if advance else plant.sensing
    # Outputs are of the loads' samples, so with smooth loads they take a stage of their own.
    smooth = stages > 0 and rows.degree > 0
    first = -1 if smooth and len(outputs) else 0
    for block in range(*blocks):
        reach = -spread if block & 1 else spread
        for i in range(len(mean)):
            point = fma(load(root, i * width + (block >> 1)), reach, mean[i])
            store(work, rows.variables + i, point)
        for k in range(len(plant.slots)):
            slot = plant.slots[k]
            value = load(work, slot.source)
            if slot.logarithmic:
                value = exp(value)
            store(work, slot.to, 1.0 / value if slot.inverse else value)
        combine(work, plant.loading)
        for i in range(rows.states):
            store(work, STATE + i, load(work, rows.start + i))
        for stage in range(first, max(stages, 1)):
            passed = (stage >> 2) + ((stage & 3) + 1 >> 1) / 2 if stage > 0 else 0.0
            if smooth and (stage == 0 or (stage > 0 and stage & 1)):
                share, power = passed / rows.substeps, 1.0
                for i in range(rows.degree):
                    power *= share
                    store(work, rows.powers + i, splat(power))
                combine(work, plant.varying)
            combine(work, plant.terms)
            if rows.kind >= ELASTIC:
                _chain_rates(work, rows)
            elif rows.kind == COMPILED:
                call(rows.address, time + step * passed, work)
            if stage == first:
                combine(work, outputs)
            if stages and stage >= 0:
                _runge_kutta(work, rows, stage & 3, step)
        if advance:
            combine(work, plant.leaving)
        states = rows.states if advance else 0
        after = STATE if stages else STATE + rows.states
        for i in range(states):
            store(results, block * height + i, load(work, after + i))
        for i in range(states, height):
            store(results, block * height + i, load(work, rows.outputs + i - states))


@kernel
def evaluate(*arguments: Any) -> None:
    """`move`, for Python to call."""
    move(*arguments)


@kernel
def respond(
    plant: Plant, point: Array, first: int, inputs: Array, kicks: Array, outputs: Array
) -> int:
    """Simulate from sample `first`, and return how many samples stayed finite.

    A row of `inputs` is the parameters, then the loads. `kicks` has no rows, or is added to the
    state after each step. A row of `outputs` is the targets, then the state.
    """
    rows = plant.rows
    parameters = rows.start - rows.variables
    targets = outputs.shape[1] - rows.states
    still = np.zeros((len(point), LANES))
    results = np.zeros((1, outputs.shape[1], LANES))
    for k in range(len(inputs)):
        for i in range(inputs.shape[1]):
            point[i if i < parameters else i + rows.states] = inputs[k, i]
        time = (first + k) * plant.period
        move(plant, point, still, 0.0, time, (0, 1), ADVANCE, results)
        check = 0.0
        for i in range(targets):
            outputs[k, i] = results[0, rows.states + i, 0]
            check += outputs[k, i]
        for i in range(rows.states):
            outputs[k, targets + i] = point[parameters + i]
            point[parameters + i] = results[0, i, 0] + (kicks[k, i] if len(kicks) else 0.0)
            check += results[0, i, 0]
        if not abs(check) < 1e100:
            return k
    return len(inputs)
