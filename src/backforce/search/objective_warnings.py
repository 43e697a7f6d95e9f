"""What `place` and `tune` warn of, before and after their search."""

from backforce.analysis.diagnosis import Code
from backforce.analysis.invertibility import check
from backforce.errors import warn
from backforce.estimators.methods import Method
from backforce.models.problem import Problem
from backforce.models.signals import Pulse
from backforce.names import in_words
from backforce.search.objective import Objective


def warn_of_objective(objective: Objective, problem: Problem, method: Method, verb: str) -> None:
    """Where the objective is probably not what the user of `verb` means."""
    if not (objective.unit(problem) or objective.weights):
        warn(
            "the objective adds variances in different units, so the largest number decides; "
            f"set {verb}.normalise = true or give {verb}.weights"
        )
    priors = method.priors(problem)
    wrong_model = bool(objective.scatter or problem.truth)
    all_biased = wrong_model or method.dummy_displacements
    biased = [force for force in problem.forces if all_biased or priors.get(force.name)]
    if silent := [f.name for f in biased if f.signal is None or isinstance(f.signal, Pulse)]:
        warn(
            f"the error from a {'wrong model' if wrong_model else 'prior'} grows with the force, "
            f"and there is no stationary `signal` for {in_words(silent)}, so the objective leaves "
            "that part out"
            + " and favours a filter that ignores the force" * (not wrong_model)
            + ': add one to its [[force]], such as signal = { type = "white", std = 100 }'
        )


def warn_of_design(objective: Objective, problem: Problem, method: Method) -> None:
    """What `check` warns of in the design found, less what is harmless or was said before."""
    needless: list[Code] = ["no-signal", "drift"] if objective.band else ["no-signal"]
    for text in check(problem, method).texts("warning", needless):
        warn(text)
