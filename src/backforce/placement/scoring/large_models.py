"""The optimal filters of models that outgrow the lanes' cache, one layout at a time.

A layout is solved by doubling in LAPACK, or far sooner from one that differs in a few channels.
The model is that of `kernels.placement`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from backforce.arrays import Array, IndexArray, Mask
from backforce.kernels.chandrasekhar import increments
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.kernels.sparse_rows import SparseRows, sparse_rows
from backforce.models.systems import covariance_root

_SETTLED, _TINY = 1e-7, np.finfo(float).tiny
# A warm start ends when the variances, as shares of themselves, have about this far to go in sum.
_TOLERANCE = 3e-3
# A variance that falls by more than this factor is mostly the old one's error.
_MOST_FALL = 100
# A combination of states counts as having at least this share of their variances.
_LEAST_SHARE = 1e-6
# Doubling costs about as much as this many warm steps for each state; they are taken in runs.
_STEPS_A_STATE, _STEPS_A_RUN = 80, 1024
_KEPT, _MEMORIES_A_CHANGE = 8, 8
ROUGH = -np.inf

Channels = tuple[int, ...]


class Steady(NamedTuple):
    """`P` is the covariance of the predicted state. `gain` takes the innovations to [u, x], and
    `weight` is their inverse covariance, which is singular where a force is unknown. The slowest
    error's variance falls by e in about `memory` steps."""

    rows: Array
    P: Array
    gain: Array
    weight: Array
    memory: float


