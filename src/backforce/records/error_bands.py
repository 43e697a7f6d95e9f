"""Error bands that allow for a wrong model, by a scatter, the sensors' misfit or a calibration."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.checks import convert, flag, require_kind, whole
from backforce.errors import InputError
from backforce.estimators.methods import Method
from backforce.estimators.recursion import Estimates
from backforce.models.base_problem import forces_in_order
from backforce.models.moving import moves
from backforce.models.scatter import Scatter
from backforce.records.calibration import Calibration
from backforce.records.conditioning import BandFilter, channel_statistics
from backforce.records.error_envelope import Envelope, knots_for, pooled_power, power_ratio
from backforce.records.estimator import Estimator
from backforce.records.excerpt import MisfitProfile, worst_rows
from backforce.records.filtered_bands import Spooled, filtered
from backforce.records.misfit import Misfit
from backforce.records.predicted_errors import USUAL_SCATTER, PredictedErrors

Kind = Literal["filter", "scatter", "misfit", "calibrated"]

DRAWS = range(48)
# The steady variance is known to about this, and what lies above it is the start's or a gap's.
_QUADRATURE = 1.02


@dataclass(frozen=True, eq=False)
class ErrorBands:
    """What the bands of `estimate` allow for, beyond what the filter itself believes.

    Parameters
    ----------
    scatter
        A `Scatter` of the real structure and sensors about the model. Its error under the loads
        that the record shows is added to the filter's own.
    misfit
        Whether to scale the scatter, and the assumed levels of loads and noise, until they explain
        the sensors' misfit. Without a `scatter` its proportions are 1 % in frequency, 20 % in
        damping and 5 % in shapes.
    calibration
        A `Calibration` by the name of a force or target, which replaces all else for that one.
    seed
        Decides the draws of the scatter.
    """

    scatter: Scatter | None = None
    misfit: bool = False
    calibration: Mapping[str, Calibration] = field(default_factory=dict)
    seed: int = 0

    def __post_init__(self) -> None:
        require_kind("the scatter", self.scatter, Scatter | None)
        require_kind("the calibration", self.calibration, Mapping)
        for name, each in self.calibration.items():
            require_kind(f"the calibration of {name}", each, Calibration)
        convert(self, flag, "misfit")
        convert(self, whole, "seed")

    def _kinds(self, names: list[str]) -> list[Kind]:
        for name in self.calibration:
            if name not in names:
                raise InputError(
                    f"{name!r} is calibrated, but is no unknown force or target: "
                    f"remove its calibration, or name one of {', '.join(names[:12])}"
                )
        other: Kind = "misfit" if self.misfit else "scatter" if self.scatter else "filter"
        return ["calibrated" if name in self.calibration else other for name in names]


@dataclass(frozen=True, eq=False)
class Basis:
    """What each force's and target's band rests on, and what should be said of it."""

    kinds: list[Kind]
    scale: float | None = None
    notes: list[str] = field(default_factory=list)


def _moving_variance(
    errors: PredictedErrors, data: series.Series, scored: range, power: Array
) -> series.Series:
    """An error of this [frequency, quantity] power, spread through time as the data's power is."""
    cycles, rate = errors.ensemble.cycles, errors.estimator.problem.sample_rate
    statistics, knots = channel_statistics(data), knots_for(len(scored))
    sizes = np.where(statistics.spread > 0, statistics.spread, np.inf)
    signals = series.Lazy(data.shape, lambda a, b: (data[a:b] - statistics.means) / sizes)
    lines, guide = pooled_power(series.stretch(signals, scored.start, scored.stop))
    # What is too slow for the moving mean to follow is the same throughout.
    slow = (cycles < knots[0] / 2) | (not guide.any())
    passed = power * errors.passing(cycles)[:, None]
    ratio = power_ratio(knots, (cycles[~slow], power[~slow]), (lines, guide))
    shaped = Envelope(signals, knots, ratio, errors.band, rate)
    given = shaped.gains(lines) @ guide
    ratio = ratio * passed[~slow].sum(axis=0) / np.where(given > 0, given, np.inf)
    moving, steady = replace(shaped, ratio=ratio).variances(scored), passed[slow].sum(axis=0)
    return series.Lazy(moving.shape, lambda a, b: moving[a:b] + steady)


