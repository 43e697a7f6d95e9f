"""`analyse`: the errors that theory predicts for a method or a built estimator."""

from backforce.analysis.invertibility import as_estimator
from backforce.analysis.states import corresponding_states
from backforce.analysis.steady_errors import ErrorAnalysis, steady_errors
from backforce.errors import warn
from backforce.estimators.methods import Method
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem


def analyse(
    problem: Problem, estimator: Method | LinearEstimator | None = None, *, states: bool = False
) -> ErrorAnalysis:
    """Predict the steady-state errors of the forces and targets, without any data.

    The true structure and the filter form one linear system from each load and noise to the
    errors, whose spectra are Eqs. 62-64 of Maes et al. (2015).

    Parameters
    ----------
    problem
        The structure, its loads and its sensors. With a `truth`, that structure makes the data.
    estimator
        A method, by default `JointInputState()`, which is checked and built as by
        `build_estimator`; or an estimator built on any model with the same channels.
    states
        Whether to analyse the structure's states too. With a `truth`, each mode of the model is
        compared with the true mode of the same shape, if all have one.

    Returns
    -------
    ErrorAnalysis
        The variances, spectra and autocovariances of the errors, source by source.
    """
    built = as_estimator(problem, estimator)
    if states and isinstance(reason := corresponding_states(problem), str):
        warn(
            f"the states of two models are not comparable, since {reason}. They are left out: "
            "add a Target"
        )
        states = False
    return steady_errors(problem, built, range(len(problem.quantities)) if states else None)