class LargeFilters:
    def __init__(
        self, dynamics: Array, certainty: Array, rows: Callable[[IndexArray], Array], doublings: int
    ) -> None:
        self.dynamics, self.certainty = dynamics, certainty
        self._rows, self._doublings, self._inputs = rows, doublings, len(certainty)
        self._stds = np.divide(1, certainty, out=np.zeros(len(certainty)), where=certainty > 0)
        self._solved: dict[Channels, Steady] | None = None
        self._bar = np.inf

    @contextmanager
    def near(self, channels: Channels, start: Array, bar: float) -> Iterator[None]:
        """Within this block, layouts start from that one or from each other.

        `start` is its `packed` filter, if that is known. Nothing outlasts the outermost block, so
        a result does not depend on what a rank did before. With a `bar` of `ROUGH`, each change
        gets one run of steps, whether or not that is enough.
        """
        outer = self._solved, self._bar
        if self._solved is None:
            self._solved = {}
            if start.any():
                P = np.zeros((len(self.dynamics),) * 2)
                P[self._lower] = P.T[self._lower] = start[1:]
                self._keep(channels, self._steady(self._rows(np.array(channels, int)), P, start[0]))
            else:
                self(channels)
        self._bar = bar
        try:
            yield
        finally:
            self._solved, self._bar = outer

    def __call__(self, channels: Channels, form: Array | None = None) -> Steady | None:
        """None where no filter settles. It may stop once the `trace` of a `form` passes the bar."""
        if self._solved is None:
            return self._by_doubling(channels)
        return self._by_steps(channels, form) or self._keep(channels, self._by_doubling(channels))

    def packed(self, channels: Channels | None) -> Array:
        """All that `near` needs of a layout; zeros if it has no filter."""
        if channels is None or (steady := self(channels)) is None:
            return np.zeros(1 + self._lower.sum())
        return np.append(steady.memory, steady.P[self._lower])

    @cached_property
    def _lower(self) -> Mask:
        return np.tri(len(self.dynamics), dtype=bool)

    def trace(self, steady: Steady, form: Array) -> float:
        """tr(form Σ), for the error covariance Σ of [u, x]."""
        inputs, shared = self._inputs, self._prior_times(steady.P, steady.rows.T)
        spread = steady.rows @ shared + np.eye(len(steady.rows))
        before = np.diag(form)[:inputs] @ self._stds**2
        before += np.einsum("ij,ij->", form[inputs:, inputs:], steady.P)
        return float(before + np.vdot(form @ steady.gain, steady.gain @ spread - 2 * shared))

    def root(self, steady: Steady) -> Array:
        """F with F Fᵀ = Σ. It has a column for each input, state and channel."""
        if (prior := _cholesky(steady.P, 1e-13)) is None:
            prior = covariance_root(steady.P)
        prior = scipy.linalg.block_diag(np.diag(self._stds), prior)
        return np.hstack([prior - steady.gain @ (steady.rows @ prior), steady.gain])

    def _prior_times(self, P: Array, columns: Array) -> Array:
        """With an unknown force's variance as zero, since the gains leave nothing of it."""
        inputs = self._inputs
        return np.vstack([self._stds[:, None] ** 2 * columns[:inputs], P @ columns[inputs:]])

    def _steady(self, rows: Array, P: Array, memory: float) -> Steady | None:
        shared, unknown = self._prior_times(P, rows.T), np.flatnonzero(self.certainty == 0)
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(rows @ shared + np.eye(len(rows))))
            Q, R = np.linalg.qr(whiten @ rows[:, unknown], mode="complete")
            felt, rest = np.vsplit(Q.T @ whiten, [len(unknown)])
            forces = np.linalg.solve(R[: len(unknown)], felt)
        except np.linalg.LinAlgError:
            return None
        gain = shared @ rest.T @ rest
        gain[unknown] = forces
        return Steady(rows, P, gain, rest.T @ rest, memory)

    def _by_doubling(self, channels: Channels) -> Steady | None:
        inputs, dynamics, rows = self._inputs, self.dynamics, self._rows(np.array(channels, int))
        stacked = np.vstack([np.eye(inputs, rows.shape[1]) * self.certainty[:, None], rows])
        R = np.asarray(np.linalg.qr(stacked, mode="r"))
        if not np.diag(R)[:inputs].all():
            return None
        # u = unknown (w − R[:inputs, inputs:] x) for unit white noise w.
        unknown = scipy.linalg.solve_triangular(R[:inputs, :inputs], np.eye(inputs))
        noise = dynamics[:, :inputs] @ unknown
        A = dynamics[:, inputs:] - noise @ R[:inputs, inputs:]
        with np.errstate(all="ignore"):
            found = _doubled(A, noise @ noise.T, R[inputs:, inputs:], self._doublings)
        return found and self._steady(rows, *found)

    def _keep(self, channels: Channels, steady: Steady | None) -> Steady | None:
        assert self._solved is not None
        if steady is not None:
            self._solved.pop(channels, None)
            self._solved[channels] = steady
        if len(self._solved) > _KEPT:
            del self._solved[next(iter(self._solved))]
        return steady

    def _by_steps(self, channels: Channels, form: Array | None) -> Steady | None:
        """From the nearest layout, adding before taking away. None if doubling is quicker."""
        if not (self._solved and channels):
            return None
        wanted = set(channels)
        present = min(reversed(self._solved), key=lambda one: len(wanted.symmetric_difference(one)))
        steady, allowed = self._solved[present], _STEPS_A_STATE * len(self.dynamics)
        self._keep(present, steady)
        changes = [*sorted(wanted - set(present)), *sorted(set(present) - wanted)]
        for channel in changes:
            before, present = present, tuple(sorted({*present} ^ {channel}))
            slot = (present if channel in wanted else before).index(channel)
            rising = channel == changes[-1] and channel not in wanted
            for steady, steps in self._runs(steady, present, slot):  # noqa: B020
                if self._bar == ROUGH and steps < np.inf:
                    break
                if rising and form is not None and self.trace(steady, form) > self._bar:
                    return steady
                if steps * len(changes) > allowed:
                    return None
            self._keep(present, steady)
        return steady

    @cached_property
    def _A(self) -> SparseRows:
        return sparse_rows(self.dynamics[:, self._inputs :].T[None])

    @cached_property
    def _found(self) -> Array:
        return aligned_zeros((_STEPS_A_RUN, len(self.dynamics) + -len(self.dynamics) % LANES))

    def _runs(self, old: Steady, channels: Channels, slot: int) -> Iterator[tuple[Steady, float]]:
        """On the way to one channel more or fewer, after each run of steps: the filter, and how
        many steps it will probably take in all."""
        rows, P = self._rows(np.array(channels, int)), old.P
        if (new := self._steady(rows, P, old.memory)) is None:
            yield old, np.inf
            return
        # Σ changes by g gᵀ / w, with that channel's gain and weight in the layout that has it.
        larger, sign = (new, -1.0) if len(rows) > len(old.rows) else (old, 1.0)
        more = -len(P) % LANES, -len(rows) % LANES
        gain = np.pad(self.dynamics @ new.gain, ((0, more[0]), (0, more[1])))
        state = (
            _aligned(np.pad(rows[:, self._inputs :].T, ((0, 0), (0, more[1])))),
            _aligned(gain.reshape(-1, LANES, gain.shape[1]).mT),
            _aligned(np.pad(new.weight, (0, more[1]))),
            _aligned(np.pad(self.dynamics @ larger.gain[:, slot], (LANES, LANES + more[0]))),
            np.append(np.zeros(gain.shape[1]), sign * larger.weight[slot, slot]),
        )
        allowed, taken = _TOLERANCE * np.diag(P) + _TINY, 0
        while True:
            steps = increments(self._A, *state, allowed, old.memory + taken, self._found)
            found, taken = self._found[: max(steps, 0), : len(P)], taken + steps
            P, lasting = P + sign * (found.T @ found), old.memory + taken + 8
            # Only a loss can lengthen the memory, and the steps then last several times as long.
            memory = max(old.memory, sign * taken / _MEMORIES_A_CHANGE)
            if (new := self._steady(rows, P, memory)) is None or steps < 0:
                break
            if steps == _STEPS_A_RUN:
                # The last two quarters of the run show how fast the increments die away.
                squares = np.square(found[steps // 2 :]).reshape(2, -1, len(P)).mean(axis=1)
                sizes = squares @ (1 / allowed)
                rate = max(np.log(sizes[0] / sizes[1]), 1e-9) / (steps / 4)
                yield new, taken + max(np.log(sizes[1] * lasting), 0) / rate
                continue
            yield new, taken
            last, variances = self._found[steps, : len(P)], np.diag(P) + _TINY
            root = _cholesky(P, _LEAST_SHARE)
            if root is None or (np.diag(old.P) > _MOST_FALL * variances).any():
                break
            # Where errors are correlated, an increment can be small beside each state's variance,
            # and yet large beside that of some combination of them.
            whitened = scipy.linalg.solve_triangular(root, last, lower=True, check_finite=False)
            if (share := whitened @ whitened) * lasting <= _TOLERANCE:
                return
            allowed = variances * (last**2 @ (1 / variances)) * _TOLERANCE / (4 * share) + _TINY
        yield old, np.inf


def _cholesky(P: Array, ridge: float) -> Array | None:
    try:
        return np.linalg.cholesky(P + np.diag(ridge * np.diag(P) + _TINY))
    except np.linalg.LinAlgError:
        return None


def _aligned(array: Array) -> Array:
    copy = aligned_zeros(array.shape)
    copy[:] = array
    return copy


def _doubled(A: Array, P: Array, seen: Array, doublings: int) -> tuple[Array, float] | None:
    """P = H + A (P⁻¹ + Γ)⁻¹ Aᵀ from P = H, with Γ = seenᵀ seen; and the filter's memory.

    While Γ has a low rank it stays factored, which makes the first doublings far cheaper.
    """
    information, identity = None, np.eye(len(A))
    for doubling in range(1, doublings + 1):
        try:
            if information is None and 3 * len(seen) < len(A):
                shared = seen @ P
                whiten = np.linalg.inv(np.linalg.cholesky(np.eye(len(seen)) + shared @ seen.T))
                shared, later = whiten @ shared, whiten @ seen @ A
                step, left = A - shared.T @ later, P - shared.T @ shared
                seen = np.vstack([seen, later])
            else:
                information = seen.T @ seen if information is None else information
                inverse = _inverse(identity + P @ information)
                step, left = inverse @ A, inverse @ P
                gained = A.T @ (information @ step)
                information = information + (gained + gained.T) / 2
        except np.linalg.LinAlgError:
            return None
        added = A @ left @ A.T
        P, A = P + (added + added.T) / 2, A @ step
        if (size := np.vdot(A, A)) < _SETTLED:
            return P, float(2**doubling / -np.log(size + _TINY))
        if not size < 1e60:
            return None
    return None


def _inverse(matrix: Array) -> Array:
    """NumPy solves for the identity, which is half as much work again."""
    factors, pivots, singular = scipy.linalg.lapack.dgetrf(matrix.T, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError
    return scipy.linalg.lapack.dgetri(factors, pivots, 64 * len(matrix), overwrite_lu=True)[0].T
