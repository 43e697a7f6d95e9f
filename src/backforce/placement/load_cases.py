"""The loadings that one layout must serve."""

from collections.abc import Sequence
from dataclasses import dataclass

from backforce.checks import convert, items, positive, text
from backforce.errors import InputError
from backforce.models.problem import Problem, require_linear_problem


@dataclass(frozen=True, eq=False)
class LoadCase:
    """One of several loadings for which `place` finds a single layout.

    Each case has its own filter, designed for its own loads.

    Parameters
    ----------
    name
        Its name in results.
    problem
        The problem under this loading, with the same installed sensors and sample rate as the one
        given to `place`. Its forces, ambient loads, structure and truth may differ.
    weight
        A positive factor on its objective, in any unit.
    """

    name: str
    problem: Problem
    weight: float = 1.0

    def __post_init__(self) -> None:
        convert(self, text, "name")
        convert(self, positive, "weight")
        require_linear_problem(self.problem)


def checked_cases(problem: Problem, cases: Sequence[LoadCase]) -> list[LoadCase]:
    cases = list(items("cases", cases, LoadCase))
    for number, case in enumerate(cases):
        if any(case.name == other.name for other in cases[:number]):
            raise InputError(f"two load cases are called {case.name!r}: rename one")
        own = case.problem
        if own.sample_rate != problem.sample_rate or _readings(own) != _readings(problem):
            raise InputError(
                f"load case {case.name} must have the problem's sample rate and installed sensors"
            )
    return cases


def _readings(problem: Problem) -> list[tuple[object, ...]]:
    return [(sensor.measures, sensor.at) for sensor in problem.sensors]
