"""What a problem predicts of a stretch of record, for comparing explanations of a misfit.

Whatever estimator a study names, the comparison uses the steady Kalman filter with a prior on every
force. Its innovations are then an invertible transform of the sensors, so that their likelihood is
that of the record, and can be compared between models.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.estimators.methods import Kalman, Method
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem
from backforce.models.sensors import without_errors
from backforce.models.signals import White
from backforce.models.systems import LinearSystem
from backforce.records.believed_errors import (
    frequency_batches,
    frequency_grid,
    noise_to_innovations,
)
from backforce.records.levels import Fit, FrequencyBands, fit_levels

_FORGOTTEN = 1e-10


def as_modelled(problem: Problem) -> Problem:
    """Without what only predictions know: on a record, the truth is whatever was measured."""
    return replace(
        problem,
        forces=[replace(force, signal=None) for force in problem.forces],
        sensors=[without_errors(sensor) for sensor in problem.sensors],
        truth=None,
        truth_hold=None,
    )


def white_level(problem: Problem, data: Array, mixing: Array) -> Array:
    """For each column of `mixing`, the white load that would alone give readings of this size.

    It is the geometric mean over the sensors, which an exchange of channels does not change.
    """
    sensors = len(problem.sensors)
    cycles, weights = frequency_grid(np.linalg.eigvals(problem.model.A).astype(complex), 64, 16)
    seen = cycles > 1 / len(data)
    response = problem.response(cycles[seen] * problem.sample_rate, mixing, slice(sensors))
    gains = np.tensordot(weights[seen], np.nan_to_num(np.abs(response) ** 2), 1)
    variances = np.ma.masked_invalid(data[:, :sensors]).var(axis=0).filled(0.0)[:, None]
    felt = (gains > 0) & (variances > 0)
    logarithms = np.log(np.where(felt, variances, 1.0) / np.where(felt, gains, 1.0))
    return np.exp(logarithms.sum(axis=0) / np.maximum(felt.sum(axis=0), 1) / 2)


def run_from_rest(system: LinearSystem, data: Array) -> Array:
    """The outputs of a causal system. All blocks of the record step together, in two passes."""
    A, count, n = system.A, len(data), len(system.A)
    length = int(np.sqrt(count / 2)) + 1
    blocks = -(-count // length)
    padded = np.zeros((blocks * length, data.shape[1]))
    padded[:count] = data
    driven = padded.reshape(blocks, length, -1).transpose(1, 0, 2) @ system.B[0].T
    ends = np.zeros((blocks, n))
    for step in driven:
        ends = ends @ A.T + step
    states, jump = np.zeros((length, blocks, n)), np.linalg.matrix_power(A, length)
    for block in range(1, blocks):
        states[0, block] = jump @ states[0, block - 1] + ends[block - 1]
    for k in range(1, length):
        states[k] = states[k - 1] @ A.T + driven[k - 1]
    outputs = (states @ system.C.T).transpose(1, 0, 2).reshape(blocks * length, -1)
    return outputs[:count] + data @ system.D[0].T


@dataclass(frozen=True, eq=False)
class InnovationModel:
    """For stretches of `samples` rows. The priors of the `guessed` forces are not the user's."""

    problem: Problem
    guessed: frozenset[str]
    samples: int

    @classmethod
    def of(cls, problem: Problem, method: Method, data: Array) -> "InnovationModel":
        priors, bare = method.priors(problem), as_modelled(problem)
        inputs = np.eye(bare.model.B.shape[1] + len(bare.sensors), len(bare.forces))
        forces = [
            force if force.known else replace(force, prior=priors[force.name] or White(size))
            for force, size in zip(bare.forces, white_level(bare, data, inputs), strict=True)
        ]
        guessed = frozenset(name for name, prior in priors.items() if prior is None)
        return cls(replace(bare, forces=forces, targets=()), guessed, len(data))

    @cached_property
    def steady(self) -> LinearEstimator:
        return Kalman().build(self.problem)

    @cached_property
    def bands(self) -> FrequencyBands:
        return FrequencyBands(self.samples, len(self.problem.sensors))

    @cached_property
    def log_gain(self) -> float:
        """log |det| of the transform from the sensors to the innovations, per sample."""
        return float(np.linalg.slogdet(self.steady.innovations.D[0][:, : self.bands.sensors])[1])

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        """The kind and name of each source: a force's prior, ambient loads or a sensor's noise."""
        return list(dict.fromkeys(self.steady.design.noises))

    @cached_property
    def sources(self) -> ComplexArray:
        """[source, band, sensor, sensor]: each one's share of the innovations' covariance."""
        cycles, weights = frequency_grid(self.steady.system.poles, 384, 16, self.bands.middles)
        system = noise_to_innovations(self.steady)
        hertz = cycles * system.sample_rate
        innovations = np.concatenate(
            [system.response(hertz[part]) for part in frequency_batches(hertz)]
        )
        shares = []
        for name in self.names:
            own = innovations[:, :, [label == name for label in self.steady.design.noises]]
            shares.append(self.bands.mean(cycles, weights, own @ own.conj().mT))
        return np.array(shares)

    def lines(self, data: Array) -> ComplexArray:
        """The innovations' Fourier transform, less what the unknown start and offsets explain."""
        innovations = run_from_rest(self.steady.innovations, data - data.mean(axis=0))
        innovations -= innovations.mean(axis=0)
        flat = innovations.reshape(-1)
        flat -= self._start @ (flat @ self._start)
        return self.bands.lines(innovations)

    def fit(self, lines: ComplexArray, further: ComplexArray | None = None) -> Fit:
        """The simplest levels that explain the lines: as stated, with other priors, all others, or
        with coloured loads. A `further` source comes last, and its level is always fitted."""
        spectra, sources, names = self.bands.spectra(lines), self.sources, self.names
        if further is not None:
            sources, names = np.concatenate([sources, further[None]]), [*names, ("further", "")]
        kinds = np.array([kind for kind, _ in names])
        guessed = np.array([name in self.guessed for _, name in names]) & (kinds == "force")
        free, every = guessed | (kinds == "further"), np.ones(len(kinds), bool)
        best = last = fit_levels(self.bands, spectra, sources, free)
        loads = np.isin(kinds, ["force", "ambient"])
        for wider, coloured in ((free | (kinds == "force"), None), (every, None), (every, loads)):
            if last.misfit < last.chance:
                break
            if coloured is not None or (wider != free).any():
                last = fit_levels(self.bands, spectra, sources, wider, coloured, last.levels)
                best = min(best, last, key=lambda fit: fit.cost)
        return best

    @cached_property
    def _start(self) -> Array:
        """An orthonormal basis of the innovations that a wrong first state leaves, less means."""
        system = self.steady.innovations
        rows, power = system.C[None], system.A
        while len(rows) < self.samples:
            rows, power = np.concatenate([rows, rows @ power]), power @ power
        rows = rows[: self.samples]
        rows = (rows - rows.mean(axis=0)).reshape(-1, len(power))
        rows[np.abs(rows) < _FORGOTTEN**2 * np.abs(rows).max(axis=0)] = 0.0  # Denormals are slow.
        return np.linalg.qr(rows[:, rows.any(axis=0)])[0]
