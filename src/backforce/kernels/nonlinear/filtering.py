"""One recursion for the extended and the unscented filters.

Along each column of the covariance's root, the model at ± spread gives a slope and a bend. The
unscented covariance is exactly slopes slopesᵀ + bends bendsᵀ, so no weight is ever negative. The
extended filter takes a tiny spread and drops the bends: its slopes are the Jacobian times the root.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.kernels.bare import bare
from backforce.kernels.jit import inline, kernel
from backforce.kernels.nonlinear.lanes import total
from backforce.kernels.nonlinear.motion import ADVANCE, SENSE, Plant, move
from backforce.kernels.nonlinear.roots import absorb, condition, dot, solve_free
from backforce.kernels.simd import LANES, fma, load, splat, store

FINE, MODEL_OVERFLOW, UNSEEN_FORCE, LOST_TRACK = range(4)
# The filter has lost track when its recent innovations are 1000 times what it expects.
LOST_LEVEL, LOST_MEMORY = 1e6, 100.0
_ZERO: Any = np.intp(0)  # Not a literal: see `motion.ADVANCE`.


class Rule(NamedTuple):
    """The variables are the parameters, the state, the inputs with a prior, then `free` forces."""

    spread: float
    curved: bool
    mean_share: float
    free: int
    noise_std: Array
    transition: Array  # Of the inputs with a prior.
    process_root: Array
    live: Array  # One for each column that belongs to a variable, zero for the padding.


class Belief(NamedTuple):
    """The variables are mean + root ξ, for unit white ξ.

    For a smoother the root has as many rows again, which with `shifts` give the last sample's ξ.
    """

    mean: Array
    root: Array
    shifts: Array


class Dual(NamedTuple):
    """The forces of the dual filter, which have their own mean and root.

    Each is `persistence` times its last value, plus white noise of `walk_std`.
    """

    mean: Array
    root: Array
    persistence: Array
    walk_std: Array
    slopes: Array


class Scratch(NamedTuple):
    sensed: Array
    moved: Array
    columns: Array
    slopes: Array
    bends: Array
    noise_root: Array
    surprises: Array
    rotations: Array
    scales: Array
    centre: Array
    recent: Array
    caution: Array  # Added to the sensors' noise, and multiplied by `fading` at each sample.
    fading: Array


class History(NamedTuple):
    """A row a sample. The columns are the variables, the dual filter's forces, then the targets.

    The rest has no rows unless it is for a smoother. `loadings` give each column's error in terms
    of the sample's ξ. The last sample's ξ is `shifts` + `after` ξ + an independent rest, and
    `before` is what `after` was until the sample's measurements.
    """

    values: Array
    variances: Array
    innovations: Array
    log_determinants: Array
    loadings: Array
    before: Array
    after: Array
    shifts: Array


@inline
def block_count(variables: int) -> int:
    """The centre point is the first lane of padding, which may need a block of its own."""
    return 2 * (variables // LANES) + (2 if variables % LANES else 1)


@inline
def _differences(
    rule: Rule, results: Array, row: int, n: int, slopes: Array, at: int, bends: Array, to: int
) -> float:
    """Store the slopes and bends of one row of results at these vectors, and return its mean."""
    height, used = results.shape[1], (n + LANES - 1) // LANES
    centre = results[2 * (n // LANES), row, n % LANES]
    half, shift = 0.5 / rule.spread, splat(0.0)
    for b in range(used):
        plus = load(results, 2 * b * height + row) - centre
        minus = load(results, (2 * b + 1) * height + row) - centre
        store(slopes, at + b, (plus - minus) * half)
        if rule.curved:
            bend = (plus + minus) * half
            store(bends, to + b, bend)
            shift += bend
    if not rule.curved:
        return centre
    offset = total(shift) * (2 * half)
    for b in range(used):
        bend = fma(load(rule.live, b), rule.mean_share * offset, load(bends, to + b))
        store(bends, to + b, bend)
    return centre + offset


@bare
def _update_dual(
    plant: Plant, rule: Rule, mean: Array, dual: Dual, scratch: Scratch, data: Array, time: float
) -> None:
    """Azam et al. (2015), Eqs. 10 and 11: the predicted state is taken as exact."""
    forces, sensors, work = len(dual.mean), len(rule.noise_std), plant.work
    first = plant.rows.known + len(data) - sensors
    sensed, surprises = scratch.sensed, scratch.surprises
    for b in range(forces // LANES + 1):
        for f in range(forces):
            column = load(dual.root, f * (dual.root.shape[1] // LANES) + b)
            store(work, first + f, column + dual.mean[f])
        move(plant, mean, rule.process_root, 0.0, time, (0, 1), SENSE, sensed)
        for s in range(sensors):
            store(dual.slopes, s * (dual.slopes.shape[1] // LANES) + b, load(sensed, s))
    for s in range(sensors):
        centre, weight = dual.slopes[s, forces], 1 / rule.noise_std[s]
        present = not math.isnan(data[s])
        surprises[s] = (data[s] - centre) * weight if present else 0.0
        for j in range(dual.slopes.shape[1]):
            dual.slopes[s, j] = (dual.slopes[s, j] - centre) * weight if present else 0.0
    condition(dual.mean, dual.root, dual.mean[:0], dual.slopes, surprises, _ZERO, scratch.rotations)
    for f in range(forces):
        store(work, first + f, splat(dual.mean[f]))


@inline
def _walk_dual(dual: Dual) -> None:
    forces = len(dual.mean)
    for f in range(forces):
        dual.mean[f] *= dual.persistence[f]
        for j in range(dual.root.shape[1]):
            dual.slopes[f, j] = dual.persistence[f] * dual.root[f, j]
            dual.root[f, j] = dual.walk_std[f] if j == f else 0.0
    absorb(dual.root, dual.slopes, forces, _ZERO, forces)


@inline
def _whitened_innovations(rule: Rule, n: int, scratch: Scratch, data: Array) -> float:
    """Leave slopes and surprises with unit noise, which includes the bends.

    Returns the log-determinant of that noise's covariance.
    """
    slopes, bends, noise_root = scratch.slopes, scratch.bends, scratch.noise_root
    surprises, sensors, width = scratch.surprises, len(rule.noise_std), slopes.shape[1] // LANES
    log_determinant = 0.0
    for s in range(sensors):
        at = s * width
        surprises[s] = data[s] - _differences(rule, scratch.sensed, s, n, slopes, at, bends, at)
        for j in range(s):
            noise_root[s, j] = 0.0
        noise_root[s, s] = rule.noise_std[s] + scratch.caution[s]
        faded = scratch.caution[s] * scratch.fading[0]
        scratch.caution[s] = faded if faded > 1e-3 * rule.noise_std[s] else 0.0
        if math.isnan(data[s]):
            surprises[s], noise_root[s, s] = 0.0, 1.0
            for b in range(width):
                store(slopes, at + b, splat(0.0))
                store(bends, at + b, splat(0.0))
    if rule.curved:
        absorb(noise_root, bends, sensors, _ZERO, sensors)
    for s in range(sensors):
        weight = 1 / noise_root[s, s]
        log_determinant += 2 * math.log(noise_root[s, s])
        for j in range(s):
            surprises[s] -= noise_root[s, j] * surprises[j]
        surprises[s] *= weight
        for b in range(width):
            slope = load(slopes, s * width + b)
            for j in range(s):
                slope = fma(load(slopes, j * width + b), -noise_root[s, j], slope)
            store(slopes, s * width + b, slope * weight)
    return log_determinant


@bare
def _update(
    plant: Plant, rule: Rule, belief: Belief, scratch: Scratch, data: Array, time: float
) -> tuple[int, float]:
    """Returns a status and the innovations' log-determinant, and leaves them in `surprises`."""
    mean, root, shifts = belief
    n, slopes, surprises = len(mean), scratch.slopes, scratch.surprises
    blocks = (0, block_count(n))
    move(plant, mean, root, rule.spread, time, blocks, SENSE, scratch.sensed)
    log_determinant = _whitened_innovations(rule, n, scratch, data)
    if not math.isfinite(log_determinant + surprises[-1]):
        return MODEL_OVERFLOW, 0.0
    if rule.free:
        log_determinant += solve_free(mean, root, slopes, surprises, rule.free, scratch.scales)
        if math.isnan(log_determinant):
            return UNSEEN_FORCE, 0.0
    log_determinant += condition(
        mean, root, shifts, slopes, surprises, rule.free, scratch.rotations
    )
    squares = 0.0
    for s in range(rule.free, len(surprises)):
        squares += surprises[s] * surprises[s]
    if not math.isfinite(squares):
        return MODEL_OVERFLOW, 0.0
    scratch.recent[0] += (squares / len(surprises) - scratch.recent[0]) / LOST_MEMORY
    return FINE if scratch.recent[0] < LOST_LEVEL else LOST_TRACK, log_determinant


