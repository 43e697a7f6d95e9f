"""The time-varying filter in square-root form, as operations on the rows of one table.

A row is a measurement, a next state or a wanted quantity. Its columns say how it depends on what
is known (the predicted state and the data), on free inputs, and on unit white noise (the state's
error, then the noises). Subtracting multiples of measurement rows from the others first removes
the free inputs, then whatever noise the measurements reveal. What is left under the known columns
is the estimator, and under the noise columns a root of its error covariance. A missing datum is
one more free input, so a gap needs no special case.

The table is stored as [column, row], so that an operation runs across rows in vectors.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from backforce.arrays import Array
from backforce.kernels.jit import inline, kernel
from backforce.kernels.simd import LANES, fma, load, splat, store

OPTIMAL, PUBLISHED, FIXED_GAINS = 0, 1, 2
# The entries of State.status.
CALM_STEPS, FROZEN, LOG_DENSITY, WATCHED_DENSITY = 0, 1, 2, 3
_WINDOW = 32
_SETTLED, _SETTLED_IF_WIDE = 1e-11, 1e-6
_USED_UP = 1e5
_LOG_ROOT_TWO_PI = 0.9189385332046727


# Counting references to the many arrays of a State would cost more than the arithmetic.
_BARE: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_step = numba.njit(error_model="numpy", **_BARE)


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
    known: Array  # The predicted state, then the data.
    missing: Array
    table: Array
    root: Array  # [state, row]: each row's error along the unit errors of the next state.
    remainder: Array  # The variance that no later measurement can reduce.
    variance: Array
    watched: Array
    std: Array
    pending: Array  # The estimates, by row.
    blank: Array  # Zero for a measurement that gives an innovation, else NaN.
    status: Array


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


@_step
def _subtract(table: Array, row: Array, first: int, last: int, multiples: Array) -> None:
    vectors = table.shape[1] // LANES
    for v in range(vectors):
        factor = -load(multiples, v)
        for column in range(first, last):
            place = column * vectors + v
            store(table, place, fma(factor, row[column], load(table, place)))


@_step
def _direction(table: Array, i: int, noise: int, end: int, row: Array, along: Array) -> float:
    """Row i scaled to unit noise, every row's component along it, and the scale."""
    size = 0.0
    for column in range(noise, end):
        size += table[column, i] ** 2
    size = np.sqrt(size)
    scale = 1 / size if size > 0 else 0.0
    for column in range(end):
        row[column] = table[column, i] * scale
    combine(table, row, noise, end, along)
    return size


@_step
def _fill(system: Array, sizes: Sizes, state: State, row: Array, along: Array) -> None:
    table, root = state.table, state.root
    m, n, q = sizes.measurements, sizes.states, sizes.quantities
    noise = n + sizes.data + sizes.forces
    earlier = m + n + q
    table.fill(0.0)
    for column in range(noise):
        for i in range(earlier):
            table[column, i] = system[column, i]
    for column in range(sizes.noises):
        # The published filter adds the noises of states and targets after the update.
        for i in range(m if sizes.rule == PUBLISHED else earlier):
            table[noise + n + column, i] = system[noise + column, i]
    for j in range(n):
        for i in range(n):
            row[i] = root[j, m + i]
        combine(table, row, 0, n, along)
        for i in range(earlier):
            table[noise + j, i] = along[i]
        for i in range(earlier, earlier + sizes.delay * q):
            table[noise + j, i] = root[j, i - q]
        if sizes.traced:
            table[noise + j, earlier + sizes.delay * q + j] = 1.0


@_step
def _remove_free_inputs(
    sizes: Sizes, settings: Settings, state: State, row: Array, along: Array
) -> int:
    """Returns the end of the noise columns, to which each undetermined input adds one."""
    table, n = state.table, sizes.states
    end = 2 * n + sizes.data + sizes.forces + sizes.noises
    for free in range(sizes.data + sizes.forces):
        if free < sizes.data and not state.missing[free]:
            continue
        column, pivot, best = n + free, -1, 0.0
        for i in range(sizes.measurements):
            felt = abs(table[column, i]) * settings.precision[i]
            if felt * settings.wide[free] > 1 and felt * settings.preference[i] > best:
                pivot, best = i, felt * settings.preference[i]
        if pivot < 0:
            for i in range(table.shape[1]):
                table[end, i] = table[column, i] * settings.wide[free]
            end += 1
        else:
            state.status[LOG_DENSITY] -= np.log(abs(table[column, pivot]))
            state.blank[pivot] = np.nan
            for i in range(table.shape[1]):
                along[i] = table[column, i] / table[column, pivot]
            for j in range(end):
                row[j] = table[j, pivot]
            _subtract(table, row, np.int64(0), end, along)
        for i in range(table.shape[1]):
            table[column, i] = 0.0
    return end


