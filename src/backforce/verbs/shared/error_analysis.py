"""What `check`, `analyse` and `verify` share: a study's estimators, and their analytical errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backforce.analysis.invertibility import diagnose
from backforce.analysis.resonances import frequency_grid
from backforce.analysis.steady_errors import Band, ErrorAnalysis
from backforce.analysis.transfer import transfer_functions
from backforce.arrays import Array
from backforce.errors import BackforceError, HopelessLayout, NumericalError
from backforce.estimators.methods import Method
from backforce.estimators.steady import LinearEstimator
from backforce.limits import require_memory
from backforce.models.problem import SOURCE_KINDS, Channel, Problem
from backforce.notation import columns, squared
from backforce.results.hdf5 import ResultWriter
from backforce.study.methods import build_methods
from backforce.verbs.job import Job
from backforce.verbs.shared.structure import write_layout, write_modes

SQUARED = "[quantity]^2"
Figures = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Candidate:
    label: str
    method: Method
    estimator: LinearEstimator


def usable_estimators(job: Job, problem: Problem) -> list[Candidate]:
    """The study's estimators, after their warnings. One that has no stable filter is left out of
    a comparison; if none has, the first one's reason is raised."""
    methods, candidates = build_methods(job.study), []
    failures: list[BackforceError] = []
    skipped = []
    for label, method in methods.items():
        prefix = label if len(methods) > 1 else ""
        with job.study.blame(prefix):
            try:
                diagnosis = diagnose(problem, method, hold=True)
                candidates.append(Candidate(label, method, diagnosis.usable_estimator()))
            except (NumericalError, HopelessLayout) as error:
                failures.append(error)
                skipped.append(f"{label} is left out of the comparison: {error}")
                continue
        for text in diagnosis.texts("warning", ["drift"] if job.study.spec.analyse.band else []):
            job.warn(f"{prefix}: {text}" if prefix else text)
    if not candidates:
        label = next(iter(methods))
        if isinstance(failures[0], NumericalError):
            raise NumericalError(f"{job.study.path}: {label}: {failures[0]}") from failures[0]
        with job.study.blame(label if len(methods) > 1 else ""):
            raise failures[0]
    for text in skipped:
        job.warn(text)
    return candidates


def chosen_band(job: Job) -> Band | None:
    band, nyquist = job.study.spec.analyse.band, job.study.spec.sample_rate / 2
    if band and not band[0] < band[1] <= nyquist:
        raise job.study.error("analyse.band", f"give two rising frequencies up to {nyquist:g} Hz")
    return (band[0], band[1]) if band else None


def figures(errors: ErrorAnalysis, band: Band | None) -> Figures:
    """The summary of each force and target."""
    parts = errors.by_kind(errors.variance_by_source)
    in_band = errors.band_variance(band) if band else None
    return {
        quantity.name: {
            "unit": quantity.unit,
            "filter_variance": errors.filter_variance[i],
            "error_variance": errors.error_variance[i],
            "parts": dict(zip(SOURCE_KINDS, parts[:, i], strict=True)),
            "drifts": bool(errors.drift_orders[i]),
            **({} if in_band is None else {"band_variance": in_band[i]}),
        }
        for i, quantity in enumerate(errors.quantities)
        if quantity.kind != "state"
    }


