"""The linear estimators. Each is a record of settings that builds a filter for a problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, get_args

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
from backforce.estimators.riccati import optimal_gains, published_gains, require_stable
from backforce.estimators.steady import LinearEstimator, Rule, steady_estimator
from backforce.models.components import Force
from backforce.models.geometry import Location
from backforce.models.priors import as_prior, at_rate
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
    """The settings of a linear estimator. Subclass it to write your own.

    A subclass is a frozen dataclass. It may override `prior_of`, to say what is believed of each
    force, and `gains`, to say how the measurements correct the estimates.

    Parameters
    ----------
    delay
        How many later samples each estimate may wait for, in samples.
    dummy_displacements
        Places, each with the standard deviation in metres of a made-up displacement reading of
        zero, which holds the drift of accelerometers.

    Attributes
    ----------
    name
        What tables call the method; by default the name of its class.
    rule
        How the gains follow from the model. With "fixed", the default, the steady gains are used
        at every sample. "optimal" and "published" promise the gains of the Kalman recursion or of
        that of Maes et al. (2015), which then vary in time, and let `place` use its fast scorers.
        Only "optimal" allows a delay or smoothing. A subclass that overrides `gains`, `design` or
        `build` is "fixed" again unless it says otherwise.
    tunable
        The fields, each a positive number, that `tune` may vary, with their units.
    """

    name: ClassVar[str] = "method"
    rule: ClassVar[Rule] = "fixed"
    tunable: ClassVar[Mapping[str, str]] = {}
    # Which field sets each number of a force's prior, force by force.
    _prior_fields: ClassVar[Mapping[str, str]] = {}
    delay: int = 0
    dummy_displacements: Mapping[Location, float] | None = None

    def __init_subclass__(cls) -> None:
        """What a parent says of its filter does not hold for a class that changes that filter."""
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__
        if _overridden_since(cls, "rule", "gains", "_gains", "design", "build"):
            cls.rule = "fixed"
        if _overridden_since(cls, "_prior_fields", "prior_of", "priors"):
            cls._prior_fields = {}

    def __post_init__(self) -> None:
        if self.rule not in get_args(Rule):
            raise InputError(f'the rule is "fixed", "optimal" or "published", not {self.rule!r}')
        if hasattr(self, "prior"):
            convert(self, as_prior, "prior")
        require_kind("the prior", getattr(self, "prior", None), Prior | None)
        convert(self, number, "delay")
        if not (0 <= self.delay <= LONGEST_DELAY and self.delay % 1 == 0):
            raise InputError(f"the delay must be from 0 to {LONGEST_DELAY} samples, and whole")
        convert(self, whole, "delay")
        convert(self, numbers_by_key, "dummy_displacements")
        _require_positive(dummy_displacements=self.dummy_displacements)

    @property
    def label(self) -> str:
        """The name, with what sets this filter apart from the usual one of that name."""
        return f"{self.name}, delay {self.delay}" if self.delay else self.name

    def prior_of(self, force: Force, problem: Problem) -> Prior | None:
        """What the filter believes of an unknown force; by default, the force's own prior.

        Parameters
        ----------
        force
            One of the problem's unknown forces.
        problem
            The problem. The answer must not depend on its sensors, which `place` changes.

        Returns
        -------
        prior or None
            A `White`, `RandomWalk`, `Matern`, `Resonant`, `Periodic` or `Coloured`.
            None leaves the force free, so that its estimate is unbiased.
        """
        return force.prior

    def gains(self, model: DesignModel) -> Gains:
        """The steady gains; by default, the optimal ones.

        Parameters
        ----------
        model
            The structure, the priors and the assumed noise, as one system.

        Returns
        -------
        Gains
            Gains that make the filter stable.
        """
        return self._gains(model)

    def priors(self, problem: Problem) -> dict[str, Prior | None]:
        """What `prior_of` says of each unknown force.

        Parameters
        ----------
        problem
            The problem whose forces are meant.

        Returns
        -------
        dict
            The priors, by the forces' names.
        """
        priors = {}
        for force in problem.unknown_forces:
            prior = as_prior("", self.prior_of(force, problem))
            require_kind("what prior_of returns", prior, Prior | None)
            priors[force.name] = at_rate(prior, problem.sample_rate)
        return priors

    def guessed_sizes(self, problem: Problem) -> list[str]:
        """The forces whose size this method needs, and only has a guess of.

        Parameters
        ----------
        problem
            The problem whose forces are meant.

        Returns
        -------
        list of str
            Their names, of which `check` warns.
        """
        field = self._prior_fields.get("std")
        return _without_size(getattr(self, field), problem) if field else []

    def design(self, problem: Problem) -> DesignModel:
        """The model that the filter believes.

        Parameters
        ----------
        problem
            The structure, its loads and its sensors.

        Returns
        -------
        DesignModel
            What `gains` is given.
        """
        return design_model(problem, self.priors(problem), self.dummy_displacements)

    def build(self, problem: Problem) -> LinearEstimator:
        """The filter at steady state, without the checks of `build_estimator`.

        Parameters
        ----------
        problem
            The structure, its loads and its sensors.

        Returns
        -------
        LinearEstimator
            The filter of `gains` on the model of `design`.
        """
        if self.delay and self.rule != "optimal":
            raise InputError(
                f'{self.name} can have no delay, which needs optimal gains and rule = "optimal"'
            )
        design = self.design(problem)
        model = with_feedthrough(design, self.delay)
        if model is None:
            raise InputError(
                "the sensors cannot tell the forces apart within the delay: add an accelerometer "
                "at each force, give the forces a prior, or allow a longer delay"
            )
        gains = self.gains(model)
        if self.rule == "fixed":
            _require_usable(self.name, model, gains)
        estimator = steady_estimator(model, gains, self.delay)
        return replace(estimator, rule=self.rule, _unshifted=design)

    def _gains(self, model: DesignModel) -> Gains:
        return published_gains(model) if self.rule == "published" else optimal_gains(model)


def _overridden_since(cls: type, claim: str, *hooks: str) -> bool:
    """Whether a hook is defined nearer to a class than the claim that depends on it."""
    nearest = next(vars(c) for c in cls.__mro__ if not vars(c).keys().isdisjoint({claim, *hooks}))
    return claim not in nearest


def _require_usable(name: str, model: DesignModel, gains: Gains) -> None:
    require_kind(f"what {name}.gains returns", gains, Gains)
    n, m = len(model.A), len(model.G)
    shapes = {"L": (n, m), "Z": (len(model.C), m), "V": (*np.shape(gains.V)[:1], m), "P": (n, n)}
    for key, shape in shapes.items():
        matrix = getattr(gains, key)
        if np.shape(matrix) != shape or not np.isfinite(matrix).all():
            raise InputError(
                f"{name}.gains must give a finite {key} of the shape {shape}; "
                f"found the shape {np.shape(matrix)}"
            )
    require_stable(model.A - gains.L @ model.G)


@dataclass(frozen=True, kw_only=True)
class JointInputState(Method):
    """The joint input-state filter, Eqs. 29-41 of Maes et al. (2015).

    It is unbiased whatever a force does, unless that force has a prior.

    Parameters
    ----------
    variant
        "optimal" also uses what the innovation says of the ambient loads. "published" ignores
        that, as the paper does, and can have no delay.
    prior
        A prior, such as `White` or `Matern`, that replaces that of every unknown force.
    delay
        How many later samples each estimate may wait for, in samples.
    dummy_displacements
        Places, each with the standard deviation in metres of a made-up displacement reading of
        zero, which holds the drift of accelerometers.
    """

    name: ClassVar[str] = "jis"
    variant: Literal["optimal", "published"] = "optimal"
    prior: Prior | None = None

    def __post_init__(self) -> None:
        if self.variant not in ("optimal", "published"):
            raise InputError(f'the variant is "optimal" or "published", not {self.variant!r}')
        super().__post_init__()
        if self.delay and self.variant == "published":
            raise InputError('the published filter has no delay: use variant = "optimal"')

    @property
    def rule(self) -> Rule:  # type: ignore[override]
        """The variant."""
        return self.variant

    @property
    def label(self) -> str:
        return "jis, published" if self.variant == "published" else super().label

    def prior_of(self, force: Force, problem: Problem) -> Prior | None:
        return self.prior or force.prior

    def _gains(self, model: DesignModel) -> Gains:
        return published_gains(model) if self.variant == "published" else optimal_gains(model)


@dataclass(frozen=True, kw_only=True)
class Kalman(Method):
    """The Kalman filter, for forces that are known, absent, or described by a prior.

    Parameters
    ----------
    prior
        A prior, such as `White` or `Matern`, that replaces that of every unknown force.
    delay
        How many later samples each estimate may wait for, in samples.
    dummy_displacements
        Places, each with the standard deviation in metres of a made-up displacement reading of
        zero, which holds the drift of accelerometers.
    """

    name: ClassVar[str] = "kalman"
    rule: ClassVar[Rule] = "optimal"
    prior: Prior | None = None

    def prior_of(self, force: Force, problem: Problem) -> Prior:
        prior = self.prior or force.prior
        if prior is None:
            raise InputError(
                f"the Kalman filter needs force {force.name} to be measured or described: "
                'set known = true, give it a prior, or use method = "jis"'
            )
        return prior


@dataclass(frozen=True, kw_only=True)
class AugmentedKalman(Method):
    """The Kalman filter with each force as a state, p[k+1] = p[k] + w[k].

    Parameters
    ----------
    walk_std
        The standard deviation of w in newtons a sample, for all forces or for each by name. By
        default it is the force's own size.
    delay
        How many later samples each estimate may wait for, in samples.
    dummy_displacements
        Places, each with the standard deviation in metres of a made-up displacement reading of
        zero, which holds the drift of accelerometers.
    """

    name: ClassVar[str] = "akf"
    rule: ClassVar[Rule] = "optimal"
    _prior_fields: ClassVar[Mapping[str, str]] = {"std": "walk_std"}
    walk_std: PerForce = None

    def __post_init__(self) -> None:
        super().__post_init__()
        convert(self, one_or_by_key, "walk_std")
        _require_positive(walk_std=self.walk_std)

    def prior_of(self, force: Force, problem: Problem) -> Prior:
        return RandomWalk(
            _setting(self.walk_std, force, problem) or _size(force, problem, "walk_std")
        )


@dataclass(frozen=True, kw_only=True)
class DualKalman(AugmentedKalman):
    """The dual Kalman filter of Eftekhar Azam, Chatzi and Papadimitriou (2015).

    Two filters run in turn at their steady gains, one for the force, p[k+1] = p[k] + w[k], and
    one for the state.

    Parameters
    ----------
    walk_std
        The standard deviation of w in newtons a sample, for all forces or for each by name. By
        default it is the force's own size.
    delay
        It must be 0 samples, since this filter has no smoother.
    dummy_displacements
        Places, each with the standard deviation in metres of a made-up displacement reading of
        zero, which holds the drift of accelerometers.
    """

    name: ClassVar[str] = "dkf"

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if _overridden_since(cls, "build", "gains", "_gains"):
            raise InputError("the dual filter does not call `gains`: subclass AugmentedKalman")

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
    """The Kalman filter with each force as a Matérn process.

    What is not set here comes from the force's own Matérn prior, if it has one.

    Parameters
    ----------
    std
        The standard deviation in newtons, for all forces or for each by name. By default it is
        the force's own size.
    length
        The correlation time in seconds, for all or by name. By default it is ten samples.
    smoothness
        The order ν of the process, by default 3/2.
    delay
        How many later samples each estimate may wait for, in samples.
    dummy_displacements
        Places, each with the standard deviation in metres of a made-up displacement reading of
        zero, which holds the drift of accelerometers.
    """

    name: ClassVar[str] = "latent-force"
    rule: ClassVar[Rule] = "optimal"
    _prior_fields: ClassVar[Mapping[str, str]] = {"std": "std", "length": "length"}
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

    def prior_of(self, force: Force, problem: Problem) -> Prior:
        own = (
            force.prior if isinstance(force.prior, Matern) else Matern(1, 10 / problem.sample_rate)
        )
        return Matern(
            _setting(self.std, force, problem) or _size(force, problem, "std"),
            _setting(self.length, force, problem) or own.length,
            self.smoothness or own.smoothness,
        )


def prior_fields(method: Method) -> Mapping[str, str]:
    """The method's field for each number of a force's prior, if the method sets the priors."""
    return method._prior_fields


def with_priors_on_forces(problem: Problem, method: Method) -> tuple[Problem, Method]:
    """The same filter, with a prior that the method gives to all forces held by each instead."""
    if not isinstance(method, JointInputState | Kalman) or method.prior is None:
        return problem, method
    forces = [f if f.known else replace(f, prior=method.prior) for f in problem.forces]
    moved, bare = replace(problem, forces=forces), replace(method, prior=None)
    return (moved, bare) if bare.priors(moved) == method.priors(problem) else (problem, method)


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
        f"set the estimator's {key} in {force.unit_on(problem.structure)}, "
        "or give the force a prior or a signal"
    )
