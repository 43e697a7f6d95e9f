"""The compiled filter of a problem and a method, alone or with its sigma points shared out."""

from dataclasses import replace
from typing import Protocol

import numpy as np
import scipy.linalg

from backforce.arrays import Array
from backforce.errors import HopelessLayout
from backforce.kernels.nonlinear import filtering
from backforce.kernels.nonlinear.filtering import UNSEEN_FORCE, Belief, Dual, History, Rule, Scratch
from backforce.kernels.nonlinear.motion import evaluate
from backforce.kernels.simd import LANES, aligned_zeros
from backforce.limits import require_memory
from backforce.nonlinear.filters.divergence import RUNAWAY, failure
from backforce.nonlinear.filters.initial_state import opening_root, swing_radians
from backforce.nonlinear.filters.inputs import carrying_masses, model_inputs
from backforce.nonlinear.filters.methods import NonlinearMethod, Unscented
from backforce.nonlinear.filters.processes import triangle
from backforce.nonlinear.models.definition import per_state
from backforce.nonlinear.models.kernel_arrays import build_plant
from backforce.nonlinear.models.problem import NonlinearProblem

# The extended filter's central differences, in standard deviations, so free of units.
_DIFFERENCE = 1e-3
# A dual filter's force has run away at this many standard deviations of its own random walk.
_RUNAWAY_SIGMAS = 1e3
# The first state's size, over that which the record's opening suggests. With unknown parameters
# it is small, to keep the sigma points where the structure has been, and caution covers the rest.
_MARGIN, _MARGIN_WITH_PARAMETERS = 2.0, 0.5
# The extra noise at first, over what that state shows, and the lowest mode's radians it lasts.
_CAUTION, _CAUTIOUS_RADIANS = 3.0, 3.0
# Innovations say whether the real noise is right once the extra is under this share of it.
_NEGLIGIBLE_CAUTION = 0.2
_TRACED_VALUES = 2**21


class Team(Protocol):
    """Ranks that share the sigma points: see `parallel.pool.Team`."""

    rank: int
    size: int

    def allgather(self, buffer: Array) -> None: ...


