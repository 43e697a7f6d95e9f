"""The steady filters of many layouts at once, and their frequency responses."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from backforce.arrays import Array, IndexArray, Mask
from backforce.estimators.methods import Method
from backforce.models.systems import MARGINAL
from backforce.placement.candidates import CandidateSet
from backforce.placement.constraints import EMPTY
from backforce.placement.scoring.basis import Basis
from backforce.placement.scoring.white_noise import WhiteScorer
from backforce.search.objective import feasible_estimator

# Residues this many times their sum have cancelled to too few digits.
_WORST_CONDITION, _NUDGE = 1e9, 1e-12


class Filters(NamedTuple):
    """x⁺ = A x + B y and outputs = C x + Σ D[j] y[k+j], with a leading axis of layouts.

    y holds the layout's slots, in units of their assumed noise, then the known forces.
    """

    A: Array
    B: Array
    C: Array
    D: Array

    def modal(self) -> tuple[Array, Array, Array]:
        """Poles [layout, state, real or imaginary], and C and B in real modal states.

        B is NaN where the poles coincide too nearly for that.
        """
        poles, left, right = _diagonalised(self.A, self.B, self.C)
        if (bad := np.isnan(right).any(axis=(1, 2))).any():
            # A nudge far below the grid's own error parts poles that coincide.
            A, nudge = self.A[bad], _NUDGE * np.cos(np.arange(self.A[0].size) ** 2.0)
            found = _diagonalised(A + nudge.reshape(A[0].shape), self.B[bad], self.C[bad])
            poles[bad], left[bad], right[bad] = found
        return poles, left, right

    def at_rest(self) -> Array:
        """[layout, output, input]: the response at 0 Hz."""
        states = np.linalg.solve(np.eye(self.A.shape[1]) - self.A, self.B)
        return self.C @ states + self.D.sum(axis=1)


def _diagonalised(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    poles, vectors = np.linalg.eig(A)
    # The second of a complex pair stands for its imaginary part.
    real = np.where(poles.imag[:, None] < 0, -vectors.imag, vectors.real)
    real[singular := np.linalg.slogdet(real).sign == 0] = np.eye(real.shape[1])
    right = np.linalg.solve(real, B)
    sound = abs(right).max(axis=(1, 2)) <= _WORST_CONDITION * abs(B).max(axis=(1, 2))
    right[singular | ~sound] = np.nan
    return np.stack([poles.real, poles.imag], axis=2), C @ real, right


class FilterSource(Protocol):
    @property
    def seconds(self) -> float:
        """A nominal time for one layout."""

    def __call__(self, layouts: IndexArray) -> tuple[Mask, Filters]:
        """Which layouts have a stable filter, and those filters."""


def filters_of(model: WhiteScorer, layouts: IndexArray, gains: Array, rows: Array) -> Filters:
    """The filters whose gains take the innovations of `rows` to [u, x]."""
    assert model.known is not None
    (states, width), inputs = model.dynamics.shape, len(model.certainty)
    passed = np.eye(width)[:, inputs:] - gains @ rows[..., inputs:]
    taken = gains @ _readings(model, layouts)
    B, D = model.dynamics @ taken, model.quantities @ taken
    B[..., layouts.shape[1] :] += model.known[:states]
    D[..., layouts.shape[1] :] += model.known[states + len(model.basis) :]
    return Filters(model.dynamics @ passed, B, model.quantities @ passed, D[:, None])


def _readings(model: WhiteScorer, layouts: IndexArray) -> Array:
    """From y to what the rows read, which is zero where they are made up, less the known part."""
    assert model.known is not None
    completed, states = model.completed(layouts), len(model.dynamics)
    known = model.weights.take(completed) @ model.known[states:][: len(model.basis)]
    own = np.eye(completed.shape[1], layouts.shape[1])
    return np.concatenate([np.broadcast_to(own, (len(layouts), *own.shape)), -known], axis=2)


@dataclass(frozen=True, eq=False)
class OptimalFilters:
    """With a delay they are fixed-lag smoothers, as in `estimators.steady`."""

    model: WhiteScorer
    delay: int = 0

    @property
    def seconds(self) -> float:
        return self.model.seconds * (1.5 + self.delay / 100) + 5e-6 * self.delay

    def __call__(self, layouts: IndexArray) -> tuple[Mask, Filters]:
        model = self.model
        keep, roots, rows = model.posteriors(layouts)
        spread = rows @ roots
        A, B, C, D = filters = filters_of(model, layouts[keep], roots @ spread.mT, rows)
        if not self.delay:
            return keep, filters
        G, read = rows[..., len(model.certainty) :], _readings(model, layouts[keep])
        seen = (G - spread @ (spread.mT @ G)).mT
        with_state = model.quantities @ roots @ (model.dynamics @ roots).mT
        corrections = []
        for _ in range(self.delay):
            corrections.append(with_state @ seen)
            with_state = with_state @ A.mT
        D, on_prediction = np.pad(D, ((0, 0), (0, self.delay), (0, 0), (0, 0))), np.zeros_like(C)
        for lag in range(self.delay, 0, -1):
            D[:, lag] += corrections[lag - 1] @ read
            on_prediction = on_prediction @ A - corrections[lag - 1] @ G
            D[:, lag - 1] += on_prediction @ B
        return keep, Filters(A, B, C + on_prediction @ A, D)


@dataclass(frozen=True, eq=False)
class BuiltFilters:
    """Any method's own filter, one layout after another. One that drifts is marked by NaN."""

    candidate_set: CandidateSet
    basis: Basis
    method: Method
    seconds: float

    def __call__(self, layouts: IndexArray) -> tuple[Mask, Filters]:
        built = [self._built(layout) for layout in layouts]
        found = [one for one in built if one is not None]
        keep = np.array([one is not None for one in built], bool)
        return keep, Filters._make(np.array([one[n] for one in found]) for n in range(4))

    def _built(self, layout: IndexArray) -> Filters | None:
        basis, criterion = self.basis, self.basis.tally.criterion
        problem = replace(self.candidate_set.reading(layout), targets=basis.problem.targets)
        if (estimator := feasible_estimator(problem, self.method)) is None:
            return None
        system = estimator.system.outputs(slice(problem.physical_count)).with_causal_state()
        stds = [sensor.filter_std(problem.sample_rate) for sensor in problem.sensors]
        known = len(problem.known_forces)
        used = np.append(layout != EMPTY, np.ones(known, bool))
        taken = np.eye(len(used))[used] * np.append(stds, np.ones(known))[:, None]
        D = basis.outputs @ system.D @ taken
        # A grid would give a drifting error a finite variance.
        if abs(system.poles).max() > 1 - MARGINAL and not criterion.ignores_drift:
            D[:] = np.nan
        return Filters(system.A, system.B[0] @ taken, basis.outputs @ system.C, D)
