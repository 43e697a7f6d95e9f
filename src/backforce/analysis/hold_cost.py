"""What an unstated hold would cost on a real record, whose loads are smooth between samples."""

from dataclasses import replace

import numpy as np

from backforce.analysis.diagnosis import Finding
from backforce.analysis.steady_errors import ErrorAnalysis, own_sizes, steady_errors
from backforce.arrays import Array
from backforce.errors import warn
from backforce.estimators.steady import LinearEstimator
from backforce.models.discretise import TrueHold
from backforce.models.problem import Channel, Problem
from backforce.models.signals import Constant, Pulse
from backforce.models.spectra import Spectrum
from backforce.notation import number, unit_text

# The hold matters if it multiplies an RMS error by this much.
_MATTERS = 1.1
# For a force of unknown size it must also distort a quantity by this part.
_DISTORTS = 0.05
_MOST_JUDGED = 8
# Beyond this many states the band-limited model stands in for continuous time.
_MOST_EXACT_STATES = 60
_MEND = (
    'Set hold = "band-limited"; or, if the loads do move in steps or the study reproduces a '
    'paper, state hold = "zero-order"'
)


def warn_about_hold(problem: Problem, estimator: LinearEstimator) -> None:
    """Warn if the hold is unstated and smooth loads would make an error larger than predicted."""
    for finding in hold_findings(problem, estimator):
        warn(finding.text)


def hold_findings(
    problem: Problem, estimator: LinearEstimator, errors: ErrorAnalysis | None = None
) -> list[Finding]:
    """The problem's own `errors` save work, if they are at hand."""
    discrete = any(s and s.sample_rate is not None for s in (problem.structure, problem.truth))
    if problem.hold_is_stated or problem.truth_hold == problem.hold or discrete:
        return []
    if not (problem.physical_count and (cost := _cost(problem, estimator, errors))):
        return []
    cause = "`hold` is not stated, so the filter takes the loads as constant between samples"
    return [
        Finding(
            "warning", f"{cause}. On a real record they are smooth, and {cost}. {_MEND}", "hold"
        )
    ]


def _cost(problem: Problem, estimator: LinearEstimator, errors: ErrorAnalysis | None) -> str:
    # Forces whose signal has no steady size get one that reaches every mode. Only their own
    # shares are read, so its size does not matter.
    modes = problem.structure.frequencies[problem.structure.frequencies > 0]
    top = min(modes.max(initial=0.0) or np.inf, 0.4 * problem.sample_rate)
    flat = Spectrum([[0, 1 / top], [top, 1 / top]])
    forces = [
        replace(f, signal=flat) if isinstance(f.signal, Pulse | Constant | None) else f
        for f in problem.forces
    ]
    probed, rows = replace(problem, forces=forces, truth_hold=None), _judged(problem)
    small = len(problem.structure.states) <= _MOST_EXACT_STATES
    smooth: TrueHold = "continuous" if small else "band-limited"
    real = steady_errors(replace(probed, truth_hold=smooth), estimator, rows)
    if errors and problem.truth_hold is None:
        held = errors.only(*(quantity.name for quantity in real.quantities))
    else:
        held = steady_errors(probed, estimator, rows)
    drifts = (held.drift_orders + real.drift_orders).any()
    lowest = min(modes.min(initial=top), top) / 10 if drifts else 0.0
    within = f" above {lowest:.3g} Hz" if lowest else ""

    def own_sources(each: ErrorAnalysis) -> list[int]:
        unsized = {force.name for force in forces if force.signal is flat}
        return [i for i, s in enumerate(each.sources) if s.kind != "model" or s.name not in unsized]

    stated, true = (_rms(each, [own_sources(each)], lowest)[0] for each in (held, real))
    probes = [[i] for i, source in enumerate(real.sources) if source.signal is flat]
    told = _in_units(real.quantities, stated, true, within)
    if probes and (small or not told):
        # The forces come first among the sources, also where there are no sensors.
        each = own_sizes(probed, rows), steady_errors(probed, estimator, rows), real
        names = [f"{real.sources[i].name} is spread evenly up to {top:.3g} Hz" for (i,) in probes]
        told += _in_percent(real.quantities, names, [_rms(e, probes, lowest) for e in each], within)
    return "; ".join(told)


def _judged(problem: Problem) -> list[int]:
    """A few of the forces and of the targets, spread evenly."""
    parts = np.split(np.arange(problem.physical_count), [len(problem.unknown_forces)])
    return [row for part in parts for row in part[:: len(part) // (_MOST_JUDGED + 1) + 1].tolist()]


def _rms(errors: ErrorAnalysis, groups: list[list[int]], lowest: float) -> Array:
    """Of what each group of sources causes above a frequency, as (group, quantity)."""
    band = np.array([lowest, errors.sample_rate / 2])
    spectra = errors._spectra
    return np.sqrt(spectra.band_variances(groups, band) if lowest else spectra.variances(groups))


def _in_units(quantities: list[Channel], stated: Array, true: Array, within: str) -> list[str]:
    """The force and the target that suffer most, if they suffer enough."""
    told = []
    for kind in ("force", "target"):
        worse = [
            i for i, q in enumerate(quantities) if q.kind == kind and true[i] > _MATTERS * stated[i]
        ]
        if worse:
            i = min(worse, key=lambda i: stated[i] / true[i])
            real, promised = (
                f"{number(rms[i], 3)} {unit_text(quantities[i].unit)}" for rms in (true, stated)
            )
            told.append(
                f"the RMS error of {quantities[i].name}{within} is {real}, not the {promised} "
                "that this hold promises"
            )
    return told


def _in_percent(
    quantities: list[Channel], cases: list[str], rms: list[Array], within: str
) -> list[str]:
    """The worst distortion, from the true size and the two errors, each as (case, quantity)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        stated, true = np.where(rms[0] > 0, rms[1:] / rms[0], 0.0)
    true = np.where((true > _DISTORTS) & (true > _MATTERS * stated), true, 0.0)
    of_forces = true * [quantity.kind == "force" for quantity in quantities]
    case, i = np.unravel_index(np.argmax(of_forces if of_forces.any() else true), true.shape)
    text = (
        f"if {cases[case]}, the estimate of {quantities[i].name} errs{within} by "
        f"{100 * true[case, i]:.0f} % of its size, not the {100 * stated[case, i]:.0f} % that this "
        "hold promises"
    )
    return [text] if true.any() else []
