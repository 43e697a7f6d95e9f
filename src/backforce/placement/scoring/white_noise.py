"""The compiled scorer: the optimal filter under white noise whose levels it knows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from backforce.arrays import Array, IndexArray, Mask
from backforce.estimators.methods import Method
from backforce.kernels.doubling import MATRICES
from backforce.kernels.placement import error_variances, keep_full_rank, swap_changes
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.components import Target
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.systems import balancing_scales, doubling_sum, powers_of_two
from backforce.placement.constraints import EMPTY

# 2²⁶ steps: a filter with a longer memory than a few million samples counts as unstable.
_DOUBLINGS = 26


@dataclass(frozen=True, eq=False)
class WhiteScorer:
    """x⁺ = dynamics [u, x], for white inputs u with standard deviations 1 / `certainty`.

    The first inputs are `forces`, and the rest noise. Sensor i reads `rows[i]` [u, x] plus noise of
    variance one. The score is the summed error variance of `quantities` [u, x]. The states are of
    like size and even in number. The last `always` rows belong to every layout. With a `leak` the
    gains are those for states that lose that share a step, which exist even where estimates drift.
    """

    dynamics: Array
    rows: Array
    certainty: Array
    quantities: Array
    forces: int = 0
    always: int = 0
    leak: float = 0.0

    @property
    def seconds(self) -> float:
        """A nominal time for one layout. Effort is planned with it, never with a clock."""
        return 4e-6 + 5e-6 * (len(self.dynamics) / 8) ** 3

    def __call__(self, layouts: IndexArray) -> Array:
        values = np.full(len(layouts), np.inf)
        layouts = self._completed(layouts)
        keep = self._invertible(layouts)
        values[keep] = self._solve(layouts[keep], self.quantities, np.empty((0, 0, 0)))
        return values

    def posteriors(self, layouts: IndexArray) -> tuple[Mask, Array, Array]:
        """Which layouts have a stable filter; for those, a root of the error covariance of [u, x],
        and the sensors' rows."""
        width, layouts = self.dynamics.shape[1], self._completed(layouts)
        keep = self._invertible(layouts)
        roots = np.empty((keep.sum(), width, width))
        stable = np.isfinite(self._solve(layouts[keep], np.eye(width), roots))
        keep[keep] = stable
        rows = np.where((layouts[keep] == EMPTY)[..., None], 0.0, self.rows[layouts[keep]])
        return keep, roots[stable], rows

    def filters(self, layouts: IndexArray) -> tuple[Mask, Array]:
        """Which layouts have a stable filter, and [[A, B], [C, D]] for each that has.

        Its inputs are the layout's slots, in units of their noise; its outputs are the quantities.
        """
        keep, roots, rows = self.posteriors(layouts)
        return keep, self.systems(roots @ (rows @ roots).mT, rows, layouts.shape[1])

    def systems(self, gains: Array, rows: Array, slots: int) -> Array:
        """The filters whose gains take the innovations of `rows` to [u, x]."""
        width, inputs = self.dynamics.shape[1], len(self.certainty)
        passed = np.eye(width)[:, inputs:] - gains @ rows[..., inputs:]
        estimates = np.concatenate([passed, gains[..., :slots]], axis=2)
        return np.vstack([self.dynamics, self.quantities]) @ estimates

    def _completed(self, layouts: IndexArray) -> IndexArray:
        extra = np.arange(len(self.rows) - self.always, len(self.rows))
        return np.hstack([layouts, np.tile(extra, (len(layouts), 1))])

    def _solve(self, layouts: IndexArray, quantities: Array, factors: Array) -> Array:
        states, width = self.dynamics.shape
        common = np.ascontiguousarray(np.vstack([self.dynamics * (1 - self.leak), quantities]))
        stack = aligned_zeros((layouts.shape[1] + len(common), width, LANES))
        work, values = aligned_zeros((MATRICES, states, states, LANES)), np.empty(len(layouts))
        layouts = np.ascontiguousarray(layouts)
        doublings = max(_DOUBLINGS, int(6 - np.log2(self.leak))) if self.leak else _DOUBLINGS
        error_variances(
            self.rows, common, self.certainty, doublings, layouts, stack, work, values, factors
        )
        return values

    @cached_property
    def direct_gains(self) -> Array:
        """What each sensor sees of the unknown forces within the same sample."""
        return _comparable(self.rows[:, np.flatnonzero(self.certainty == 0)])

    @cached_property
    def static_gains(self) -> Array:
        return _comparable(self.at_rest(self.rows))

    def at_rest(self, rows: Array) -> Array:
        """What rows read of the states of rest that unknown forces can hold."""
        unknown, inputs = np.flatnonzero(self.certainty == 0), len(self.certainty)
        drive = self.dynamics[:, unknown]
        scale = 1 / powers_of_two(np.linalg.norm(drive, axis=0))
        change = np.hstack([drive * scale, self.dynamics[:, inputs:] - np.eye(len(drive))])
        rests = scipy.linalg.null_space(change, rcond=1e-12)
        rows = np.hstack([rows[:, unknown] * scale, rows[:, inputs:]])
        gains = rows @ rests
        # An accelerometer's static gain is zero, but is computed as a difference.
        return np.where(abs(gains) > 1e-10 * np.linalg.norm(rows, axis=1)[:, None], gains, 0.0)

    def drifts(self, layouts: IndexArray) -> Mask:
        """Where the sensors miss a state of rest, so that some estimates wander."""
        return ~_full_rank(self.static_gains, self._completed(layouts))

    def lags(self, layouts: IndexArray) -> Mask:
        """Where some force shows only in later samples."""
        return ~_full_rank(self.direct_gains, self._completed(layouts))

    def _invertible(self, layouts: IndexArray) -> Mask:
        """Two conditions for a stable filter that cost next to nothing to test."""
        direct = _full_rank(self.direct_gains, layouts)
        return direct if self.leak else direct & _full_rank(self.static_gains, layouts)

    @cached_property
    def _forgiving(self) -> "WhiteScorer":
        """A model with a filter for every layout: forces are bounded, and the states leak."""
        inputs = len(self.certainty)
        felt = abs(self.rows[:, :inputs]) + abs(self.rows[:, inputs:] @ self.dynamics[:, :inputs])
        certainty = np.where(self.certainty > 0, self.certainty, 1e-3 * felt.max(axis=0))
        return replace(self, dynamics=self.dynamics * (1 - 1e-4), certainty=certainty)

    def changes(self, layout: IndexArray) -> Array:
        """[slot, candidate]: an estimate of the score's change if the candidate took the slot.

        A swap is a rank-two update of one step's covariance Σ of [u, x]. The adjoint Lyapunov
        equation of the present filter sums its effect over all later steps, in a weight W.
        """
        layouts = self._completed(layout[None])
        return (self if self._invertible(layouts)[0] else self._forgiving)._changes(layouts[0])

    def _changes(self, layout: IndexArray) -> Array:
        width = self.dynamics.shape[1]
        factor = np.empty((1, width, width))
        if np.isinf(self._solve(layout[None], np.eye(width), factor)[0]):
            return np.zeros((len(layout), len(self.rows)))
        root = factor[0]
        present = np.where((layout == EMPTY)[:, None], 0.0, self.rows[layout]) @ root
        weight = root.T @ self._adjoint(root, layout[layout != EMPTY]) @ root
        changes = np.empty((len(layout), len(self.rows)))
        for members, coefficients, basis in self._compressed:
            mapped = basis @ root
            swap_changes(
                members,
                np.einsum("ij,ij->i", coefficients @ (mapped @ mapped.T), coefficients),
                np.einsum("ij,ij->i", coefficients @ (mapped @ weight @ mapped.T), coefficients),
                present @ mapped.T @ coefficients.T,
                present @ weight @ mapped.T @ coefficients.T,
                np.einsum("ij,ij->i", present, present),
                np.einsum("ij,ij->i", present @ weight, present),
                changes,
            )
        return changes

    def _adjoint(self, root: Array, chosen: IndexArray) -> Array:
        rows = self.rows[chosen]
        passed = (np.eye(len(root)) - root @ (rows @ root).T @ rows)[:, len(self.certainty) :]
        loop, seen = self.dynamics @ passed, self.quantities @ passed
        future = doubling_sum(
            loop.T, seen.T @ seen, _DOUBLINGS, lambda _, __, A: not 1e-6 < np.vdot(A.T, A.T) < 1e30
        )
        return self.quantities.T @ self.quantities + self.dynamics.T @ future @ self.dynamics

    @cached_property
    def _compressed(self) -> list[tuple[IndexArray, Array, Array]]:
        """Sensors of one kind span no more dimensions than there are modes: screen in those."""
        direct = self.rows[:, : len(self.certainty)].any(axis=1)
        groups = []
        for members in (np.flatnonzero(direct), np.flatnonzero(~direct)):
            rows = self.rows[members]
            if rows.any():
                scale = np.maximum(abs(rows).max(axis=0), np.finfo(float).tiny)
                sizes, basis = np.linalg.svd(np.linalg.qr(rows / scale, mode="r"), False)[1:]
                basis = basis[sizes > 1e-11 * sizes[0]]
                groups.append((members, rows / scale @ basis.T, basis * scale))
            else:
                groups.append((members, rows[:, :1], np.zeros((1, rows.shape[1]))))
        return groups