@_step
def _measure(
    sizes: Sizes, settings: Settings, state: State, end: int, row: Array, along: Array
) -> None:
    """Condition on each measurement; its known columns then give its whitened innovation."""
    table, m = state.table, sizes.measurements
    noise = sizes.states + sizes.data + sizes.forces
    if sizes.rule == FIXED_GAINS:
        for i in range(m):
            for column in range(end):
                row[column] = table[column, i]
            _subtract(table, row, np.int64(0), end, settings.gains[i])
    for i in range(m):
        if np.isnan(state.blank[i]):
            continue
        size = _direction(table, i, noise, end, row, along)
        state.status[LOG_DENSITY] -= np.log(size) + _LOG_ROOT_TWO_PI
        if end > noise + sizes.states + sizes.noises and size * settings.precision[i] > _USED_UP:
            state.blank[i] = np.nan  # It only told an earlier input that had a wide prior.
        if sizes.rule == FIXED_GAINS:
            for j in range(m, len(along)):
                along[j] = 0.0
        _subtract(table, row, np.int64(0), end, along)
        for column in range(end):
            table[column, i] = -row[column] if column < noise else 0.0


@_step
def _carry_over(sizes: Sizes, state: State, end: int, row: Array, along: Array) -> None:
    """Express the errors in as many unit errors as there are states, and a remainder."""
    table, root, remainder = state.table, state.root, state.remainder
    m, n, q = sizes.measurements, sizes.states, sizes.quantities
    noise = n + sizes.data + sizes.forces
    for j in range(n):
        _direction(table, m + j, noise, end, row, along)
        _subtract(table, row, noise, end, along)
        for i in range(len(along)):
            root[j, i] = along[i]
    earlier = m + n + q
    for i in range(earlier + sizes.delay * q - 1, m - 1, -1):
        total = remainder[i - q] if i >= earlier else 0.0
        for column in range(noise, end):
            total += table[column, i] ** 2
        remainder[i] = total
        for j in range(n):
            total += root[j, i] ** 2
        state.variance[i] = total
        state.std[i] = np.sqrt(total)


@_step
def _new_gains(
    system: Array, sizes: Sizes, settings: Settings, state: State, row: Array, along: Array
) -> None:
    m, n = sizes.measurements, sizes.states
    noises = 2 * n + sizes.data + sizes.forces
    state.status[LOG_DENSITY] = 0.0
    state.blank.fill(0.0)
    _fill(system, sizes, state, row, along)
    end = _remove_free_inputs(sizes, settings, state, row, along)
    _measure(sizes, settings, state, end, row, along)
    if sizes.rule == PUBLISHED:
        for column in range(noises, noises + sizes.noises):
            for i in range(m, m + n + sizes.quantities):
                state.table[column, i] += system[column - n, i]
    _carry_over(sizes, state, end, row, along)

    # Freeze the gains once no variance has moved for a while. A wide prior costs digits. States
    # count only through the innovations and the quantities, so an unseen rigid mode may drift on.
    state.status[CALM_STEPS] += 1
    if state.status[CALM_STEPS] % _WINDOW == 1:
        tolerance = _SETTLED_IF_WIDE if end > noises + sizes.noises else _SETTLED
        change = abs(state.status[LOG_DENSITY] - state.status[WATCHED_DENSITY])
        settled = state.status[CALM_STEPS] > 1 and change <= tolerance
        state.status[WATCHED_DENSITY] = state.status[LOG_DENSITY]
        for i in range(m if sizes.traced else m + n, len(state.variance)):
            change = abs(state.variance[i] - state.watched[i])
            settled = settled and change <= tolerance * state.variance[i] + 1e-280
            state.watched[i] = state.variance[i]
        state.status[FROZEN] = settled


@kernel
def filter_block(
    systems: Array, sizes: Sizes, settings: Settings, state: State, data: Array, output: Output
) -> int:
    """Filter rows of data, and return how many: fewer than all only if `output.tables` is full.

    `systems` is [step, column, row] over state, data, forces and noises, with one step if it
    does not vary. Row k of the estimates is for `delay` samples before row k of the data.
    """
    known, missing, table, root, _, _, _, std, pending, blank, status = state
    values, stds, innovations, log_likelihood, traced, tables, table_of = output
    m, n, q = sizes.measurements, sizes.states, sizes.quantities
    newest, oldest = m + n, m + n + sizes.delay * q
    noise = n + sizes.data + sizes.forces
    row, out = np.zeros(len(table)), np.zeros(table.shape[1])
    kept = 0
    for k in range(len(data)):
        if sizes.traced and kept == len(tables):
            return k
        changed = len(systems) > 1
        for i in range(sizes.data):
            gap = np.isnan(data[k, i])
            changed |= gap != missing[i]
            missing[i] = gap
            known[n + i] = 0.0 if gap else data[k, i]
        if changed:
            status[CALM_STEPS] = status[FROZEN] = 0.0
        fresh = not status[FROZEN]
        if fresh:
            _new_gains(systems[k if len(systems) > 1 else 0], sizes, settings, state, row, out)

        combine(table, known, 0, n + sizes.data, out)
        for i in range(n):
            known[i] = out[m + i]
        for i in range(oldest + q - 1, newest + q - 1, -1):
            pending[i] = pending[i - q] + out[i]
        for i in range(q):
            pending[newest + i] = out[newest + i]
            values[k, i] = pending[oldest + i]
            stds[k, i] = std[oldest + i]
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
