"""`analyse`: how large will the errors be?"""

from typing import Any

import numpy as np

from backforce.analysis.error_analysis import analyse
from backforce.analysis.steady_errors import ErrorAnalysis
from backforce.arrays import Array
from backforce.limits import require_memory
from backforce.models.problem import SOURCE_KINDS, Problem
from backforce.montecarlo.ensemble import PERCENTILES, Ensemble, analyse_ensemble
from backforce.notation import unit_text
from backforce.study.building import build_problem
from backforce.study.loads import build_scatter
from backforce.verbs.job import Job, Outcome
from backforce.verbs.shared.error_analysis import (
    SQUARED,
    Candidate,
    Figures,
    channel_axis,
    chosen_band,
    figures,
    quantity_table,
    shown,
    usable_estimators,
    with_comparison,
    write_analysis,
)

# The spectra of all states cost the cube of their number at every frequency.
_MOST_STATES_BY_DEFAULT = 100


def run(job: Job) -> Outcome:
    problem, band = build_problem(job.study), chosen_band(job)
    candidates = usable_estimators(job, problem)
    analyses = [analyse(problem, candidate.estimator) for candidate in candidates]
    hertz = write_analysis(job, problem, candidates, analyses)
    if _wants_states(job, problem):
        _write_states(job, problem, candidates, hertz)
    by_label = {
        c.label: figures(errors, band) for c, errors in zip(candidates, analyses, strict=True)
    }
    lines = _variance_table(by_label, band is not None)
    extra: dict[str, Any] = {}
    if ensembles := _ensembles(job, problem, candidates, hertz):
        _write_ensembles(job, ensembles)
        for quantities, ensemble in zip(by_label.values(), ensembles, strict=True):
            _add_ensemble_figures(quantities, ensemble)
        lines += ["", *_ensemble_table(by_label, band is not None)]
        extra = {
            "members": len(ensembles[0].variance),
            "resumed_members": ensembles[0].resumed_members,
        }
    summary = with_comparison({label: {"quantities": q} for label, q in by_label.items()})
    return Outcome({**summary, **extra}, lines)


def _variance_table(by_label: dict[str, Figures], banded: bool) -> list[str]:
    keys = ["filter_variance", "error_variance", *["band_variance"] * banded]

    def cells(entry: dict[str, Any]) -> list[str]:
        rms = np.sqrt(entry[keys[-1]])
        unit = unit_text(entry["unit"]) if np.isfinite(rms) else ""
        return [*(shown(entry[key]) for key in keys), f"{shown(rms, 4)} {unit}"]

    header = [*(key.replace("_", " ") for key in keys), "RMS error" + " in the band" * banded]
    return quantity_table(by_label, header, cells) or [
        "There is no unknown [[force]] and no [[target]], so only the states were analysed."
    ]


def _wants_states(job: Job, problem: Problem) -> bool:
    wanted = job.study.spec.analyse.states
    if wanted and problem.truth is not None:
        raise job.study.error(
            "analyse.states",
            "the states of two models are not comparable; add a [[target]] instead",
        )
    if wanted is None:
        return problem.truth is None and len(problem.structure.states) <= _MOST_STATES_BY_DEFAULT
    return wanted


