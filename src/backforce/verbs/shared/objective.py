"""The objective of `place` and `tune` in words, and the errors that a design promises."""

from backforce.analysis.error_analysis import analyse
from backforce.analysis.invertibility import diagnose
from backforce.estimators.methods import Method
from backforce.models.problem import Problem
from backforce.models.signals import Pulse
from backforce.names import in_words
from backforce.notation import columns, squared
from backforce.search.objective import Objective
from backforce.verbs.job import Job
from backforce.verbs.shared.error_analysis import Figures, figures, shown


def described(objective: Objective, problem: Problem) -> tuple[str, str]:
    """What is minimised, and its unit."""
    names = objective.names(problem)
    units = {channel.unit for channel in problem.quantities if channel.name in names}
    unit = squared(units.pop()) if len(units) == 1 and not objective.weights else ""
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
    return text, "1" if objective.normalise else unit


def warn_of_doubtful_objective(
    job: Job, objective: Objective, problem: Problem, method: Method
) -> None:
    with job.study.blame(job.verb):
        unit = described(objective, problem)[1]
    if not (unit or objective.weights):
        job.warn(
            "the objective adds variances in different units, so the largest number decides; "
            f"set {job.verb}.normalise = true or give {job.verb}.weights"
        )
    with job.study.blame("estimator"):
        priors = method.priors(problem)
    cause = "wrong model" if objective.scatter or problem.truth else "prior"
    wrong = cause == "wrong model" or method.dummy_displacements
    biased = [force for force in problem.forces if wrong or priors.get(force.name)]
    silent = [f.name for f in biased if f.signal is None or isinstance(f.signal, Pulse)]
    if silent:
        job.warn(
            f"the error from a {cause} grows with the force, and there is no stationary `signal` "
            f"for {in_words(silent)}, so the objective leaves that part out"
            + " and favours a filter that ignores the force" * (cause == "prior")
            + ': add one to its [[force]], such as signal = { type = "white", std = 100 }'
        )


def promised(
    job: Job, objective: Objective, problem: Problem, method: Method
) -> tuple[Figures, list[str]]:
    """What `analyse` will say of the written study."""
    diagnosis = diagnose(problem, method)
    for text in diagnosis.texts("warning"):
        if not ((" drifts " in text and objective.band) or "`signal`" in text):
            job.warn(text)
    quantities = figures(analyse(problem, diagnosis.usable_estimator()), objective.band)
    keys = ["filter_variance", "error_variance", *["band_variance"] * bool(objective.band)]
    rows = [
        [n, squared(q["unit"]), *(shown(q[key]) for key in keys)] for n, q in quantities.items()
    ]
    header = ["quantity", "unit", "filter's variance", "error variance", "within the band"]
    return quantities, columns(header[: 2 + len(keys)], rows)
