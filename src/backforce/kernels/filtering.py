"""The time-varying filter in square-root form, as operations on the rows of one table.

A row is a measurement, a next state or a wanted quantity. Its columns say how its error depends on
free inputs, on the measurements' residuals, and on unit white noise (the state's error, then the
noises). Subtracting multiples of measurement rows from the others first removes the free inputs,
then whatever noise the measurements reveal. What is left under the residuals' columns is the gain,
and under the noise columns a root of the error covariance. A missing datum is one more free input,
so a gap needs no special case.

An estimate is the model's own prediction plus the gain times the residuals. The model is mostly
diagonals, so a step with settled gains costs states × sensors, and not the states' square.

The table is stored as [column, row], so that an operation runs across rows in vectors.
"""

from typing import Any, NamedTuple

import numpy as np

from backforce.arrays import Array
from backforce.kernels.bare import bare
from backforce.kernels.gram_schmidt import orthogonalise
from backforce.kernels.jit import inline, kernel
from backforce.kernels.simd import LANES, fma, load, splat, store
from backforce.kernels.sparse_rows import SparseRows, multiply

OPTIMAL, PUBLISHED, FIXED_GAINS = 0, 1, 2
# The entries of State.status.
CALM_STEPS, FROZEN, LOG_DENSITY, WATCHED_DENSITY = 0, 1, 2, 3
_WINDOW = 32
_SETTLED, _SETTLED_IF_WIDE = 1e-11, 1e-6
_USED_UP = 1e5
_LOG_ROOT_TWO_PI = 0.9189385332046727


class Sizes(NamedTuple):
    """Rows run: measurements, states, quantities, those of `delay` earlier steps, `traced` ones."""

    measurements: int
    states: int
    quantities: int
    delay: int
    traced: int
    data: int
    forces: int
    noises: int
    rule: int


class Settings(NamedTuple):
    """A free input is read from the measurement that feels it most, by `precision` times
    `preference`. If none feels an input of size `wide`, that becomes its prior."""

    precision: Array
    preference: Array
    wide: Array
    gains: Array  # [measurement, row], for FIXED_GAINS


class State(NamedTuple):
    known: Array  # The predicted state, then the data, with LANES zeros at each end.
    missing: Array
    table: Array  # Columns: data, forces, residuals, the state's error, noises, wide priors.
    root: Array  # [state, row]: each row's error along the unit errors of the next state.
    remainder: Array  # The variance that no later measurement can reduce.
    variance: Array
    watched: Array
    std: Array
    pending: Array  # The estimates, by row.
    blank: Array  # Zero for a measurement that gives an innovation, else NaN.
    status: Array


class Work(NamedTuple):
    row: Array
    along: Array
    vector: Array  # Like `State.known`.
    components: Array  # [measurement, row]
    group: Array  # For `orthogonalise`.


class Output(NamedTuple):
    """With traced rows, `tables` keeps each distinct step's root and `table_of` says which."""

    values: Array
    std: Array
    innovations: Array
    log_likelihood: Array
    traced: Array
    tables: Array
    table_of: Array


@inline
def combine(table: Array, weights: Array, first: int, last: int, out: Array) -> None:
    """out[row] = Σ weights[column] table[column, row] over these columns."""
    vectors = table.shape[1] // LANES
    for v in range(vectors):
        even, odd = splat(0.0), splat(0.0)
        for column in range(first, last - 1, 2):
            even = fma(load(table, column * vectors + v), weights[column], even)
            odd = fma(load(table, (column + 1) * vectors + v), weights[column + 1], odd)
        if (last - first) % 2:
            even = fma(load(table, (last - 1) * vectors + v), weights[last - 1], even)
        store(out, v, even + odd)


@bare
def _subtract(table: Array, row: Array, first: int, last: int, multiples: Array) -> None:
    vectors = table.shape[1] // LANES
    for v in range(vectors):
        factor = -load(multiples, v)
        for column in range(first, last):
            place = column * vectors + v
            store(table, place, fma(factor, row[column], load(table, place)))