def _padded(matrix: Array, rows: int | None = None) -> Array:
    """With room for one more column, for the centre point, and whole vectors."""
    padded = aligned_zeros((rows or len(matrix), (matrix.shape[1] // LANES + 1) * LANES))
    padded[: len(matrix), : matrix.shape[1]] = matrix
    return padded


def _independent(columns: Array) -> bool:
    sizes = np.linalg.norm(columns, axis=0)
    return bool(sizes.all()) and np.linalg.matrix_rank(columns / sizes, 1e-9) == len(sizes)


class Recursion:
    """Filters rows of data that end with the known forces' polynomials: see `Interpolation`.

    A `traced` one also keeps what a smoother needs. Parameters that are `positive` stay logarithms.
    """

    def __init__(
        self,
        problem: NonlinearProblem,
        method: NonlinearMethod,
        team: Team | None = None,
        traced: bool = False,
    ) -> None:
        self.problem, self.method, self.samples = problem, method, 0
        # How long the sensors' noise stays raised at the opening, in samples.
        self.cautious_samples = 0
        self._team = team if team is not None and team.size > 1 else None
        self._inputs = inputs = model_inputs(problem, method)
        bound, rate, sensors = problem.model, problem.sample_rate, len(problem.sensors)
        if sensors < max(inputs.free, 1):
            raise HopelessLayout(
                f"{sensors} sensors cannot track {inputs.free} forces without a prior: "
                "add sensors, or give the forces priors"
                if sensors
                else "a filter needs at least one sensor"
            )
        states, duals = len(bound.dynamics.states), len(inputs.walk_std)
        self._first_input = len(problem.parameters) + states
        self.variables = n = self._first_input + len(inputs.transition) + inputs.free
        self.width, self._traced = sensors + inputs.known, n * traced
        require_memory(80 * n * n, f"a filter of {n} variables", "use a smaller model")
        self.positive = np.array([p.positive for p in problem.parameters], bool)
        self._order = self._sensor_order()
        carriers = {} if duals else carrying_masses(problem)
        reported = [load for load in carriers if load < len(problem.forces)]
        # The variables are then not the physical state, which the plant reports.
        shifted = states * (inputs.loading.entering is not None)
        self._targets = len(problem.targets) + len(reported) + shifted
        layout, place = bound.row_layout(), dict(zip(self._order, range(sensors), strict=True))
        outputs = [link._replace(to=place.get(link.to, link.to)) for link in layout.outputs]
        self._plant = build_plant(
            *(bound.dynamics, replace(layout, outputs=outputs), 1 / rate, problem.filter_substeps),
            parameters=list(zip(bound.indices, self.positive, strict=True)),
            loading=inputs.loading,
            known=inputs.known + duals,
            sensors=sensors,
            targets=len(problem.targets),
            carriers=carriers,
            reported=reported,
        )
        self._rule, self._belief = self._assumptions()
        walks = _padded(np.diag(inputs.walk_std))
        slopes = _padded(np.zeros((max(sensors, duals), duals)))
        self._dual = Dual(np.zeros(duals), walks, inputs.persistence, inputs.walk_std, slopes)
        self.blocks = 2 * (n // LANES) + (2 if n % LANES else 1)
        rank, size = (team.rank, team.size) if team else (0, 1)
        share = -(-self.blocks // size)
        self._own = (min(rank * share, self.blocks), min((rank + 1) * share, self.blocks))
        self._scratch = Scratch(
            sensed=aligned_zeros((self.blocks, sensors, LANES)),
            moved=aligned_zeros((share * size, states + self._targets, LANES)),
            columns=aligned_zeros((n + self._traced, 2 * LANES * -(-n // LANES))),
            slopes=_padded(np.zeros((sensors, n))),
            bends=_padded(np.zeros((sensors, n))),
            noise_root=np.zeros((sensors, sensors)),
            surprises=np.zeros(sensors),
            rotations=aligned_zeros(3 * (max(n, duals) + LANES)),
            scales=np.ones(inputs.free),
            centre=np.zeros(n),
            recent=np.zeros(1),
            caution=np.zeros(sensors),
            fading=np.zeros(1),
        )
        # The dual filter's forces follow the variables in a history: the known ones are not in it.
        skipped = inputs.known if duals else 0
        forces = [self._first_input + column - skipped for column in inputs.of_force]
        targets = range(n + duals, n + duals + len(problem.targets))
        for column, load in enumerate(reported, targets.stop):
            forces[problem.unknown_forces.index(problem.forces[load])] = column
        state = targets.stop + len(reported) if shifted else len(self.positive)
        self._columns = [
            *forces,
            *targets,
            *range(len(self.positive)),
            *range(state, state + states),
        ]

    def _sensor_order(self) -> list[int]:
        """First those that feel the forces without a prior best, since they are used up on them."""
        problem, sensors = self.problem, range(len(self.problem.sensors))
        free = [not f.known and self.method.prior_of(f) is None for f in problem.forces]
        if not any(free):
            return list(sensors)
        noise = [[sensor.filter_std(problem.sample_rate)] for sensor in problem.sensors]
        felt = problem.at_rest.D[:, np.flatnonzero(free)] / noise
        if problem.hold != "zero-order" and not _independent(felt):
            # Within a step every sensor feels a little of a force, but too little to invert.
            raise failure(problem, self.method.name, UNSEEN_FORCE, 0, problem.starts, False)
        first = scipy.linalg.qr(felt.T, mode="r", pivoting=True)[1][: sum(free)].tolist()
        return [*first, *(s for s in sensors if s not in first)]

    def _assumptions(self) -> tuple[Rule, Belief]:
        problem, method, inputs, n = self.problem, self.method, self._inputs, self.variables
        starts, positive, dynamics = problem.starts, self.positive, problem.model.dynamics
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
        drifts = bool(inputs.free) and not problem.is_anchored
        spread, share = (
            method.weights(n, drifts) if isinstance(method, Unscented) else (_DIFFERENCE, 0.0)
        )
        rule = Rule(
            *(spread, curved, share, inputs.free),
            np.array(
                [problem.sensors[s].filter_std(problem.sample_rate) for s in self._order], float
            ),
            np.ascontiguousarray(inputs.transition),
            _padded(scipy.linalg.block_diag(np.diag(process_std), inputs.noise_root, 0 * free)),
            _padded(np.ones((1, n))),
        )
        root = scipy.linalg.block_diag(np.diag(initial_std), inputs.initial_root, free)
        mean = np.append(starts, np.zeros(n - len(starts)))
        return rule, Belief(mean, _padded(root, n + self._traced), np.zeros(self._traced))

    def open(self, sensed: Array) -> None:
        """Judge the first state from the sensors' first samples."""
        problem, states = self.problem, slice(len(self.positive), self._first_input)
        root = self._belief.root[states, states]
        if self.method.initial_std is None:
            margin = _MARGIN_WITH_PARAMETERS if problem.parameters else _MARGIN
            root[:] = margin * triangle(opening_root(problem.at_rest, sensed))
        if problem.parameters and root.any():
            # An uncertain parameter times an uncertain state has a variance that no sigma point
            # on an axis sees. Until the state is known, extra sensor noise stands in for it.
            C = problem.at_rest.C
            self._scratch.caution[:] = _CAUTION * np.linalg.norm(C[self._order] @ root, axis=1)
            self._scratch.caution[: self._rule.free] = 0.0  # It would only make their forces drift.
            decay = swing_radians(problem) / _CAUTIOUS_RADIANS
            self._scratch.fading[0] = np.exp(-decay)
            excess = (self._scratch.caution / self._rule.noise_std).max() / _NEGLIGIBLE_CAUTION
            self.cautious_samples = int(np.log(max(1.0, excess)) / decay)

    @property
    def traced_samples(self) -> int:
        """How many samples to trace at once."""
        return max(16, _TRACED_VALUES // (4 * self.variables**2))

    def run(self, data: Array) -> History:
        """With a column for each of `problem.quantities`, and the log-likelihood's terms in place
        of the log-determinants."""
        data, sensors = np.array(data, order="C"), len(self.problem.sensors)
        data[:, :sensors] = data[:, self._order]
        count, n = len(data), self._traced
        columns, traced = self.variables + len(self._dual.mean) + self._targets, count * bool(n)
        shapes = [(count, columns)] * 2 + [(count, sensors), (count,), (traced, columns, n)]
        history = History(*map(np.empty, [*shapes, *[(traced, n, n)] * 2, (traced, n)]))
        fixed = (self._plant, self._rule, self._belief, self._dual, self._scratch, data, history)
        end = 2 * count
        stops = [*range(1, end, 2), end] if self._team else [end]
        for first, last in zip([0, *stops], stops, strict=False):
            if self._team and first:
                self._team.allgather(self._scratch.moved)
            status, row = filtering.run(*fixed, self.samples, (first, last), self._own)
            if status:
                latest = history.values[row - 1] if row else self._belief.mean
                gaps, name = bool(np.isnan(data[row]).any()), self.method.name
                fault = self.problem.model.dynamics.fault(self._plant.work)
                raise failure(self.problem, name, status, self.samples + row, latest, gaps, fault)
        self._check_walks(history)
        unused = np.isnan(data[:, :sensors]) | (np.arange(sensors) < self._rule.free)
        innovations = np.where(unused, np.nan, history.innovations)[:, np.argsort(self._order)]
        terms = np.nansum(innovations**2 + np.log(2 * np.pi), axis=1) + history.log_determinants
        innovations[: max(self.cautious_samples - self.samples, 0)] = np.nan
        self.samples += count
        values, variances, loadings = (
            part[:, self._columns] for part in (history.values, history.variances, history.loadings)
        )
        return History(values, variances, innovations, -terms / 2, loadings, *history[5:])

    def _check_walks(self, history: History) -> None:
        """A steady force that accelerations cannot see leaves the innovations looking fine."""
        forces = history.values[:, self.variables : self.variables + len(self._dual.mean)]
        steps = np.sqrt(1 + self.samples + np.arange(len(forces)))[:, None]
        rows, _ = np.nonzero(np.abs(forces) > _RUNAWAY_SIGMAS * steps * self._dual.walk_std)
        if rows.size:
            sample, latest = self.samples + int(rows[0]), history.values[rows[0]]
            raise failure(self.problem, self.method.name, RUNAWAY, sample, latest, False)

    def memory(self) -> Array:
        """All that one block hands to the next."""
        counts = [self.samples, self.cautious_samples]
        return np.concatenate([counts, *(part.ravel() for part in self._changing())])

    def recall(self, memory: Array) -> None:
        self.samples, self.cautious_samples = map(int, memory[:2])
        ends = np.cumsum([part.size for part in self._changing()])
        for part, saved in zip(self._changing(), np.split(memory[2:], ends), strict=False):
            part[...] = saved.reshape(part.shape)

    def _changing(self) -> list[Array]:
        scratch, dual = self._scratch, self._dual
        kept = [scratch.scales, scratch.recent, scratch.caution, scratch.fading]
        return [*self._belief, dual.mean, dual.root, *kept]

    def move_points(self) -> None:
        """Only the part of a step that a team shares, so that it can be timed."""
        blocks, moved = (0, self.blocks), self._scratch.moved
        evaluate(self._plant, *self._belief[:2], self._rule.spread, 0.0, blocks, True, moved)

    def parameters(self) -> tuple[Array, Array]:
        """Their values now, and a root of their covariance, which is linearised for logarithms."""
        count = len(self.positive)
        values = self._belief.mean[:count].copy()
        values[self.positive] = np.exp(values[self.positive])
        scale = np.where(self.positive, values, 1.0)
        return values, scale[:, None] * self._belief.root[:count, :count]
