"""The errors of one estimator over an ensemble of structures that might be the true one."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from backforce.analysis.error_analysis import Band, ErrorAnalysis, analyse
from backforce.arrays import Array
from backforce.checks import frequency_list, pair, require_kind, whole
from backforce.errors import InputError
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.parallel.campaign import collected
from backforce.parallel.monitor import Watch
from backforce.parallel.pool import Pool, require_pool

PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Arrays end in an axis of the forces and targets; variances are within the band, if any.

    `variance` is (member, quantity). `variance_by_kind` is the mean variance when only one of
    `kinds` is uncertain, and `nominal_variance` the variance when none is. `shares` are the kinds'
    parts in the mean distance from that; NaN if none moves it.
    """

    kinds: list[str]
    nominal_variance: Array
    variance: Array
    variance_by_kind: Array
    shares: Array
    psd_percentiles: Array
    resumed_members: int

    @property
    def variance_percentiles(self) -> Array:
        return _percentiles(self.variance)


def analyse_ensemble(
    problem: Problem,
    estimator: LinearEstimator,
    scatter: Scatter,
    frequencies: ArrayLike,
    *,
    members: int = 200,
    seed: int = 0,
    band: Band | None = None,
    pool: Pool | None = None,
    watch: Watch | None = None,
) -> Ensemble:
    """An estimator's errors over random structures, and their PSDs at frequencies in hertz.

    The members scatter about the problem's truth, or else about its structure.
    """
    require_kind("the problem", problem, Problem)
    require_kind("the scatter", scatter, Scatter)
    require_pool(pool)
    members = whole("members", members, 1)
    band = None if band is None else pair("the band", band)
    hertz, quantities = frequency_list(frequencies), problem.physical_count
    if not quantities:
        raise InputError("there is nothing to analyse: add an unknown force or a target")
    work = _Members(problem, estimator, scatter, hertz, seed, band)
    campaign = collected(work, members, pool=pool, watch=watch)
    rows = campaign.values.reshape(members, -1, quantities)
    variance, by_kind, psd = np.split(rows, [1, 1 + len(scatter.kinds)], axis=1)
    nominal = work.variance(analyse(problem, estimator))
    return Ensemble(
        scatter.kinds,
        nominal,
        variance[:, 0],
        by_kind.mean(axis=0),
        _shares(by_kind, nominal),
        _percentiles(psd),
        campaign.resumed,
    )


def _shares(by_kind: Array, nominal: Array) -> Array:
    """Distances, since a scatter that moves the variance both ways would cancel from its mean."""
    with np.errstate(invalid="ignore"):
        moved = np.abs(by_kind - nominal).mean(axis=0)
        moved = np.where(moved <= 1e-9 * nominal, 0.0, moved)
        return moved / moved.sum(axis=0)


def _percentiles(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.percentile(values, PERCENTILES, axis=0)


@dataclass(frozen=True, eq=False)
class _Members:
    problem: Problem
    estimator: LinearEstimator
    scatter: Scatter
    frequencies: Array
    seed: int
    band: Band | None

    def __call__(self, start: int, stop: int) -> Array:
        return np.array([self._row(member) for member in range(start, stop)])

    def variance(self, errors: ErrorAnalysis) -> Array:
        return errors.band_variance(self.band) if self.band else errors.error_variance

    def _row(self, member: int) -> Array:
        errors, kinds = self._errors(self.scatter, member), self.scatter.kinds
        alone = (
            [errors]
            if len(kinds) == 1
            else [self._errors(self.scatter.only(k), member) for k in kinds]
        )
        return np.vstack(
            [*map(self.variance, [errors, *alone]), errors.psd(self.frequencies)]
        ).ravel()

    def _errors(self, scatter: Scatter, member: int) -> ErrorAnalysis:
        truth = scatter.draw(self.problem.truth or self.problem.structure, self.seed, member)
        return analyse(replace(self.problem, truth=truth), self.estimator)
