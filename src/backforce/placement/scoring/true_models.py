"""The true structures in modal form, with the spectra of all that drives them and the sensors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from backforce.arrays import Array, ComplexArray, IndexArray
from backforce.models.signals import Signal, White
from backforce.models.structure import Structure
from backforce.models.systems import MARGINAL, independent_inputs
from backforce.placement.candidates import CandidateSet
from backforce.placement.scoring.frequency_grid import Grid
from backforce.search.objective import Criterion


def is_diagonalisable(A: Array) -> bool:
    """False with a rigid or an undamped mode, whose response no fixed grid can sum."""
    poles, vectors = np.linalg.eig(scipy.linalg.matrix_balance(A, permute=False)[0])
    return bool(np.linalg.cond(vectors) < 1e5 and abs(poles).max() < 1 - MARGINAL)


class Modes(NamedTuple):
    """`outputs` = [C D] has a row for each sensor, known force and weighted quantity.

    A = vectors diag(poles) vectors⁻¹ and B = vectors drive. Input i has `signals[signal_of[i]]`.
    """

    outputs: Array
    vectors: ComplexArray
    poles: ComplexArray
    drive: ComplexArray
    signal_of: IndexArray


@dataclass(frozen=True, eq=False)
class TrueModels:
    """Built on first use, and so by each rank for itself."""

    candidate_set: CandidateSet
    criterion: Criterion

    @cached_property
    def grid(self) -> Grid:
        return Grid.resolving(self.candidate_set.problem, self.criterion.band)

    @cached_property
    def signals(self) -> list[Signal | None]:
        problem = self.candidate_set.problem
        loads = [force.signal for force in problem.forces]
        loads += [group.psd or White(1.0) for group in problem.ambient]
        noises = [White(kind.noise_std) for kind in self.candidate_set.kinds]
        return [*loads, *noises, *(sensor.noise for sensor in problem.sensors), None]

    @cached_property
    def powers(self) -> Array:
        """[signal, frequency]: weights that turn a squared gain into a variance."""
        return np.array([self.grid.powers(signal) for signal in self.signals])

    @cached_property
    def noise_of(self) -> IndexArray:
        """Each sensor's signal, and last that of an empty slot."""
        problem, kinds = self.candidate_set.problem, len(self.candidate_set.kinds)
        own = np.append(
            self.candidate_set.constraints.kind_of, kinds + np.arange(len(problem.sensors) + 1)
        )
        return own + len(problem.forces) + len(problem.ambient)

    @cached_property
    def assumed_stds(self) -> Array:
        """Each sensor's, and last one for an empty slot."""
        rate = self.grid.sample_rate
        return np.array([*(sensor.filter_std(rate) for sensor in self.candidate_set.sensors), 1.0])

    @cached_property
    def modes(self) -> Modes:
        """With a leading axis of true structures, whose inputs are padded to one number."""
        truths, stacked = self.criterion.truths, None
        for draw, truth in enumerate(truths):
            one = self._modes_of(truth)
            if stacked is None:
                stacked = Modes._make(np.zeros((len(truths), *p.shape), p.dtype) for p in one)
            if (more := len(one.signal_of) - stacked.signal_of.shape[1]) > 0:
                stacked = stacked._replace(
                    outputs=np.pad(stacked.outputs, ((0, 0), (0, 0), (0, more))),
                    drive=np.pad(stacked.drive, ((0, 0), (0, 0), (0, more))),
                    signal_of=np.pad(stacked.signal_of, ((0, 0), (0, more))),
                )
            for whole, part in zip(stacked, one, strict=True):
                whole[draw, ..., : part.shape[-1]] = part
        assert stacked is not None
        return stacked

    def _modes_of(self, truth: Structure | None) -> Modes:
        problem = replace(
            self.candidate_set.problem, sensors=self.candidate_set.sensors, truth=truth
        )
        model, factors = problem.true_model, self.criterion.factors
        n, loads = model.B.shape
        known = np.array([force.known for force in problem.forces], bool)
        forces = np.eye(len(known), n + loads, n)
        quantities = np.vstack([forces[~known], np.hstack([model.Ge, model.Je])])
        quantities = (quantities * np.sqrt(factors)[:, None])[factors > 0]
        outputs = np.vstack([np.hstack([model.G, model.J]), forces[known], quantities])
        inputs, effects = np.eye(loads), np.vstack([model.B, outputs[:, n:]])
        mixings = [inputs[:, [column]] for column in range(len(known))]
        for group, columns in zip(problem.ambient, model.ambient, strict=True):
            mixing = inputs[:, columns] @ group.true_mixing(columns.stop - columns.start)
            mixings.append(mixing @ independent_inputs(effects @ mixing))
        signal_of = np.repeat(np.arange(len(mixings)), [mixing.shape[1] for mixing in mixings])
        active = self.powers[signal_of].any(axis=1)
        mixing = np.hstack([inputs[:, :0], *mixings])[:, active]
        balanced, (scales, _) = scipy.linalg.matrix_balance(model.A, permute=False, separate=True)
        poles, vectors = np.linalg.eig(balanced)
        vectors = scales[:, None] * vectors.astype(complex)
        return Modes(
            np.hstack([outputs[:, :n], outputs[:, n:] @ mixing]),
            vectors,
            poles.astype(complex),
            np.linalg.solve(vectors, model.B @ mixing),
            signal_of[active],
        )
