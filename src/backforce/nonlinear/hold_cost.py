"""What the wrong idea of loads between samples costs a nonlinear filter."""

from dataclasses import replace

import numpy as np

from backforce import series
from backforce.arrays import Array
from backforce.errors import BackforceError, warn
from backforce.estimators.recursion import Estimates
from backforce.nonlinear.filters.methods import DualUnscented, NonlinearMethod
from backforce.nonlinear.filters.tracker import Tracker
from backforce.nonlinear.identifiability import trial_signal
from backforce.nonlinear.models.problem import NonlinearProblem
from backforce.nonlinear.realisations import with_truth
from backforce.notation import unit_text

# A trial stops at these many samples, or evaluations of a state's rate: a fraction of a second.
_MOST_SAMPLES, _LEAST_SAMPLES, _MOST_WORK = 1920, 128, 2e8
_NOTABLE_RATIO, _NOTABLE_SIGMAS = 1.2, 2.0
# In the logarithm of a likelihood ratio: in all, and for each sample. A wrong prior can favour held
# loads a little, but only a simulation has them, and it favours them by far.
_DECISIVE, _DECISIVE_A_SAMPLE = 10.0, {"band-limited": 0.05, "zero-order": 0.5}


def _trial_samples(tracker: Tracker) -> int:
    return int(np.clip(_MOST_WORK / tracker.work, _LEAST_SAMPLES, _MOST_SAMPLES))


def warn_about_hold(problem: NonlinearProblem, method: NonlinearMethod) -> None:
    for text in hold_warnings(problem, method):
        warn(text)


def hold_warnings(problem: NonlinearProblem, method: NonlinearMethod) -> list[str]:
    """If the hold is unstated, and the same loads give larger errors when they are smooth."""
    forces = [
        replace(f, signal=trial_signal(f, method, problem.sample_rate)) for f in problem.forces
    ]
    loaded = problem.ambient or any(force.signal for force in forces)
    if problem.hold_is_stated or problem.model.is_discrete or not loaded:
        return []
    try:
        trial = replace(problem.idealised(), forces=forces, substeps=problem.filter_substeps)
        method = replace(method, initial_std=0.0)
        (held, _), (smooth, found) = (
            _errors(replace(trial, truth_hold=hold), method) for hold in (None, "continuous")
        )
    except BackforceError:
        return []  # The caller's own run explains it.
    count, late = problem.physical_count, slice(len(held) // 2, None)
    stated, usual, real = (_rms(each[late, :count]) for each in (found.std, held, smooth))
    shifts = np.abs(smooth - held)[-1, problem.parameter_columns]
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.nan_to_num(real / np.maximum(usual, stated))
        sigmas = np.nan_to_num(shifts / found.std[-1, problem.parameter_columns])
    costs = []
    if ratios.max(initial=0.0) > _NOTABLE_RATIO:
        name, unit, _ = problem.quantities[worst := int(ratios.argmax())]
        costs.append(
            f"the error of {name} would be {real[worst]:.3g} {unit_text(unit)}, where the filter "
            f"states {stated[worst]:.3g}"
        )
    if sigmas.max(initial=0.0) > _NOTABLE_SIGMAS:
        name, unit, _ = problem.quantities[count + (worst := int(sigmas.argmax()))]
        shift = f"{shifts[worst]:.3g} {unit_text(unit)}".strip()
        costs.append(
            f"{name} would be off by {shift}, which is {sigmas[worst]:.0f} std after only "
            f"{len(held) / problem.sample_rate:.3g} s"
        )
    text = (
        "`hold` is not stated, so loads are taken as constant between samples. On a real record "
        f'they are smooth, and {", and ".join(costs)}: set hold = "band-limited", or state '
        'hold = "zero-order" if your loads are held'
    )
    return [text] if costs else []


def _errors(problem: NonlinearProblem, method: NonlinearMethod) -> tuple[Array, Estimates]:
    tracker = Tracker(problem, method)
    blocks, truths = zip(*with_truth(tracker, _trial_samples(tracker), 0, 0), strict=True)
    found = Estimates.joined(blocks)
    return found.values - np.concatenate(truths), found


def _rms(rows: Array) -> Array:
    return np.sqrt(np.mean(rows**2, axis=0))


def better_hold_warnings(
    problem: NonlinearProblem, method: NonlinearMethod, data: series.Series
) -> list[str]:
    """If another hold gives the record's first samples a far higher likelihood."""
    # The dual filter's innovations have been used on its forces, and give no likelihood.
    if problem.model.is_discrete or isinstance(method, DualUnscented):
        return []
    other = "zero-order" if problem.hold == "band-limited" else "band-limited"
    method, substeps = replace(method, delay=0), problem.filter_substeps
    own = Tracker(problem, method)
    rows = data[: _trial_samples(own)]
    try:
        rival = Tracker(replace(problem, hold=other, substeps=substeps), method)  # type: ignore[arg-type]
        ours, theirs = (Estimates.joined(list(each.stream([rows]))) for each in (own, rival))
    except BackforceError:
        return []
    gains = (theirs.log_likelihood - ours.log_likelihood)[len(rows) // 4 :]
    text = (
        f'hold = "{other}" explains the record better than "{problem.hold}", by '
        f"{gains.mean():.2g} a sample in the log-likelihood: set it, unless you know otherwise"
    )
    return [text] if gains.sum() > _DECISIVE + _DECISIVE_A_SAMPLE[other] * len(gains) else []
