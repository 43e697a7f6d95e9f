"""Does a campaign agree with the analysis? One test over all frequencies and quantities.

Three families are compared with their expectations: each quantity's mean square, its PSD bin by
bin, and its PSD summed over bands of 4, 16, 64 … bins. Each family gets a third of the level,
shared equally among its comparisons, so a right analysis fails with at most that probability.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from backforce.arrays import Array, Mask
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.realisations import Statistics

# The analysis is exact to about 1e-9; a nearly deterministic error has less scatter than that.
_LEAST_RELATIVE_ERROR = 1e-7


@dataclass(frozen=True)
class Comparison:
    """One sampled statistic against its expectation.

    Attributes
    ----------
    quantity
        The index of the force or target.
    statistic
        "mean square", "PSD bin" or "PSD band".
    band
        The frequencies between which it is taken, in Hz.
    ratio
        Sampled over expected.
    p_value
        Its p-value, corrected for the number of comparisons.
    """

    quantity: int
    statistic: str
    band: tuple[float, float]
    ratio: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether the sampled errors agree with the analysis.

    Attributes
    ----------
    level
        The greatest probability with which a right analysis fails.
    p_value
        That of the worst comparison, corrected for how many there are.
    comparisons
        How many there are.
    worst
        The comparison with the least p-value.
    psd_limits
        A PSD bin passes while sampled over expected stays between these: (2, bin, quantity).
    variance_resolution
        The least relative difference in each mean square that would fail.
    """

    level: float
    p_value: float
    comparisons: int
    worst: Comparison
    psd_limits: Array
    variance_resolution: Array

    @property
    def passed(self) -> bool:
        """Whether the p-value is at least the level."""
        return self.p_value >= self.level


def judge(
    welch: Welch,
    expected: Statistics,
    mean: Statistics,
    standard_error: Statistics,
    realisations: int,
    level: float,
) -> Verdict:
    hertz, nyquist = welch.frequencies, welch.sample_rate / 2
    # What rounding alone leaves: of the true signal in the simulation, of the variance in a PSD.
    least_variance = 1e-20 * np.nan_to_num(mean.signal) + np.finfo(float).tiny ** 0.5
    least_psd = (least_variance * welch.segment + 1e-13 * expected.mean_square) / nyquist
    least_psd = np.broadcast_to(least_psd, expected.psd.shape)
    families = {
        "mean square": ("mean_square", least_variance, [(0.0, nyquist)]),
        "PSD bin": ("psd", least_psd, list(zip(hertz, hertz, strict=True))),
        "PSD band": (
            "bands",
            welch.band_sums(least_psd),
            [(hertz[start], hertz[stop - 1]) for start, stop in welch.bands],
        ),
    }
    worst, limits, comparisons = [], {}, 0
    for name, (field, least, bands) in families.items():
        wanted, found = getattr(expected, field), getattr(mean, field)
        tested: Mask = np.isfinite(wanted)
        test = _GammaTest(found, getattr(standard_error, field), least, realisations)
        shares = len(families) * max(1, int(tested.sum()))
        limits[name] = test.limits(level / shares)
        comparisons += int(tested.sum())
        if tested.any():
            ratios = (found + least) / (np.maximum(wanted, 0.0) + least)
            p_values = np.where(tested, np.nan_to_num(test.p_values(ratios)) * shares, np.inf)
            tied = p_values == p_values.min()
            size = np.where(tied, np.nan_to_num(np.abs(test.scores(ratios)), nan=np.inf), -1.0)
            item, quantity = np.unravel_index(np.argmax(size), size.shape)
            band = (float(bands[item][0]), float(bands[item][1]))
            ratio, p_value = float(ratios[item, quantity]), float(p_values[item, quantity])
            worst.append(
                (p_value, -size.max(), Comparison(int(quantity), name, band, ratio, p_value))
            )
    *_, chosen = min(worst, key=lambda entry: entry[:2])
    resolution = limits["mean square"][1, 0] - 1
    return Verdict(
        level, min(1.0, chosen.p_value), comparisons, chosen, limits["PSD bin"], resolution
    )


class _GammaTest:
    """Student's test for a mean of powers, which are skewed.

    Powers are close to gamma variables. Their mean is then independent of their relative scatter,
    its cube root is nearly normal (Wilson and Hilferty), and the scatter is known with fewer
    degrees of freedom than for normal data. A plain t-test would fail short campaigns too often.
    """

    def __init__(self, mean: Array, standard_error: Array, least: Array, count: int) -> None:
        relative = np.hypot(standard_error, least) / (mean + least)
        self._relative = np.maximum(relative, _LEAST_RELATIVE_ERROR)
        self._freedom = (count - 1) / (1 + np.minimum(count * self._relative**2, 2.0))
        self._centre = 1 - self._relative**2 / 9

    def scores(self, ratios: Array) -> Array:
        return 3 * (np.cbrt(ratios) - self._centre) / self._relative

    def p_values(self, ratios: Array) -> Array:
        return 2 * stdtr(self._freedom, -np.abs(self.scores(ratios)))

    def limits(self, level: float) -> Array:
        reach = -stdtrit(self._freedom, level / 2) * self._relative / 3
        return np.array([np.maximum(self._centre - reach, 0.0), self._centre + reach]) ** 3
