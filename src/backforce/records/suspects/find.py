"""From a record whose innovations are wrong to the likely faults, in words."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import whole
from backforce.errors import BackforceError, InputError, NumericalError
from backforce.estimators.methods import JointInputState, Method, require_method
from backforce.estimators.recursion import Estimates
from backforce.models.problem import Problem, require_linear_problem
from backforce.names import in_words
from backforce.notation import percent
from backforce.records.estimator import Estimator, checked_data
from backforce.records.excerpt import LEAST_SAMPLES, MisfitProfile, without_gaps, worst_rows
from backforce.records.innovation_model import InnovationModel
from backforce.records.scores import Whiteness
from backforce.records.suspects.explanations import Explanation, Judge, Judged, Part
from backforce.records.suspects.proposals import Proposals
from backforce.records.suspects.readings import clipping_levels, is_stuck
from backforce.records.suspects.result import Mend, Suspect, Suspects
from backforce.records.suspects.search import explain
from backforce.series import Series

_NOTABLE_LEVEL = 1.3
_LAG_SWEEPS = 3


def _plain_faults(problem: Problem, data: Array) -> dict[int, Suspect]:
    found = {}
    for i, (channel, readings) in enumerate(zip(problem.data, data.T, strict=True)):
        name = channel.name
        if np.isnan(readings).all():
            continue
        if channel.kind == "sensor" and is_stuck(readings):
            found[i] = Suspect("dead", [name], [], np.inf, f"{name} is dead: it repeats one value")
        elif levels := clipping_levels(readings):
            at = " and ".join(f"{level:.4g}" for level in levels)
            text = f"{name} is clipped at {at} {channel.unit}"
            found[i] = Suspect("clipped", [name], levels, np.inf, text)
    return found


def _judge(problem: Problem, method: Method, data: Array) -> Judge:
    model = InnovationModel.of(problem, method, data)
    return Judge(model, without_gaps(model, data))


def _suspect(problem: Problem, found: Explanation, part: Part, evidence: float) -> Suspect:
    (kind, i), names = part, [channel.name for channel in problem.data]
    if kind == "source":
        [group] = ([names[j] for j in cycle] for cycle in found.cycles if i in cycle)
        return Suspect(
            "exchanged", group, [], evidence, f"{in_words(group, len(group))} are exchanged"
        )
    if kind == "frequency":
        factors, modes = list(found.frequency), problem.structure.frequencies
        shifts = [percent(factor - 1, signed=True) for factor in factors]
        if len(factors) > 1:
            shifts = [
                f"{s} at {hertz:.3g} Hz" for s, hertz in zip(shifts, modes, strict=True) if hertz
            ]
        text = f"the natural frequencies are off the model's by {in_words(shifts, len(shifts))}"
        return Suspect("frequencies", [], factors, evidence, text)
    name = names[i]
    if kind == "sign":
        return Suspect("reversed", [name], [], evidence, f"{name} is reversed")
    if kind == "gain":
        factor = 1 / abs(found.gain[i])
        return Suspect(
            "gain", [name], [factor], evidence, f"{name} reads {factor:.3g} times the truth"
        )
    if kind == "lag":
        lag = found.lag[i]
        text = f"{name} is {'late' if lag > 0 else 'early'} by {abs(lag):.2f} samples"
        return Suspect("late", [name], [lag / problem.sample_rate], evidence, text)
    return Suspect("dead", [name], [], evidence, f"{name} is dead: it holds only noise")


def _levels(judged: Judged) -> dict[str, float]:
    fit, model = judged.fit, judged.model
    if not fit.adequate or np.ptp(fit.levels, axis=1).any():
        return {}
    return {
        name if kind == "ambient" else f"{kind} {name}": float(level)
        for (kind, name), level in zip(model.names, np.sqrt(fit.levels[:, 0]), strict=True)
        if abs(np.log(level)) > np.log(_NOTABLE_LEVEL) and name not in model.guessed
    }


def suspects_in(problem: Problem, method: Method, data: Array) -> Suspects:
    """Search one stretch of a record. Without a Kalman filter only plain faults are found."""
    plain = _plain_faults(problem, data)
    result = Suspects(list(plain.values()), sample_rate=problem.sample_rate)
    sensors = len(problem.sensors)
    kept = [i for i in range(data.shape[1]) if i not in plain]
    kept = [i for i in kept if i >= sensors or not np.isnan(data[:, i]).all()]
    live = [problem.sensors[i] for i in kept if i < sensors]
    # Without a sound record of a known force, every sensor would look wrong.
    if len(data) < LEAST_SAMPLES or not live or max(plain, default=0) >= sensors:
        return result
    rest = replace(problem, sensors=live)
    try:
        with np.errstate(all="ignore"):
            outcome = explain(_judge(rest, method, data[:, kept]))
    except (BackforceError, np.linalg.LinAlgError):
        outcome = None
    if outcome is None:
        return result
    as_it_stands, best, gains = outcome
    found = best.explanation
    ranked = sorted((part for part in gains if part[0] != "hold"), key=lambda part: -gains[part])
    mends = [Mend(i) for i in range(data.shape[1])]
    for i, channel in enumerate(kept if ranked else ()):
        scale = found.gain[i] if ("gain", i) in gains else float(np.sign(found.gain[i]))
        lag = found.lag[i] / problem.sample_rate if ("lag", i) in gains else 0.0
        mends[channel] = Mend(kept[found.source[i]], scale, lag)
    return replace(
        result,
        faults=[*result.faults, *(_suspect(rest, found, part, gains[part]) for part in ranked)],
        hold=found.hold if ("hold", 0) in gains else None,
        levels={} if gains or plain else _levels(as_it_stands),
        mends=mends,
    )


def search_record(
    problem: Problem, method: Method, data: Series, test: Whiteness, profile: MisfitProfile
) -> Suspects:
    """The suspects of a record whose innovations are known. Sound ones call for no search."""
    if test.tested.any() and not test.beyond_chance:
        return Suspects(sample_rate=problem.sample_rate)
    rows = data[worst_rows(problem, data, profile)]
    if not test.tested.any():
        return Suspects(
            list(_plain_faults(problem, rows).values()), sample_rate=problem.sample_rate
        )
    return suspects_in(problem, method, rows)


def find_suspects(
    problem: Problem, data: ArrayLike, method: Method | None = None, *, skip: int = 0
) -> Suspects:
    """Find out why a record does not fit its model.

    If the filter's innovations are not as it expects, this tests for exchanged, reversed, late,
    mis-scaled, dead and clipped channels, for shifted natural frequencies and for another hold. It
    compares them by the likelihood of the stretch that fits worst, with the levels of the loads
    and noises fitted too. A sign, lag or gain that all channels share cannot be seen.

    Parameters
    ----------
    problem
        The structure, its loads and its sensors.
    data
        The record as (sample, channel) in SI units, in the order of `problem.data`; NaN is a gap.
    method
        By default `JointInputState()`.
    skip
        How many samples to leave out at the start.

    Returns
    -------
    Suspects
        The likely faults, and a way to undo them.
    """
    require_linear_problem(problem)
    require_method(method := method or JointInputState())
    rows, skip = checked_data(problem, data), whole("skip", skip, 0)
    if len(rows) - skip < 2:
        raise InputError(f"skip = {skip} leaves nothing to test of {len(rows)} samples")
    estimator = Estimator(problem, method, states=False)
    innovations = Estimates.joined(estimator.stream(rows)).innovations[skip:]
    test, profile = Whiteness(len(problem.sensors)), MisfitProfile(len(innovations))
    test.add(innovations)
    profile.add(innovations)
    return search_record(problem, method, rows[skip:], test, profile)


def likeliest_lags(problem: Problem, method: Method, data: Array, which: list[int]) -> Array:
    """How late the channels `which` are against the others, in samples."""
    if len(which) == data.shape[1]:  # Then the first one keeps the time.
        return np.r_[0.0, likeliest_lags(problem, method, data, which[1:]) if which[1:] else []]
    judge = _judge(problem, method, data)
    best = judge(found := Explanation.none(data.shape[1]))
    if best is None:
        raise NumericalError("the model has no stable Kalman filter to judge the lags by")
    proposals = Proposals(judge, best)
    starts = [found, *(replace(found, lag=each.lag) for each in proposals.joint(arranged=False))]
    candidates = []
    for start in starts:
        timed = [lag for i, lag in enumerate(start.lag) if i not in which]
        lags = np.array(start.lag) - np.median(timed)
        start = replace(
            found,
            lag=tuple(float(lags[i]) or 1e-3 if i in which else 0.0 for i in range(len(lags))),
        )
        candidates.append(judge.refined(start))
    best = min(filter(None, candidates), key=lambda each: each.cost)
    # A channel may lie further off than the joint search looks.
    for i in which * _LAG_SWEEPS:
        lag = Proposals(judge, best).lag(i)
        if abs(lag - best.explanation.lag[i]) > 0.5:
            moved = judge.refined(best.explanation.changed("lag", i, lag or 1e-3))
            best = moved if moved and moved.cost < best.cost else best
    return np.array(best.explanation.lag)[which]
