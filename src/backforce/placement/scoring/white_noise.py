"""The fastest scorer: the optimal filter under white noise whose levels it knows."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from backforce.arrays import Array, IndexArray, Mask
from backforce.estimators.methods import Method
from backforce.kernels.doubling import MATRICES
from backforce.kernels.placement import error_variances, keep_full_rank, swap_changes
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.models.systems import balancing_scales, covariance_root, doubling_sum, powers_of_two
from backforce.placement.constraints import EMPTY
from backforce.placement.scoring.basis import Basis, Tally, Weights
from backforce.placement.scoring.large_models import Channels, LargeFilters, Steady

# Beyond this many states, eight problems no longer fit the cache together.
_MOST_IN_LANES = 72
# 2²⁶ steps: a filter with a longer memory than a few million samples counts as unstable.
_DOUBLINGS = 26
_CANDIDATES_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class WhiteScorer:
    """x⁺ = dynamics [u, x], for white inputs u with standard deviations 1 / `certainty`.

    The first inputs are `forces`, and the rest noise. Channel i reads row i of `weights` times
    `basis` [u, x], plus noise of variance one. The score is the summed error variance of
    `quantities` [u, x], or what the `tally` makes of it. The states are of like size and even in
    number. The last `always` channels belong to every layout. With a `leak` the gains are those for
    states that lose that share a step, which exist even where estimates drift. `known` is what
    measured forces add to the dynamics, the basis and the quantities, one below the other.
    """

    dynamics: Array
    weights: Weights
    basis: Array
    certainty: Array
    quantities: Array
    forces: int = 0
    always: int = 0
    leak: float = 0.0
    tally: Tally | None = None
    known: Array | None = None

    def __getstate__(self) -> dict[str, object]:
        """Without the solutions that this rank has kept, and what is large but soon made."""
        return {k: v for k, v in vars(self).items() if k not in ("_large", "_every_row")}

    @property
    def is_large(self) -> bool:
        return len(self.dynamics) > _MOST_IN_LANES

    @property
    def seconds(self) -> float:
        """A nominal time for one layout. Effort is planned with it, never with a clock."""
        states = len(self.dynamics)
        if states > _MOST_IN_LANES:
            return 1e-3 + 1.5e-7 * states**2 + 4e-9 * states**3
        return 4e-6 + 5e-6 * (states / 8) ** 3

    @property
    def warm_seconds(self) -> float:
        """The same for a swap of one channel in a large model."""
        return 3e-3 + 4e-5 * len(self.dynamics)

    def __call__(self, layouts: IndexArray) -> Array:
        values, layouts = np.full(len(layouts), np.inf), self.completed(layouts)
        if self.tally is not None and len(self.tally.points):
            keep, roots = self._roots(layouts, self.quantities)
            values[keep] = self.tally.total(roots @ roots.mT)
        elif self.is_large:
            for number, steady in self._one_by_one(layouts, self._counted):
                values[number] = self._large.trace(steady, self._counted)
        else:
            keep = self._invertible(layouts)
            values[keep] = self._in_lanes(layouts[keep], self.quantities, np.empty((0, 0, 0)))
        return values

    def near(self, layout: IndexArray, start: Array, bar: float) -> AbstractContextManager[None]:
        """As `LargeFilters.near`."""
        channels = self._if_invertible(layout)
        return nullcontext() if channels is None else self._large.near(channels, start, bar)

    def start_of(self, layout: IndexArray) -> Array:
        return self._large.packed(self._if_invertible(layout))

    def _if_invertible(self, layout: IndexArray) -> Channels | None:
        layouts = self.completed(layout[None])
        return _present(layouts[0]) if self._invertible(layouts)[0] else None

    def posteriors(self, layouts: IndexArray) -> tuple[Mask, Array, Array]:
        """Which layouts have a stable filter; for those, a root of the error covariance of [u, x],
        and the channels' rows."""
        layouts = self.completed(layouts)
        keep, roots = self._roots(layouts, None)
        return keep, roots, self.rows(layouts[keep])

    def rows(self, layouts: IndexArray) -> Array:
        return self.weights.take(layouts) @ self.basis

    def completed(self, layouts: IndexArray) -> IndexArray:
        extra = np.arange(len(self.weights) - self.always, len(self.weights))
        return np.hstack([layouts, np.tile(extra, (len(layouts), 1))]) if self.always else layouts

    def _roots(self, layouts: IndexArray, quantities: Array | None) -> tuple[Mask, Array]:
        """Of the covariance of the quantities' errors, or else of those of [u, x]."""
        width, keep = self.dynamics.shape[1], np.zeros(len(layouts), bool)
        if self.is_large:
            height = width if quantities is None else len(quantities)
            roots = np.zeros((len(layouts), height, width + layouts.shape[1]))
            for number, steady in self._one_by_one(layouts):
                root, keep[number] = self._large.root(steady), True
                roots[number, :, : root.shape[1]] = (
                    root if quantities is None else quantities @ root
                )
            return keep, roots[keep]
        keep = self._invertible(layouts)
        quantities = np.eye(width) if quantities is None else quantities
        roots = np.empty((keep.sum(), *quantities.shape))
        stable = np.isfinite(self._in_lanes(layouts[keep], quantities, roots))
        keep[keep] = stable
        return keep, roots[stable]

    @cached_property
    def _every_row(self) -> Array:
        return self.weights.times(self.basis)

    @cached_property
    def _counted(self) -> Array:
        return self.quantities.T @ self.quantities

    @property
    def _doublings(self) -> int:
        return max(_DOUBLINGS, int(6 - np.log2(self.leak))) if self.leak else _DOUBLINGS

    @cached_property
    def _large(self) -> LargeFilters:
        dynamics = self.dynamics * (1 - self.leak)
        return LargeFilters(dynamics, self.certainty, self.rows, self._doublings)

    def _one_by_one(
        self, layouts: IndexArray, form: Array | None = None
    ) -> Iterator[tuple[int, Steady]]:
        for number in np.flatnonzero(self._invertible(layouts)).tolist():
            if (steady := self._large(_present(layouts[number]), form)) is not None:
                yield number, steady

    def _in_lanes(self, layouts: IndexArray, quantities: Array, factors: Array) -> Array:
        states, width = self.dynamics.shape
        dynamics, values = self.dynamics * (1 - self.leak), np.full(len(layouts), np.inf)
        common = np.ascontiguousarray(np.vstack([dynamics, quantities]))
        stack = aligned_zeros((layouts.shape[1] + len(common), width, LANES))
        work, layouts = aligned_zeros((MATRICES, states, states, LANES)), layouts.copy()
        error_variances(
            self._every_row,
            common,
            self.certainty,
            self._doublings,
            layouts,
            stack,
            work,
            values,
            factors,
        )
        return values

    @cached_property
    def direct_gains(self) -> Array:
        """What each channel reads at once of the forces that have no prior."""
        direct = self.basis[:, np.flatnonzero(self.certainty == 0)]
        return _comparable(self.weights.times(direct))

    @cached_property
    def static_gains(self) -> Array:
        return _comparable(self.weights.times(self.at_rest(self.basis)))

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
        return ~_full_rank(self.static_gains, self.completed(layouts))

    def lags(self, layouts: IndexArray) -> Mask:
        """Where some force shows only in later samples."""
        return ~_full_rank(self.direct_gains, self.completed(layouts))

    def _invertible(self, layouts: IndexArray) -> Mask:
        """Two conditions for a stable filter that cost next to nothing to test."""
        direct = _full_rank(self.direct_gains, layouts)
        return direct if self.leak else direct & _full_rank(self.static_gains, layouts)

    @cached_property
    def unforced(self) -> Mask:
        """Which groups of channels read the states alone."""
        assert self.known is not None
        known = self.known[len(self.dynamics) :][: len(self.basis)]
        felt = np.hstack([self.basis[:, : len(self.certainty)], known])
        return np.array(
            [not felt[self.weights.columns(n)].any() for n in range(len(self.weights.blocks))]
        )

    def one_sample_on(self) -> "WhiteScorer":
        """The `unforced` channels give their next samples instead, which do feel the forces."""
        assert self.known is not None
        states, basis, known = len(self.dynamics), self.basis.copy(), self.known.copy()
        rows = np.flatnonzero(np.repeat(self.unforced, np.diff(self.weights.starts[:, 1])))
        read = self.basis[rows, len(self.certainty) :]
        basis[rows], known[states + rows] = read @ self.dynamics, read @ known[:states]
        return replace(self, basis=basis, known=known)

    @cached_property
    def forgiving(self) -> "WhiteScorer":
        """A model with a filter for every layout: forces are bounded, and the states leak."""
        inputs = len(self.certainty)
        drive = self.dynamics[:, :inputs]
        felt = (abs(self.basis[:, :inputs]) + abs(self.basis[:, inputs:] @ drive)).max(axis=0)
        # A force must stay well above both the sensors' noise and the other loads.
        loads = felt[self.certainty > 0] / self.certainty[self.certainty > 0]
        wide = felt / max(1e3, 10 * float(np.linalg.norm(loads)))
        certainty = np.where(self.certainty > 0, self.certainty, np.where(wide > 0, wide, 1.0))
        return replace(self, dynamics=self.dynamics * (1 - 1e-4), certainty=certainty, leak=0.0)

    def changes(self, layout: IndexArray) -> Array:
        """[slot, channel]: an estimate of the score's change if the channel took the slot.

        A last column is for emptying the slot.
        A swap is a rank-two update of one step's covariance Σ of [u, x]. The adjoint Lyapunov
        equation of the present filter sums its effect over all later steps, in a weight W.
        """
        for scorer in (self, self.forgiving):
            keep, roots, rows = scorer.posteriors(layout[None])
            if keep[0]:
                return scorer._changes(roots[0], rows[0], len(layout))
        return np.zeros((len(layout), len(self.weights) + 1))

    def _changes(self, root: Array, rows: Array, slots: int) -> Array:
        present, weight = rows[:slots] @ root, root.T @ self._adjoint(root, rows) @ root
        weight /= (unit := np.trace(weight) or 1.0)
        own_spread = np.einsum("ij,ij->i", present, present)
        own_worth = np.einsum("ij,ij->i", present @ weight, present)
        changes = np.empty((slots, len(self.weights) + 1))
        changes[:, -1] = own_worth / np.maximum(1 - own_spread, 1e-12)
        for group, block in enumerate(self.weights.blocks):
            mapped = self.basis[self.weights.columns(group)] @ root
            weighted = mapped @ weight
            # With roots for the squares, single precision is enough to rank a large model's.
            forms = np.vstack(
                [
                    part
                    for side in (mapped, weighted)
                    for part in (covariance_root(side @ mapped.T).T, present @ side.T)
                ],
                dtype=np.float32 if self.is_large else float,
            )
            for first in range(0, len(block), _CANDIDATES_AT_ONCE):
                some = block[first : first + _CANDIDATES_AT_ONCE].astype(forms.dtype, copy=False)
                at = self.weights.starts[group, 0] + first
                spreads, worths = np.vsplit(forms @ some.T, 2)
                swap_changes(spreads, worths, own_spread, own_worth, changes, at)
        changes *= unit
        return changes

    def _adjoint(self, root: Array, rows: Array) -> Array:
        passed = (np.eye(len(root)) - root @ (rows @ root).T @ rows)[:, len(self.certainty) :]
        counted = self._counted
        if self.tally is not None and len(self.tally.points):
            errors = self.quantities @ root
            counted = self.quantities.T @ self.tally.emphasis(errors @ errors.T) @ self.quantities
        future = doubling_sum(
            (self.dynamics @ passed).T,
            passed.T @ counted @ passed,
            _DOUBLINGS,
            lambda _, __, A: not 1e-6 < np.vdot(A.T, A.T) < 1e30,
        )
        return counted + self.dynamics.T @ future @ self.dynamics


