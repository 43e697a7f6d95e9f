"""The least of any objective over named positive numbers: Optuna explores, BFGS finishes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.optimize
from optuna.distributions import FloatDistribution

from backforce.arrays import Array
from backforce.design.ledger import Ledger
from backforce.design.settings import Search
from backforce.design.trials import History, run_trials
from backforce.errors import InputError, NumericalError

_STEP = 4e-3  # of central differences, in natural logarithms
_PROFILE = np.logspace(-1, 1, 9)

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
    """Quasi-Newton steps, whose differences are shared among the ranks."""

    def __init__(self, stage: str, objective: Function, ledger: Ledger, history: History) -> None:
        self.stage, self.objective, self.ledger, self.history = stage, objective, ledger, history
        self.evaluations, self.seconds = len(history.values), float(history.seconds[-1])

    def at(self, points: Array) -> Array:
        items = [np.append(0, point) for point in points]
        entries = list(self.ledger.map(self.stage, _evaluate, self.objective, items))
        self.evaluations += len(points)
        self.seconds = max(self.seconds, *(entry.seconds for entry in entries))
        return np.array([entry.row[0] for entry in entries])

    def run(self, start: Array, bounds: Array, steps: int, limit: float | None) -> None:
        first = self.at(start[None])[0]
        if np.isinf(first):
            return
        scale, size = abs(self.history.values.min()) or 1.0, len(start)
        stencil = np.exp(_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))

        def value_and_slope(logarithms: Array) -> tuple[float, Array]:
            if limit is not None and self.seconds >= limit:
                raise _OutOfTime
            point = np.clip(np.exp(logarithms), *bounds.T)
            values = self.at(point * stencil)
            if values[0] < self.history.values.min():
                self.history = self.history.followed_by(point, values[0], self.seconds)
            # A finite penalty lets the line search back away from an infeasible point.
            if np.isinf(values[0]):
                return np.arcsinh(first / scale) + 1, np.zeros(size)
            levels = np.arcsinh(np.where(np.isinf(values), values[0], values) / scale)
            return levels[0], (levels[1 : size + 1] - levels[size + 1 :]) / (2 * _STEP)

        options = {"maxfun": steps, "ftol": 1e-13, "gtol": 1e-9, "maxls": 8, "maxcor": 20}
        try:
            scipy.optimize.minimize(
                value_and_slope,
                np.log(start),
                jac=True,
                method="L-BFGS-B",
                bounds=np.log(bounds),
                options=options,
            )
        except _OutOfTime:
            return


def minimise(
    objective: Function,
    variables: Sequence[Variable],
    search: Search | None = None,
    ledger: Ledger | None = None,
    *,
    stage: str = "tune",
    steps: int = 60,
    settle: Callable[[Array], Array] | None = None,
) -> Minimum:
    """Minimise a picklable `objective(values)`; where it raises NumericalError it is infeasible.

    With `search.refine`, at most `steps` gradients (2 n + 1 evaluations each) follow the trials,
    from the best of them and from the start, and then a profile along each variable. `settle` may
    offer a preferable point for the best one; it is taken if it is as good.
    """
    search, ledger = search or Search(), ledger or Ledger()
    given = np.array([variable.start for variable in variables], float)
    bounds = np.array([[variable.low, variable.high] for variable in variables], float)
    start = np.clip(given, *bounds.T)
    space = {v.name: FloatDistribution(v.low, v.high, log=True) for v in variables}
    history = run_trials(stage, space, _StartFirst(start), _evaluate, objective, search, ledger)
    if np.isinf(history.values).all():
        raise NumericalError(
            f"none of {len(history.values)} trials gave a stable filter; "
            "`backforce check` says whether the sensors can recover the forces"
        )
    descent = _Descent(stage, objective, ledger, history)
    if search.refine:
        for number in dict.fromkeys([0, int(history.values.argmin())]):
            descent.run(history.points[number], bounds, steps, search.seconds)
    history = descent.history
    best, least = history.points[history.values.argmin()], history.values.min()
    if settle is not None:
        offer = np.clip(settle(best), *bounds.T)
        if (value := descent.at(offer[None])[0]) <= least + 1e-7 * abs(least):
            best, least, history = offer, value, history.followed_by(offer, value, descent.seconds)
    factors = _PROFILE if search.refine and history.stopped != "seconds" else np.ones(1)
    moved = best * factors[None, :, None] ** np.eye(len(best))[:, None, :]
    profiles = descent.at(moved.reshape(-1, len(best))).reshape(len(best), -1)
    before = descent.at(given[None])[0]
    return Minimum(
        tuple(variables), best, least, before, history, descent.evaluations, factors, profiles
    )
