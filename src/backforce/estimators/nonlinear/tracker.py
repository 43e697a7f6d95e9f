"""A nonlinear filter as it runs through a record, alone or with its sigma points shared out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import HopelessLayout, InputError, NumericalError
from backforce.estimators.nonlinear.inputs import model_inputs
from backforce.estimators.nonlinear.methods import NonlinearMethod, Unscented
from backforce.estimators.nonlinear.opening import opening_std
from backforce.kernels.nonlinear import filtering
from backforce.kernels.nonlinear.filtering import Belief, Dual, History, Rule, Scratch
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.limits import require_memory
from backforce.models.nonlinear.plant import build_plant
from backforce.models.nonlinear.problem import NonlinearProblem, per_state

# The extended filter's central differences, in standard deviations, so free of units.
_DIFFERENCE = 1e-3


class Team(Protocol):
    """Ranks that share the sigma points: see `parallel.pool.Team`."""

    rank: int
    size: int

    def allgather(self, buffer: Array) -> None: ...


class Diverged(NumericalError):
    """A filter's estimates stopped making sense at `sample`, counted from 0."""

    def __init__(self, message: str, sample: int = 0, status: int = 0) -> None:
        super().__init__(message)
        self.sample, self.status = sample, status


@dataclass(frozen=True, eq=False)
class Tracked:
    """Rows are samples; the columns of `values` and `std` are `problem.quantities`.

    `innovations` is each sample's normalised innovation squared, whose expectation is `freedom`:
    the sensors with a value, less the forces without a prior.
    """

    values: Array
    std: Array
    innovations: Array
    freedom: Array
    log_likelihood: Array


