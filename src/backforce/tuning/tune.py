"""Which noise levels and priors a linear filter should assume."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backforce.analysis.error_analysis import analyse
from backforce.analysis.hold_cost import warn_about_hold
from backforce.analysis.invertibility import diagnose
from backforce.arrays import Array
from backforce.checks import whole
from backforce.errors import HopelessLayout
from backforce.estimators.methods import JointInputState, Method
from backforce.models.problem import Problem, require_linear_problem
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Pool
from backforce.records.error_bands import ErrorBands
from backforce.search.minimise import USUAL_STARTS, Minimum, Variable, minimise
from backforce.search.objective import Criterion, Objective
from backforce.search.objective_warnings import warn_of_design, warn_of_objective
from backforce.search.settings import Search
from backforce.search.task_cache import TaskCache
from backforce.tuning.assumptions import MODEL_ERROR, Assumption, assuming, assumptions, variables
from backforce.tuning.model_error import with_model_error
from backforce.tuning.record_objectives import CrossValidation, Evidence, Reference
from backforce.tuning.result import TuningResult, warn_of_bounds

ObjectiveFunction = Callable[[Problem, Method], float]

# A mean square of 1e8 samples is no surer than this, and its long flat valleys are slow to follow.
_SAMPLING = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(TuningResult):
    """The result of `tune`: the noise levels and priors that the filter should assume.

    Attributes
    ----------
    problem
        The problem with the tuned values.
    method
        The method with the tuned values.
    assumptions
        What was varied, each with its `name`, `unit`, `start` and `true` level.
    minimum
        The record of the search: bounds, history and the objective's profile along each value.
    error_bands
        After tuning on records, the `ErrorBands` to give to `estimate`: calibrated where there was
        a `Reference`, and otherwise scaled to the misfit.
    """

    problem: Problem
    method: Method
    assumptions: Sequence[Assumption]
    minimum: Minimum
    error_bands: ErrorBands | None = None

    @property
    def varied(self) -> Sequence[Assumption]:
        """The same as `assumptions`."""
        return self.assumptions


@dataclass(frozen=True, eq=False)
class _Trial:
    problem: Problem
    method: Method
    chosen: Sequence[Assumption]
    function: ObjectiveFunction

    def __call__(self, values: Array) -> float:
        problem, method = assuming(self.problem, self.method, self.chosen, values)
        # No assumed level changes the structure's discrete models.
        vars(problem).update(model=self.problem.model, true_model=self.problem.true_model)
        return self.function(problem, method)

    def calibrated(self, values: Array) -> Array:
        """All levels times the factor that makes the filter believe its true error.

        Only the levels' ratios decide the gains, so the error alone leaves this factor open.
        """
        assert isinstance(self.function, Criterion)
        problem, method = assuming(self.problem, self.method, self.chosen, values)
        errors, factors = analyse(problem, method.build(problem)), self.function.factors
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
    objective: Objective | ObjectiveFunction | None = None,
    *,
    vary: Sequence[str] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    span: float = 1000.0,
    starts: int = USUAL_STARTS,
    search: Search | None = None,
    pool: Pool | None = None,
    watch: Monitor | None = None,
) -> Tuning:
    """Find the noise levels and priors that a linear filter should assume.

    They are named "ambient.1", "sensor.NAME", "force.NAME.std" (or "walk_std", "length") and
    "dummy". On records there is also "model_error", the level of an ambient load on the modes
    that stands for a wrong model. Optuna explores them on a logarithmic scale, and quasi-Newton
    descents finish.

    Parameters
    ----------
    problem
        The problem, whose assumed levels are the start.
    method
        The method; by default `JointInputState()`.
    objective
        An `Objective` (by default the true error of the forces), a `Likelihood`,
        `CrossValidation` or `Reference` of records, or any picklable function of a problem and a
        method that returns a number.
    vary
        The names to vary, or their first parts such as "sensor". By default all vary, but on
        records the sensors keep their stated noise.
    bounds
        The lowest and highest value by name or first part, in the value's own unit.
    span
        Without bounds, a value stays within this factor of its start.
    starts
        How many descents run at once: from the given values, and from the best trials.
    search
        A `Search`: the seed, the sampler and when to stop.
    pool
        The ranks that share the work, as `run_on_ranks` gives them; by default this process alone.
        The result does not depend on their number.
    watch
        Receives progress and keeps checkpoints; the command supplies one.

    Returns
    -------
    A `Tuning`, whose `problem` and `method` hold the tuned values.
    """
    require_linear_problem(problem, twin="tune_nonlinear")
    method, search, cache = method or JointInputState(), search or Search(), TaskCache(pool, watch)
    diagnose(problem, method).usable_estimator()
    function = objective = objective or Objective()
    if isinstance(function, Objective):
        if function.scatter:
            function.scatter.require_known([sensor.name for sensor in problem.sensors])
        warn_of_objective(function, problem, method, "tune")
        function = function.criterion(problem, search.seed)
    elif isinstance(function, CrossValidation) and function.predicted is None:
        function = replace(function, predicted=function.predictable(problem, method))
    if isinstance(function, Evidence) and not cache.began_in_first_release:
        problem, vary = _on_records(problem, method, function, vary, bounds)
    known, starts = assumptions(problem, method), whole("starts", starts, 1)
    free = variables({item.name: item.start for item in known}, vary, bounds, span)
    tuning = tuned(problem, method, function, known, free, search, cache, "tune", starts)
    cache.finish()
    # A right model needs no such load, so its lower bound is the answer.
    needless = tuning.values.get(MODEL_ERROR, np.inf) < {v.name: v.start for v in free}.get(
        MODEL_ERROR, 0
    )
    warn_of_bounds(tuning.minimum, ignore=[MODEL_ERROR] * needless)
    warn_about_hold(tuning.problem, diagnose(tuning.problem, tuning.method).usable_estimator())
    if isinstance(objective, Evidence):
        # Levels that suit a wrong model do not make the filter's own bands right.
        found = (
            objective.calibrate(tuning.problem, tuning.method)
            if isinstance(objective, Reference)
            else {}
        )
        bands = ErrorBands(None, len(found) < problem.physical_count, found, search.seed)
        tuning = replace(tuning, error_bands=bands)
    if isinstance(objective, Objective):
        warn_of_design(objective, tuning.problem, tuning.method)
    return tuning


def _on_records(
    problem: Problem,
    method: Method,
    evidence: Evidence,
    vary: Sequence[str] | None,
    bounds: Mapping[str, Sequence[float]] | None,
) -> tuple[Problem, Sequence[str]]:
    """The problem with a load for its model's errors, and what varies. Bounds ask for a sensor."""
    if not vary or MODEL_ERROR in vary:
        data, skip = next(evidence._parts(problem))
        problem = with_model_error(problem, data[skip:])
    usual = [item.name for item in assumptions(problem, method) if item.table != "sensor"]
    return problem, vary or [*usual, *(bounds or ())]


