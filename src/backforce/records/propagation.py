"""What random wrong models would do to a filter, under the loads that a record shows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.models.signals import Constant
from backforce.models.systems import independent_inputs
from backforce.records.believed_errors import frequency_grid
from backforce.records.error_envelope import segment_length
from backforce.records.innovation_model import as_modelled
from backforce.records.levels import FrequencyBands
from backforce.records.welch import Segments

_VALUES_AT_ONCE = 2**20


def force_powers(parts: Iterable[Array], samples: int, cycles: Array, forces: int) -> ComplexArray:
    """[frequency, force, force]: the cross-power around each point of a grid, and the means' at
    its first. Power is shared out, since a grid could miss a sine between two of its points."""
    if not forces:
        return np.zeros((len(cycles), 0, 0), complex)
    length = segment_length(samples)
    segments, count = Segments(length, length // 4, forces), 0
    power, total = np.zeros((length // 2 + 1, forces, forces), complex), np.zeros(forces)
    for part in parts:
        total += np.nansum(part, axis=0)
        for lines in segments.transforms(np.nan_to_num(part)):
            by_line = lines.transpose(2, 0, 1)
            power, count = power + by_line @ by_line.conj().mT, count + lines.shape[1]
    power[[0, -1]] /= 2
    below = np.cumsum(2 * power / length / max(count, 1), axis=0)
    below = np.concatenate([0 * below[:1], below])
    edges = np.r_[0, (np.arange(length // 2) + 0.5) / length, 0.5]
    where = np.interp(np.r_[0, (cycles[1:] + cycles[:-1]) / 2, 0.5], edges, np.arange(len(edges)))
    lower = np.minimum(where.astype(int), len(edges) - 2)
    shared = below[lower] + (where - lower)[:, None, None] * (below[lower + 1] - below[lower])
    found = np.diff(shared, axis=0)
    found[0] += np.outer(total, total) / samples**2
    return found


@dataclass(frozen=True, eq=False)
class ScatteredModels:
    """Members of a scatter about a problem's own model, on a grid that resolves their peaks."""

    problem: Problem
    members: list[Problem]
    cycles: Array
    weights: Array

    @classmethod
    def of(
        cls,
        problem: Problem,
        steady: LinearEstimator,
        scatter: Scatter,
        draws: range,
        seed: int,
        samples: int,
    ) -> "ScatteredModels":
        problem = as_modelled(problem)
        poles = np.r_[steady.system.poles, np.linalg.eigvals(problem.model.A)]
        cycles, weights = frequency_grid(
            poles, 256, 20, FrequencyBands(samples, len(problem.sensors)).middles
        )
        # A record tells nothing of what is slower than itself.
        seen = cycles >= 0.25 / samples
        members = [scatter.member(problem, seed, number) for number in draws]
        return cls(problem, members, cycles[seen], weights[seen])

    def ambient_inputs(self) -> list[Array]:
        """For each group: from independent unit signals to the plant's inputs, as assumed."""
        problem, model, found = self.problem, self.problem.model, list[Array]()
        inputs = np.eye(model.B.shape[1] + len(problem.sensors))
        for group, columns in zip(problem.ambient, model.ambient, strict=True):
            count = columns.stop - columns.start
            mixing = group.assumed_mixing(count, problem.sample_rate, problem.structure)
            mixing = mixing @ independent_inputs(np.vstack([model.B, model.J])[:, columns] @ mixing)
            found.append(inputs[:, columns] @ mixing)
        return found

    def mean_power(
        self,
        effect: Callable[[Array], Callable[[ComplexArray], ComplexArray]],
        outputs: int,
        forces: ComplexArray,
        ambient: Array,
        *,
        cross: bool = False,
    ) -> ComplexArray:
        """The members' mean power of a linear `effect` of the change in the first `outputs`.

        `effect(frequencies)` gives that function. `forces` are `force_powers`, and `ambient`
        [group, frequency] multiplies the assumed variances. The result is [frequency, row], or
        with `cross` [frequency, row, row].
        """
        problem, groups = self.problem, self.ambient_inputs()
        size, count = problem.model.B.shape[1] + len(problem.sensors), len(problem.forces)
        mixing = np.hstack([np.eye(size, count), *groups])
        sizes = np.sqrt(np.diagonal(forces, axis1=1, axis2=2).real.clip(1e-300))
        # Rounding can leave a cross-power where one of the two powers is zero.
        bounds = sizes[:, :, None] * sizes[:, None]
        coherence = np.where(np.abs(forces) <= 1.001 * bounds, forces, 0) / bounds
        values, vectors = np.linalg.eigh(coherence)
        roots = sizes[:, :, None] * vectors * np.sqrt(values.clip(0))[:, None]
        widths = [group.shape[1] for group in groups]
        levels = np.sqrt(np.repeat(ambient * self.weights, widths, axis=0).T)
        step, found = max(_VALUES_AT_ONCE // (outputs * max(mixing.shape[1], outputs)), 64), []
        for first in range(0, len(self.cycles), step):
            part = slice(first, first + step)
            hertz = self.cycles[part] * problem.sample_rate
            nominal = problem.response(hertz, mixing, slice(outputs))
            apply, total = effect(hertz), 0
            for member in self.members:
                change = apply(member.response(hertz, mixing, slice(outputs)) - nominal)
                driven = np.dstack(
                    [change[:, :, :count] @ roots[part], change[:, :, count:] * levels[part, None]]
                )
                total += driven @ driven.conj().mT if cross else (np.abs(driven) ** 2).sum(axis=2)
            found.append(total / len(self.members))
        return np.nan_to_num(np.concatenate(found))

    def added_to_readings(self) -> Array:
        """[frequency, sensor]: the mean power of the members' offsets and drifts."""
        rate = self.problem.sample_rate
        power = np.zeros((len(self.cycles), len(self.problem.sensors)))
        for member in self.members:
            for i, sensor in enumerate(member.sensors):
                for added in sensor.faults.values():
                    if isinstance(added, Constant):
                        power[0, i] += added.value**2
                        continue
                    within = added(self.cycles * rate) * self.weights * rate / 2
                    power[:, i] += within
                    power[0, i] += max(added.variance(rate) - within.sum(), 0.0)
        return power / len(self.members)
