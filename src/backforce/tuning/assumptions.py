"""The numbers that a linear filter assumes, by name, and a problem with other values for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from backforce.arrays import Array
from backforce.checks import pair, positive
from backforce.errors import InputError
from backforce.estimators.methods import Method, prior_fields, with_priors_on_forces
from backforce.models.ambient import Ambient
from backforce.models.components import LOAD_UNITS
from backforce.models.geometry import UNITS
from backforce.models.places import load_kind
from backforce.models.problem import Problem
from backforce.models.signals import Matern
from backforce.names import in_words
from backforce.search.minimise import Variable

# The name of the ambient load that stands for all that the model gets wrong.
MODEL_ERROR = "model_error"


@dataclass(frozen=True)
class Assumption:
    """The setting `key` of some `members` of a table, which are numbered from 0.

    `true` is the real RMS level, where there is one.
    """

    name: str
    unit: str
    start: float
    true: float | None
    table: Literal["ambient", "sensor", "prior", "estimator", "setting", "dummy"]
    members: tuple[int, ...]
    key: str

    @property
    def is_level(self) -> bool:
        return self.key != "length" and self.table != "setting"


def assumptions(problem: Problem, method: Method) -> list[Assumption]:
    found, rate = [], problem.sample_rate
    for index, group in enumerate(problem.ambient):
        start = _rms(_ambient_levels(problem, group))
        true = _rms(_ambient_levels(problem, replace(group, assumed_std=None)))
        unit = LOAD_UNITS[load_kind(problem.structure.geometry, group.places(problem.structure)[0])]
        if start > 0:
            name = MODEL_ERROR if group.name == MODEL_ERROR else f"ambient.{index + 1}"
            found.append(Assumption(name, unit, start, true, "ambient", (index,), "assumed_std"))
    for index, sensor in enumerate(problem.sensors):
        true = replace(sensor, assumed_std=None).filter_std(rate) if sensor.noise else 0.0
        name, unit, start = f"sensor.{sensor.name}", UNITS[sensor.measures], sensor.filter_std(rate)
        found.append(Assumption(name, unit, start, true, "sensor", (index,), "assumed_std"))
    problem, method = with_priors_on_forces(problem, method)
    priors, fields = method.priors(problem), prior_fields(method)
    for index, force in enumerate(problem.forces):
        prior = priors.get(force.name)
        # A prior that a method makes in a way of its own is tuned through its `tunable` fields.
        if prior is None or not (fields or prior is force.prior):
            continue
        values = {
            "std": prior.std,
            **({"length": prior.length} if isinstance(prior, Matern) else {}),
        }
        for number, value in values.items():
            key = fields.get(number, number)
            name, unit = (
                f"force.{force.name}.{key}",
                "s" if key == "length" else force.unit_on(problem.structure),
            )
            table: Any = "estimator" if fields else "prior"
            found.append(Assumption(name, unit, value, None, table, (index,), key))
    for key, unit in method.tunable.items():
        start = positive(f"the tunable setting {key} of {method.name}", getattr(method, key, None))
        found.append(Assumption(f"estimator.{key}", unit, start, None, "setting", (0,), key))
    if dummies := method.dummy_displacements:
        found.append(Assumption("dummy", "m", max(dummies.values()), None, "dummy", (0,), "std"))
    return found


def _ambient_levels(problem: Problem, group: Ambient) -> Array:
    count = len(group.places(problem.structure))
    return np.linalg.norm(
        group.assumed_mixing(count, problem.sample_rate, problem.structure), axis=1
    )


def _rms(levels: Array) -> float:
    return float(np.sqrt(np.mean(levels**2)))


def matching(names: Sequence[str], pattern: str, key: str) -> list[str]:
    """The name that equals a pattern, or else those it begins, as "sensor" does "sensor.a9"."""
    found = [pattern] if pattern in names else [n for n in names if n.startswith(f"{pattern}.")]
    if not found:
        raise InputError(
            f"{key} names {pattern!r}, which this filter does not assume: choose from "
            f"{in_words(list(names))}, or a first part such as {names[0].split('.')[0]!r}"
        )
    return found


def variables(
    starts: Mapping[str, float],
    vary: Sequence[str] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    span: float = 1000.0,
) -> list[Variable]:
    """Those of the named numbers that `vary` picks, within `span` of their starts or `bounds`."""
    names, vary = list(starts), [vary] if isinstance(vary, str) else vary
    bounds = {key: pair(f"the bounds of {key!r}", given) for key, given in (bounds or {}).items()}
    picked = {name for pattern in vary or names for name in matching(names, pattern, "vary")}
    limits = {name: (starts[name] / span, starts[name] * span) for name in names if name in picked}
    # The more exact pattern wins.
    for pattern, (low, high) in sorted(bounds.items(), key=lambda item: len(item[0])):
        if not (bounded := picked.intersection(matching(names, pattern, "bounds"))):
            raise InputError(f"bounds names {pattern!r}, which vary leaves out: add it to vary")
        limits.update(dict.fromkeys(bounded, (low, high)))
    return [Variable(name, starts[name], *limit) for name, limit in limits.items()]


def assuming(
    problem: Problem, method: Method, chosen: Sequence[Assumption], values: Array
) -> tuple[Problem, Method]:
    problem, method = with_priors_on_forces(problem, method)
    ambient, sensors, forces = list(problem.ambient), list(problem.sensors), list(problem.forces)
    for assumption, value in zip(chosen, values.tolist(), strict=True):
        change: dict[str, Any] = {assumption.key: value}
        for index in assumption.members:
            if assumption.table == "ambient":
                # Places keep their levels' proportions.
                levels = _ambient_levels(problem, ambient[index])
                alike = np.allclose(levels, levels[0], rtol=1e-9, atol=0)
                scaled = value if alike else (levels * value / _rms(levels)).tolist()
                ambient[index] = replace(ambient[index], assumed_std=scaled)
            elif assumption.table == "sensor":
                sensors[index] = replace(sensors[index], **change)
            elif assumption.table == "prior":
                prior: Any = forces[index].prior
                forces[index] = replace(forces[index], prior=replace(prior, **change))
            elif assumption.table == "estimator":
                given = getattr(method, assumption.key)
                if not isinstance(given, Mapping):
                    given = {force.name: given for force in problem.unknown_forces if given}
                change[assumption.key] = {**given, forces[index].name: value}
                method = replace(method, **change)
            elif assumption.table == "setting":
                method = replace(method, **change)
            else:
                stds = method.dummy_displacements or {}
                dummies = {at: value * (std / max(stds.values())) for at, std in stds.items()}
                method = replace(method, dummy_displacements=dummies)
    return replace(problem, ambient=ambient, sensors=sensors, forces=forces), method
