"""From a kernel's status to an error that says when a filter failed, and why it may have."""

from backforce.arrays import Array
from backforce.errors import BackforceError, HopelessLayout, NumericalError
from backforce.kernels.nonlinear.filtering import LOST_TRACK, MODEL_OVERFLOW, UNSEEN_FORCE
from backforce.nonlinear.models.problem import NonlinearProblem

RUNAWAY = 9
# The causes from this number on are the parameters, each for having gone negative.
_FIRST_PARAMETER = 10


class Diverged(NumericalError):
    """A nonlinear filter's estimates stopped making sense. The message gives the likely cause.

    Attributes
    ----------
    sample
        Where that happened, counted from 0.
    cause
        A number that is the same for failures of the same kind.
    """

    def __init__(self, message: str, sample: int = 0, cause: int = MODEL_OVERFLOW) -> None:
        super().__init__(message)
        self.sample, self.cause = sample, cause


def likely_cause(problem: NonlinearProblem, cause: int) -> str:
    if cause >= _FIRST_PARAMETER:
        return (
            f"{problem.parameters[cause - _FIRST_PARAMETER].name} went negative; "
            "declare it positive, or start it nearer with a smaller std"
        )
    if cause == LOST_TRACK:
        return (
            "the sensors read a thousand standard deviations from its predictions; check them for "
            "spikes, units and noise, raise the priors or the parameters' std and drift, or raise "
            "substeps"
        )
    if cause == RUNAWAY:
        return (
            "a force ran far beyond its random walk, as its drift and the parameters' errors fed "
            "each other; lower their drift, add a displacement sensor, or use unscented-jis"
        )
    if cause == UNSEEN_FORCE:
        return "the sensors stopped feeling a force that has no prior; give it one"
    return (
        "the model gave no finite value at a sigma point; it may be too stiff there for "
        f"substeps = {problem.filter_substeps}, or a parameter's std may reach impossible values"
    )


def failure(
    problem: NonlinearProblem,
    method: str,
    status: int,
    sample: int,
    latest: Array,
    gaps: bool,
    fault: str | None = None,
) -> BackforceError:
    """`latest` starts with the parameters' last estimates; `gaps` says if the sample had any.

    `fault` is how the user's own equations failed, if they did.
    """
    when = f"at sample {sample} ({sample / problem.sample_rate:.6g} s)"
    if status == UNSEEN_FORCE and (gaps or not sample):
        which = f"{when} the sensors that have a value" if gaps else "the sensors"
        return HopelessLayout(
            f"{which} do not feel each force without a prior at once, and apart from the others: "
            "put an accelerometer where each acts, or give the forces priors"
        )
    negative = [
        _FIRST_PARAMETER + number
        for number, start in enumerate(problem.starts)
        if not problem.parameters[number].positive and start > 0 > latest[number]
    ]
    cause = negative[0] if negative else status
    why = likely_cause(problem, cause)
    if fault:
        why = f"the equations must hold at every sigma point, but fail at one: {fault}"
    return Diverged(f"{method} diverged {when}: {why}", sample, cause)