def _write_states(job: Job, problem: Problem, candidates: list[Candidate], hertz: Array) -> None:
    states, lags = slice(problem.physical_count, None), job.study.spec.analyse.lags
    count = len(problem.structure.states)
    require_memory(
        8 * count * (len(hertz) * (len(problem.sources) + 4 * len(candidates)) + 24 * lags),
        f"the error spectra of {count} states",
        "set analyse.states = false, or lower analyse.frequencies",
        ranks=1,
    )
    analyses: list[ErrorAnalysis] = [analyse(problem, c.estimator, states=True) for c in candidates]
    channel_axis(job.result, "state", problem.quantities[states])

    def add(name: str, values: list[Array], axes: tuple[str, ...], unit: str, text: str) -> None:
        stacked = np.array(values)[..., states]
        job.result.add(f"states/{name}", stacked, ("estimator", *axes, "state"), unit, text)

    squared = "[state]^2"
    add(
        "filter_variance",
        [e.filter_variance for e in analyses],
        (),
        squared,
        "What the filter believes of x[k|k]",
    )
    add(
        "error_variance",
        [e.error_variance for e in analyses],
        (),
        squared,
        "The true mean square error of x[k|k]",
    )
    add(
        "variance_by_source",
        [e.variance_by_source for e in analyses],
        ("source",),
        squared,
        "Each source's share of the variance",
    )
    add(
        "psd_by_part",
        [e.by_kind(e.psd_by_source(hertz)) for e in analyses],
        ("part", "frequency"),
        f"{squared}/Hz",
        f"One-sided PSD of the error, in {len(SOURCE_KINDS)} parts that add up",
    )
    add(
        "autocorrelation",
        [e.autocovariance(lags) for e in analyses],
        ("lag",),
        squared,
        "E[e(t + lag) e(t)]",
    )
    believed = [np.diag(c.estimator.gains.P)[:count] for c in candidates]
    drifts = np.array([e.drift_orders[states] > 0 for e in analyses])
    job.result.add(
        "states/prediction_variance",
        np.where(drifts, np.inf, believed),
        ("estimator", "state"),
        squared,
        "What the filter believes of x[k|k-1]",
    )


def _ensembles(
    job: Job, problem: Problem, candidates: list[Candidate], hertz: Array
) -> list[Ensemble]:
    scatter, spec = build_scatter(job.study), job.study.spec
    if scatter is None or spec.scatter is None or not problem.physical_count:
        return []
    with job.study.blame("scatter"):
        return [
            analyse_ensemble(
                problem,
                candidate.estimator,
                scatter,
                hertz,
                members=spec.scatter.members,
                seed=spec.seed,
                band=chosen_band(job),
                pool=job.pool,
                watch=job.watch("analyse", "members", ["scatter.members"]),
            )
            for candidate in candidates
        ]


def _write_ensembles(job: Job, ensembles: list[Ensemble]) -> None:
    result = job.result
    result.axis("member", 1 + np.arange(len(ensembles[0].variance)))
    result.axis("percentile", PERCENTILES, "%")
    result.axis("uncertainty", ensembles[0].kinds)
    for name, axes, unit, description in (
        ("nominal_variance", (), SQUARED, "The error variance without scatter, in the band if any"),
        ("variance", ("member",), SQUARED, "Each member's error variance, in the band if any"),
        ("variance_percentiles", ("percentile",), SQUARED, "Percentiles over the members"),
        ("psd_percentiles", ("percentile", "frequency"), f"{SQUARED}/Hz", "Percentiles of the PSD"),
        (
            "variance_by_kind",
            ("uncertainty",),
            SQUARED,
            "The mean variance with this scatter alone",
        ),
        ("shares", ("uncertainty",), "1", "Its part in the change that the scatter makes"),
    ):
        values = [getattr(ensemble, name) for ensemble in ensembles]
        result.add(f"ensemble/{name}", values, ("estimator", *axes, "quantity"), unit, description)


def _add_ensemble_figures(quantities: Figures, ensemble: Ensemble) -> None:
    for i, entry in enumerate(quantities.values()):
        shares = ensemble.shares[:, i]
        entry["ensemble"] = {
            "mean": ensemble.variance[:, i].mean(),
            "percentiles": dict(zip(PERCENTILES, ensemble.variance_percentiles[:, i], strict=True)),
            "shares": dict(zip(ensemble.kinds, shares, strict=True)),
            "matters_most": ensemble.matters_most[i],
        }


def _ensemble_table(by_label: dict[str, Figures], banded: bool) -> list[str]:
    def cells(entry: dict[str, Any]) -> list[str]:
        spread = [shown(entry["ensemble"]["percentiles"][percent]) for percent in (5, 50, 95)]
        return [*spread, entry["ensemble"]["matters_most"] or "none"]

    lowest = "band " * banded + "variance: 5 %"
    return quantity_table(by_label, [lowest, "median", "95 %", "matters most"], cells)
