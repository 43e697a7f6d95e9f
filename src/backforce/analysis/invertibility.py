"""Can these sensors recover these forces? Feedthrough, detectability and transmission zeros."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from backforce.analysis.cautions import cautions
from backforce.analysis.diagnosis import Code, Diagnosis, Finding
from backforce.analysis.hidden_motion import hidden_motion, nearly_hidden_growth, undriven_motion
from backforce.analysis.hold_cost import hold_findings
from backforce.analysis.steady_errors import steady_errors
from backforce.errors import HopelessLayout, NumericalError, warn
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.lookahead import feedthrough_split, with_feedthrough
from backforce.estimators.methods import JointInputState, Method, require_method
from backforce.estimators.riccati import (
    NoStableFilter,
    eliminate_forces,
)
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem, require_linear_problem
from backforce.models.signals import White
from backforce.names import in_words
from backforce.notation import unit_text

_LONGEST_SUGGESTED_DELAY = 8
_AMPLE_DELAY = 10
_ODDLY_OVERSAMPLED = 2000


def check(problem: Problem, method: Method | None = None) -> Diagnosis:
    """Judge whether the sensors can recover the forces, and name the mend if they cannot.

    It tests the rank of the direct feedthrough, detectability and the transmission zeros, and
    then builds the filter and looks at its errors.

    Parameters
    ----------
    problem
        The structure, its loads and its sensors.
    method
        The estimator to judge them for, by default `JointInputState()`.

    Returns
    -------
    Diagnosis
        The verdict and its findings. A hopeless layout fails there and raises nothing.
    """
    try:
        return diagnose(problem, method or JointInputState(), hold=True)
    except NumericalError as failure:
        return Diagnosis([Finding("fail", str(failure), "no-filter")])


def build_estimator(problem: Problem, method: Method | None = None) -> LinearEstimator:
    """A method's steady-state estimator. A hopeless layout is refused in the words of `check`.

    What `check` would warn of is given as a `BackforceWarning`.

    Parameters
    ----------
    problem
        The structure, its loads and its sensors.
    method
        The estimator's settings, by default `JointInputState()`.

    Returns
    -------
    LinearEstimator
        The filter, which `analyse`, `verify` and `estimate` take in place of the method.
    """
    require_linear_problem(problem, twin="Tracker")
    require_method(method or JointInputState())
    return as_estimator(problem, method)


def as_estimator(
    problem: Problem, given: Method | LinearEstimator | None, *, ignore: Collection[Code] = ()
) -> LinearEstimator:
    """A built estimator as it is; a method checked and built, with the warnings not ignored."""
    require_linear_problem(problem, twin="verify_nonlinear")
    if isinstance(given, LinearEstimator):
        return given
    method = JointInputState() if given is None else given
    diagnosis = diagnose(problem, method, hold="hold" not in ignore)
    for text in diagnosis.texts("warning", ignore) if diagnosis.passed else ():
        warn(text)
    return diagnosis.usable_estimator()


def diagnose(problem: Problem, method: Method, *, hold: bool = False) -> Diagnosis:
    """As `check`, but a numerical failure is raised, and the `hold` is judged on request."""
    require_linear_problem(problem, twin="identifiability")
    require_method(method)
    slips = _likely_slips(problem)
    try:
        diagnosis = _diagnosis(problem, method)
    except NumericalError as failure:
        slips |= _faint_feedthrough(problem, method, stable=False)
        raise NumericalError("\n".join([str(failure), *slips.values()])) from failure
    slips |= _faint_feedthrough(problem, method, stable=diagnosis.passed)
    if diagnosis.estimator is not None:
        named = replace(diagnosis.estimator, channels=(*problem.data, *problem.quantities))
        costs = hold_findings(problem, named, diagnosis._errors) if hold else []
        diagnosis = replace(diagnosis, findings=[*diagnosis.findings, *costs], estimator=named)
    # A slip is the likeliest cause of a refusal, so it is told with it.
    added = [Finding("warning" if diagnosis.passed else "fail", t, c) for c, t in slips.items()]
    return replace(diagnosis, findings=[*diagnosis.findings, *added])


def _likely_slips(problem: Problem) -> dict[Code, str]:
    model = problem.model
    texts: dict[Code, str] = {}
    reads = [row.any() for row in np.hstack([model.G, model.J])]
    if idle := [s.name for s, alive in zip(problem.sensors, reads, strict=True) if not alive]:
        texts["idle-sensor"] = (
            f"only noise reaches {in_words(idle)}, on a support or on a node of every mode kept: "
            "move each such sensor"
        )
    fastest = problem.structure.frequencies.max(initial=0.0)
    if 0 < fastest < problem.sample_rate / _ODDLY_OVERSAMPLED:
        texts["oversampled"] = (
            f"the highest mode, at {fastest:.4g} Hz, is far below the sample rate: check that the "
            "structure is in SI units (Pa, m, kg), or sample more slowly"
        )
    return texts


def _faint_feedthrough(problem: Problem, method: Method, *, stable: bool) -> dict[Code, str]:
    """A smooth force reaches a velocity or a displacement within the sample, but so faintly that
    the rank test passes and the estimate is still mostly noise. A delay lessens that noise, but
    makes no filter stable."""
    ample = stable and method.delay >= _AMPLE_DELAY
    if problem.hold == "zero-order" or ample or not problem.sensors:
        return {}
    free = [name for name, prior in method.priors(problem).items() if prior is None]
    columns = [i for i, force in enumerate(problem.forces) if force.name in free]
    at_once = problem.model.source.D[: len(problem.sensors), columns]
    rank, _, unfelt = feedthrough_split(at_once)
    if rank == len(free) or feedthrough_split(problem.model.J[:, columns])[0] < len(free):
        return {}
    names = in_words([n for n, w in zip(free, unfelt.T, strict=True) if np.abs(w).max() > 1e-6])
    text = f"no sensor feels {names} at once, only through the motion within a sample"
    if stable:
        text += (
            ", so an estimate without a prior is very noisy: add an accelerometer at each such "
            f"force, give it a prior, or set estimator.delay = {2 * _AMPLE_DELAY}"
        )
    else:
        text += ": add an accelerometer at each such force, or give it a prior"
    return {"feedthrough": text}


def _diagnosis(problem: Problem, method: Method) -> Diagnosis:
    if not problem.sensors:
        text = "there are no sensors: add [[sensor]] tables, or let `backforce place` choose them"
        return Diagnosis([Finding("fail", text, "no-sensors")])
    priors, design = method.priors(problem), method.design(problem)
    unknown = [not force.known for force in problem.forces]
    rank = feedthrough_split(problem.model.J[:, : len(unknown)][:, unknown])[0]
    model = with_feedthrough(design, method.delay)
    if model is None:
        free = [name for name, prior in priors.items() if prior is None or isinstance(prior, White)]
        return Diagnosis([_missing_feedthrough(design, free)], rank)

    unbiased = [name for name, prior in priors.items() if prior is None]
    reduced = eliminate_forces(model)
    findings, zeros = hidden_motion(problem, model, reduced, unbiased)
    if any(finding.severity == "fail" for finding in findings):
        return Diagnosis(findings, rank, zeros)
    try:
        estimator = method.build(problem)
    except HopelessLayout as refusal:
        return Diagnosis([Finding("fail", str(refusal), "no-filter")], rank, zeros)
    except NoStableFilter as failure:
        raise NumericalError(nearly_hidden_growth(problem, reduced) or str(failure)) from failure
    findings += undriven_motion(problem, model, reduced.scales)
    if unbiased:
        text = _feedthrough_note(rank, len(priors), len(model.Um) - 1)
        findings.append(Finding("note", text, "feedthrough"))
    if all(finding.severity == "note" for finding in findings):
        text = "every mode is seen or dies out, and no transmission zero blocks a force"
        findings.append(Finding("note", text, "detectable"))
    guessed = method.guessed_sizes(problem)
    units = {q.name: unit_text(q.unit) for q in problem.quantities[: len(priors)]}
    for name, size in ((name, p.std) for name, p in priors.items() if p and name in guessed):
        text = (
            f"nothing says how large {name} is, so the filter takes {size:.3g} {units[name]}, "
            "far above the ambient loads: give it a prior or a signal, or set the estimator's "
            "own size"
        )
        findings.append(Finding("warning", text, "guessed-size"))
    silent = [f.name for f in problem.unknown_forces if f.signal is None]
    if problem.is_ideal and not method.dummy_displacements:
        silent = [name for name in silent if name not in unbiased]
    errors = steady_errors(problem, estimator)
    findings += cautions(problem, estimator, errors, priors, silent)
    return Diagnosis(findings, rank, zeros, estimator, errors)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _feedthrough_note(rank: int, forces: int, shifts: int) -> str:
    text = f"the direct feedthrough has rank {rank} for {_counted(forces, 'unknown force')}"
    return text + (f"; the rest is recovered {_counted(shifts, 'sample')} later" if shifts else "")


def _missing_feedthrough(model: DesignModel, names: list[str]) -> Finding:
    idle = [
        name for i, name in enumerate(names) if not (model.B[:, i].any() or model.J[:, i].any())
    ]
    if idle:
        return Finding(
            "fail",
            f"{in_words(idle)} acts on a support or on a node of every mode kept, so nothing "
            "moves: "
            "move the force, or keep more modes",
            "idle-force",
        )
    rank, _, unfelt = feedthrough_split(model.J)
    lost = in_words(
        [name for name, w in zip(names, unfelt.T, strict=True) if np.abs(w).max() > 1e-6]
    )
    mends = "add an accelerometer at or near each such force, or give it a prior"
    for delay in range(1, _LONGEST_SUGGESTED_DELAY + 1):
        if with_feedthrough(model, delay):
            mends += f", or set estimator.delay to {delay} or more"
            break
    columns = np.linalg.matrix_rank(model.B / np.maximum(np.abs(model.B).max(axis=0), 1e-300))
    if columns < len(names):
        mends = "they load the modes alike, so move them apart, merge them, or keep more modes"
    confused = rank and np.count_nonzero(np.abs(unfelt).max(axis=0) > 1e-6) > len(unfelt)
    cause = (
        f"the sensors cannot tell {lost} apart" if confused else f"no sensor feels {lost} at once"
    )
    return Finding(
        "fail",
        f"{cause} (the direct feedthrough has rank {rank}, and needs {len(names)}): {mends}",
        "feedthrough",
    )
