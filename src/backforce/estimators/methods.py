"""The linear estimators. Each is a record of settings that builds a filter for a problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from backforce.checks import (
    convert,
    described,
    number,
    numbers_by_key,
    one_or_by_key,
    positive,
    require_kind,
    whole,
)
from backforce.errors import InputError
from backforce.estimators.dual import dual_estimator
from backforce.estimators.filter_model import DesignModel, design_model
from backforce.estimators.gains import Gains
from backforce.estimators.lookahead import with_feedthrough
from backforce.estimators.riccati import optimal_gains, published_gains
from backforce.estimators.steady import LinearEstimator, steady_estimator
from backforce.models.components import Force
from backforce.models.geometry import Location
from backforce.models.problem import Problem
from backforce.models.signals import (
    Matern,
    Prior,
    Pulse,
    RandomWalk,
    root_mean_square,
)

LONGEST_DELAY = 1000
# With nothing else to go by, a force is taken as this many times the ambient loads.
_WIDE = 100

# One value for every unknown force, or one for each by name.
PerForce = float | Mapping[str, float] | None


@dataclass(frozen=True, kw_only=True)
class Method:
    """`delay` is a smoothing lag in samples. `dummy_displacements` maps places to the standard
    deviations of made-up displacement readings of zero, which hold the drift of accelerometers."""

    name: ClassVar[str]
    delay: int = 0
    dummy_displacements: Mapping[Location, float] | None = None

    def __post_init__(self) -> None:
        require_kind("the prior", getattr(self, "prior", None), Prior | None)
        convert(self, number, "delay")
        if not (0 <= self.delay <= LONGEST_DELAY and self.delay % 1 == 0):
            raise InputError(f"the delay must be from 0 to {LONGEST_DELAY} samples, and whole")
        convert(self, whole, "delay")
        convert(self, numbers_by_key, "dummy_displacements")
        _require_positive(dummy_displacements=self.dummy_displacements)

    @property
    def label(self) -> str:
        return f"{self.name}, delay {self.delay}" if self.delay else self.name

    def _prior(self, force: Force, problem: Problem) -> Prior | None:
        return force.prior

    def priors(self, problem: Problem) -> dict[str, Prior | None]:
        return {force.name: self._prior(force, problem) for force in problem.unknown_forces}

    def guessed_sizes(self, problem: Problem) -> list[str]:
        """The forces whose size this method needs, and only has a guess of."""
        return []

    def design(self, problem: Problem) -> DesignModel:
        return design_model(problem, self.priors(problem), self.dummy_displacements)

    def build(self, problem: Problem) -> LinearEstimator:
        """The estimator at steady state."""
        model = with_feedthrough(self.design(problem), self.delay)
        if model is None:
            raise InputError(
                "the sensors cannot tell the forces apart within the delay: add an accelerometer "
                "at each force, give the forces a prior, or allow a longer delay"
            )
        return steady_estimator(model, self._gains(model), self.delay)

    def _gains(self, model: DesignModel) -> Gains:
        return optimal_gains(model)


@dataclass(frozen=True, kw_only=True)
class JointInputState(Method):
    """The joint input-state filter: unbiased whatever a force does, unless that force has a
    prior. `prior` replaces every force's own."""

    name: ClassVar[str] = "jis"
    variant: Literal["optimal", "published"] = "optimal"
    prior: Prior | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.variant not in ("optimal", "published"):
            raise InputError(f'the variant is "optimal" or "published", not {self.variant!r}')
        if self.delay and self.variant == "published":
            raise InputError('the published filter has no delay: use variant = "optimal"')

    @property
    def label(self) -> str:
        return "jis, published" if self.variant == "published" else super().label

    def _prior(self, force: Force, problem: Problem) -> Prior | None:
        return self.prior or force.prior

    def _gains(self, model: DesignModel) -> Gains:
        return published_gains(model) if self.variant == "published" else optimal_gains(model)


@dataclass(frozen=True, kw_only=True)
class Kalman(Method):
    """The Kalman filter, for forces that are known, absent, or described by a prior."""

    name: ClassVar[str] = "kalman"
    prior: Prior | None = None

    def _prior(self, force: Force, problem: Problem) -> Prior:
        prior = self.prior or force.prior
        if prior is None:
            raise InputError(
                f"the Kalman filter needs force {force.name} to be measured or described: "
                'set known = true, give it a prior, or use method = "jis"'
            )
        return prior