def tuned(
    problem: Problem,
    method: Method,
    function: ObjectiveFunction,
    known: Sequence[Assumption],
    free: Sequence[Variable],
    search: Search,
    cache: TaskCache,
    stage: str,
    starts: int = USUAL_STARTS,
) -> Tuning:
    by_name = {assumption.name: assumption for assumption in known}
    chosen = [by_name[variable.name] for variable in free]
    trial = _Trial(problem, method, chosen, function)
    if isinstance(function, Criterion) and np.isinf(function(problem, method)):
        if function.lose_one and np.isfinite(replace(function, lose_one=False)(problem, method)):
            raise HopelessLayout("lose_one needs a spare for each essential sensor: add sensors")
        raise HopelessLayout(
            "the error to minimise is infinite, since the estimate drifts, and no noise level can "
            "mend that: add a displacement or strain sensor, give the force a white or Matérn "
            "prior, or set a band above 0 Hz"
        )
    settle = trial.calibrated if isinstance(function, Criterion) else None
    resolution = _SAMPLING if isinstance(function, CrossValidation | Reference) else 0.0
    minimum = minimise(
        trial, free, search, cache, stage=stage, starts=starts, resolution=resolution, settle=settle
    )
    return Tuning(*assuming(problem, method, chosen, minimum.values), chosen, minimum)
