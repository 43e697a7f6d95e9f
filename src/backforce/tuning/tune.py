"""Which noise levels and priors a linear filter should assume."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backforce.analysis.error_analysis import analyse
from backforce.analysis.invertibility import build_estimator
from backforce.arrays import Array
from backforce.errors import HopelessLayout
from backforce.estimators.methods import JointInputState, Method
from backforce.models.problem import Problem
from backforce.parallel.monitor import Watch
from backforce.parallel.pool import Pool
from backforce.search.minimise import Minimum, Variable, minimise
from backforce.search.objective import Criterion, Objective
from backforce.search.settings import Search
from backforce.search.task_cache import TaskCache
from backforce.tuning.assumptions import Assumption, assuming, assumptions, variables
from backforce.tuning.record_objectives import CrossValidation

Judge = Callable[[Problem, Method], float]

# A mean square of 1e8 samples is no surer than this, and its long flat valleys are slow to follow.
_SAMPLING = 1e-4


@dataclass(frozen=True, eq=False)
class Tuning:
    """`problem` and `method` hold the tuned values."""

    problem: Problem
    method: Method
    assumptions: Sequence[Assumption]
    minimum: Minimum

    @property
    def values(self) -> dict[str, float]:
        names = [assumption.name for assumption in self.assumptions]
        return dict(zip(names, self.minimum.values.tolist(), strict=True))

    @property
    def objective(self) -> float:
        return float(self.minimum.objective)

    @property
    def objective_before(self) -> float:
        return float(self.minimum.objective_before)


@dataclass(frozen=True, eq=False)
class _Judged:
    problem: Problem
    method: Method
    chosen: Sequence[Assumption]
    judge: Judge

    def __call__(self, values: Array) -> float:
        return self.judge(*assuming(self.problem, self.method, self.chosen, values))

    def calibrated(self, values: Array) -> Array:
        """All levels times the factor that makes the filter believe its true error.

        Only the levels' ratios decide the gains, so the error alone leaves this factor open.
        """
        assert isinstance(self.judge, Criterion)
        problem, method = assuming(self.problem, self.method, self.chosen, values)
        errors, factors = analyse(problem, method.build(problem)), self.judge.factors
        true, believed = (
            variances[factors > 0] @ factors[factors > 0]
            for variances in (errors.error_variance, errors.filter_variance)
        )
        if not (0 < true < np.inf and 0 < believed < np.inf):
            return values
        levels = np.array([assumption.is_level for assumption in self.chosen])
        return values * np.where(levels, np.sqrt(true / believed), 1.0)


def tune(
    problem: Problem,
    method: Method | None = None,
    objective: Objective | Judge | None = None,
    *,
    vary: Sequence[str] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    span: float = 1000.0,
    search: Search | None = None,
    pool: Pool | None = None,
    watch: Watch | None = None,
) -> Tuning:
    """Find the assumptions that make the true error least, or any `objective(problem, method)`.

    They are named "ambient.1", "sensor.NAME", "force.NAME.std" (or "walk_std", "length") and
    "dummy". `vary` and `bounds` take such names or their first parts. All vary by default, each
    within a factor `span` of its present value.
    """
    method, search, cache = method or JointInputState(), search or Search(), TaskCache(pool, watch)
    build_estimator(problem, method)
    judge = objective or Objective()
    if isinstance(judge, Objective):
        judge = judge.criterion(problem, search.seed)
    elif isinstance(judge, CrossValidation) and judge.predicted is None:
        judge = replace(judge, predicted=judge.predictable(problem, method))
    known = assumptions(problem, method)
    free = variables({item.name: item.start for item in known}, vary, bounds, span)
    tuning = tuned(problem, method, judge, known, free, search, cache, "tune")
    cache.finish()
    return tuning


def tuned(
    problem: Problem,
    method: Method,
    judge: Judge,
    known: Sequence[Assumption],
    free: Sequence[Variable],
    search: Search,
    cache: TaskCache,
    stage: str,
) -> Tuning:
    by_name = {assumption.name: assumption for assumption in known}
    chosen = [by_name[variable.name] for variable in free]
    judged = _Judged(problem, method, chosen, judge)
    if isinstance(judge, Criterion) and np.isinf(judge(problem, method)):
        if judge.lose_one and np.isfinite(replace(judge, lose_one=False)(problem, method)):
            raise HopelessLayout("lose_one needs a spare for each essential sensor: add sensors")
        raise HopelessLayout(
            "the error to minimise is infinite, since the estimate drifts, and no noise level can "
            "mend that: add a displacement or strain sensor, give the force a white or Matérn "
            "prior, or set a band above 0 Hz"
        )
    settle = judged.calibrated if isinstance(judge, Criterion) else None
    resolution = _SAMPLING if isinstance(judge, CrossValidation) else 0.0
    minimum = minimise(
        judged, free, search, cache, stage=stage, resolution=resolution, settle=settle
    )
    return Tuning(*assuming(problem, method, chosen, minimum.values), chosen, minimum)
