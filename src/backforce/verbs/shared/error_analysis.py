"""What `check`, `analyse` and `verify` share: a study's estimators, and their analytical errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from backforce.analysis.invertibility import diagnose
from backforce.analysis.steady_errors import Band, ErrorAnalysis
from backforce.errors import BackforceError, HopelessLayout, NumericalError
from backforce.estimators.methods import Method
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import SOURCE_KINDS, Problem
from backforce.models.signals import Constant
from backforce.notation import columns, squared
from backforce.study.methods import build_methods
from backforce.verbs.job import Job

SQUARED = "[quantity]^2"
Figures = dict[str, dict[str, Any]]
Found = TypeVar("Found")


@dataclass(frozen=True)
class Candidate:
    label: str
    method: Method
    estimator: LinearEstimator
    errors: ErrorAnalysis


def usable(
    job: Job, methods: Mapping[str, Method], examine: Callable[[Method], tuple[Found, list[str]]]
) -> dict[str, Found]:
    """What `examine` finds of each method, after the warnings that it gives. A method without a
    stable filter is left out of a comparison; if none has one, the first one's reason is raised."""
    found, failures = {}, dict[str, BackforceError]()
    for label, method in methods.items():
        prefix = label if len(methods) > 1 else ""
        with job.study.blame(prefix):
            try:
                found[label], warnings = examine(method)
            except (NumericalError, HopelessLayout) as error:
                failures[label] = error
                continue
        for text in warnings:
            job.warn(f"{prefix}: {text}" if prefix else text)
    if not found:
        label, failure = next(iter(failures.items()))
        if isinstance(failure, NumericalError):
            raise NumericalError(f"{job.study.path}: {label}: {failure}") from failure
        with job.study.blame(label if len(methods) > 1 else ""):
            raise failure
    for label, failure in failures.items():
        job.warn(f"{label} is left out of the comparison: {failure}")
    return found


def usable_estimators(job: Job, problem: Problem) -> list[Candidate]:
    """Those of the study's estimators that have a stable filter, with their errors."""

    def analysed(method: Method) -> tuple[tuple[LinearEstimator, ErrorAnalysis], list[str]]:
        diagnosis = diagnose(problem, method, hold=True)
        estimator = diagnosis.usable_estimator()
        assert diagnosis._errors is not None, "a usable estimator has been analysed"
        warnings = diagnosis.texts("warning", ["drift"] if job.study.spec.analyse.band else [])
        return (estimator, diagnosis._errors), warnings

    methods = build_methods(job.study)
    found = usable(job, methods, analysed)
    return [Candidate(label, methods[label], *each) for label, each in found.items()]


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
