"""A linear estimator at steady state: the one type that all analysis and simulation takes."""

from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.gains import Gains
from backforce.models.problem import Channel
from backforce.models.systems import LinearSystem


@dataclass(frozen=True, eq=False)
class LinearEstimator:
    """`system` takes a problem's data to its quantities, looking `system.delay` samples ahead.

    Its first states are the prediction x̂[k|k−1] of the structure's. `innovations` shares its
    states and gives the part of the data that was not foreseen, as unit white noise if the
    filter's assumptions hold. `covariance` is what the filter believes of its estimates' errors,
    and `gains.P` of its states'; neither means anything for a quantity that drifts.
    """

    system: LinearSystem
    innovations: LinearSystem
    covariance: Array
    design: DesignModel
    gains: Gains
    # The data and then the quantities that it was built for, where a user may mix problems up.
    channels: tuple[Channel, ...] | None = None


def steady_estimator(model: DesignModel, gains: Gains, delay: int = 0) -> LinearEstimator:
    """The filter of these gains; with a delay, the optimal filter's fixed-lag smoother."""
    used = len(model.Um) - 1

    def taps(matrices: Array, start: int = 0) -> Array:
        return np.pad(matrices, ((start, delay - used - start), (0, 0), (0, 0)))

    closed, K = model.A - gains.L @ model.G, model.Ux + gains.L @ model.Um
    H, on_noise = gains.estimate_error(model)
    D = taps(model.Uq + gains.Z @ model.Um)
    seen, read = gains.V @ model.G, gains.V @ model.Um
    covariance = gains.covariance(model)

    # Later innovations are white, so each corrects the estimate by its covariance with the error.
    with_state = H @ gains.P @ closed.T + on_noise @ gains.state_noise(model).T
    corrections = []
    for _ in range(delay - used):
        corrections.append(with_state @ seen.T)
        covariance = covariance - corrections[-1] @ corrections[-1].T
        with_state = with_state @ closed.T
    # The predictions that those innovations use are unrolled, last first, into H and the taps.
    on_prediction = np.zeros_like(H)
    for lag, correction in reversed(list(enumerate(corrections, 1))):
        D[lag : lag + used + 1] += correction @ read
        on_prediction = on_prediction @ closed - correction @ seen
        D[lag - 1 : lag + used] += on_prediction @ K
    H = H + on_prediction @ closed

    rate = model.sample_rate
    system = LinearSystem(closed, taps(K), H, D, rate)
    return LinearEstimator(
        system, LinearSystem(closed, K, -seen, read, rate), covariance, model, gains
    )