@bare
def _fill(
    system: Array, model: SparseRows, number: int, sizes: Sizes, state: State, vector: Array
) -> None:
    table, root = state.table, state.root
    m, n, q = sizes.measurements, sizes.states, sizes.quantities
    free, earlier, vectors = sizes.data + sizes.forces, m + n + q, table.shape[1] // LANES
    noise = free + m
    table.fill(0.0)
    for column in range(free):
        for i in range(earlier):
            table[column, i] = system[n + column, i]
    for i in range(m):
        table[free + i, i] = 1.0
    for column in range(sizes.noises):
        source, to = system[n + free + column], table[noise + n + column]
        # The published filter adds the noises of states and targets after the update.
        for i in range(m if sizes.rule == PUBLISHED else earlier):
            to[i] = source[i]
    for j in range(n):
        source, to = root[j, m:], vector[LANES:]
        for i in range(n):
            to[i] = source[i]
        multiply(model, number, vector, table, (noise + j) * vectors)
        for i in range(earlier, earlier + sizes.delay * q):
            table[noise + j, i] = root[j, i - q]
        if sizes.traced:
            table[noise + j, earlier + sizes.delay * q + j] = 1.0


@bare
def _remove_free_inputs(
    sizes: Sizes, settings: Settings, state: State, row: Array, along: Array
) -> int:
    """Returns the end of the noise columns, to which each undetermined input adds one."""
    table = state.table
    end = sizes.data + sizes.forces + sizes.measurements + sizes.states + sizes.noises
    for column in range(sizes.data + sizes.forces):
        if column < sizes.data and not state.missing[column]:
            continue
        pivot, best = -1, 0.0
        for i in range(sizes.measurements):
            felt = abs(table[column, i]) * settings.precision[i]
            if felt * settings.wide[column] > 1 and felt * settings.preference[i] > best:
                pivot, best = i, felt * settings.preference[i]
        if pivot < 0:
            for i in range(table.shape[1]):
                table[end, i] = table[column, i] * settings.wide[column]
            end += 1
        else:
            state.status[LOG_DENSITY] -= np.log(abs(table[column, pivot]))
            state.blank[pivot] = np.nan
            for i in range(table.shape[1]):
                along[i] = table[column, i] / table[column, pivot]
            for j in range(column + 1, end):
                row[j] = table[j, pivot]
            _subtract(table, row, column + 1, end, along)
    return end


@bare
def _measure(sizes: Sizes, settings: Settings, state: State, end: int, work: Work) -> None:
    """Condition on each measurement; its row then gives its whitened innovation."""
    table, m, free = state.table, sizes.measurements, sizes.data + sizes.forces
    if sizes.rule == FIXED_GAINS:
        for i in range(m):
            for column in range(free, end):
                work.row[column] = table[column, i]
            _subtract(table, work.row, free, end, settings.gains[i])
    rows: Any = (np.int64(0), m, m if sizes.rule == FIXED_GAINS else table.shape[1])
    orthogonalise(table, rows, (free, free + m, end), work.components, work.group)
    wide = end > free + m + sizes.states + sizes.noises
    for i in range(m):
        for column in range(free, free + m):
            table[column, i] = -table[column, i]
        if not np.isnan(state.blank[i]):
            size = work.components[i, i]
            state.status[LOG_DENSITY] -= np.log(size) + _LOG_ROOT_TWO_PI
            if wide and size * settings.precision[i] > _USED_UP:
                state.blank[i] = np.nan  # It only told an earlier input that had a wide prior.


@bare
def _carry_over(sizes: Sizes, state: State, end: int, work: Work) -> None:
    """Express the errors in as many unit errors as there are states, and a remainder."""
    table, root, remainder = state.table, state.root, state.remainder
    m, n, q = sizes.measurements, sizes.states, sizes.quantities
    noise, earlier, vectors = sizes.data + sizes.forces + m, m + n + q, table.shape[1] // LANES
    # Without later corrections, all of a quantity's error may as well be remainder.
    height = table.shape[1] if sizes.delay or sizes.traced else m + n
    root.fill(0.0)
    orthogonalise(table, (m, m + n, height), (noise, noise, end), root, work.group)
    for v in range(vectors):
        left, carried = splat(0.0), splat(0.0)
        for column in range(noise, end):
            error = load(table, column * vectors + v)
            left = fma(error, error, left)
        for j in range(n):
            error = load(root, j * vectors + v)
            carried = fma(error, error, carried)
        store(work.along, v, left)
        store(state.variance, v, carried)
    for i in range(earlier + sizes.delay * q - 1, m - 1, -1):
        remainder[i] = work.along[i] + (remainder[i - q] if i >= earlier else 0.0)
        state.variance[i] += remainder[i]
        state.std[i] = np.sqrt(state.variance[i])


