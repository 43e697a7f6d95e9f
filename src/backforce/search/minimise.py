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
_ROUNDING, _FLATTEST = 1e-9, 1e-3
USUAL_STARTS = 2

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


class _Unanswered(Exception):
    pass


class _Path:
    """One L-BFGS-B descent that asks for its points. SciPy's only calls back, so it is run again
    on the answers so far, which takes far less time than one of them. The first release's were not
    `scaled` and ended later, and its checkpoints hold their points."""

    def __init__(
        self, start: Array, bounds: Array, steps: int, resolution: float, scaled: bool
    ) -> None:
        self._start, self._bounds, self._steps, self._resolution = start, bounds, steps, resolution
        self._answers: list[tuple[float, Array]] = []
        self._scaled, self._scales = scaled, np.ones(len(start))

    def tell(self, values: Array) -> None:
        """The objective at the point asked for, a step above it in each variable, and below."""
        size = len(self._start)
        if np.isinf(values[0]):
            # A finite penalty lets the line search back away from an infeasible point.
            self._answers.append((self._answers[0][0] + 1, np.zeros(size)))
            return
        levels = np.arcsinh(np.where(np.isinf(values), values[0], values))
        above, below = levels[1 : size + 1], levels[size + 1 :]
        slopes = (above - below) / (2 * _STEP)
        if self._scaled and not self._answers:
            # The curvatures come for nothing, and spare the steps that would learn them.
            sizes = np.maximum(np.abs(above + below - 2 * levels[0]) / _STEP**2, np.abs(slopes))
            self._scales = (sizes / (sizes.max() or 1.0) + _FLATTEST) ** -0.5
        self._answers.append((levels[0], slopes * self._scales))

    def next(self) -> Array | None:
        """None once the descent has ended."""
        start, answers = self._start, iter(self._answers)
        if not self._answers:
            return np.clip(start, *self._bounds.T)
        # The first step is as long as the slope, so make that one.
        unit = max(float(np.linalg.norm(self._answers[0][1] * self._scales)), 1e-6)

        def replay(moved: Array) -> tuple[float, Array]:
            if (answer := next(answers, None)) is None:
                raise _Unanswered(moved * self._scales)
            return answer[0] / unit, answer[1] / unit

        options = {"maxfun": self._steps, "gtol": 1e-8 / unit, "maxls": 8, "maxcor": 20}
        options["ftol"] = max(_GAIN / 10 if self._scaled else 1e-12, self._resolution / 10)
        bounds = np.log(self._bounds / start[:, None]) / self._scales[:, None]
        try:
            scipy.optimize.minimize(
                replay, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
        except _Unanswered as asked:
            return np.clip(start * np.exp(asked.args[0]), *self._bounds.T)
        return None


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

    def run(self, starts: Sequence[Array], steps: int) -> None:
        """Descend from all the starts in step, so that their gradients share the ranks."""
        scale, size = abs(self.history.values.min()) or 1.0, len(self.bounds)
        stencil = np.exp(_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))
        finite = [start for start in starts if np.isfinite(self.at(start[None])[0])]
        scaled = not self.cache.began_in_first_release
        paths = [_Path(start, self.bounds, steps, self.resolution, scaled) for start in finite]
        while asked := [(path, point) for path in paths if (point := path.next()) is not None]:
            if self.seconds >= self.limit:
                raise _OutOfTime
            paths = [path for path, _ in asked]
            found = self.at(np.concatenate([point * stencil for _, point in asked]))
            for (path, point), values in zip(asked, found.reshape(len(asked), -1), strict=True):
                if values[0] < self.history.values.min():
                    self.record(point, values[0])
                path.tell(values / scale)

    def refine(self, steps: int, starts: int) -> None:
        best = np.argsort(self.history.values, kind="stable")[: starts - 1].tolist()
        points = [self.history.points[number] for number in dict.fromkeys([0, *best])]
        # The first release descended in turn, and its checkpoints hold the points of that.
        groups = [[point] for point in points] if self.cache.began_in_first_release else [points]
        try:
            for group in groups:
                self.run(group, steps)
            for _ in range(_MOST_RESTARTS):
                if not self.long_step():
                    break
                self.run([self.best], steps)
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
    starts: int = USUAL_STARTS,
    resolution: float = 0.0,
    settle: Callable[[Array], Array] | None = None,
) -> Minimum:
    """Minimise a picklable `objective(values)`; where it raises NumericalError it is infeasible.

    With `search.refine`, descents of at most `steps` gradients (2 n + 1 evaluations each) follow
    the trials: at once from `starts` points, which are the start and the best trials, and then from
    wherever a scan along each variable finds a gain.
    `settle` may offer a preferable point for the best; it is taken if as good.
    Relative gains below `resolution` are not worth a further descent.
    """
    search, cache = search or Search(), cache or TaskCache()
    given = np.array([variable.start for variable in variables], float)
    bounds = np.array([[variable.low, variable.high] for variable in variables], float)
    start = np.clip(given, *bounds.T)
    space = {v.name: FloatDistribution(v.low, v.high, log=True) for v in variables}
    cache.reserve(search.refine * _USUAL_GRADIENTS * starts * (2 * len(start) + 1) // USUAL_STARTS)
    history = run_trials(stage, space, _StartFirst(start), _evaluate, objective, search, cache)
    if np.isinf(history.values).all():
        raise NumericalError(
            f"none of {len(history.values)} trials gave a stable filter; "
            "`backforce check` says whether the sensors can recover the forces"
        )
    descent = _Descent(stage, objective, bounds, cache, history, search.seconds, resolution)
    if search.refine:
        descent.refine(steps, starts)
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
