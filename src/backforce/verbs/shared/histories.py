"""Storing and scoring estimated time histories, a block at a time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backforce.estimators.recursion import Estimates
from backforce.models.base_problem import BaseProblem, Channel
from backforce.notation import columns, percent, unit_text
from backforce.records.damage import Counted, DamageAccumulator
from backforce.records.excerpt import MisfitProfile
from backforce.records.scores import (
    EXPECTED_COVERAGE,
    LAGS,
    SIGMAS,
    ScoreAccumulator,
    Scores,
    Whiteness,
)
from backforce.records.welch import Spectra
from backforce.results.hdf5 import ResultWriter
from backforce.study.records import Measured
from backforce.verbs.shared.estimated_fatigue import fatigue_lines, write_fatigue

_LONGEST_SEGMENT = 8192


@dataclass(frozen=True, eq=False)
class Histories:
    """What is known of one record once it has been stored."""

    names: list[str]
    units: list[str]
    scores: Scores
    innovations: dict[str, dict[str, Any]]
    warnings: list[str]
    test: Whiteness
    profile: MisfitProfile
    fatigue: Mapping[str, Counted]


def write_histories(
    result: ResultWriter,
    measured: Measured,
    problem: BaseProblem,
    quantities: Sequence[Channel],
    estimates: Iterable[Estimates],
) -> Histories:
    """Store blocks whose columns are `quantities`: forces and targets, then any states.

    The innovations of the sensors are tested, and stored only if the states are.
    """
    samples, scored = measured.data.shape[0], measured.scored
    sample_rate, sensors = problem.sample_rate, [sensor.name for sensor in problem.sensors]
    physical = [channel for channel in quantities if channel.kind != "state"]
    states, q = quantities[len(physical) :], len(physical)
    names, units = [c.name for c in physical], [c.unit for c in physical]
    width = 1 + (2 + measured.has_references) * q + (2 * len(states) + len(sensors)) * bool(states)
    result.require_room(samples * width, "set record.stop")
    result.even_axis("time", samples, 1 / sample_rate, "s", start=measured.start)
    result.channel_axis("quantity", physical, "The unknown forces, then the targets")
    result.axis("sensor", np.array(sensors, str), "", "The sensors")

    def stream(path: str, axis: str, count: int, description: str, unit: str = "") -> Any:
        return result.stream(
            path, (samples, count), ("time", axis), unit or f"[{axis}]", description
        )

    estimate = stream("estimate", "quantity", q, "Estimated forces and targets")
    std = stream("std", "quantity", q, "Standard deviation of their errors")
    if measured.has_references:
        reference = stream("reference", "quantity", q, "Measured references; NaN if none")
    if states:
        result.channel_axis("state", states, "The states")
        state = stream("states", "state", len(states), "Estimated states")
        state_std = stream("state_std", "state", len(states), "Standard deviation of their errors")
        whitened = stream("innovations", "sensor", len(sensors), "Whitened innovations", "1")

    accumulator, whiteness = ScoreAccumulator(q), Whiteness(len(sensors))
    damage, profile = DamageAccumulator(names, problem.targets), MisfitProfile(len(scored))
    segment = min(_LONGEST_SEGMENT, max(len(scored) // 4, 2))
    spectra = Spectra(segment, q * (3 if measured.has_references else 1), sample_rate)
    done = 0
    for block in filter(len, estimates):
        rows = slice(done, done + len(block))
        values, references = block.values[:, :q], measured.references[rows]
        estimate[rows], std[rows] = values, block.std[:, :q]
        if measured.has_references:
            reference[rows] = references
        if states:
            state[rows], state_std[rows] = block.values[:, q:], block.std[:, q:]
            whitened[rows] = block.innovations
        judged = slice(max(scored.start - done, 0), max(scored.stop - done, 0))
        accumulator.add(values[judged], block.std[judged, :q], references[judged])
        damage.add(values[judged], references[judged])
        whiteness.add(block.innovations[judged])
        profile.add(block.innovations[judged])
        if measured.has_references:
            values = np.hstack([values, references, values - references])
        spectra.add(values[judged])
        done = rows.stop

    span = measured.start + np.array([scored.start, scored.stop]) / sample_rate
    for edge, time in zip(("from", "to"), span, strict=True):
        result.add(f"score_{edge}", time, (), "s", f"Scores and spectra run {edge} this time")
    _write_scores(result, accumulator.scores, spectra, measured.has_references)
    innovations, warnings = _judge_innovations(result, whiteness, sensors)
    counted = damage.result(sample_rate)
    write_fatigue(result, counted, dict(zip(names, units, strict=True)))
    return Histories(
        names, units, accumulator.scores, innovations, warnings, whiteness, profile, counted
    )


def _write_scores(result: ResultWriter, scores: Scores, spectra: Spectra, compared: bool) -> None:
    result.axis("sigma", SIGMAS, "1", "Half-width of a band, in standard deviations")
    result.axis("frequency", spectra.frequencies, "Hz")
    by_quantity = ("quantity",)
    result.add("rms", scores.rms, by_quantity, "[quantity]", "RMS of the estimate about its mean")
    result.add("typical_std", scores.std, by_quantity, "[quantity]", "Geometric mean of std")
    for name, unit, description in (
        ("nrmse", "1", "RMS error over RMS reference, means removed"),
        ("bias", "[quantity]", "Mean of the estimate less the reference"),
        ("nrmse_with_mean", "1", "RMS error over RMS reference, means included"),
    ):
        result.add(name, getattr(scores, name), by_quantity, unit, description)
    result.add("coverage", scores.coverage, (*by_quantity, "sigma"), "1", "Share within each band")
    kinds = ("estimate", "reference", "error")[: 3 if compared else 1]
    for kind, psd in zip(kinds, np.hsplit(spectra.psd, len(kinds)), strict=True):
        description = f"One-sided PSD of the {kind}, by Welch's method"
        result.add(f"psd/{kind}", psd, ("frequency", "quantity"), "[quantity]^2/Hz", description)


def _judge_innovations(
    result: ResultWriter, test: Whiteness, sensors: Sequence[str]
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    result.axis("lag", np.arange(1, LAGS + 1), "1", "Lag in samples")
    for name, values, axes, description in (
        ("samples", test.count, (), "How many innovations were tested"),
        ("rms", test.rms, (), "RMS of the whitened innovations; 1 is expected"),
        ("autocorrelation", test.autocorrelation, ("lag",), "Their autocorrelation; 0 is expected"),
        ("wrong_size", test.wrong_size.astype(int), (), "1 where the RMS fails its test"),
        ("coloured", test.coloured.astype(int), (), "1 where whiteness fails its test"),
    ):
        result.add(f"whiteness/{name}", values, (*axes, "sensor"), "1", description)
    summary = {
        name: {
            "rms": test.rms[i],
            "largest_correlation": test.largest_correlation[i],
            "right_size": not test.wrong_size[i],
            "white": not test.coloured[i],
        }
        for i, name in enumerate(sensors)
        if test.tested[i]
    }
    return summary, test.warnings(sensors)


def quantity_summary(histories: Histories) -> dict[str, dict[str, Any]]:
    names, scores = histories.names, histories.scores
    summary: dict[str, dict[str, Any]] = {}
    for i, name in enumerate(names):
        summary[name] = {"rms": scores.rms[i], "std": scores.std[i]}
        if scores.compared[i]:
            keys = ("nrmse", "bias", "nrmse_with_mean", "coverage")
            summary[name] |= {key: getattr(scores, key)[i] for key in keys}
        if name in histories.fatigue:
            summary[name]["fatigue"] = histories.fatigue[name].figures
    return summary


def quantity_lines(histories: Histories) -> list[str]:
    names, units = histories.names, histories.units
    fatigue = fatigue_lines(histories.fatigue, dict(zip(names, units, strict=True)))
    return [*_score_lines(names, units, histories.scores), *fatigue]


def _score_lines(names: Sequence[str], units: Sequence[str], scores: Scores) -> list[str]:
    header = ["quantity", "unit", "RMS", "std"]
    rows = [
        [n, unit_text(u), *f] for n, u, *f in zip(names, units, scores.rms, scores.std, strict=True)
    ]
    if not scores.compared.any():
        return columns(header, rows)
    header += ["error / RMS,\nmeans left out", "bias", "error / RMS,\nboth with means"]
    header += [f"within\n{sigma} std" for sigma in SIGMAS]
    for i, row in enumerate(rows):
        row += [percent(scores.nrmse[i]), scores.bias[i], percent(scores.nrmse_with_mean[i])]
        row += map(percent, scores.coverage[i])
    return columns(header, [*rows, ["(expected)", *[""] * 6, *map(percent, EXPECTED_COVERAGE)]])
