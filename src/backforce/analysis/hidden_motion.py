"""Motions that no sensor sees or that no load drives, each with its mend."""

import numpy as np

from backforce.analysis.diagnosis import Finding
from backforce.arrays import Array, ComplexArray
from backforce.estimators.filter_model import DesignModel
from backforce.estimators.riccati import (
    Reduced,
    undetectable_subspace,
    undriven_subspace,
    unseen_subspace,
)
from backforce.models.problem import Problem
from backforce.models.systems import MARGINAL, ordered_schur
from backforce.names import in_words


def hidden_motion(
    problem: Problem, model: DesignModel, reduced: Reduced, unbiased: list[str]
) -> tuple[list[Finding], ComplexArray]:
    """Motions that leave no trace in the sensors and never die out, each with its mend."""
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


def nearly_hidden_growth(problem: Problem, reduced: Reduced) -> str | None:
    """The usual reason why a layout passes the rank tests and still has no filter."""
    poles = np.linalg.eigvals(reduced.A).astype(complex)
    worst = poles[np.argmax(np.abs(poles))]
    if abs(worst) <= 1 + 1e-4 or not problem.unknown_forces:
        return None
    names = in_words([force.name for force in problem.unknown_forces])
    return (
        f"there is no stable filter: {names} can grow while the sensors barely see it (nearly an "
        f"unstable transmission zero, at {_hertz(worst, problem):.4g} Hz): put an accelerometer "
        "at each force, add sensors, or give the forces a white prior"
    )


def undriven_motion(problem: Problem, model: DesignModel, scales: Array) -> list[Finding]:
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
