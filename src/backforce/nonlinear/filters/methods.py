"""The nonlinear filters and their settings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from numpy.typing import ArrayLike

from backforce.checks import convert, number, one_or_by_key, refusal, require_kind, whole
from backforce.errors import InputError
from backforce.models.components import Force
from backforce.models.priors import as_prior
from backforce.models.signals import Prior, RandomWalk, White


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearMethod:
    """The settings of every nonlinear filter.

    Parameters
    ----------
    prior
        For the unknown forces that have none of their own.
    initial_std
        The uncertainty of the first state about rest, in the states' units: one value, or one a
        state. By default it is judged from the start of the record.
    process_std
        Replaces the problem's in the filter: the noise added to the states in a sample, in their
        units. One value, or one a state.
    delay
        How many later samples each estimate also uses.
    """

    name: ClassVar[str]
    prior: Prior | None = None
    initial_std: ArrayLike | None = None
    process_std: ArrayLike | None = None
    delay: int = 0

    def __post_init__(self) -> None:
        convert(self, as_prior, "prior")
        require_kind("the prior", self.prior, Prior | None)
        object.__setattr__(self, "delay", whole("the delay", self.delay, 0))
        if self.delay:
            self.require_smoother()

    def require_smoother(self) -> None:
        """Raise InputError if later samples cannot correct this filter's estimates."""

    def prior_of(self, force: Force) -> Prior | None:
        return force.prior or self.prior


def require_nonlinear_method(method: object) -> None:
    if not isinstance(method, NonlinearMethod):
        wanted = "UnscentedJointInputState(), ExtendedJointInputState() or DualUnscented()"
        raise refusal("the method", wanted, method)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExtendedJointInputState(NonlinearMethod):
    """The extended Gillijns-De Moor filter (Wan et al. 2017).

    The parameters join the states in z, and z[k+1] = f(z, p), y = h(z, p) is linearised at each
    estimate, by central differences. With D = ∂h/∂p and the covariance R̃ of the innovation e, a
    force without a prior is p̂ = (Dᵀ R̃⁻¹ D)⁻¹ Dᵀ R̃⁻¹ e. What is left of e corrects z.
    """

    name = "egdf"


@dataclass(frozen=True, eq=False, kw_only=True)
class Unscented(NonlinearMethod):
    """The points lie alpha √(n + kappa) standard deviations from the mean of n variables.

    Parameters
    ----------
    alpha
        The spread of the points, from 0.0001 to 10. By default 1, or less in a large model of
        `UnscentedJointInputState`; 0.01 where a force without a prior lets the displacements drift.
    beta
        The centre point's extra weight in covariances. By default 2, or 0 with that drift.
    kappa
        Is added to n in the spread.
    """

    alpha: float | None = None
    beta: float | None = None
    kappa: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        convert(self, number, "alpha", "beta", "kappa")
        if self.alpha is not None and not 1e-4 <= self.alpha <= 10:
            raise InputError(f"alpha must lie between 0.0001 and 10, not at {self.alpha}")
        if not (0 <= (self.beta or 0) < math.inf and math.isfinite(self.kappa)):
            raise InputError("beta must be zero or more, and kappa finite")

    def usual_alpha(self, variables: int) -> float:
        # 1, unless that puts the points of a large model beyond four standard deviations.
        return min(1.0, 4 / math.sqrt(variables + self.kappa))

    def weights(self, variables: int, drifts: bool) -> tuple[float, float]:
        """The points' spread, and the share of the mean's shift that each bend takes.

        The share folds the centre point's weight into the others: see `kernels.nonlinear`. If
        the displacement `drifts`, its curvature is a lasting error and not the white noise that
        the points make of it, which would feed the drift. So by default only its mean counts.

        Parameters
        ----------
        variables
            How many the filter carries.
        drifts
            Whether the displacement drifts.

        Returns
        -------
        tuple
            The spread, in standard deviations, and the share.
        """
        if variables + self.kappa <= 0:
            raise InputError(f"kappa must exceed −{variables}, minus the number of variables")
        alpha, beta = (0.01, 0.0) if drifts else (self.usual_alpha(variables), 2.0)
        alpha, beta = self.alpha or alpha, beta if self.beta is None else self.beta
        spread = alpha * math.sqrt(variables + self.kappa)
        square = alpha**2 * self.kappa + variables * beta
        if square < 0:
            raise InputError("with this kappa a covariance could go negative: raise it, or beta")
        return spread, (math.sqrt(square) - spread) / variables


@dataclass(frozen=True, eq=False, kw_only=True)
class UnscentedJointInputState(Unscented):
    """An unscented filter whose sigma points carry the forces, with the states and the parameters.

    The points lie alpha √(n + kappa) standard deviations from the mean of these n variables, so
    the correlation of the forces with the rest is kept. If every force is known, this is the
    plain unscented Kalman filter.
    """

    name = "unscented-jis"


@dataclass(frozen=True, eq=False, kw_only=True)
class DualUnscented(Unscented):
    """A Kalman filter for the forces feeds an unscented one for the rest (Azam et al. 2015).

    Each force is a random walk, p[k+1] = p[k] + w[k]. At each sample the first filter corrects
    the forces, and the second takes them as known to correct the states and the parameters.
    A `White` prior, p[k+1] = w[k], stops the drift of a force that only accelerometers feel.

    Parameters
    ----------
    walk_std
        The standard deviation of w, in N: one value, or a dict by the forces' names. By default
        each force's own `RandomWalk` or `White` prior gives it.
    """

    name = "dkf-ukf"
    walk_std: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        convert(self, one_or_by_key, "walk_std")

    def usual_alpha(self, variables: int) -> float:
        return 1.0

    def require_smoother(self) -> None:
        """Raise InputError, since later samples cannot correct this filter's forces."""
        raise InputError(
            "dkf-ukf keeps its forces apart from the state, so later samples cannot correct them: "
            "use unscented-jis or egdf for a delay or for smoothing"
        )

    def prior_of(self, force: Force) -> RandomWalk | White:
        walk = (
            self.walk_std.get(force.name) if isinstance(self.walk_std, Mapping) else self.walk_std
        )
        prior = super().prior_of(force) if walk is None else RandomWalk(walk)
        if not isinstance(prior, RandomWalk | White):
            raise InputError(
                f"dkf-ukf takes force {force.name} as a random walk: give the estimator a "
                "walk_std, the standard deviation of the force's change in a sample, "
                "or give the force a white prior"
            )
        return prior
