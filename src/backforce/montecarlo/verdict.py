"""Does a campaign agree with the analysis? One test over all frequencies and quantities.

Three families are compared with their expectations: each quantity's mean square, its PSD bin by
bin, and its PSD summed over bands of 4, 16, 64 … bins. Each family gets a third of the level,
shared equally among its comparisons, so a right analysis fails with at most that probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from backforce.arrays import Array, Mask
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.fault_text import fault_text
from backforce.montecarlo.realisations import Statistics
from backforce.montecarlo.totals import Totals

# The analysis is exact to about 1e-9; a nearly deterministic error has less scatter than that.
_LEAST_RELATIVE_ERROR = 1e-7
# A fault counts as noticed if 19 campaigns of 20 would fail: this many standard errors further.
_POWER = 1.645
_WEAK = 0.25
_MOST_NAMED = 4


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
        For each quantity, the least fault that would be noticed: the relative excess of its mean
        square that fails 19 campaigns of 20. An error that drifts is differenced first. It is
        infinite for an error that is not tested, and NaN for one that is zero to rounding.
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


def judge(welch: Welch, totals: Totals, peaks: Statistics, level: float) -> Verdict:
    """`peaks` is the least scatter that one realisation has: see `scatter_of_peaks`."""
    expected, mean = totals.expected, totals.mean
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
    worst, tests, comparisons = [], {}, 0
    for name, (field, least, bands) in families.items():
        wanted, found = getattr(expected, field), getattr(mean, field)
        tested: Mask = np.isfinite(wanted)
        error, count = getattr(totals.standard_error, field), getattr(totals.counts, field)
        of_peaks = np.nan_to_num(getattr(peaks, field) / (np.maximum(wanted, 0.0) + least))
        relative = np.hypot(error, least) / (found + least)
        test = _GammaTest(np.maximum(relative, np.minimum(of_peaks, 2**0.5) / count**0.5), count)
        shares = len(families) * max(1, int(tested.sum()))
        tests[field] = test, level / shares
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
    test, share = tests["mean_square"]
    resolution = np.where(mean.mean_square > least_variance, test.limits(share, _POWER)[1], np.nan)
    resolution = np.where(np.isfinite(expected.mean_square), resolution - 1, np.inf)[0]
    test, share = tests["psd"]
    p_value = min(1.0, chosen.p_value)
    return Verdict(level, p_value, comparisons, chosen, test.limits(share), resolution)


def weakness(names: Sequence[str], resolution: Array) -> str | None:
    """What to tell of the quantities whose pass shows little, the weakest first."""
    weak = [i for i in np.argsort(-resolution, kind="stable") if _WEAK < resolution[i] < np.inf]
    if not weak:
        return None
    faults = [f"{fault_text(resolution[i])} for {names[i]}" for i in weak[:_MOST_NAMED]]
    if len(weak) > _MOST_NAMED:
        faults.append(f"over {fault_text(_WEAK)} for {len(weak) - _MOST_NAMED} more")
    return (
        "this pass is weak: the least excess of an error's variance that it would have noticed is "
        f"{', '.join(faults)}. Raise verify.realisations or verify.duration"
    )


class _GammaTest:
    """Student's test for a mean of powers, which are skewed.

    Powers are close to gamma variables. Their mean is then independent of their relative scatter,
    its cube root is nearly normal (Wilson and Hilferty), and the scatter is known with fewer
    degrees of freedom than for normal data. A plain t-test would fail short campaigns too often.
    """

    def __init__(self, relative: Array, count: Array) -> None:
        """`relative` is the standard error over the mean of `count` values."""
        self._relative = np.maximum(relative, _LEAST_RELATIVE_ERROR)
        self._freedom = (count - 1) / (1 + np.minimum(count * self._relative**2, 2.0))
        self._centre = 1 - self._relative**2 / 9

    def scores(self, ratios: Array) -> Array:
        return 3 * (np.cbrt(ratios) - self._centre) / self._relative

    def p_values(self, ratios: Array) -> Array:
        return 2 * stdtr(self._freedom, -np.abs(self.scores(ratios)))

    def limits(self, level: float, beyond: float = 0.0) -> Array:
        reach = (beyond - stdtrit(self._freedom, level / 2)) * self._relative / 3
        return np.array([np.maximum(self._centre - reach, 0.0), self._centre + reach]) ** 3