@bare
def _predict(
    rows: tuple[int, int], rule: Rule, belief: Belief, scratch: Scratch, history: History, k: int
) -> int:
    """From the moved points: the targets of sample k, and the belief before sample k + 1."""
    (parameters, states), (mean, root, shifts), columns = rows, belief, scratch.columns
    n, width, wide = len(mean), root.shape[1] // LANES, columns.shape[1] // LANES
    used, inputs, bound = (n + LANES - 1) // LANES, parameters + states, n - rule.free
    targets = scratch.moved.shape[1] - states
    for t in range(targets):
        column = history.values.shape[1] - targets + t
        value = _differences(rule, scratch.moved, states + t, n, columns, 0, columns, used)
        history.values[k, column], history.variances[k, column] = value, dot(columns, 0, 0, wide)
        for j in range(len(shifts)):
            history.loadings[k, column, j] = columns[0, j]
    check = 0.0
    for i in range(parameters):
        for b in range(wide):
            store(columns, i * wide + b, load(root, i * width + b) if b < used else splat(0.0))
    for i in range(parameters, inputs):
        at = i * wide
        row = i - parameters
        mean[i] = _differences(rule, scratch.moved, row, n, columns, at, columns, at + used)
    for i in range(inputs, bound):
        scratch.centre[i] = 0.0
        for b in range(wide):
            store(columns, i * wide + b, splat(0.0))
        for j in range(inputs, bound):
            weight = rule.transition[i - inputs, j - inputs]
            if weight != 0:
                scratch.centre[i] += weight * mean[j]
                for b in range(used):
                    summed = fma(load(root, j * width + b), weight, load(columns, i * wide + b))
                    store(columns, i * wide + b, summed)
    for b in range(n * width):
        store(root, b, load(rule.process_root, b))
    for i in range(inputs, bound):
        mean[i] = scratch.centre[i]
    for i in range(bound, n):
        # Any step would do for a force's slope; one of its own size keeps rounding small.
        scratch.scales[i - bound] = root[i, i] = abs(mean[i]) + math.sqrt(history.variances[k, i])
        mean[i] = 0.0
    height = len(root) if len(shifts) else bound
    for i in range(bound, height):
        for b in range(wide):
            store(columns, i * wide + b, splat(0.0))
    for i in range(len(shifts)):
        shifts[i], columns[n + i, i] = 0.0, 1.0
        for b in range(width):
            store(root, (n + i) * width + b, splat(0.0))
    absorb(root, columns, bound, parameters, height)
    for i in range(parameters, inputs):
        check += mean[i] + root[i, i]
    return FINE if math.isfinite(check) else MODEL_OVERFLOW