@bare
def _new_gains(
    system: Array,
    model: SparseRows,
    number: int,
    sizes: Sizes,
    settings: Settings,
    state: State,
    work: Work,
) -> None:
    m, n = sizes.measurements, sizes.states
    noises = sizes.data + sizes.forces + m + n
    state.status[LOG_DENSITY] = 0.0
    state.blank.fill(0.0)
    _fill(system, model, number, sizes, state, work.vector)
    end = _remove_free_inputs(sizes, settings, state, work.row, work.along)
    _measure(sizes, settings, state, end, work)
    if sizes.rule == PUBLISHED:
        for column in range(noises, noises + sizes.noises):
            for i in range(m, m + n + sizes.quantities):
                state.table[column, i] += system[column - m, i]
    _carry_over(sizes, state, end, work)

    # Freeze the gains once no variance has moved for a while. A wide prior costs digits. States
    # count only through the innovations and the quantities, so an unseen rigid mode may drift on.
    state.status[CALM_STEPS] += 1
    if state.status[CALM_STEPS] % _WINDOW == 1:
        tolerance = _SETTLED_IF_WIDE if end > noises + sizes.noises else _SETTLED
        change = abs(state.status[LOG_DENSITY] - state.status[WATCHED_DENSITY])
        settled = state.status[CALM_STEPS] > 1 and change <= tolerance
        state.status[WATCHED_DENSITY] = state.status[LOG_DENSITY]
        for i in range(m if sizes.traced else m + n, m + n + (sizes.delay + 1) * sizes.quantities):
            change = abs(state.variance[i] - state.watched[i])
            settled = settled and change <= tolerance * state.variance[i] + 1e-280
            state.watched[i] = state.variance[i]
        state.status[FROZEN] = settled


@kernel
def filter_block(
    systems: Array,
    model: SparseRows,
    sizes: Sizes,
    settings: Settings,
    state: State,
    work: Work,
    data: Array,
    output: Output,
) -> int:
    """Filter rows of data, and return how many: fewer than all only if `output.tables` is full.

    `systems` is [step, column, row] over state, data, forces and noises, with one step if it
    does not vary, and `model` is its columns for the state and the data. Row k of the estimates is
    for `delay` samples before row k of the data.
    """
    known, missing, table, root, _, _, _, std, pending, blank, status = state
    values, stds, innovations, log_likelihood, traced, tables, table_of = output
    m, n, q = sizes.measurements, sizes.states, sizes.quantities
    newest, oldest = m + n, m + n + sizes.delay * q
    free, vectors = sizes.data + sizes.forces, table.shape[1] // LANES
    noise, out = free + m, work.along
    # The residuals are masked, not erased: a vector must wait for scalars just stored in it.
    product, beyond = np.zeros(table.shape[1]), np.ones(table.shape[1])
    for i in range(m):
        beyond[i] = 0.0
    predicted, measured, next_state = known[LANES:], known[LANES + n :], out[m:]
    estimates, latest, ready, ready_std = (
        out[newest:],
        pending[newest:],
        pending[oldest:],
        std[oldest:],
    )
    kept = 0
    for k in range(len(data)):
        if sizes.traced and kept == len(tables):
            return k
        changed = len(systems) > 1
        for i in range(sizes.data):
            gap = np.isnan(data[k, i])
            changed |= gap != missing[i]
            missing[i] = gap
            measured[i] = 0.0 if gap else data[k, i]
        if changed:
            status[CALM_STEPS] = status[FROZEN] = 0.0
        fresh, number = not status[FROZEN], k if len(systems) > 1 else 0
        if fresh:
            _new_gains(systems[number], model, number, sizes, settings, state, work)

        multiply(model, number, known, product, 0)
        for v in range(vectors):
            corrected = load(product, v) * load(beyond, v)
            for i in range(m):
                corrected = fma(load(table, (free + i) * vectors + v), product[i], corrected)
            store(out, v, corrected)
        for i in range(n):
            predicted[i] = next_state[i]
        for i in range(oldest + q - 1, newest + q - 1, -1):
            pending[i] = pending[i - q] + out[i]
        for i in range(q):
            latest[i] = estimates[i]
            values[k, i], stds[k, i] = ready[i], ready_std[i]
        squares = 0.0
        for i in range(m):
            squares += out[i] ** 2
        log_likelihood[k] = status[LOG_DENSITY] - squares / 2
        for i in range(innovations.shape[1]):
            innovations[k, i] = out[i] + blank[i]

        if sizes.traced:
            for i in range(n):
                traced[k, i] = out[oldest + q + i]
            if fresh or k == 0:
                for j in range(tables.shape[1]):
                    for i in range(q + n):
                        source = root[j, newest + i] if j < n else table[noise + j - n, newest + i]
                        tables[kept, j, i] = source
                kept += 1
            table_of[k] = kept - 1
    return len(data)
