"""What to know of a filter that exists: drifts, estimates of zero, aliasing, slow settling."""

from collections.abc import Mapping

import numpy as np

from backforce.analysis.diagnosis import Code, Finding
from backforce.analysis.steady_errors import ErrorAnalysis
from backforce.arrays import ComplexArray, Mask
from backforce.estimators.steady import LinearEstimator
from backforce.models.problem import Problem
from backforce.models.signals import Prior, RandomWalk, White
from backforce.models.systems import LinearSystem
from backforce.names import in_words

_MOST_NAMED = 6
_ZERO = 1e-9
# An estimate that leaves this part of a prior's variance is as good as none.
_UNLEARNT = 0.99


def cautions(
    problem: Problem,
    estimator: LinearEstimator,
    errors: ErrorAnalysis,
    priors: Mapping[str, Prior | None],
    silent: list[str],
) -> list[Finding]:
    """`silent` names the forces that would add to the errors, if they had a signal."""
    texts: dict[Code, str] = {}
    drifting = [q.name for q, n in zip(errors.quantities, errors.drift_orders, strict=True) if n]
    if drifting:
        texts["drift"] = (
            f"the error of {_some(drifting)} drifts and has no steady variance: "
            "set analyse.band = [low, high] to get its variance within a band"
        )
    if text := _zero_estimates(problem, estimator, priors):
        texts["zero-estimate"] = text
    for mode, structure, hold in (
        ("a mode", problem.structure, problem.hold),
        ("a mode of the truth", problem.truth or problem.structure, problem.true_hold),
    ):
        fastest = structure.frequencies.max(initial=0.0)
        # Smooth loads have nothing up there, and move such a mode only statically.
        if fastest > problem.sample_rate / 2 and hold in ("zero-order", "first-order"):
            texts["aliasing"] = (
                f"{mode} at {fastest:.4g} Hz lies above half the sample rate and is aliased: "
                'keep fewer modes, sample faster, or use the hold "band-limited"'
            )
            break
    if errors.settling_samples > 1e6:
        texts["slow-settling"] = (
            f"the errors take {errors.settling_samples / problem.sample_rate:.3g} s to settle, "
            "since some slow motion is barely seen: a better displacement sensor would help"
        )
    if silent:
        texts["no-signal"] = (
            f"the errors depend on what {in_words(silent)} really does, and without a `signal` it "
            "is taken as zero: give it one to include that part"
        )
    return [Finding("warning", text, code) for code, text in texts.items()]


def _some(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1:,} more"]
    return in_words(names)


def _zero_estimates(
    problem: Problem, estimator: LinearEstimator, priors: Mapping[str, Prior | None]
) -> str | None:
    names = [quantity.name for quantity in problem.quantities[: problem.physical_count]]
    zero = [name for name, dead in zip(names, _are_zero(problem, estimator), strict=True) if dead]
    faint = [
        name
        for (name, prior), believed in zip(priors.items(), estimator.variances, strict=False)
        if isinstance(prior, White) and believed > _UNLEARNT * prior.std**2 and name not in zero
    ]
    if not (zero or faint):
        return None
    cases = (zero, "identically"), (faint, "next to")
    told = [f"the steady estimate of {_some(some)} is {how} zero" for some, how in cases if some]
    kinds = {type(priors.get(name)) for name in (*zero, *faint)}
    mends = []
    if White in kinds:
        mends.append(
            "a force with a white prior is known only by what the sensors feel of it above their "
            "noise within the delay: raise estimator.delay, or add an accelerometer at the force"
        )
    if RandomWalk in kinds:
        mends.append(
            "a random walk is followed only by its slow part, which these sensors do not feel: add "
            "a displacement or strain sensor or a dummy displacement, or use a white or Matérn "
            "prior"
        )
    mends = mends or [
        "no sensor feels the loads that the filter assumes there: add an [[ambient]] load or a "
        "force that drives the structure, or move a sensor"
    ]
    return f"{', and '.join(told)}, whatever the sensors read; {'; '.join(mends)}"


def _are_zero(problem: Problem, estimator: LinearEstimator) -> Mask:
    """Which forces and targets have an estimate that no load moves, although they do move."""
    plant, data = problem.untimed_plant, len(problem.data)
    rows, loads = slice(problem.physical_count), problem.true_model.B.shape[1]
    modes = problem.structure.frequencies / problem.sample_rate
    modes = modes[(modes > 0) & (modes < 0.5)]
    cycles = [0.37, *(np.quantile(modes, [0, 0.5]) if modes.size else [0.01])]
    # All loads at once, in phases that cancel for no structure.
    inputs = np.exp(1j * np.arange(plant.B.shape[2]) ** 2) * (np.arange(plant.B.shape[2]) < loads)
    zero, moves = np.ones(problem.physical_count, bool), np.zeros(problem.physical_count, bool)
    for z in np.exp(2j * np.pi * np.multiply(cycles, 1 - 0.02j)):
        read, true = np.split(_answer(plant, z, inputs), [data])
        estimate = _answer(estimator.system, z, read)
        zero &= np.abs(estimate[rows]) <= _ZERO * np.abs(true[rows])
        moves |= true[rows] != 0
    return zero & moves


def _answer(system: LinearSystem, z: complex, inputs: ComplexArray) -> ComplexArray:
    """The outputs for inputs that vary as zᵏ."""
    ahead = z ** np.arange(system.delay + 1)
    state = np.linalg.solve(z * np.eye(len(system.A)) - system.A, ahead @ (system.B @ inputs))
    return np.asarray(system.C @ state + ahead @ (system.D @ inputs), complex)
