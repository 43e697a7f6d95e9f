"""Whether the sensors can recover the forces and the parameters of a nonlinear problem."""

from dataclasses import dataclass

import numpy as np

from backforce.checks import number, require_kind
from backforce.display import Displayed, Overview
from backforce.errors import HopelessLayout, InputError, NumericalError
from backforce.nonlinear import diagnostics
from backforce.nonlinear.filters.methods import NonlinearMethod, UnscentedJointInputState
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.hold_cost import hold_warnings
from backforce.nonlinear.identifiability import Identifiability, identifiability
from backforce.nonlinear.models.problem import NonlinearProblem

# The simulation stops at this many evaluations of a state's rate, some tens of seconds.
_MOST_WORK = 4e10


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearDiagnosis(Displayed):
    """What `check_nonlinear` found.

    Attributes
    ----------
    reasons
        Why the filter cannot work, with the mend. Empty if it can.
    warnings
        What may bias the estimates, or leave a parameter unknown.
    notes
        The size of the filter, and the duration that was simulated.
    identifiability
        How well the parameters can be known, or None if the filter cannot work.
    """

    reasons: list[str]
    warnings: list[str]
    notes: list[str]
    identifiability: Identifiability | None

    @property
    def verdict(self) -> str:
        """Either "pass" or "fail"."""
        return "fail" if self.reasons else "pass"

    @property
    def findings(self) -> list[tuple[str, str]]:
        """Each reason, warning and note, after the word "fail", "warning" or "note"."""
        kinds = (("fail", self.reasons), ("warning", self.warnings), ("note", self.notes))
        return [(kind, text) for kind, texts in kinds for text in texts]

    def _overview(self) -> Overview:
        return Overview(f"verdict: {self.verdict}", ["kind", "finding"], self.findings)


def check_nonlinear(
    problem: NonlinearProblem,
    method: NonlinearMethod | None = None,
    *,
    duration: float,
    seed: int = 0,
) -> NonlinearDiagnosis:
    """Judge a nonlinear problem along one simulated response, as the `check` command does.

    Parameters
    ----------
    problem
        The structure, with its loads, sensors and unknown parameters.
    method
        The filter; by default `UnscentedJointInputState()`.
    duration
        The length of the planned record, in s. A very large model is simulated for less.
    seed
        Of the simulated loads.

    Returns
    -------
    NonlinearDiagnosis
        The verdict and the findings. A hopeless layout is a failed verdict, and raises nothing.
    """
    require_kind("the problem", problem, NonlinearProblem)
    method, duration = method or UnscentedJointInputState(), number("the duration", duration)
    if not duration > 0:
        raise InputError(f"the duration must be above 0 s, not {duration:g}")
    found, reasons, warnings, notes = None, [], [], []
    try:
        tracker = Tracker(problem, method)
        n, rate = tracker.variables, problem.sample_rate
        list(tracker.stream([np.zeros((1, len(problem.data)))]))
        duration = max(min(duration, _MOST_WORK / tracker.work / rate), 8 / rate)
        found = identifiability(problem, method, duration=duration, seed=seed)
        notes.append(
            f"the filter carries {n} variables, with substeps = {problem.filter_substeps}; "
            f"these findings are for {duration:.4g} s of simulated response"
        )
        warnings += diagnostics.simulation_warnings(problem, round(duration * rate), seed)
        warnings += [*found.warnings, *diagnostics.delay_warnings(problem, method)]
        warnings += hold_warnings(problem, method)
    except (HopelessLayout, NumericalError) as error:
        reasons.append(str(error))
    warnings += diagnostics.small_motion_warnings(problem, found.std if found else np.inf)
    warnings += diagnostics.damage_warnings(problem)
    return NonlinearDiagnosis(reasons, warnings, notes, found)
