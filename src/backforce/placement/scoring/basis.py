"""A few candidates that stand for all, since every reading is a weighted sum of theirs.

Such a sum holds under any hold and on every true structure. So one small problem, with only those
sensors, gives the rows and the spectra of any number of candidates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from backforce.arrays import Array, IndexArray
from backforce.errors import InputError
from backforce.models.geometry import Location, Measure
from backforce.models.problem import Problem
from backforce.models.sensors import Sensor
from backforce.models.structure import Structure
from backforce.placement.candidates import CandidateSet
from backforce.placement.constraints import EMPTY
from backforce.search.objective import Criterion
from backforce.search.task_cache import TaskCache

_ROWS_AT_ONCE, _INDEPENDENT, _ROUNDING = 2048, 1e-10, 1e-11
_AT_REST: dict[Measure, Measure] = {
    "acceleration": "displacement",
    "velocity": "displacement",
    "angular-rate": "rotation",
}


@dataclass(frozen=True, eq=False)
class Weights:
    """A block-diagonal matrix [channel, basis sensor], with a block for each group of channels."""

    blocks: tuple[Array, ...]

    @cached_property
    def starts(self) -> IndexArray:
        """[group, (first channel, first basis sensor)], and last the two totals."""
        return np.cumsum([(0, 0), *(block.shape for block in self.blocks)], axis=0)

    def __len__(self) -> int:
        return int(self.starts[-1, 0])

    def channels(self, group: int) -> slice:
        return slice(*self.starts[group : group + 2, 0])

    def columns(self, group: int) -> slice:
        return slice(*self.starts[group : group + 2, 1])

    def groups(self, channels: IndexArray) -> IndexArray:
        """-1 for an empty slot."""
        return np.searchsorted(self.starts[:, 0], channels, side="right") - 1

    def take(self, channels: IndexArray) -> Array:
        rows, groups = np.zeros((*channels.shape, self.starts[-1, 1])), self.groups(channels)
        for group in np.unique(groups[channels != EMPTY]):
            within = channels[groups == group] - self.starts[group, 0]
            rows[groups == group, self.columns(group)] = self.blocks[group][within]
        return rows

    def times(self, matrix: Array) -> Array:
        """The product, with what is only rounding made zero, as ranks are read from it."""
        parts = []
        for group, block in enumerate(self.blocks):
            own = matrix[self.columns(group)]
            product, sizes = block @ own, np.sqrt(np.einsum("ij,ij->i", block, block))
            product[abs(product) < _ROUNDING * np.outer(sizes, np.linalg.norm(own, axis=0))] = 0.0
            parts.append(product)
        return np.vstack(parts)


@dataclass(frozen=True, eq=False)
class Tally:
    """The criterion's terms from the errors of some outputs.

    The first `summed` outputs are added up, and `points` are weighted sums of the others.
    """

    criterion: Criterion
    summed: int
    points: Array

    def terms(self, covariances: Array) -> Array:
        """From [..., output, output] to [..., term]."""
        first, rest = slice(self.summed), slice(self.summed, None)
        added = np.trace(covariances[..., first, first], axis1=-2, axis2=-1)
        points = np.einsum(
            "...ij,ij->...i", self.points @ covariances[..., rest, rest], self.points
        )
        return np.concatenate([added[..., None], points], axis=-1)

    def total(self, covariances: Array) -> Array:
        return self.criterion.total(self.terms(covariances))

    def emphasis(self, covariance: Array) -> Array:
        """W such that tr(W covariance) moves as the total does, with the nearly worst points in."""
        weight = np.diag(np.arange(len(covariance)) < self.summed).astype(float)
        variances, rest = self.terms(covariance)[1:], slice(self.summed, None)
        ends = np.cumsum([0, *map(len, self.criterion.fields)])
        for field in map(slice, ends, ends[1:]):
            shares = (np.maximum(variances[field], 0) / (variances[field].max() or 1.0)) ** 16
            points = self.points[field]
            weight[rest, rest] += points.T * (shares / (shares.sum() or 1.0)) @ points
        return weight


@dataclass(frozen=True, eq=False)
class Basis:
    """`problem` has the basis sensors, without their errors, and as few targets as will serve.

    The groups of channels are the kinds, then each installed sensor; `sensors` has one of each.
    `stds` are what the filter assumes of the basis sensors, and `outputs` takes the problem's
    forces and targets to what the `tally` counts.
    """

    problem: Problem
    weights: Weights
    sensors: list[Sensor]
    stds: Array
    outputs: Array
    tally: Tally

    @classmethod
    def of(cls, candidate_set: CandidateSet, criterion: Criterion, cache: TaskCache) -> "Basis":
        problem, table = candidate_set.problem, candidate_set.channels
        structures = _structures(problem, criterion)
        groups = [table[members].ravel() for members in candidate_set.constraints.members]
        groups += list(table[len(candidate_set.places) : -1])
        rows = partial(_rows, problem, structures, candidate_set.output)
        blocks, chosen, examples = [], [], []
        for kind, group in enumerate(group[group != EMPTY] for group in groups):
            block, numbers = _spanned(rows, group, cache if structures else None)
            blocks.append(block)
            chosen += [candidate_set.sensor(number) for number in numbers]
            examples.append(chosen[-1] if len(group) else candidate_set.kinds[kind]._sensor("a", 1))
        stds = np.array([sensor.filter_std(problem.sample_rate) for sensor in chosen])
        perfect = [
            Sensor(f"\0{n}", sensor.measures, sensor.at, std)
            for n, (sensor, std) in enumerate(zip(chosen, stds.tolist(), strict=True))
        ]

        forces, targets = len(problem.unknown_forces), problem.targets
        counted = np.flatnonzero(criterion.factors[forces:])
        rows = partial(_rows, problem, structures, lambda n: (targets[n].measures, targets[n].at))
        many = structures and len(counted) > len(problem.structure.frequencies)
        block, numbers = _spanned(rows, counted, TaskCache() if many else None)
        mix = np.zeros((len(criterion.factors), forces + len(numbers)))
        mix[:forces, :forces], mix[forces + counted, forces:] = np.eye(forces), block
        mix *= np.sqrt(criterion.factors)[:, None]
        summed, points = mix[criterion.summed], mix[criterion.points]
        identity, used = np.eye(mix.shape[1]), summed.any(axis=0)
        if len(summed) > used.sum():
            summed = np.linalg.qr(summed[:, used], mode="r") @ identity[used]
        used = points.any(axis=0)
        return cls(
            replace(problem, sensors=perfect, targets=[targets[n] for n in numbers]),
            Weights(tuple(blocks)),
            examples,
            stds,
            np.vstack([summed, identity[used]]),
            Tally(criterion, len(summed), points[:, used]),
        )

    @cached_property
    def mode_shapes(self) -> Array:
        """[basis sensor, mode]: what each reads of the modes at rest."""
        structure = self.problem.structure
        shapes = np.zeros((len(self.stds), len(structure.states)))
        for row, sensor in zip(shapes, self.problem.sensors, strict=True):
            try:
                at_rest = _AT_REST.get(sensor.measures, sensor.measures)
                row[:] = structure.matrices([], [(at_rest, sensor.at)]).C[0]
            except InputError:  # Only an acceleration is modelled at the ground.
                continue
        return shapes[:, shapes.any(axis=0)] if shapes.any() else shapes[:, :1]


def _structures(problem: Problem, criterion: Criterion) -> list[Structure]:
    """Those whose readings span that of every member; none where no few do."""
    structures = [problem.structure, *([problem.truth] if problem.truth else [])]
    if (scatter := criterion.scatter) is None or not scatter.of_structure:
        return structures
    if getattr(structures[-1], "rebuild", None) and (scatter.masses or scatter.stiffnesses):
        return []
    return [*structures, scatter.draw(structures[-1], criterion.seed, 0)]


def _rows(
    problem: Problem,
    structures: Sequence[Structure],
    output: Callable[[int], tuple[Measure, Location]],
    numbers: IndexArray,
) -> Array:
    outputs = [output(number) for number in numbers]
    systems = [each.matrices(problem.load_places(each), outputs) for each in structures]
    return np.hstack([part for system in systems for part in system[2:]])


def _spanned(
    rows: Callable[[IndexArray], Array], numbers: IndexArray, cache: TaskCache | None
) -> tuple[Array, IndexArray]:
    """Weights on a few of the numbered rows that make them all, and those rows' numbers.

    The few come from a sample, which grows by any rows that they miss. Without a cache, all stay.
    """
    if cache is None or len(numbers) < 2:
        return np.eye(len(numbers)), numbers
    count = len(numbers)
    sample = np.sort(np.random.default_rng(0).permutation(count)[:_ROWS_AT_ONCE])
    while True:
        found = rows(numbers[sample])
        scale = abs(found).max(axis=0)
        scale[scale == 0] = scale.max() * 1e-100 or 1.0
        found = found / scale
        lengths = np.maximum(np.linalg.norm(found, axis=1), np.finfo(float).tiny)
        R, order = scipy.linalg.qr((found / lengths[:, None]).T, mode="r", pivoting=True)
        rank = max(int(np.count_nonzero(abs(np.diag(R)) > _INDEPENDENT)), 1)
        # Rows of like length keep the weights small.
        spanning = np.linalg.qr(found[order[:rank]].T)[0]
        pivots = scipy.linalg.qr((found @ spanning).T, mode="r", pivoting=True)[1][:rank]
        basis = found[pivots]
        lengths = np.maximum(np.linalg.norm(basis, axis=1), np.finfo(float).tiny)
        inverse = np.linalg.pinv(basis / lengths[:, None], rcond=1e-14) / lengths
        if len(sample) == count:
            parts = [_weights(basis, inverse, found)]
        else:
            chunks = np.array_split(numbers, -(-count // _ROWS_AT_ONCE))
            parts = list(
                cache.unrecorded(partial(_weights_of, rows, scale, basis, inverse), chunks)
            )
        weights, missed = (np.concatenate(part) for part in zip(*parts, strict=True))
        if not len(missed := np.setdiff1d(np.flatnonzero(missed), sample)):
            weights[sample[pivots]] = np.eye(rank)
            return weights, numbers[sample[pivots]]
        sample = np.union1d(sample, missed[:: -(-len(missed) // _ROWS_AT_ONCE)])


def _weights_of(
    rows: Callable[[IndexArray], Array],
    scale: Array,
    basis: Array,
    inverse: Array,
    numbers: IndexArray,
) -> tuple[Array, np.ndarray]:
    return _weights(basis, inverse, rows(numbers) / scale)


def _weights(basis: Array, inverse: Array, rows: Array) -> tuple[Array, np.ndarray]:
    """The least-squares weights, and which rows they fail to make, along a few random lines."""
    weights, lines = rows @ inverse, np.random.default_rng(0).normal(size=(rows.shape[1], 16)) / 4
    left = np.linalg.norm(rows @ lines - weights @ (basis @ lines), axis=1)
    return weights, left > 100 * _INDEPENDENT * np.sqrt(np.einsum("ij,ij->i", rows, rows))
