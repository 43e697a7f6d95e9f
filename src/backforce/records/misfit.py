"""What a stretch of record shows of the real levels, and of the size of the model's error."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates
from backforce.models.base_problem import forces_in_order
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.records.estimator import Estimator
from backforce.records.excerpt import without_gaps
from backforce.records.innovation_model import InnovationModel
from backforce.records.levels import Fit, FrequencyBands, fit_levels
from backforce.records.propagation import ScatteredModels, force_powers

# In the natural logarithm of the likelihood: less than this decides nothing.
_DECISIVE = 4.0


@dataclass(frozen=True, eq=False)
class Misfit:
    """`levels` multiply the assumed variances, band by band. `scale` multiplies the scatter; it is
    None where the sensors would not notice a model error of that size."""

    bands: FrequencyBands
    levels: Mapping[tuple[str, str], Array]
    scale: float | None

    def level(self, source: tuple[str, str], cycles: Array) -> Array:
        by_band = self.levels.get(source)
        return np.ones(len(cycles)) if by_band is None else by_band[self.bands.of(cycles)]


def _evident(
    bands: FrequencyBands, spectra: ComplexArray, sources: ComplexArray, fit: Fit
) -> Array:
    """The fitted levels, less what the record does not support: a level that it cannot tell from
    the stated one is that, and one for a band where the source is unseen is its usual one."""
    levels, fixed = fit.levels.copy(), np.zeros(len(sources), bool)
    inverse, least = np.linalg.inv(fit.covariance), fit.cost - fit.price
    for i, source in enumerate(sources):
        stated = np.where(np.arange(len(sources))[:, None] == i, 1.0, levels)
        if fit_levels(bands, spectra, sources, fixed, start=stated).cost < least + _DECISIVE:
            levels = stated
            continue
        seen = bands.counts * np.trace(source, axis1=1, axis2=2).real
        usual = seen @ levels[i] / seen.sum()
        share = usual * inverse @ source
        information = bands.counts * np.einsum("bij,bji->b", share, share).real
        levels[i] = (information * levels[i] + _DECISIVE * usual) / (information + _DECISIVE)
    return levels


def fit_misfit(
    problem: Problem, method: Method, data: Array, scatter: Scatter, draws: range, seed: int
) -> Misfit:
    """Fit the innovations' spectra by the assumed sources and a multiple of the scatter."""
    model = InnovationModel.of(problem, method, data)
    data, bands, steady = without_gaps(model, data), model.bands, model.steady
    lines = model.lines(data)
    ensemble = ScatteredModels.of(model.problem, steady, scatter, draws, seed, len(data))
    estimates = Estimates.joined(Estimator(model.problem, steady).stream(data - data.mean(axis=0)))
    histories = forces_in_order(problem, estimates.values, data - data.mean(axis=0))
    forces = force_powers([histories], len(data), ensemble.cycles, len(problem.forces))

    def fitted(start: Fit) -> tuple[ComplexArray, Fit]:
        shown = Misfit(bands, dict(zip(model.names, start.levels, strict=False)), None)
        ambient = [shown.level(("ambient", g.name), ensemble.cycles) for g in problem.ambient]
        power = ensemble.mean_power(
            lambda hertz: steady.innovations.response(hertz).__matmul__,
            data.shape[1],
            forces,
            np.reshape(ambient, (-1, len(ensemble.cycles))),
            cross=True,
        )
        effect = bands.mean(
            ensemble.cycles, ensemble.weights, power / ensemble.weights[:, None, None]
        )
        return np.concatenate([model.sources, effect[None]]), model.fit(lines, effect)

    plain = model.fit(lines)
    sources, fit = fitted(plain)
    spectra, fixed = bands.spectra(lines), np.zeros(len(sources), bool)
    if fit.cost >= plain.cost:
        levels = np.vstack([plain.levels, np.ones(len(bands.counts))])
        stated = fit_levels(bands, spectra, sources, fixed, start=levels)
        scale = 0.0 if stated.cost > plain.cost - plain.price + _DECISIVE else None
        levels = _evident(bands, spectra, model.sources, plain)
    else:
        if problem.ambient:  # Their level was first fitted to take the blame for the model.
            sources, fit = fitted(fit)
        levels = _evident(bands, spectra, sources, fit)
        # The likelihood weighs a quiet band like a loud one, and a real model is at its worst in
        # the quiet ones. The error is made in the loud ones, so the scale matches the power, with
        # each band weighed by the amplitude that the scatter would give it.
        powers = np.trace(sources, axis1=2, axis2=3).real * bands.counts
        excess = np.trace(spectra, axis1=1, axis2=2).real * bands.counts
        excess -= (levels * powers)[:-1].sum(axis=0)
        weights = np.sqrt(powers[-1] / bands.counts)
        scale = float(np.sqrt(max(weights @ excess, 0) / (weights @ powers[-1])))
    return Misfit(bands, dict(zip(model.names, levels, strict=False)), scale)
