"""What `check`, `analyse` and `verify` share: a study's estimators, and their analytical errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backforce.analysis.invertibility import diagnose
from backforce.analysis.steady_errors import Band, ErrorAnalysis
from backforce.errors import BackforceError, HopelessLayout, NumericalError
from backforce.estimators.methods import Method
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import SOURCE_KINDS, Channel, Problem
from backforce.models.signals import Constant
from backforce.notation import columns, squared
from backforce.results.hdf5 import ResultWriter
from backforce.study.methods import build_methods
from backforce.verbs.job import Job

SQUARED = "[quantity]^2"
Figures = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Candidate:
    label: str
    method: Method
    estimator: LinearEstimator
    errors: ErrorAnalysis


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
                estimator = diagnosis.usable_estimator()
            except (NumericalError, HopelessLayout) as error:
                failures.append(error)
                skipped.append(f"{label} is left out of the comparison: {error}")
                continue
        assert diagnosis._errors is not None, "a usable estimator has been analysed"
        candidates.append(Candidate(label, method, estimator, diagnosis._errors))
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
    extras = {"band_variance": errors.band_variance(band)} if band else {}
    if any(isinstance(source.signal, Constant) for source in errors.sources):
        extras["bias"] = errors.bias
    return {
        quantity.name: {
            "unit": quantity.unit,
            "filter_variance": errors.filter_variance[i],
            "error_variance": errors.error_variance[i],
            "parts": dict(zip(SOURCE_KINDS, parts[:, i], strict=True)),
            "drifts": bool(errors.drift_orders[i]),
            **{key: values[i] for key, values in extras.items()},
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
