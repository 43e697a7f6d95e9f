"""A linear estimator at steady state: the one type that all analysis and simulation takes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from backforce.arrays import Array
from backforce.display import Displayed, Overview
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.gains import Gains
from backforce.models.problem import Channel
from backforce.models.systems import LinearSystem

Rule = Literal["fixed", "optimal", "published"]


@dataclass(frozen=True, eq=False, repr=False)
class LinearEstimator(Displayed):
    """A linear filter at steady state, from `build_estimator`.

    Attributes
    ----------
    system
        Takes a problem's data to its quantities, looking `system.delay` samples ahead. Its first
        states are the prediction x̂[k|k−1] of the structure's.
    innovations
        Shares those states, and gives the part of the data that was not foreseen, as unit white
        noise if the filter's assumptions hold.
    design
        The model that the filter believes.
    gains
        Its gains, and in `gains.P` what it believes of its states' errors.
    channels
        The data and then the quantities that it was built for, if they are known.
    rule
        The `Method.rule` by which `estimate` runs it.
    """

    system: LinearSystem
    innovations: LinearSystem
    design: DesignModel
    gains: Gains
    # The believed covariance of the errors is Σ F M Fᵀ over these (F, M).
    _believed: tuple[tuple[Array, Array], ...]
    channels: tuple[Channel, ...] | None = None
    rule: Rule = "fixed"
    # The design before measurements were shifted in time, which the time-varying filter runs on.
    _unshifted: DesignModel | None = None

    @cached_property
    def covariance(self) -> Array:
        """What the filter believes of its estimates' errors, in the products of their units.

        It means nothing for a quantity that drifts.
        """
        return sum((F @ M @ F.T for F, M in self._believed), np.zeros(()))

    @cached_property
    def variances(self) -> Array:
        """The diagonal of `covariance`, at far less cost for many quantities."""
        return np.sum([np.einsum("ij,ij->i", F @ M, F) for F, M in self._believed], axis=0)

    def _overview(self) -> Overview:
        system, data = self.system, self.system.D.shape[2]
        caption = (
            f"Steady filter with {self.rule} gains: {len(system.A)} states, {data} data channels "
            f"at {system.sample_rate:g} Hz, delay {system.delay}"
        )
        stds = np.sqrt(np.abs(self.variances))
        named = zip((self.channels or ())[data:], stds, strict=False)
        rows = [(q.name, q.unit, float(std)) for q, std in named if q.kind != "state"]
        return Overview(caption, ["quantity", "unit", "believed RMS error, unless it drifts"], rows)


def steady_estimator(model: DesignModel, gains: Gains, delay: int = 0) -> LinearEstimator:
    """The filter of these gains; with a delay, the optimal filter's fixed-lag smoother."""
    used = len(model.Um) - 1

    def taps(matrices: Array, start: int = 0) -> Array:
        return np.pad(matrices, ((start, delay - used - start), (0, 0), (0, 0)))

    closed, K = model.A - gains.L @ model.G, model.Ux + gains.L @ model.Um
    H, on_noise = gains.estimate_error(model)
    D = taps(model.Uq + gains.Z @ model.Um)
    seen, read = gains.V @ model.G, gains.V @ model.Um
    driving, unit = gains.state_noise(model), np.eye(on_noise.shape[1])

    # Later innovations are white, so each corrects the estimate by its covariance with the error.
    with_state = H @ gains.P @ closed.T + on_noise @ driving.T
    corrections = []
    for _ in range(delay - used):
        corrections.append(with_state @ seen.T)
        with_state = with_state @ closed.T
    # The predictions that those innovations use are unrolled, last first, into H and the taps.
    # The covariance is a sum over each sample's noise, since a difference could lose every digit.
    believed: list[tuple[Array, Array]] = []
    on_prediction = np.zeros_like(H)
    for lag, correction in reversed(list(enumerate(corrections, 1))):
        D[lag : lag + used + 1] += correction @ read
        believed.append((on_prediction @ driving - correction @ gains.V @ model.N, unit))
        on_prediction = on_prediction @ closed - correction @ seen
        D[lag - 1 : lag + used] += on_prediction @ K
    H = H + on_prediction @ closed
    believed += [(H, gains.P), (on_noise + on_prediction @ driving, unit)]

    rate = model.sample_rate
    system = LinearSystem(closed, taps(K), H, D, rate)
    return LinearEstimator(
        system, LinearSystem(closed, K, -seen, read, rate), model, gains, tuple(believed)
    )
