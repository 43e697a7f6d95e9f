"""The objective of `place` and `tune` in words, and the errors predicted for a design."""

from typing import Any

from backforce.analysis.error_analysis import analyse
from backforce.estimators.methods import Method
from backforce.models.problem import Problem
from backforce.names import in_words
from backforce.notation import columns, squared
from backforce.search.objective import Objective
from backforce.study.loading import Study
from backforce.study.searches import build_objective
from backforce.verbs.job import Outcome
from backforce.verbs.shared.error_analysis import figures, shown


def described(objective: Objective, problem: Problem) -> tuple[str, str]:
    """What is minimised, and its unit."""
    fields, point = {target.field for target in problem.targets}, objective.over_field
    names = [
        f"{name} ({'mean' if point == 'mean' else 'worst point'})" if name in fields else name
        for name in objective.names(problem)
    ]
    words = [
        *["weighted"] * bool(objective.weights),
        *["normalised"] * objective.normalise,
        f"error variance of {in_words(names)}",
    ]
    text = " ".join(words)
    if objective.band:
        text += f" from {objective.band[0]:g} to {objective.band[1]:g} Hz"
    if objective.scatter is not None:
        pooled = "mean" if objective.percentile is None else f"percentile {objective.percentile:g}"
        text += f", {pooled} of {objective.draws} draws"
    if objective.lose_one:
        text += ", with the worst one sensor lost"
    return text, objective.unit(problem)


def checked_objective(study: Study, verb: str, problem: Problem, method: Method) -> Objective:
    """The study's objective, after any complaint about it or the priors under its own key."""
    objective = build_objective(study, verb)
    with study.blame(verb):
        objective.names(problem)
    with study.blame("estimator"):
        method.priors(problem)
    return objective


def predicted_errors(objective: Objective, problem: Problem, method: Method) -> Outcome:
    """What `analyse` will say of the written study."""
    errors = analyse(problem, method.build(problem))
    quantities, fields = figures(errors, objective.band), errors.by_field(objective.band)
    keys = ["filter_variance", "error_variance", *["band_variance"] * bool(objective.band)]
    # A field is listed by its worst point.
    hidden = {t.name for t in problem.targets if t.field and t.name != fields[t.field].worst}
    rows = [
        [name, squared(entry["unit"]), *(shown(entry[key]) for key in keys)]
        for name, entry in quantities.items()
        if name not in hidden
    ]
    header = ["quantity", "unit", "filter's variance", "error variance", "within the band"]
    summary: dict[str, Any] = {"quantities": quantities}
    if fields:
        summary["fields"] = {name: field._asdict() for name, field in fields.items()}
    return Outcome(summary, columns(header[: 2 + len(keys)], rows))
