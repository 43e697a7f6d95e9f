"""Tuning the noise settings of a nonlinear filter, on common random numbers or on records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.checks import (
    convert,
    flag,
    listed,
    number,
    numbers_by_key,
    positive,
    table,
    text,
    whole,
)
from backforce.errors import InputError, NumericalError
from backforce.models.geometry import UNITS
from backforce.models.priors import at_rate
from backforce.models.signals import Matern, RandomWalk
from backforce.nonlinear.filters.methods import DualUnscented, NonlinearMethod
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.hold_cost import warn_about_hold
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.models.simulation import sample_count, simulated_blocks
from backforce.nonlinear.realisations import Runs
from backforce.nonlinear.track import tracked_blocks
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Pool
from backforce.search.minimise import Minimum, minimise
from backforce.search.settings import Search
from backforce.search.task_cache import TaskCache
from backforce.tuning.assumptions import variables
from backforce.tuning.result import TuningResult, warn_of_bounds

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
    found, rate, dual = [], problem.sample_rate, isinstance(method, DualUnscented)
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
        if not force.known and (prior := at_rate(method.prior_of(force), rate)):
            walks = dual and isinstance(prior, RandomWalk)
            name = f"force.{force.name}.{'walk_std' if walks else 'std'}"
            unit = force.unit_on(problem.model.dynamics)
            found.append(Setting(name, unit, prior.std, None, "forces", i, "std"))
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
    """An objective of `tune_nonlinear`: the weighted sum of mean square errors in simulations.

    Every trial sees the same simulated records, so that chance does not decide between trials.

    Parameters
    ----------
    duration
        The length of each record, in s.
    realisations
        The number of records.
    settling
        The time at the start of each record that is not scored, in s; as in `verify_nonlinear`.
    seed
        Decides the loads and the noise.
    minimise
        The names of forces, targets and parameters. By default all count, and are normalised.
    weights
        A factor by name, in any unit; 1 where none is given.
    normalise
        Divide each error by its quantity's mean square.
    """

    duration: float
    realisations: int = 4
    settling: float | None = None
    seed: int = 0
    minimise: Sequence[str] | None = None
    weights: Mapping[str, float] | None = None
    normalise: bool = False

    def __post_init__(self) -> None:
        convert(self, positive, "duration")
        convert(self, partial(whole, least=1), "realisations")
        convert(self, number, "settling")
        convert(self, lambda name, given: [text(name, each) for each in listed(given)], "minimise")
        convert(self, numbers_by_key, "weights")
        convert(self, flag, "normalise")

    def weight_of_each(self, problem: NonlinearProblem) -> Array:
        """The weight of each force, target and parameter; 0 where it is not minimised.

        Parameters
        ----------
        problem
            The problem whose quantities are meant.
        """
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
    """An objective of `tune_nonlinear`: the innovations' negative log-likelihood, per sample.

    It needs only measured data, and no true force.

    Parameters
    ----------
    records
        The records, each with a row for each sample and a column for each of `problem.data`, in SI
        units.
    skips
        For each record, the number of samples at its start that are not scored.
    """

    records: Sequence[series.Series]
    skips: Sequence[int]

    def __post_init__(self) -> None:
        convert(self, lambda _, given: [table("each record", each) for each in given], "records")
        convert(self, lambda name, given: [whole(name, each) for each in listed(given)], "skips")
        if not 0 < len(self.records) == len(self.skips):
            raise InputError("give a list of one record or more, and a skip for each")
        for data, skip in zip(self.records, self.skips, strict=True):
            if skip >= data.shape[0]:
                raise InputError(f"skipping {skip} of {data.shape[0]} leaves no sample to tune on")

    def __call__(self, problem: NonlinearProblem, method: NonlinearMethod) -> float:
        total = count = 0.0
        for data, skip in zip(self.records, self.skips, strict=True):
            blocks = tracked_blocks(Tracker(problem, replace(method, delay=0)), data)
            terms = np.concatenate([block.log_likelihood for block in blocks])[skip:]
            total, count = total - terms.sum(), count + len(terms)
        return total / count


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearTuning(TuningResult):
    """The result of `tune_nonlinear`: the settings that the filter should assume.

    Attributes
    ----------
    problem
        The problem with the tuned values.
    method
        The method with the tuned values.
    settings
        What was varied, each with its `name`, `unit`, `start` and `true` level.
    minimum
        The record of the search: bounds, history and the objective's profile along each value.
    """

    problem: NonlinearProblem
    method: NonlinearMethod
    settings: list[Setting]
    minimum: Minimum

    @property
    def varied(self) -> list[Setting]:
        """The same as `settings`."""
        return self.settings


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
    watch: Monitor | None = None,
) -> NonlinearTuning:
    """Find the noise levels, priors and drifts that a nonlinear filter should assume.

    They are named as in `tune`, with "parameter.NAME.drift" and "process" besides. A trial in which
    the filter diverges counts as infeasible.

    Parameters
    ----------
    problem
        The nonlinear problem, whose assumed levels are the start.
    method
        The nonlinear method.
    judge
        What to minimise: a `SimulatedError` or a `RecordLikelihood`.
    vary
        The names to vary, or their first parts such as "sensor"; by default all.
    bounds
        The lowest and highest value by name or first part, in the value's own unit.
    span
        Without bounds, a value stays within this factor of its start.
    search
        A `Search`: the seed, the sampler and when to stop.
    pool
        The ranks that share the work, as `run_on_ranks` gives them; by default this process alone.
        The result does not depend on their number.
    watch
        Receives progress and keeps checkpoints; the command supplies one.

    Returns
    -------
    A `NonlinearTuning`, whose `problem` and `method` hold the tuned values.
    """
    Tracker(problem, method)  # Refuses bad settings before any rank starts.
    if isinstance(judge, SimulatedError):
        _check_simulations(problem, judge)
    known = {setting.name: setting for setting in settings(problem, method)}
    free = variables({name: s.start for name, s in known.items()}, vary, bounds, span)
    chosen, cache = [known[variable.name] for variable in free], TaskCache(pool, watch)
    minimum = minimise(
        _Trial(problem, method, chosen, judge), free, search, cache, steps=_GRADIENTS
    )
    cache.finish()
    warn_of_bounds(minimum)
    tuned = assuming(problem, method, chosen, minimum.values)
    warn_about_hold(*tuned)
    return NonlinearTuning(*tuned, chosen, minimum)
