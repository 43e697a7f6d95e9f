"""Tuning the noise settings of a nonlinear filter, on common random numbers or on records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.checks import table
from backforce.errors import InputError, NumericalError
from backforce.models.geometry import UNITS
from backforce.models.signals import Matern
from backforce.nonlinear.filters.methods import DualUnscented, NonlinearMethod
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.simulation import sample_count, simulated_blocks
from backforce.nonlinear.realisations import Runs
from backforce.nonlinear.track import tracked_blocks
from backforce.parallel.monitor import Watch
from backforce.parallel.pool import Pool
from backforce.search.minimise import Minimum, minimise
from backforce.search.settings import Search
from backforce.search.task_cache import TaskCache
from backforce.tuning.assumptions import variables

# Each gradient costs two campaigns a setting, and the objective is a sample's anyway.
_GRADIENTS = 6


class Setting(NamedTuple):
    """`key` of the numbered `member` of a problem's `table`; `true` is its real level, if any."""

    name: str
    unit: str
    start: float
    true: float | None
    table: str
    member: int
    key: str


def settings(problem: NonlinearProblem, method: NonlinearMethod) -> list[Setting]:
    """Every positive noise level that the filter assumes."""
    found, rate = [], problem.sample_rate
    for i, (group, places) in enumerate(
        zip(problem.ambient, problem.model.ambient_places, strict=True)
    ):
        assumed, true = (
            _rms(np.linalg.norm(each.assumed_mixing(len(places), rate), axis=1))
            for each in (group, replace(group, assumed_std=None))
        )
        found.append(Setting(f"ambient.{i + 1}", "N", assumed, true, "ambient", i, "assumed_std"))
    for i, sensor in enumerate(problem.sensors):
        true = replace(sensor, assumed_std=None).filter_std(rate) if sensor.noise else 0.0
        name, unit = f"sensor.{sensor.name}", UNITS[sensor.measures]
        found.append(
            Setting(name, unit, sensor.filter_std(rate), true, "sensors", i, "assumed_std")
        )
    for i, force in enumerate(problem.forces):
        if not force.known and (prior := method.prior_of(force)):
            name = (
                f"force.{force.name}.{'walk_std' if isinstance(method, DualUnscented) else 'std'}"
            )
            found.append(Setting(name, "N", prior.std, None, "forces", i, "std"))
            if isinstance(prior, Matern):
                name = f"force.{force.name}.length"
                found.append(Setting(name, "s", prior.length, None, "forces", i, "length"))
    units = [quantity.unit for quantity in problem.quantities[problem.parameter_columns]]
    for i, (parameter, unit) in enumerate(zip(problem.parameters, units, strict=True)):
        name, unit = f"parameter.{parameter.name}.drift", f"{unit or 1}/s^0.5"
        found.append(Setting(name, unit, parameter.drift, None, "parameters", i, "drift"))
    process = _rms(_process_std(problem, method))
    found.append(
        Setting("process", "", process, _rms(problem.process_std), "method", 0, "process_std")
    )
    return [setting for setting in found if setting.start > 0]


def _rms(levels: Any) -> float:
    return float(np.sqrt(np.mean(np.square(levels))))


def _process_std(problem: NonlinearProblem, method: NonlinearMethod) -> Array:
    return np.asarray(problem.process_std if method.process_std is None else method.process_std)