def with_comparison(by_label: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The first estimator's summary, and every one's under `estimators` if there are several."""
    first = dict(next(iter(by_label.values())))
    return first if len(by_label) == 1 else {**first, "estimators": by_label}


def shown(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}" if np.isfinite(value) else "drifts"


def quantity_table(
    by_label: Mapping[str, Figures],
    header: Sequence[str],
    cells: Callable[[dict[str, Any]], list[str]],
) -> list[str]:
    """A row for each estimator and quantity, with the unit of its variances."""
    rows = [
        [label, name, squared(entry["unit"]), *cells(entry)]
        for label, quantities in by_label.items()
        for name, entry in quantities.items()
    ]
    return columns(["estimator", "quantity", "unit", *header], rows) if rows else []


def channel_axis(result: ResultWriter, name: str, channels: Sequence[Channel]) -> None:
    result.axis(name, np.array([c.name for c in channels], str), [c.unit for c in channels])


def write_analysis(
    job: Job, problem: Problem, candidates: list[Candidate], analyses: list[ErrorAnalysis]
) -> Array:
    """Store the layout, the transfer functions and the errors; return the frequencies used."""
    result, settings, band = job.result, job.study.spec.analyse, chosen_band(job)
    physical = slice(problem.physical_count)
    widths = problem.physical_count * (len(problem.sources) + 8 * len(problem.data))
    require_memory(
        16 * len(candidates) * (settings.frequencies + settings.lags) * widths,
        f"the analysis at {settings.frequencies} frequencies and {settings.lags} lags",
        "lower analyse.frequencies or analyse.lags",
        ranks=1,
    )
    hertz = frequency_grid(problem, settings.frequencies)
    write_layout(result, problem)
    write_modes(result, problem)
    result.axis("estimator", [candidate.label for candidate in candidates])
    channel_axis(result, "quantity", problem.quantities[physical])
    result.axis("frequency", hertz, "Hz")
    result.even_axis("lag", settings.lags, 1 / problem.sample_rate, "s")
    result.axis("source", np.array([source.name for source in problem.sources], str))
    result.axis("part", SOURCE_KINDS, "", "model is the error that the forces drive")
    kinds = np.array([quantity.kind for quantity in problem.quantities[physical]], str)
    result.add("errors/kind", kinds, ("quantity",), "", "force or target")
    parts = np.array([source.kind for source in problem.sources], str)
    result.add("errors/source_part", parts, ("source",), "", "The part that each source counts in")

    def add(name: str, values: list[Any], axes: tuple[str, ...], unit: str, text: str) -> None:
        stacked = np.array(values)[..., physical]
        result.add(f"errors/{name}", stacked, ("estimator", *axes, "quantity"), unit, text)

    by_source = [errors.psd_by_source(hertz) for errors in analyses]
    variances = [errors.variance_by_source for errors in analyses]
    density = f"{SQUARED}/Hz"
    add(
        "filter_variance",
        [e.filter_variance for e in analyses],
        (),
        SQUARED,
        "What the filter believes",
    )
    add(
        "error_variance",
        [e.error_variance for e in analyses],
        (),
        SQUARED,
        "The true mean square error",
    )
    add(
        "drift_order",
        [e.drift_orders for e in analyses],
        (),
        "1",
        "0 if steady, 1 for a random walk, and so on",
    )
    add(
        "variance_by_source", variances, ("source",), SQUARED, "Each source's share of the variance"
    )
    add(
        "variance_by_part",
        list(map(analyses[0].by_kind, variances)),
        ("part",),
        SQUARED,
        "Model, ambient and sensor shares",
    )
    add(
        "psd",
        [psd.sum(axis=0) for psd in by_source],
        ("frequency",),
        density,
        "One-sided PSD of the error",
    )
    add(
        "psd_by_source",
        by_source,
        ("source", "frequency"),
        density,
        "Each source's share of the PSD",
    )
    add(
        "psd_by_part",
        list(map(analyses[0].by_kind, by_source)),
        ("part", "frequency"),
        density,
        "Model, ambient and sensor shares",
    )
    add(
        "autocorrelation",
        [e.autocovariance(settings.lags) for e in analyses],
        ("lag",),
        SQUARED,
        "E[e(t + lag) e(t)]",
    )
    if band:
        result.axis("band_edge", band, "Hz")
        add(
            "band_variance",
            [e.band_variance(band) for e in analyses],
            (),
            SQUARED,
            "The variance between the band edges",
        )
    _write_transfer_functions(result, problem, candidates, hertz)
    return hertz


def _write_transfer_functions(
    result: ResultWriter, problem: Problem, candidates: list[Candidate], hertz: Array
) -> None:
    channel_axis(result, "channel", problem.data)
    each = [transfer_functions(problem, candidate.method, hertz) for candidate in candidates]
    to_data = ("frequency", "channel", "force"), "[channel]/N"
    from_data = ("estimator", "frequency", "quantity", "channel"), "[quantity]/[channel]"
    from_force = ("estimator", "frequency", "quantity", "force"), "[quantity]/N"
    stored: list[tuple[str, Any, tuple[tuple[str, ...], str], str]] = [
        ("structure", each[0].structure, to_data, "H of the model, from forces to data"),
        ("filter", [t.filter for t in each], from_data, "T, from data to estimates"),
        (
            "force_to_estimate",
            [t.force_to_estimate for t in each],
            from_force,
            "T H of the true structure; for a force, its distortion",
        ),
    ]
    if problem.truth is not None:
        stored += [
            ("true_structure", each[0].true_structure, to_data, "H of the truth"),
            (
                "structure_difference",
                each[0].true_structure - each[0].structure,
                to_data,
                "ΔH, truth less model",
            ),
            (
                "filter_difference",
                [t.true_filter - t.filter for t in each],
                from_data,
                "ΔT, the filter of the truth less that of the model",
            ),
            (
                "estimate_difference",
                [t.estimate_difference for t in each],
                from_force,
                "ΔT H, what the wrong model changes in each estimate",
            ),
        ]
    for name, values, (axes, unit), description in stored:
        result.add(f"transfer/{name}", values, axes, unit, description)
