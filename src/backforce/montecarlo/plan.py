"""A campaign ready to run: its work, and how the sums over its realisations are judged."""

import numpy as np

from backforce.analysis.error_system import OSCILLATING
from backforce.analysis.steady_errors import Band, steady_errors
from backforce.arrays import Array
from backforce.errors import InputError
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem
from backforce.models.scatter import Scatter
from backforce.montecarlo.expected_welch import Welch
from backforce.montecarlo.members import Members
from backforce.montecarlo.narrow_peaks import scatter_of_peaks
from backforce.montecarlo.preparation import (
    band_weights,
    expectation,
    realisations_of,
    restoring_gain,
)
from backforce.montecarlo.realisations import Realisations
from backforce.montecarlo.totals import Totals, totals
from backforce.montecarlo.verdict import Verdict, judge


class Plan:
    """`rows(start, stop)` gives the realisations' rows. Over a scatter, `analysis` and `work` are
    those of its first member. The arguments are those of `verify`."""

    def __init__(
        self,
        problem: Problem,
        estimator: LinearEstimator,
        welch: Welch,
        seed: int = 0,
        band: Band | None = None,
        settling: float | None = None,
        simulated: Problem | None = None,
        scatter: Scatter | None = None,
    ) -> None:
        problems = problem, simulated or problem
        analysed, first = (scatter.member(p, seed, 0) if scatter else p for p in problems)
        self.analysis = analysis = steady_errors(analysed, estimator)
        orders = analysis.drift_orders
        if (orders == OSCILLATING).all():
            raise InputError(
                "every error oscillates ever wider: give the undamped modes some damping"
            )
        self.restoring = restoring_gain(analysis, welch)
        weights = band_weights(analysis, welch, band) * np.nan_to_num(self.restoring)
        self.work = realisations_of(first, estimator, analysis, welch, weights, seed, settling)
        self.rows: Realisations | Members = self.work
        if scatter:
            self.rows = Members(
                *problems, estimator, scatter, orders, welch, weights, seed, settling
            )
        self._expected = None if scatter else expectation(analysis, welch, weights)
        poles = np.append(analysed.plant.poles, estimator.system.poles)
        self._peaks = scatter_of_peaks(analysis, poles, welch, weights, self.work.route.stretches)

    def judged(self, sums: Array, realisations: int, level: float) -> tuple[Totals, Verdict]:
        welch, quantities = self.work.route.welch, len(self.analysis.quantities)
        found = totals(sums, realisations, welch, quantities, self._expected)
        return found, judge(welch, found, self._peaks, level)