def _usable_kinds(
    settings: ErrorBands, errors: PredictedErrors, whole: Spooled, notes: list[str]
) -> list[Kind]:
    """A calibration needs innovations to follow, and an error that stays bounded."""
    names = [q.name for q in errors.estimator.quantities[: errors.count]]
    kinds, others = settings._kinds(names), replace(settings, calibration={})._kinds(names)
    if not settings.calibration:
        return kinds
    blind = all(np.isnan(block).all() for block in series.blocks(whole.innovations))
    for i, name in enumerate(names):
        if (calibration := settings.calibration.get(name)) is None:
            continue
        if blind or errors.drifts[i]:
            cause = "no sensor has innovations" if blind else "its estimate drifts"
            notes.append(f"the calibration of {name} is not used, since {cause}")
            kinds[i] = others[i]
        elif (
            calibration.filter_std and abs(errors.filter_std[i] / calibration.filter_std - 1) > 0.02
        ):
            notes.append(
                f"the bands of {name} were calibrated for another filter, whose own std was "
                f"{calibration.filter_std:.3g} where this one's is {errors.filter_std[i]:.3g}: "
                'tune again with against = "reference", or remove the calibration'
            )
    return kinds


def _misfit(
    errors: PredictedErrors, data: series.Series, innovations: series.Series
) -> Misfit | None:
    problem, profile = errors.estimator.problem, MisfitProfile(data.shape[0])
    for block in series.blocks(innovations):
        profile.add(block)
    return errors.misfit_of(data[worst_rows(problem, data, profile)])


def with_error_bands(
    estimator: Estimator,
    method: Method,
    data: series.Series,
    settings: ErrorBands,
    *,
    scored: range | None = None,
    band: BandFilter | None = None,
    smooth: bool = False,
    blocks: Iterable[Estimates] | None = None,
) -> tuple[Spooled, Basis]:
    """The estimates after `band`, with the std that `settings` ask for. States keep the filter's.

    `blocks` are those of `estimator.stream`, if the caller watches them go by.
    """
    problem, notes = estimator.problem, list[str]()
    scored = scored or range(data.shape[0])
    if moves(problem):
        raise InputError(
            "with a moving force the estimates take no filter, and the bands no model error"
        )
    scatter = settings.scatter or USUAL_SCATTER
    scatter.require_known([sensor.name for sensor in problem.sensors])
    errors = PredictedErrors(
        estimator, method, scatter, DRAWS, settings.seed, len(scored), band, smooth
    )
    settings._kinds([q.name for q in estimator.quantities[: errors.count]])  # To refuse early.
    blocks = blocks or estimator.stream(data, smooth=smooth)
    whole = Spooled.of(blocks, len(estimator.quantities), len(problem.sensors))
    kinds = _usable_kinds(settings, errors, whole, notes)
    own = filtered(estimator, whole, band, smooth) if band else whole
    if set(kinds) <= {"filter"}:
        return own, Basis(kinds, None, notes)
    kept, scale = np.array([float(kind != "calibrated") for kind in kinds]), None
    added: list[tuple[list[int], series.Series]] = []

    def judged(part: series.Series) -> series.Series:
        return series.stretch(part, scored.start, scored.stop)

    if uncertain := [i for i, kind in enumerate(kinds) if kind in ("scatter", "misfit")]:
        misfit = _misfit(errors, judged(data), judged(whole.innovations))
        scale = misfit.scale if misfit else None
        both = series.side_by_side([whole.values, data])
        split = (np.hsplit(rows, [whole.values.shape[1]]) for rows in series.blocks(judged(both)))
        power = errors.model_power((forces_in_order(problem, *rows) for rows in split), misfit)
        if settings.misfit:
            kept[uncertain] = errors.rescaled(misfit)[uncertain]
            power *= 1.0 if scale is None else scale**2
            if scale is None:
                notes.append(
                    "the sensors cannot show how wrong the model is, so the scatter keeps its "
                    "size: add a sensor, or use a longer record"
                )
        power = (power + errors.reading_power())[:, uncertain]
        if power.any():
            added.append((uncertain, _moving_variance(errors, data, scored, power)))
    for i in (i for i, kind in enumerate(kinds) if kind == "calibrated"):
        ratio = settings.calibration[estimator.quantities[i].name]._ratio(problem.sample_rate)
        envelope = Envelope(whole.innovations, *ratio, band, problem.sample_rate)
        added.append(([i], envelope.variances(scored)))
    steady, count = _QUADRATURE * errors.filter_variance, errors.count

    def std(start: int, stop: int) -> Array:
        variances = own.std[start:stop] ** 2
        variances[:, :count] += (kept - 1) * np.minimum(variances[:, :count], steady)
        for columns, variance in added:
            variances[:, columns] += variance[start:stop]
        return np.sqrt(variances)

    return replace(own, std=series.Lazy(own.std.shape, std)), Basis(kinds, scale, notes)