@dataclass(frozen=True, kw_only=True)
class AugmentedKalman(Method):
    """Each force is a state that changes by `walk_std` a sample; by default by its own size."""

    name: ClassVar[str] = "akf"
    walk_std: PerForce = None

    def __post_init__(self) -> None:
        super().__post_init__()
        convert(self, one_or_by_key, "walk_std")
        _require_positive(walk_std=self.walk_std)

    def guessed_sizes(self, problem: Problem) -> list[str]:
        return _without_size(self.walk_std, problem)

    def _prior(self, force: Force, problem: Problem) -> Prior:
        return RandomWalk(
            _setting(self.walk_std, force, problem) or _size(force, problem, "walk_std")
        )


@dataclass(frozen=True, kw_only=True)
class DualKalman(AugmentedKalman):
    """Two Kalman filters in turn, for the random-walk force and for the state."""

    name: ClassVar[str] = "dkf"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.delay:
            raise InputError('the dual filter has no delay: use method = "akf"')

    def build(self, problem: Problem) -> LinearEstimator:
        return dual_estimator(
            self.design(problem), len(problem.model.A), len(problem.unknown_forces)
        )


@dataclass(frozen=True, kw_only=True)
class LatentForce(Method):
    """Each force is a Matérn process. What is not set here comes from the force's own Matérn
    prior; failing that, from its size, a length of ten samples and a smoothness of 3/2."""

    name: ClassVar[str] = "latent-force"
    std: PerForce = None
    length: PerForce = None
    smoothness: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        convert(self, one_or_by_key, "std", "length")
        convert(self, number, "smoothness")
        _require_positive(std=self.std, length=self.length)
        if self.smoothness is not None:
            Matern(1, 1, self.smoothness)  # It knows which values exist.

    def guessed_sizes(self, problem: Problem) -> list[str]:
        return _without_size(self.std, problem)

    def _prior(self, force: Force, problem: Problem) -> Prior:
        own = (
            force.prior if isinstance(force.prior, Matern) else Matern(1, 10 / problem.sample_rate)
        )
        return Matern(
            _setting(self.std, force, problem) or _size(force, problem, "std"),
            _setting(self.length, force, problem) or own.length,
            self.smoothness or own.smoothness,
        )


def require_method(method: object) -> None:
    if not isinstance(method, Method):
        raise InputError(f"give a method such as JointInputState(), not {described(method)}")


def _require_positive(**settings: float | Mapping[Any, float] | None) -> None:
    for key, setting in settings.items():
        for value in setting.values() if isinstance(setting, Mapping) else [setting]:
            if value is not None:
                positive(key, value)


def _setting(setting: PerForce, force: Force, problem: Problem) -> float | None:
    if not isinstance(setting, Mapping):
        return setting
    names = [unknown.name for unknown in problem.unknown_forces]
    for name in setting:
        if name not in names:
            raise InputError(
                f"there is no unknown force {name!r}, which the estimator's settings name: "
                f"choose from {', '.join(names)}"
            )
    return setting.get(force.name)


def _without_size(setting: PerForce, problem: Problem) -> list[str]:
    forces = problem.unknown_forces
    return [f.name for f in forces if not (_setting(setting, f, problem) or f.prior or f.signal)]


def _ambient_as_force(force: Force, problem: Problem) -> float:
    """The RMS of a force at this place that would load the modes as much as the ambient loads."""
    variance = 0.0
    for group in problem.ambient:
        B = problem.structure.matrices(group.places(problem.structure), []).B
        level = group.psd.variance(problem.sample_rate) if group.psd else 1.0
        variance += level * np.sum((B @ group.true_mixing(B.shape[1])) ** 2)
    own = np.sum(problem.structure.matrices([force.at], []).B ** 2)
    return float(np.sqrt(variance / own)) if own else 0.0


def _size(force: Force, problem: Problem, key: str) -> float:
    if force.prior is not None:
        return force.prior.std
    if isinstance(force.signal, Pulse):
        return abs(force.signal.amplitude)
    if force.signal is not None:
        return root_mean_square(force.signal, problem.sample_rate)
    if equivalent := _ambient_as_force(force, problem):
        return _WIDE * equivalent
    raise InputError(
        f"this estimator must know roughly how large force {force.name} is: "
        f"set the estimator's {key} in newtons, or give the force a prior or a signal"
    )