def white_scorer(
    problem: Problem, sensors: Sequence[Sensor], method: Method, factors: Array
) -> WhiteScorer:
    """What the optimal filter on the method's model would believe of any subset of `sensors`."""
    # As targets, thousands of sensors get their rows without a matrix of sensors by sensors.
    probes = [Target(f"\0{n}", sensor.measures, sensor.at) for n, sensor in enumerate(sensors)]
    model = method.design(
        replace(problem, sensors=sensors[:1], targets=[*problem.targets, *probes], truth=None)
    )
    noises, forces = model.N.shape[1] - len(model.N), model.B.shape[1]
    outputs = np.hstack([model.D, model.Ne[:, :noises], model.C])
    stds = np.array([sensor.filter_std(problem.sample_rate) for sensor in sensors])
    rows = outputs[len(factors) :][: len(sensors)] / stds[:, None]
    quantities = (outputs[: len(factors)] * np.sqrt(factors)[:, None])[factors > 0]
    made_up = np.hstack([model.J, model.N[:, :noises], model.G])[1:]
    made_up /= np.diag(model.N[:, noises:])[1:, None]
    # A white prior reads one force and nothing else.
    priors = (np.count_nonzero(made_up, axis=1) == 1) & made_up[:, :forces].any(axis=1)
    certainty = np.append(np.linalg.norm(made_up[priors, :forces], axis=0), np.ones(noises))
    rows = np.vstack([rows, made_up[~priors]])

    drive, inputs = np.hstack([model.B, model.E[:, :noises]]), len(certainty)
    sizes = powers_of_two(abs(drive).max(axis=0, initial=0.0))
    scales = balancing_scales(model.A, drive / sizes, rows[:, inputs:])
    columns, odd = np.append(np.ones(inputs), scales), len(scales) % 2
    dynamics = np.hstack([drive, model.A]) * columns / scales[:, None]
    return WhiteScorer(
        np.pad(dynamics, ((0, odd), (0, odd))),
        np.pad(rows * columns, ((0, 0), (0, odd))),
        certainty,
        np.pad(quantities * columns, ((0, 0), (0, odd))),
        forces,
        int((~priors).sum()),
    )


def _full_rank(gains: Array, layouts: IndexArray) -> Mask:
    keep = np.ones(len(layouts), bool)
    keep_full_rank(gains, np.ascontiguousarray(layouts), keep)
    return keep


def _comparable(gains: Array) -> Array:
    """Columns of like size and rows of length one, so that rank does not depend on units."""
    tiny = np.finfo(float).tiny
    gains = gains / np.maximum(abs(gains).max(axis=0), tiny)
    return np.ascontiguousarray(gains / np.maximum(np.linalg.norm(gains, axis=1), tiny)[:, None])