@kernel
def run(
    plant: Plant,
    rule: Rule,
    belief: Belief,
    dual: Dual,
    scratch: Scratch,
    data: Array,
    history: History,
    offset: int,
    halves: tuple[int, int],
    blocks: tuple[int, int],
) -> tuple[int, int]:
    """Filter `data`, whose first row is sample `offset`. Returns a status and its row.

    Half-step 2k updates on row k and moves the points in `blocks`. Half-step 2k + 1 predicts from
    all the moved points, so ranks that share the blocks exchange them in between.
    """
    (mean, root, shifts), rows = belief, plant.rows
    n, width, sensors = len(mean), root.shape[1] // LANES, len(rule.noise_std)
    for half in range(*halves):
        k = half >> 1
        if half & 1:
            sizes = (rows.start - rows.variables, rows.states)
            status = _predict(sizes, rule, belief, scratch, history, k)
            if status != FINE:
                return status, k
            continue
        time, sample = (offset + k) * plant.period, data[k]
        for i in range(sensors, len(sample)):
            store(plant.work, rows.known + i - sensors, splat(sample[i]))
        if len(dual.mean):
            _update_dual(plant, rule, mean, dual, scratch, sample, time)
            for f in range(len(dual.mean)):
                vectors = dual.root.shape[1] // LANES
                history.values[k, n + f] = dual.mean[f]
                history.variances[k, n + f] = dot(dual.root, f * vectors, f * vectors, vectors)
            _walk_dual(dual)
        for i in range(len(shifts)):
            for j in range(n):
                history.before[k, i, j] = root[n + i, j]
        status, history.log_determinants[k] = _update(plant, rule, belief, scratch, sample, time)
        if status != FINE:
            return status, k
        for s in range(sensors):
            history.innovations[k, s] = scratch.surprises[s]
        for i in range(n):
            history.values[k, i] = mean[i]
            history.variances[k, i] = dot(root, i * width, i * width, i // LANES + 1)
        for i in range(len(shifts)):
            history.shifts[k, i] = shifts[i]
            for j in range(n):
                history.loadings[k, i, j], history.after[k, i, j] = root[i, j], root[n + i, j]
        move(plant, mean, root, rule.spread, time, blocks, ADVANCE, scratch.moved)
    return FINE, 0