def white_scorer(basis: Basis, method: Method) -> WhiteScorer:
    """What the optimal filter on the method's model would believe of any set of channels."""
    model, sensors = method.design(replace(basis.problem, truth=None)), len(basis.stds)
    noises, forces = model.N.shape[1] - len(model.N), model.B.shape[1]
    # Every row lies over [forces, noises, states, known forces].
    rows = np.hstack([model.J, model.N[:, :noises], model.G, -model.Um[0][:, sensors:]])
    rows /= np.diag(model.N[:, noises:])[:, None]
    outputs = np.hstack([model.D, model.Ne[:, :noises], model.C, model.Uq[0][:, sensors:]])
    dynamics = np.hstack([model.B, model.E[:, :noises], model.A, model.Ux[0][:, sensors:]])
    # A white prior reads one force and nothing else.
    priors = (np.count_nonzero(rows, axis=1) == 1) & rows[:, :forces].any(axis=1)
    priors[:sensors] = False
    certainty = np.append(np.linalg.norm(rows[priors, :forces], axis=0), np.ones(noises))
    rows, inputs, always = rows[~priors], len(certainty), int((~priors).sum()) - sensors

    drive, width = dynamics[:, :inputs], inputs + len(model.A)
    sizes = powers_of_two(abs(drive).max(axis=0, initial=0.0))
    scales = balancing_scales(model.A, drive / sizes, rows[:, inputs:width])
    odd = len(scales) % 2
    dynamics = np.pad(dynamics / scales[:, None], ((0, odd), (0, 0)))
    every = np.vstack([dynamics, rows, basis.outputs @ outputs[: basis.outputs.shape[1]]])
    scaled = np.pad(every[:, :width] * np.append(np.ones(inputs), scales), ((0, 0), (0, odd)))
    dynamics, rows, quantities = np.vsplit(scaled, np.cumsum([len(dynamics), len(rows)]))
    weights = Weights((*basis.weights.blocks, *([np.eye(always)] if always else [])))
    return WhiteScorer(
        dynamics,
        weights,
        rows,
        certainty,
        quantities,
        forces,
        always,
        0.0,
        basis.tally,
        every[:, width:],
    )


def _present(layout: IndexArray) -> Channels:
    return tuple(sorted(layout[layout != EMPTY].tolist()))


def _full_rank(gains: Array, layouts: IndexArray) -> Mask:
    keep = np.ones(len(layouts), bool)
    keep_full_rank(gains, np.ascontiguousarray(layouts), keep)
    return keep


def _comparable(gains: Array) -> Array:
    """Columns of like size and rows of length one, so that rank does not depend on units."""
    tiny = np.finfo(float).tiny
    gains = gains / np.maximum(abs(gains).max(axis=0), tiny)
    return np.ascontiguousarray(gains / np.maximum(np.linalg.norm(gains, axis=1), tiny)[:, None])
