"""What an unstated hold would cost on a real record."""

from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem


def warn_about_hold(problem: Problem, estimator: LinearEstimator) -> None:
    """Warn if the hold is unstated and smooth loads would make an error larger than predicted."""