def assuming(
    problem: NonlinearProblem, method: NonlinearMethod, chosen: Sequence[Setting], values: Array
) -> tuple[NonlinearProblem, NonlinearMethod]:
    """With other values of some settings. Each force's prior moves onto the force itself."""
    tables: dict[str, list[Any]] = {
        "forces": [f if f.known else replace(f, prior=method.prior_of(f)) for f in problem.forces],
        **{name: list(getattr(problem, name)) for name in ("ambient", "sensors", "parameters")},
    }
    changes: dict[str, Any] = {"prior": None}
    if isinstance(method, DualUnscented):
        changes["walk_std"] = None
    for setting, value in zip(chosen, values.tolist(), strict=True):
        if setting.table == "method":
            changes[setting.key] = (_process_std(problem, method) * value / setting.start).tolist()
            continue
        member, change = tables[setting.table][setting.member], {setting.key: value}
        if setting.table == "forces":
            change = {"prior": replace(member.prior, **change)}
        elif setting.table == "ambient":  # Places keep their levels' proportions.
            count = len(problem.model.ambient_places[setting.member])
            levels = np.linalg.norm(member.assumed_mixing(count, problem.sample_rate), axis=1)
            change = {setting.key: (levels * value / setting.start).tolist()}
        tables[setting.table][setting.member] = replace(member, **change)
    return replace(problem, **tables), replace(method, **changes)  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class SimulatedError:
    """The weighted sum of mean square errors over the same simulated records at every trial.

    `minimise` names forces, targets and parameters. With `normalise`, each error is over its
    quantity's mean square; without `minimise`, all count and are normalised.
    """

    duration: float
    realisations: int = 4
    settling: float | None = None
    seed: int = 0
    minimise: Sequence[str] | None = None
    weights: Mapping[str, float] | None = None
    normalise: bool = False

    def weight_of_each(self, problem: NonlinearProblem) -> Array:
        names = [q.name for q in problem.quantities[: problem.parameter_columns.stop]]
        chosen, weights = self.minimise or names, self.weights or {}
        if strangers := (set(chosen) - set(names)) | (set(weights) - set(chosen)):
            raise InputError(
                f"{min(strangers)!r} is not among the errors to minimise: "
                f"choose from {', '.join(names)}"
            )
        if not names:
            raise InputError("there is no unknown force, target or parameter whose error to cut")
        return np.array([weights.get(name, 1.0) * (name in chosen) for name in names])

    def __call__(self, problem: NonlinearProblem, method: NonlinearMethod) -> float:
        weights = self.weight_of_each(problem)
        runs = Runs.of(problem, method, self.duration, self.settling, self.seed)
        squares = np.zeros((2, len(weights)))
        for realisation in range(self.realisations):
            (record,) = runs.records(runs(realisation, realisation + 1))
            if record["cause"]:
                raise NumericalError(f"the filter diverged in realisation {realisation}")
            squares += [record["square_error"], record["square_truth"]]
        errors, sizes = squares[:, weights > 0] / self.realisations
        if self.normalise or self.minimise is None:
            if not sizes.all():
                raise InputError(
                    "a quantity that is always zero has no relative error: give each "
                    "force a signal, or name the quantities in minimise"
                )
            errors = errors / sizes
        return float(weights[weights > 0] @ errors)


@dataclass(frozen=True, eq=False)
class RecordLikelihood:
    """The innovations' negative log-likelihood a sample, without each record's first `skips`."""

    records: Sequence[series.Series]
    skips: Sequence[int]

    def __call__(self, problem: NonlinearProblem, method: NonlinearMethod) -> float:
        total = count = 0.0
        for data, skip in zip(self.records, self.skips, strict=True):
            blocks = tracked_blocks(Tracker(problem, method), table("each record", data))
            terms = np.concatenate([block.log_likelihood for block in blocks])[skip:]
            total, count = total - terms.sum(), count + len(terms)
        return total / count


@dataclass(frozen=True, eq=False)
class NonlinearTuning:
    problem: NonlinearProblem
    method: NonlinearMethod
    settings: list[Setting]
    minimum: Minimum


@dataclass(frozen=True, eq=False)
class _Trial:
    problem: NonlinearProblem
    method: NonlinearMethod
    chosen: list[Setting]
    judge: SimulatedError | RecordLikelihood

    def __call__(self, values: Array) -> float:
        return self.judge(*assuming(self.problem, self.method, self.chosen, values))


def _check_simulations(problem: NonlinearProblem, judge: SimulatedError) -> None:
    """Raise now what no setting could mend, or every trial would seem to diverge."""
    judge.weight_of_each(problem)
    samples = sample_count(problem, judge.duration)
    for realisation in range(judge.realisations):
        for _ in simulated_blocks(problem, samples, judge.seed, realisation):
            pass


def tune_nonlinear(
    problem: NonlinearProblem,
    method: NonlinearMethod,
    judge: SimulatedError | RecordLikelihood,
    *,
    vary: Sequence[str] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    span: float = 1000.0,
    search: Search | None = None,
    pool: Pool | None = None,
    watch: Watch | None = None,
) -> NonlinearTuning:
    """Minimise `judge` over the settings that `vary` names. A trial that diverges is infeasible."""
    Tracker(problem, method)  # Its complaints, before any rank starts.
    if isinstance(judge, SimulatedError):
        _check_simulations(problem, judge)
    known = {setting.name: setting for setting in settings(problem, method)}
    free = variables({name: s.start for name, s in known.items()}, vary, bounds, span)
    chosen, cache = [known[variable.name] for variable in free], TaskCache(pool, watch)
    minimum = minimise(
        _Trial(problem, method, chosen, judge), free, search, cache, steps=_GRADIENTS
    )
    cache.finish()
    return NonlinearTuning(*assuming(problem, method, chosen, minimum.values), chosen, minimum)
