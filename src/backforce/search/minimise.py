"""The least of any objective over named positive numbers: Optuna explores, BFGS finishes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize
from optuna.distributions import FloatDistribution

from backforce.arrays import Array
from backforce.errors import InputError, NumericalError
from backforce.search.settings import Search
from backforce.search.task_cache import TaskCache
from backforce.search.trials import History, run_trials

_STEP = 4e-3  # of central differences, in natural logarithms
_PROFILE = 10 ** np.array([-1, -0.6, -0.25, 0, 0.25, 0.6, 1])
_LONG_STEPS = np.array([1e-3, 1e-2, 1e2, 1e3])
_USUAL_GRADIENTS, _MOST_RESTARTS, _GAIN = 45, 4, 1e-8
_ROUNDING = 1e-9

Function = Callable[[Array], float]


@dataclass(frozen=True)
class Variable:
    """A number that is searched on a logarithmic scale between two bounds."""

    name: str
    start: float
    low: float
    high: float

    def __post_init__(self) -> None:
        if not (0 < self.low < self.high < np.inf and 0 < self.start < np.inf):
            raise InputError(
                f'"{self.name}" needs a positive start and bounds 0 < low < high, '
                f"but has {self.start:g} and [{self.low:g}, {self.high:g}]"
            )


@dataclass(frozen=True, eq=False)
class Minimum:
    """`profiles[i, j]` is the objective with variable i alone times `factors[j]`."""

    variables: tuple[Variable, ...]
    values: Array
    objective: float
    objective_before: float
    history: History
    evaluations: int
    factors: Array
    profiles: Array

    @property
    def at_bounds(self) -> list[str]:
        return [
            variable.name
            for variable, value in zip(self.variables, self.values, strict=True)
            if not variable.low * 1.001 < value < variable.high / 1.001
        ]


def _evaluate(objective: Function, item: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            value = objective(item[1:])
    except (NumericalError, np.linalg.LinAlgError):
        value = np.inf
    return np.array([value if np.isfinite(value) else np.inf])


@dataclass(frozen=True)
class _StartFirst:
    start: Array

    def propose(self, number: int) -> Array | None:
        return self.start if number == 0 else None

    def learn(self, proposed: Array, row: Array) -> tuple[Array, float]:
        return proposed, float(row[0])


class _OutOfTime(Exception):
    pass


class _Descent:
    """Quasi-Newton steps and scans, whose evaluations are shared among the ranks."""

    def __init__(
        self,
        stage: str,
        objective: Function,
        bounds: Array,
        cache: TaskCache,
        history: History,
        limit: float | None,
        resolution: float,
    ) -> None:
        self.resolution = resolution
        self.stage, self.objective, self.bounds = stage, objective, bounds
        self.cache, self.history, self.limit = cache, history, limit or np.inf
        self.seconds = float(history.seconds[-1])
        self.seen = {p.tobytes(): v for p, v in zip(history.points, history.values, strict=True)}

    @property
    def best(self) -> Array:
        return self.history.points[self.history.values.argmin()]

    def at(self, points: Array) -> Array:
        new = {key: point for point in points if (key := point.tobytes()) not in self.seen}
        items = [np.append(0, point) for point in new.values()]
        entries = list(self.cache.map(self.stage, _evaluate, self.objective, items))
        self.seen.update(zip(new, (entry.row[0] for entry in entries), strict=True))
        self.seconds = max([self.seconds, *(entry.seconds for entry in entries)])
        return np.array([self.seen[point.tobytes()] for point in points])

    def record(self, point: Array, value: float) -> None:
        self.history = self.history.followed_by(point, value, self.seconds)

    def scan(self, centre: Array, factors: Array) -> tuple[Array, Array]:
        """[variable, factor]: points with one variable multiplied, and their values."""
        points = centre * factors[None, :, None] ** np.eye(len(centre))[:, None, :]
        return points, self.at(points.reshape(-1, len(centre))).reshape(len(centre), -1)

    def long_step(self) -> bool:
        """Whether a long step in one variable gains. Levels far from their best lie on plateaus."""
        centre, least = self.best, self.history.values.min()
        near = self.scan(centre, _PROFILE)[0]
        far = centre * _LONG_STEPS[None, :, None] ** np.eye(len(centre))[:, None, :]
        points = np.clip(np.hstack([near, far]).reshape(-1, len(centre)), *self.bounds.T)
        values = self.at(points)
        if gains := values.min() < least - max(_GAIN, self.resolution) * abs(least):
            self.record(points[values.argmin()], values.min())
        return bool(gains)

    def run(self, start: Array, steps: int) -> None:
        first, size = self.at(start[None])[0], len(start)
        scale = abs(self.history.values.min()) or 1.0
        stencil = np.exp(_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))

        def value_and_slope(moved: Array) -> tuple[float, Array]:
            if self.seconds >= self.limit:
                raise _OutOfTime
            point = np.clip(start * np.exp(moved), *self.bounds.T)
            values = self.at(point * stencil)
            if values[0] < self.history.values.min():
                self.record(point, values[0])
            # A finite penalty lets the line search back away from an infeasible point.
            if np.isinf(values[0]):
                return np.arcsinh(first / scale) + 1, np.zeros(size)
            levels = np.arcsinh(np.where(np.isinf(values), values[0], values) / scale)
            return levels[0], (levels[1 : size + 1] - levels[size + 1 :]) / (2 * _STEP)

        if np.isinf(first):
            return
        # The first step is as long as the slope, so make that one.
        unit = max(float(np.linalg.norm(value_and_slope(np.zeros(size))[1])), 1e-6)

        def rescaled(moved: Array) -> tuple[float, Array]:
            value, slope = value_and_slope(moved)
            return value / unit, slope / unit

        options = {"maxfun": steps, "gtol": 1e-8 / unit, "maxls": 8, "maxcor": 20}
        options["ftol"] = max(1e-12, self.resolution / 10)
        bounds = np.log(self.bounds / start[:, None])
        scipy.optimize.minimize(
            rescaled, np.zeros(size), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )

    def refine(self, steps: int) -> None:
        try:
            for number in dict.fromkeys([0, int(self.history.values.argmin())]):
                self.run(self.history.points[number], steps)
            for _ in range(_MOST_RESTARTS):
                if not self.long_step():
                    break
                self.run(self.best, steps)
        except _OutOfTime:
            self.history = replace(self.history, stopped="seconds")


def minimise(
    objective: Function,
    variables: Sequence[Variable],
    search: Search | None = None,
    cache: TaskCache | None = None,
    *,
    stage: str = "tune",
    steps: int = 60,
    resolution: float = 0.0,
    settle: Callable[[Array], Array] | None = None,
) -> Minimum:
    """Minimise a picklable `objective(values)`; where it raises NumericalError it is infeasible.

    With `search.refine`, descents of at most `steps` gradients (2 n + 1 evaluations each) follow
    the trials: from the start, from the best trial, and from wherever a scan along each variable
    then finds a gain. `settle` may offer a preferable point for the best; it is taken if as good.
    Relative gains below `resolution` are not worth a further descent.
    """
    search, cache = search or Search(), cache or TaskCache()
    given = np.array([variable.start for variable in variables], float)
    bounds = np.array([[variable.low, variable.high] for variable in variables], float)
    start = np.clip(given, *bounds.T)
    space = {v.name: FloatDistribution(v.low, v.high, log=True) for v in variables}
    cache.reserve(search.refine * _USUAL_GRADIENTS * (2 * len(start) + 1))
    history = run_trials(stage, space, _StartFirst(start), _evaluate, objective, search, cache)
    if np.isinf(history.values).all():
        raise NumericalError(
            f"none of {len(history.values)} trials gave a stable filter; "
            "`backforce check` says whether the sensors can recover the forces"
        )
    descent = _Descent(stage, objective, bounds, cache, history, search.seconds, resolution)
    if search.refine:
        descent.refine(steps)
    best, least = descent.best, descent.history.values.min()
    before = descent.at(given[None])[0]
    if np.array_equal(start, given) and before <= least + _ROUNDING * abs(least):
        best, least = given, before
    factors = _PROFILE if search.refine and descent.history.stopped != "seconds" else np.ones(1)
    profiles = descent.scan(best, factors)[1]
    offer = best if settle is None else np.clip(settle(best), *bounds.T)
    if not np.allclose(offer, best, rtol=1e-5, atol=0):
        value = descent.at(offer[None])[0]
        if value <= least + _ROUNDING * abs(least):
            best, least = offer, min(value, least)
            descent.record(best, least)
    return Minimum(
        tuple(variables), best, least, before, descent.history, len(descent.seen), factors, profiles
    )
