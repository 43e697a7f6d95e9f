"""Leave one sensor out: predict it from the others, where no measured force can judge them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import require_kind, whole
from backforce.errors import BackforceError, InputError
from backforce.estimators.methods import JointInputState, Method, require_method
from backforce.models.components import Target
from backforce.models.problem import Problem, require_linear_problem
from backforce.parallel.pool import Pool, SerialPool, require_pool
from backforce.records.conditioning import BandFilter, band_filter
from backforce.records.estimator import Estimator, checked_data
from backforce.records.filtered_bands import filtered_estimates
from backforce.records.scores import SIGMAS, ScoreAccumulator

EXCERPT = 300


@dataclass(frozen=True, eq=False)
class LeftOut:
    """One sensor against its prediction, whose std includes the sensor's own noise.

    Attributes
    ----------
    sensor
        Its name.
    nrmse
        The normalised RMS error of the prediction.
    coverage
        The shares of samples that lie within the bands of one, two and three standard deviations.
    excerpt
        [sample, (measured, predicted, std)] around the largest reading, in the sensor's unit.
    excerpt_start
        The sample at which that starts.
    obstacle
        Why the others cannot do without this sensor, if so; the figures are then NaN.
    """

    sensor: str
    nrmse: float
    coverage: Array
    excerpt: Array
    excerpt_start: int = 0
    obstacle: str = ""


@dataclass(frozen=True, eq=False)
class _Fold:
    problem: Problem
    method: Method | None
    data: Array
    skip: int
    smooth: bool
    band: BandFilter | None

    def __call__(self, index: int) -> LeftOut:
        sensors = list(self.problem.sensors)
        sensor = sensors.pop(index)
        # No force can have this name, since none is empty.
        rest = replace(
            self.problem, sensors=sensors, targets=[Target("", sensor.measures, sensor.at)]
        )
        excerpt = np.full((EXCERPT, 3), np.nan)
        try:
            estimator = Estimator(rest, self.method, states=False)
            others = np.delete(self.data, index, axis=1)
            if self.band:
                parts = filtered_estimates(estimator, others, self.band, smooth=self.smooth)
            else:
                parts = estimator.stream(others, smooth=self.smooth)
            rows = np.concatenate([np.c_[part.values[:, -1], part.std[:, -1]] for part in parts])
        except BackforceError as error:
            reason = "it is the only sensor" if not sensors else " ".join(str(error).split())
            return LeftOut(sensor.name, np.nan, np.full(len(SIGMAS), np.nan), excerpt, 0, reason)
        rate, measured = rest.sample_rate, self.data[:, [index]]
        noise = sensor.filter_std(rate)
        if self.band:
            measured = band_filter(measured, rate, self.band)[:]
            gain = self.band.response(np.linspace(0, rate / 2, 4096), rate)
            noise *= np.sqrt(np.mean(np.abs(gain) ** 2))
        rows[:, 1] = np.hypot(rows[:, 1], noise)
        rows = np.c_[measured, rows][self.skip :]
        scorer = ScoreAccumulator(1)
        scorer.add(rows[:, 1:2], rows[:, 2:], rows[:, :1])
        start = max(int(np.nan_to_num(np.abs(rows[:, 0])).argmax()) - EXCERPT // 3, 0)
        shown = rows[start : start + EXCERPT]
        excerpt[: len(shown)] = shown
        scores = scorer.scores
        nrmse = float(scores.nrmse[0])
        return LeftOut(sensor.name, nrmse, scores.coverage[0], excerpt, self.skip + start)


def cross_validate(
    problem: Problem,
    data: ArrayLike,
    method: Method | None = None,
    *,
    skip: int = 0,
    smooth: bool = False,
    band: BandFilter | None = None,
    pool: Pool | None = None,
) -> list[LeftOut]:
    """Predict each sensor from the others, and score that after the first `skip` samples.

    Parameters
    ----------
    problem
        The structure, its loads and its sensors.
    data
        The record as (sample, channel) in SI units, in the order of `problem.data`; NaN is a gap.
    method
        By default `JointInputState()`. A built estimator will not do, since each sensor left out
        needs a filter of its own.
    skip
        How many samples the filter may take to settle.
    smooth
        Whether each prediction uses all of the record.
    band
        A filter for both the measurement and the prediction.
    pool
        The ranks that share the sensors; by default this process does them all.

    Returns
    -------
    list of LeftOut
        One for each sensor.
    """
    # A fold takes any refusal for an obstacle in the layout, so these must come first.
    require_linear_problem(problem)
    require_method(method or JointInputState())
    require_kind("the band", band, BandFilter | None)
    require_pool(pool)
    if band:
        band.sections(problem.sample_rate)
    rows, skip = checked_data(problem, data), whole("skip", skip)
    if not len(rows):
        raise InputError("the data hold no sample")
    fold = _Fold(problem, method, rows, min(skip, len(rows) - 1), smooth, band)
    return list((pool or SerialPool()).map(fold, range(len(problem.sensors))))
