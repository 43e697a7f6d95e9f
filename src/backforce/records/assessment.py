"""The scores that the `estimate` command gives, for estimates held in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array, Mask
from backforce.checks import reals, refusal, require_kind, whole
from backforce.display import Displayed, Overview, panels
from backforce.errors import InputError, warn
from backforce.estimators.recursion import Estimates
from backforce.models.base_problem import BaseProblem
from backforce.notation import percent, unit_text
from backforce.records.scores import LAGS, SIGMAS, ScoreAccumulator, Whiteness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCORES = ("rms", "std", "nrmse", "bias", "nrmse_with_mean", "coverage")


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Displayed):
    """How good estimates are, against references and by the filter's own innovations.

    Attributes
    ----------
    names, units
        Of the unknown forces, then the targets. The next six arrays follow their order.
    rms
        The RMS of each estimate about its mean, in its unit.
    std
        The geometric mean of its stated standard deviation, in its unit.
    nrmse
        The RMS of the error over that of the reference, means removed; NaN without a reference.
    bias
        The mean of the estimate less the reference, in its unit.
    nrmse_with_mean
        The RMS of the error over that of the reference, means included.
    coverage
        [quantity, band]: the share of the reference within 1, 2 and 3 standard deviations.
        Honest bands hold 68.3, 95.4 and 99.7 %.
    sensors
        The sensors' names. The next four arrays follow their order.
    innovation_rms
        1 is expected. NaN if the sensor is used up on a force, or has 60 samples or fewer.
    autocorrelation
        [lag from 1 to 30, sensor], of the innovations; 0 is expected.
    wrong_size, coloured
        Whether the innovations fail the test of their size, and that of their whiteness.
    warnings
        What the failed tests mean for the bands.
    """

    names: list[str]
    units: list[str]
    rms: Array
    std: Array
    nrmse: Array
    bias: Array
    nrmse_with_mean: Array
    coverage: Array
    sensors: list[str]
    innovation_rms: Array
    autocorrelation: Array
    wrong_size: Mask
    coloured: Mask
    warnings: list[str]

    def _overview(self) -> Overview:
        tested, failed = ~np.isnan(self.innovation_rms), self.wrong_size | self.coloured
        caption = (
            f"Scores: the innovations of {(tested & ~failed).sum()} of {tested.sum()} tested "
            "sensors are as the filter expects"
            if tested.any()
            else "Scores: no sensor has innovations to test"
        )
        sizes = np.c_[self.rms, self.std, self.bias]
        shares = np.c_[self.nrmse, self.nrmse_with_mean, self.coverage]
        rows = [
            [name, unit_text(self.units[i]), *sizes[i], *map(percent, shares[i])]
            for i, name in enumerate(self.names)
        ]
        header = ["quantity", "unit", "RMS", "std", "bias", "error, mean left out", "with mean"]
        return Overview(caption, [*header, *(f"within {sigma} std" for sigma in SIGMAS)], rows)

    def plot(self) -> "Figure":
        """Draw the autocorrelation of each tested sensor's innovations.

        Returns
        -------
        Figure
            A Matplotlib figure.
        """
        figure, (axes,) = panels(1)
        tested = np.flatnonzero(~np.isnan(self.innovation_rms))
        lines = axes.plot(np.arange(1, LAGS + 1), self.autocorrelation[:, tested], marker=".")
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(xlabel="Lag (samples)", ylabel="Autocorrelation of innovations")
        if lines:
            names = [self.sensors[i] for i in tested]
            for text in figure.legend(lines, names, loc="outside right upper").get_texts():
                text.set_parse_math(False)
        return figure


def reference_columns(given: Any, names: list[str], samples: int) -> Array:
    columns = np.full((samples, len(names)), np.nan)
    if isinstance(given, Mapping):
        for name, history in given.items():
            if name not in names:
                raise InputError(f"{name!r} is no unknown force or target: use {', '.join(names)}")
            values = reals(f"the reference of {name}", history)
            if values.shape != (samples,):
                raise InputError(
                    f"the reference of {name} needs {samples} values, not the shape {values.shape}"
                )
            columns[:, names.index(name)] = values
    elif given is not None:
        values = reals("the references", given)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or len(values) != samples or values.shape[1] < len(names):
            raise InputError(
                f"the references need {samples} rows and a column for each of {', '.join(names)}, "
                f"not the shape {values.shape}; or give some of them by name, in a dict"
            )
        columns[:] = values[:, : len(names)]
    if np.isinf(columns).any():
        raise InputError("a reference is infinite: mark a missing value with NaN")
    return columns


def score(
    problem: BaseProblem,
    estimates: Estimates,
    references: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    skip: int = 0,
) -> Assessment:
    """Compare estimates with references, and test the filter's innovations.

    The innovations' size has a chi-square test, and their whiteness a Box-Pierce test over 30
    lags. A test fails, with a warning, if the departure is beyond chance at 0.1 % and also exceeds
    10 % in RMS or 0.05 in autocorrelation.

    Parameters
    ----------
    problem
        The linear or nonlinear problem that was estimated.
    estimates
        What `estimate` or `track` gave.
    references
        True histories in SI units, where NaN is left out: a dict by name, or [sample, quantity]
        that starts with the unknown forces and the targets, as a simulation's `quantities` do.
    skip
        How many samples to leave out at the start, while the filter settles.

    Returns
    -------
    Assessment
        The errors, the coverage of the bands and the tests.
    """
    if not isinstance(problem, BaseProblem):
        raise refusal("the problem", "a Problem or a NonlinearProblem", problem)
    require_kind("the estimates", estimates, Estimates)
    physical = problem._forces_and_targets()
    names, sensors = [q.name for q in physical], [sensor.name for sensor in problem.sensors]
    count, skip = len(names), whole("skip", skip, 0)
    if estimates.values.shape[1] < count or estimates.innovations.shape[1] != len(sensors):
        raise InputError("these estimates are of another problem: give the one that made them")
    if len(estimates) - skip < 2:
        raise InputError(f"skip = {skip} leaves nothing to score of {len(estimates)} samples")
    columns = reference_columns(references, names, len(estimates))
    accumulator, test = ScoreAccumulator(count), Whiteness(len(sensors))
    accumulator.add(estimates.values[skip:, :count], estimates.std[skip:, :count], columns[skip:])
    test.add(estimates.innovations[skip:])
    scores, warnings = accumulator.scores, test.warnings(sensors)
    for text in warnings:
        warn(text)
    return Assessment(
        names=names,
        units=[q.unit for q in physical],
        **{key: getattr(scores, key) for key in _SCORES},
        sensors=sensors,
        innovation_rms=test.rms,
        **{key: getattr(test, key) for key in ("autocorrelation", "wrong_size", "coloured")},
        warnings=warnings,
    )
