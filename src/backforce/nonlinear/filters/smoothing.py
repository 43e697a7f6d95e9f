"""Estimates that also use later samples: a few of them, or the whole record."""

from collections.abc import Iterator

import numpy as np

from backforce import series
from backforce.kernels.nonlinear.filtering import History
from backforce.nonlinear.filters.recursion import Recursion


def joined(parts: list[History]) -> History:
    return History(*map(np.concatenate, zip(*parts, strict=True)))


def rows_of(history: History, rows: slice) -> History:
    return History(*(part[rows] for part in history))


def delayed(history: History, count: int, delay: int) -> History:
    """The first `count` rows of a traced history, each given up to `delay` later ones."""
    values, variances = history.values[:count].copy(), history.variances[:count].copy()
    loadings = history.loadings[:count]
    for lag in range(1, min(delay + 1, len(history.values))):
        later = rows_of(history, slice(lag, lag + count))
        known = slice(len(later.values))
        loadings = loadings[known]
        values[known] += (loadings @ later.shifts[:, :, None])[:, :, 0]
        before, loadings = loadings @ later.before, loadings @ later.after
        variances[known] -= np.einsum("kqn,kqn->kq", before - loadings, before + loadings)
    return rows_of(history, slice(count))._replace(values=values, variances=variances)


def smoothed(recursion: Recursion, data: series.Series) -> Iterator[History]:
    """Blocks of the estimates given all the data, in memory that does not grow with them.

    The forward pass keeps only the filter's memory at the start of each block. The backward pass
    filters each block again from there. `recursion` is left at the record's end.
    """
    from backforce.kernels.nonlinear.smoothing import step_back

    total, length, n = data.shape[0], recursion.traced_samples, recursion.variables
    saved, starts = series.Spool(len(recursion.memory())), range(0, total, length)
    for start in starts:
        saved.append(recursion.memory()[None])
        recursion.run(data[start : start + length])
    final, q = recursion.memory(), len(recursion.problem.quantities)
    backwards = series.Spool(2 * q + len(recursion.problem.sensors) + 1)
    mean, explained = np.zeros(n), np.zeros((n, n))
    for number, start in reversed(list(enumerate(starts))):
        recursion.recall(saved[number : number + 1][0])
        history = recursion.run(data[start : start + length])
        means, shares = (
            np.repeat(end[None], len(history.values) + 1, 0) for end in (mean, explained)
        )
        step_back(history.before, history.after, history.shifts, means, shares)
        mean, explained, loadings = means[0], shares[0], history.loadings
        values = history.values + (loadings @ means[1:, :, None])[:, :, 0]
        variances = history.variances - np.einsum("kqn,kqn->kq", loadings @ shares[1:], loadings)
        backwards.append(np.column_stack([values, variances, *history[2:4]])[::-1])
    recursion.recall(final)
    length = series.block_length(backwards.shape[1])
    for start in range(0, total, length):
        rows = backwards[max(total - start - length, 0) : total - start][::-1]
        parts = [*np.hsplit(rows[:, :-1], [q, 2 * q]), rows[:, -1]]
        yield History(*parts, *[np.empty(0)] * 4)
