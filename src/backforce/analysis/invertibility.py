"""Can these sensors recover these forces? Feedthrough, detectability and transmission zeros."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from backforce.analysis.cautions import cautions
from backforce.analysis.diagnosis import Code, Diagnosis, Finding
from backforce.analysis.hold_cost import hold_findings
from backforce.analysis.steady_errors import steady_errors
from backforce.arrays import Array, ComplexArray
from backforce.errors import HopelessLayout, NumericalError, warn
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.lookahead import feedthrough_split, with_feedthrough
from backforce.estimators.methods import JointInputState, Method, require_method
from backforce.estimators.riccati import (
    NoStableFilter,
    eliminate_forces,
    undetectable_subspace,
    undriven_subspace,
    unseen_subspace,
)
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem, require_linear_problem
from backforce.models.signals import White
from backforce.models.systems import MARGINAL, ordered_schur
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
    slips = _likely_slips(problem) | _faint_feedthrough(problem, method)
    try:
        diagnosis = _diagnosis(problem, method)
    except NumericalError as failure:
        raise NumericalError("\n".join([str(failure), *slips.values()])) from failure
    if diagnosis.estimator is not None:
        named = replace(diagnosis.estimator, channels=(*problem.data, *problem.quantities))
        costs = hold_findings(problem, named) if hold else []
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


def _faint_feedthrough(problem: Problem, method: Method) -> dict[Code, str]:
    """A smooth force reaches a velocity or a displacement within the sample, but so faintly that
    the rank test passes and the estimate is still mostly noise."""
    if problem.hold == "zero-order" or method.delay >= _AMPLE_DELAY or not problem.sensors:
        return {}
    free = [name for name, prior in method.priors(problem).items() if prior is None]
    columns = [i for i, force in enumerate(problem.forces) if force.name in free]
    at_once = problem.model.source.D[: len(problem.sensors), columns]
    rank, _, unfelt = feedthrough_split(at_once)
    if rank == len(free) or feedthrough_split(problem.model.J[:, columns])[0] < len(free):
        return {}
    names = in_words([n for n, w in zip(free, unfelt.T, strict=True) if np.abs(w).max() > 1e-6])
    text = (
        f"no sensor feels {names} at once, only through the motion within a sample, so an estimate "
        "without a prior is very noisy: add an accelerometer at each such force, give it a prior, "
        f"or set estimator.delay = {2 * _AMPLE_DELAY}"
    )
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
    findings, zeros = _hidden_motion(problem, model, unbiased)
    if any(finding.severity == "fail" for finding in findings):
        return Diagnosis(findings, rank, zeros)
    try:
        estimator = method.build(problem)
    except HopelessLayout as refusal:
        return Diagnosis([Finding("fail", str(refusal), "no-filter")], rank, zeros)
    except NoStableFilter as failure:
        raise NumericalError(_nearly_hidden_growth(problem, model) or str(failure)) from failure
    findings += _undriven_motion(problem, model)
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


def _hidden_motion(
    problem: Problem, model: DesignModel, unbiased: list[str]
) -> tuple[list[Finding], ComplexArray]:
    """Motions that leave no trace in the sensors and never die out, each with its mend."""
    reduced = eliminate_forces(model)
    unseen = unseen_subspace(reduced, 0.0)
    hidden = undetectable_subspace(reduced)
    A = hidden.T @ reduced.A @ hidden
    poles = np.linalg.eigvals(A).astype(complex)
    zeros = np.linalg.eigvals(unseen.T @ reduced.A @ unseen).astype(complex)
    zeros = np.append(poles, zeros[np.abs(zeros) < 1 - MARGINAL])

    forces = len(problem.unknown_forces)
    to_forces = (model.C - model.D @ reduced.M @ model.G)[:forces] * reduced.scales
    size = (np.abs(model.C) + np.abs(model.D @ reduced.M) @ np.abs(model.G))[:forces]
    threshold = 1e-7 * np.linalg.norm(size * reduced.scales, axis=1)

    def involved(basis: Array) -> list[str]:
        felt = np.linalg.norm(to_forces @ hidden @ basis, axis=1) > threshold
        return [force.name for force, hit in zip(problem.unknown_forces, felt, strict=True) if hit]

    _, U, growing = ordered_schur(A, 1 + 1e-5)
    findings = []
    lasting = poles[np.abs(poles) <= 1 + 1e-5]
    if lasting.size:
        findings.append(_lasting_finding(problem, lasting, involved(np.eye(len(A))), unbiased))
    worst = poles[np.argmax(np.abs(poles))] if growing else 0j
    # Sampling splits an accelerometer's double zero at 0 Hz; both halves have the same mend.
    same_cause = worst.imag == 0 < worst.real and any(f.severity == "fail" for f in findings)
    if growing and not same_cause:
        findings.append(
            Finding(
                "fail",
                f"{in_words(involved(U[:, :growing]) or ['the motion'])} can grow without the "
                f"sensors seeing it (an unstable transmission zero at {_hertz(worst, problem):.4g} "
                "Hz): put an accelerometer at the force, add sensors, or give the force a prior",
                "unstable-zero",
            )
        )
    return findings, zeros


def _lasting_finding(
    problem: Problem, poles: ComplexArray, forces: list[str], unbiased: list[str]
) -> Finding:
    hertz = sorted({f"{_hertz(pole, problem):.4g}" for pole in poles if abs(pole - 1) > 1e-5})
    static = len(hertz) == 0 or bool((np.abs(poles - 1) <= 1e-5).any())
    # Motion that no force's estimate depends on only lets the targets that show it drift.
    fatal = bool(set(forces) & set(unbiased))
    names = in_words(forces) if forces else ""
    if forces and static:
        kinds = {sensor.measures for sensor in problem.sensors}
        cause = "these sensors cannot"
        plural = {
            "acceleration": "accelerations",
            "velocity": "velocities",
            "angular-rate": "angular rates",
        }
        if kinds <= plural.keys():
            cause = f"{in_words([plural[kind] for kind in sorted(kinds)])} alone cannot"
        sensor = "a displacement or strain sensor" + (" for each force" * (len(forces) > 1))
        other = f"give {names} a prior" if fatal else "use a white or Matérn prior"
        text = f"{cause} fix the static part of {names}: add {sensor}, or {other}"
    elif forces:
        text = (
            f"at {in_words(hertz)} Hz {names} can act without any sensor moving (a transmission "
            "zero, an undamped antiresonance): add a sensor elsewhere, add damping, or give a prior"
        )
    elif static:
        text = (
            "a rigid-body motion is not detectable, since no sensor sees its position: add "
            "displacement sensors that fix it, or leave the rigid modes out with `modes`"
        )
    else:
        text = (
            f"the undamped mode at {in_words(hertz)} Hz is not detectable, since every sensor lies "
            "on one of its nodes: move a sensor, or give the mode some damping"
        )
    return Finding("fail" if fatal else "warning", text, "hidden-motion")


def _nearly_hidden_growth(problem: Problem, model: DesignModel) -> str | None:
    """The usual reason why a layout passes the rank tests and still has no filter."""
    poles = np.linalg.eigvals(eliminate_forces(model).A).astype(complex)
    worst = poles[np.argmax(np.abs(poles))]
    if abs(worst) <= 1 + 1e-4 or not problem.unknown_forces:
        return None
    names = in_words([force.name for force in problem.unknown_forces])
    return (
        f"there is no stable filter: {names} can grow while the sensors barely see it (nearly an "
        f"unstable transmission zero, at {_hertz(worst, problem):.4g} Hz): put an accelerometer "
        "at each force, add sensors, or give the forces a white prior"
    )


def _undriven_motion(problem: Problem, model: DesignModel) -> list[Finding]:
    scales = eliminate_forces(model).scales
    rows = undriven_subspace(model, scales)
    if not len(rows):
        return []
    poles = np.linalg.eigvals(rows @ (model.A * scales / scales[:, None]) @ rows.T)
    pole = complex(poles[np.argmin(np.abs(poles - 1))])
    motion = "a rigid-body motion"
    if abs(pole - 1) > 1e-5:
        motion = f"the undamped mode at {_hertz(pole, problem):.4g} Hz"
    text = (
        f"no unknown load drives {motion}, so the filter never corrects it, and any error in its "
        'start stays: add a small [[ambient]] load, such as one with at = "modes"'
    )
    return [Finding("warning", text, "undriven-motion")]


def _hertz(pole: complex, problem: Problem) -> float:
    return float(abs(np.angle(pole)) * problem.sample_rate / (2 * np.pi))
