"""The scatter between realisations that narrow peaks of an error's spectrum must cause.

A peak narrower than one cycle a record is one random amplitude for the whole record, so its power
is exponential, or worse at 0 Hz. A small campaign then often has no large value at all, and finds a
low mean together with a low scatter, which Student's test would take for a fault.
"""

import numpy as np

from backforce.analysis.steady_errors import ErrorAnalysis
from backforce.arrays import Array, ComplexArray
from backforce.models.quadrature import nodes_and_weights, refined_near_poles
from backforce.models.spectra import Spectrum, cosine_sums
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.realisations import Statistics

# A peak is what one cycle a record holds beyond twice the mean of this many around it.
_AROUND = 9
_ON_THE_CIRCLE = 1e-11


def scatter_of_peaks(
    analysis: ErrorAnalysis, poles: ComplexArray, welch: Welch, weights: Array, stretches: int
) -> Statistics:
    """Each statistic's standard deviation in a realisation of that many independent stretches, if
    all the narrow peaks rose and fell together. `poles` are the structure's and the filter's."""
    rate, cycle = welch.sample_rate, welch.sample_rate * stretches / welch.samples
    spectra = [source.signal for source in analysis.sources if isinstance(source.signal, Spectrum)]
    decaying = poles[np.abs(poles) < 1 - _ON_THE_CIRCLE]
    own = [np.linspace(0, rate / 2, 9), *(each.panels(rate / 2) for each in spectra)]
    edges = refined_near_poles(np.unique(np.concatenate(own)), decaying, rate)
    covariance: Array = np.zeros((welch.segment, len(analysis.quantities)))
    if np.diff(edges).min() < _AROUND * cycle:
        hertz, widths = nodes_and_weights(edges)
        densities = analysis.psd(hertz) * analysis.differencing_gain(hertz)
        powers = np.where(np.isfinite(densities), densities, 0.0) * widths[:, None]
        powers *= np.column_stack([_peak_shares(hertz, widths, each, cycle) for each in powers.T])
        powers[hertz < cycle / 2] *= np.sqrt(2)
        if (peaks := powers.any(axis=1)).any():
            covariance = cosine_sums(hertz[peaks] / rate, powers[peaks], welch.segment)
    covariance /= np.sqrt(stretches)
    return Statistics.of(welch, weights, covariance[0], covariance[0], welch.expected(covariance))


def _peak_shares(hertz: Array, widths: Array, powers: Array, cycle: float) -> Array:
    ends, total = np.cumsum(np.append(0, widths)), np.cumsum(np.append(0, powers))
    near, around = (
        np.interp(hertz + reach, ends, total) - np.interp(hertz - reach, ends, total)
        for reach in (cycle / 2, _AROUND * cycle / 2)
    )
    excess = (_AROUND * near - 2 * around) / (_AROUND - 2)
    # The running sum has lost the digits of whatever is far fainter than the total.
    return np.where(excess > 1e-13 * total[-1], excess, 0.0) / np.where(near > 0, near, 1.0)