def _padded(matrix: Array, rows: int | None = None) -> Array:
    """With room for one more column, for the centre point, and whole vectors."""
    padded = aligned_zeros((rows or len(matrix), (matrix.shape[1] // LANES + 1) * LANES))
    padded[: len(matrix), : matrix.shape[1]] = matrix
    return padded


class Tracker:
    """Give `advance` consecutive blocks of a record. Every rank of a `team` must do the same."""

    def __init__(
        self, problem: NonlinearProblem, method: NonlinearMethod, team: Team | None = None
    ) -> None:
        self.problem, self.method, self.samples = problem, method, 0
        self._team = team if team is not None and team.size > 1 else None
        self._inputs = inputs = model_inputs(problem, method)
        subject, rate, sensors = problem.model, problem.sample_rate, len(problem.sensors)
        if sensors < max(inputs.free, 1):
            raise HopelessLayout(
                f"{sensors} sensors cannot track {inputs.free} forces without a prior: "
                "add sensors, or give the forces priors"
                if sensors
                else "a filter needs at least one sensor"
            )
        states, duals = len(subject.dynamics.states), len(inputs.walk_std)
        self._first_input = len(problem.parameters) + states
        self.variables = n = self._first_input + len(inputs.transition) + inputs.free
        require_memory(80 * n * n, f"a filter of {n} variables", "use a smaller model")
        self._positive = np.array([p.positive for p in problem.parameters], bool)
        self._plant = build_plant(
            *(subject.dynamics, subject.wiring(), 1 / rate, problem.filter_substeps),
            parameters=list(zip(subject.indices, self._positive, strict=True)),
            mixing=inputs.mixing,
            known=len(problem.known_forces) + duals,
            sensors=sensors,
            targets=len(problem.targets),
        )
        self._rule, self._belief = self._assumptions()
        walks = _padded(np.diag(inputs.walk_std))
        slopes = _padded(np.zeros((max(sensors, duals), duals)))
        self._dual = Dual(np.zeros(duals), walks, inputs.walk_std, slopes)
        self.blocks = 2 * (n // LANES) + (2 if n % LANES else 1)
        rank, size = (team.rank, team.size) if team else (0, 1)
        share = -(-self.blocks // size)
        self._own = (min(rank * share, self.blocks), min((rank + 1) * share, self.blocks))
        self._scratch = Scratch(
            sensed=aligned_zeros((self.blocks, sensors, LANES)),
            moved=aligned_zeros((share * size, states + len(problem.targets), LANES)),
            columns=aligned_zeros((n, 2 * LANES * -(-n // LANES))),
            slopes=_padded(np.zeros((sensors, n))),
            bends=_padded(np.zeros((sensors, n))),
            noise_root=np.zeros((sensors, sensors)),
            surprises=np.zeros(sensors),
            rotations=aligned_zeros(3 * (max(n, duals) + LANES)),
            scales=np.ones(inputs.free),
            centre=np.zeros(n),
            recent=np.zeros(1),
        )
        # The dual filter's forces follow the variables in a history: the known ones are not in it.
        skipped = len(problem.known_forces) if duals else 0
        forces = [self._first_input + column - skipped for column in inputs.of_force]
        targets = range(n + duals, n + duals + len(problem.targets))
        self._columns = [*forces, *targets, *range(self._first_input)]

    def _assumptions(self) -> tuple[Rule, Belief]:
        problem, method, inputs, n = self.problem, self.method, self._inputs, self.variables
        starts, positive, dynamics = problem.starts, self._positive, problem.model.dynamics
        std = np.array([p.std for p in problem.parameters], float)
        drift = np.array([p.drift for p in problem.parameters]) / np.sqrt(problem.sample_rate)
        std[positive] = np.sqrt(np.log1p((std[positive] / starts[positive]) ** 2))
        drift[positive] /= starts[positive]
        starts[positive] = np.log(starts[positive])
        process = problem.process_std if method.process_std is None else method.process_std
        process_std = np.append(drift, per_state(process, dynamics, "process_std"))
        initial = 0.0 if method.initial_std is None else method.initial_std
        initial_std = np.append(std, per_state(initial, dynamics, "initial_std"))
        free = np.eye(inputs.free)
        curved = isinstance(method, Unscented)
        spread, share = method.weights(n) if isinstance(method, Unscented) else (_DIFFERENCE, 0.0)
        rule = Rule(
            *(spread, curved, share, inputs.free),
            np.array([sensor.filter_std(problem.sample_rate) for sensor in problem.sensors], float),
            np.ascontiguousarray(inputs.transition),
            _padded(scipy.linalg.block_diag(np.diag(process_std), inputs.noise_root, 0 * free)),
            _padded(np.ones((1, n))),
        )
        root = _padded(scipy.linalg.block_diag(np.diag(initial_std), inputs.initial_root, free))
        return rule, Belief(np.append(starts, np.zeros(n - len(starts))), root)

    def advance(self, data: Array) -> Tracked:
        """Filter the next rows of `problem.data`. NaN in a sensor's column is a gap."""
        data, sensors = self._checked(data), len(self.problem.sensors)
        if self.samples == 0 and self.method.initial_std is None:
            states = np.arange(len(self._positive), self._first_input)
            self._belief.root[states, states] = opening_std(self.problem, data[:, :sensors])
        shape = (len(data), self.variables + len(self._dual.mean) + len(self.problem.targets))
        history = History(np.empty(shape), np.empty(shape), np.empty((len(data), 3)))
        fixed = (self._plant, self._rule, self._belief, self._dual, self._scratch, data, history)
        end = 2 * len(data)
        stops = [*range(1, end, 2), end] if self._team else [end]
        for first, last in zip([0, *stops], stops, strict=False):
            if self._team and first:
                self._team.allgather(self._scratch.moved)
            status, row = filtering.run(*fixed, self.samples, (first, last), self._own)
            if status:
                raise self._failure(status, row, data[row], history)
        self.samples += len(data)
        values, std = history.values[:, self._columns], history.variances[:, self._columns]
        np.sqrt(std, out=std)
        logarithms = self.problem.physical_count + np.flatnonzero(self._positive)
        values[:, logarithms] = np.exp(values[:, logarithms])
        std[:, logarithms] *= values[:, logarithms]
        squares, freedom, log_determinant = history.fit.T
        likelihood = -0.5 * (squares + log_determinant + freedom * np.log(2 * np.pi))
        return Tracked(values, std, squares, freedom, likelihood)

    @property
    def parameter_root(self) -> Array:
        """L, where L Lᵀ is now the parameters' covariance. It is linearised for logarithms."""
        count = len(self._positive)
        scale = np.ones(count)
        scale[self._positive] = np.exp(self._belief.mean[:count][self._positive])
        return scale[:, None] * self._belief.root[:count, :count]

    def _checked(self, given: Array) -> Array:
        data, channels = np.array(given, float, order="C"), self.problem.data
        if data.ndim != 2 or data.shape[1] != len(channels):
            raise InputError(
                f"the data must have a row a sample and the {len(channels)} columns "
                f"{', '.join(channel.name for channel in channels)}, not the shape {data.shape}"
            )
        wrong = np.isinf(data)
        wrong[:, len(self.problem.sensors) :] |= np.isnan(data[:, len(self.problem.sensors) :])
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(
                f"{channels[column].name} is {data[row, column]} at sample {self.samples + row}: "
                "only sensors may have gaps, and nothing may be infinite"
            )
        return data

    def _failure(self, status: int, row: int, sample: Array, history: History) -> Exception:
        at = self.samples + row
        when = f"at sample {at} ({at / self.problem.sample_rate:.6g} s)"
        if status == filtering.UNSEEN_FORCE and (at == 0 or np.isnan(sample).any()):
            return HopelessLayout(
                f"{when} the sensors{' that have a value' if np.isnan(sample).any() else ''} do "
                "not feel each force without a prior at once and apart from the others: "
                "put an accelerometer where each acts, or give the forces priors"
            )
        recent = history.values[row - 1] if row else self._belief.mean
        cause = self._likely_cause(status, recent[: len(self._positive)])
        return Diverged(f"{self.method.name} diverged {when}: {cause}", at, status)

    def _likely_cause(self, status: int, estimates: Array) -> str:
        problem = self.problem
        for parameter, start, value in zip(
            problem.parameters, problem.starts, estimates, strict=True
        ):
            if not parameter.positive and start > 0 > value:
                return (
                    f"{parameter.name} went negative ({value:.3g}); "
                    "declare it positive, or start it nearer with a smaller std"
                )
        if status == filtering.LOST_TRACK:
            return (
                "the sensors read a thousand standard deviations from its predictions; check their "
                "units and noise, raise the forces' priors or the parameters' std and drift, or "
                "raise substeps"
            )
        return (
            "the model gave no finite value at a sigma point; it may be too stiff there for "
            f"substeps = {problem.filter_substeps}, or a parameter's std may reach impossible values"
        )
