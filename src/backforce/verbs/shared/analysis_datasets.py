"""The datasets in which `analyse` and `verify` store the analytical errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backforce.analysis.resonances import frequency_grid
from backforce.analysis.steady_errors import ErrorAnalysis, steady_errors
from backforce.analysis.transfer import filter_of_truth, transfers
from backforce.arrays import Array, IndexArray
from backforce.models.problem import SOURCE_KINDS, Problem
from backforce.models.signals import Constant
from backforce.results.hdf5 import ResultWriter
from backforce.verbs.job import Job
from backforce.verbs.shared.analysis_size import MOST_SELECTED, AnalysisSize, selected_quantities
from backforce.verbs.shared.error_analysis import Candidate, chosen_band
from backforce.verbs.shared.structure import write_layout, write_modes

_SHARES = "Model, ambient and sensor shares"


@dataclass(frozen=True)
class _Datasets:
    """Those of one group, which start with the axis of estimators and end with `axis`."""

    result: ResultWriter
    group: str
    axis: str
    analyses: Sequence[ErrorAnalysis]

    def add(
        self,
        name: str,
        values: Callable[[ErrorAnalysis], Any],
        axes: Sequence[str],
        text: str,
        unit: str = "[{}]^2",
    ) -> None:
        stacked, axes = _stacked([*map(values, self.analyses)]), ("estimator", *axes, self.axis)
        self.result.add(f"{self.group}/{name}", stacked, axes, unit.format(self.axis), text)

    def add_variances(self, lags: int) -> None:
        self.add("filter_variance", lambda e: e.filter_variance, (), "What the filter believes")
        self.add("error_variance", lambda e: e.error_variance, (), "The true mean square error")
        text = "Each source's share of the variance"
        self.add("variance_by_source", lambda e: e.variance_by_source, ["source"], text)
        self.add("autocorrelation", lambda e: e.autocovariance(lags), ["lag"], "E[e(t + lag) e(t)]")

    def add_shares_of_spectra(self, hertz: Array, *, by_source: bool) -> None:
        each = {errors: errors.psd_by_source(hertz) for errors in self.analyses}
        if by_source:
            text = "Each source's share of the PSD"
            self.add("psd_by_source", each.get, ["source", "frequency"], text, "[{}]^2/Hz")
        self.add(
            "psd_by_part", lambda e: e.by_kind(each[e]), ["part", "frequency"], _SHARES, "[{}]^2/Hz"
        )


def _stacked(arrays: list[Any]) -> Array:
    return np.asarray(arrays[0])[None] if len(arrays) == 1 else np.array(arrays)


def write_analysis(job: Job, size: AnalysisSize, candidates: list[Candidate]) -> IndexArray:
    """Store the layout, the errors and the transfer functions. Return the quantities to show."""
    result, problem, band = job.result, size.problem, chosen_band(job)
    hertz, quantities = frequency_grid(problem, size.frequencies), candidates[0].errors.quantities
    write_layout(result, problem)
    write_modes(result, problem)
    result.axis("estimator", [candidate.label for candidate in candidates])
    result.channel_axis("quantity", quantities)
    result.channel_axis("channel", problem.data)
    result.axis("frequency", hertz, "Hz")
    result.even_axis("lag", size.lags, 1 / problem.sample_rate, "s")
    result.axis("source", np.array([source.name for source in problem.sources], str))
    result.axis("part", SOURCE_KINDS, "", "model is the error that the forces drive")
    for name, texts, axis, description in (
        ("kind", [quantity.kind for quantity in quantities], "quantity", "force or target"),
        ("source_part", [s.kind for s in problem.sources], "source", "The part that it counts in"),
        ("source_fault", [s.fault or "" for s in problem.sources], "source", "offset or drift"),
    ):
        result.add(f"errors/{name}", np.array(texts, str), (axis,), "", description)

    errors = _Datasets(result, "errors", "quantity", [c.errors for c in candidates])
    errors.add_variances(size.lags)
    text = "0 if steady, 1 for a random walk, and so on"
    errors.add("drift_order", lambda e: e.drift_orders, (), text, "1")
    errors.add("variance_by_part", lambda e: e.by_kind(e.variance_by_source), ["part"], _SHARES)
    errors.add(
        "psd", lambda e: e.psd(hertz), ["frequency"], "One-sided PSD of the error", "[{}]^2/Hz"
    )
    if any(isinstance(source.signal, Constant) for source in problem.sources):
        errors.add("bias", lambda e: e.bias, (), "The mean of the estimate less the truth", "[{}]")
    if band:
        result.axis("band_edge", band, "Hz")
        text = "The variance between the band edges"
        errors.add("band_variance", lambda e: e.band_variance(band), (), text)

    ranked = result.group["errors/band_variance" if band else "errors/error_variance"][0]
    selected = selected_quantities(problem, ranked)
    if len(quantities) > MOST_SELECTED or not size.full:
        result.channel_axis("selected", [quantities[i] for i in selected])
        result.add("selected/index", selected, ("selected",), "1", "Its place among the quantities")
    if size.full:
        errors.add_shares_of_spectra(hertz, by_source=True)
        _write_transfers(result, problem, candidates, hertz, np.arange(len(quantities)), "quantity")
    else:
        few = [c.errors.only(*(quantities[i].name for i in selected)) for c in candidates]
        _Datasets(result, "selected", "selected", few).add_shares_of_spectra(hertz, by_source=True)
        _write_transfers(result, problem, candidates, hertz, selected, "selected")
    if size.states:
        _write_states(result, size, candidates, hertz)
    return selected


def _write_states(
    result: ResultWriter, size: AnalysisSize, candidates: list[Candidate], hertz: Array
) -> None:
    problem = size.problem
    rows = np.arange(problem.physical_count, len(problem.quantities))
    analyses = [steady_errors(problem, c.estimator, rows.tolist()) for c in candidates]
    result.channel_axis("state", analyses[0].quantities)
    states = _Datasets(result, "states", "state", analyses)
    states.add_variances(size.lags)
    states.add_shares_of_spectra(hertz, by_source=False)
    believed = {
        errors: np.where(
            np.isinf(errors.filter_variance), np.inf, np.diag(c.estimator.gains.P)[: len(rows)]
        )
        for errors, c in zip(analyses, candidates, strict=True)
    }
    states.add("prediction_variance", believed.get, (), "What the filter believes of x[k|k-1]")
    if problem.truth is not None:
        _write_transfers(result, problem, candidates, hertz, rows, "state")


def _write_transfers(
    result: ResultWriter,
    problem: Problem,
    candidates: list[Candidate],
    hertz: Array,
    rows: IndexArray,
    axis: str,
) -> None:
    """The filter's, for the quantities `rows`, whose axis that is; and once the structure's."""
    group = {"quantity": "transfer", "selected": "selected", "state": "states"}[axis]
    each = [
        transfers(problem, c.estimator, filter_of_truth(problem, c.method), hertz, rows)
        for c in candidates
    ]
    units = {force.unit_on(problem.structure) for force in problem.forces}
    per_force = "N" if units <= {"N"} else "[force]"

    def add(name: str, values: list[Any], last: str, text: str) -> None:
        unit = f"[{axis}]/{per_force if last == 'force' else '[channel]'}"
        axes = ("estimator", "frequency", axis, last)
        result.add(f"{group}/{name}", _stacked(values), axes, unit, text)

    add("filter", [t.filter for t in each], "channel", "T, from data to estimates")
    text = "T H of the true structure; for a force, its distortion"
    add("force_to_estimate", [t.force_to_estimate for t in each], "force", text)
    if problem.truth is not None:
        text = "ΔT, the filter of the truth less that of the model"
        add("filter_difference", [t.true_filter - t.filter for t in each], "channel", text)
        text = "ΔT H, what the wrong model changes in each estimate"
        add("estimate_difference", [t.estimate_difference for t in each], "force", text)
    if axis == "state":
        return
    model, truth = each[0].structure, each[0].true_structure
    for name, values, text in (
        ("structure", model, "H of the model, from forces to data"),
        ("true_structure", truth, "H of the truth, with its hold and the sensors' errors"),
        ("structure_difference", truth - model, "ΔH, truth less model"),
    )[: 1 if problem.is_ideal else 3]:
        axes = ("frequency", "channel", "force")
        result.add(f"transfer/{name}", values, axes, f"[channel]/{per_force}", text)
