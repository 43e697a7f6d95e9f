"""The likeliest explanation of a misfit: faults are added while they gain much, then pruned."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import get_args

import numpy as np

from backforce.models.discretise import Hold
from backforce.records.suspects.explanations import PRICE, Explanation, Judge, Judged, Part
from backforce.records.suspects.proposals import Proposals

_MOST_ROUNDS, _REFINED, _MOST_MODES = 5, 3, 12
_FREQUENCY_STARTS = (0.85, 0.93, 0.98, 1.02, 1.07, 1.15)
# With a wrong model any fitted number gains something. A fault must gain this share of the misfit
# that remains, and all of them together this multiple of it.
_EACH, _TOGETHER = 0.2, 1.0
_REMAINING = 0.75  # Of the misfit, at most.
_QUIETER = 4.0  # In the power of the innovations.
# Below these a gain, a lag in samples and a shift of the frequencies are not worth a word.
_LEAST_GAIN, _LEAST_LAG, _LEAST_SHIFT = 0.02, 0.05, 0.002


def _cheapest(judged: Iterable[Judged | None], count: int = 1) -> list[Judged]:
    return sorted(filter(None, judged), key=lambda each: each.cost)[:count]


def _gains_enough(better: Judged, worse: Judged, share: float = _EACH) -> bool:
    return worse.cost - better.cost > share * max(better.fit.misfit - better.fit.chance, 0)


def _settled(judged: Judged) -> bool:
    return judged.fit.misfit < judged.fit.chance


def against_most(explanation: Explanation) -> Explanation:
    """With the sign and the lag that all channels share, and none can show, set so as to blame
    the fewest. Of equally good choices it takes that of late channels, and keeps the first sign."""
    gains, lags = np.array(explanation.gain), np.array(explanation.lag)
    if (2 * np.count_nonzero(gains < 0), gains[0] < 0) > (len(gains), False):
        gains = -gains
    ordered = np.sort(lags)
    common = ordered[(np.abs(ordered - ordered[:, None]) < _LEAST_LAG).sum(axis=1).argmax()]
    lags = np.where(np.abs(lags - common) < 1e-9, 0.0, lags - common)
    return replace(explanation, gain=tuple(gains.tolist()), lag=tuple(lags.tolist()))


def _silent_sensors(judge: Judge, current: Explanation) -> Iterator[Explanation]:
    """The sensor that reads least for what the loads should do to it, as a dead one."""
    problem, rows = judge.nominal.problem, judge.mended(current)
    live = [i for i in range(len(problem.sensors)) if i not in current.dead]
    if len(live) < 2:
        return
    # Noise is white, and a response seldom is: but a sensor at a white force reads nearly that.
    power = np.abs(np.fft.rfft(rows[:, live], axis=0)[1:]) ** 2
    flatness = np.log(power + 1e-300).mean(axis=0) - np.log(power.mean(axis=0))
    for i in np.argsort(-flatness)[:2]:
        yield replace(current, dead=(*current.dead, live[i]))


def _holds(judge: Judge, current: Explanation) -> Iterator[Explanation]:
    problem = judge.nominal.problem
    if problem.structure.sample_rate is None and not current.hold:
        yield from (replace(current, hold=hold) for hold in get_args(Hold) if hold != problem.hold)


def _shifted(judge: Judge, current: Judged) -> Judged | None:
    """All natural frequencies by one factor, or else each by its own."""
    explanation, modes = current.explanation, judge.nominal.problem.structure.frequencies
    if explanation.frequency or not modes.any():
        return None
    starts = [judge(replace(explanation, frequency=(factor,))) for factor in _FREQUENCY_STARTS]
    common = next((judge.refined(each.explanation) for each in _cheapest(starts)), None)
    if common is None or _settled(common) or not 1 < len(modes) <= _MOST_MODES:
        return common
    factor = common.explanation.frequency if common.cost < current.cost else (1.0,)
    each = judge.refined(replace(explanation, frequency=factor * len(modes)))
    return each if each and _gains_enough(each, common) else common


def _next(judge: Judge, current: Judged, first: bool) -> Judged:
    """The best explanation with one more fault. The dearer searches wait for the others to fail."""
    explanation, proposals = current.explanation, Proposals(judge, current)
    tried = [
        *proposals.singles(),
        *_silent_sensors(judge, explanation),
        *_holds(judge, explanation),
    ]
    judged = _cheapest((judge(against_most(each)) for each in tried), len(tried))
    fitted = [each for each in judged if each.explanation.numbers][:_REFINED]
    [best] = _cheapest([current, *judged, *(judge.refined(each.explanation) for each in fitted)])
    if first and not _settled(best):
        joint = (judge.refined(against_most(each)) for each in proposals.joint())
        [best] = _cheapest([best, *joint])
    if not (_settled(best) or _gains_enough(best, current, _TOGETHER)):
        [best] = _cheapest([best, _shifted(judge, current)])
    return best


def _negligible(explanation: Explanation, part: Part) -> bool:
    name, i = part
    if name == "gain":
        return abs(abs(explanation.gain[i]) - 1) < _LEAST_GAIN
    if name == "lag":
        return abs(explanation.lag[i]) < _LEAST_LAG
    return name == "frequency" and np.abs(np.log(explanation.frequency)).max() < _LEAST_SHIFT


def _pruned(judge: Judge, current: Judged) -> Judged:
    """Without the faults that the others make needless."""
    while True:
        options = (judge(against_most(each)) for _, each in current.explanation.simpler())
        simpler = next((judge.refined(each.explanation) for each in _cheapest(options)), None)
        if simpler is None or _gains_enough(current, simpler):
            return current
        current = simpler


def explain(judge: Judge) -> tuple[Judged, Judged, dict[Part, float]] | None:
    """The record as it stands, as best explained, and what each fault gains in log-likelihood."""
    current = plain = judge(Explanation.none(judge.data.shape[1]))
    if plain is None or current is None:
        return None
    for round_ in range(_MOST_ROUNDS):
        if _settled(current):
            break
        best = _next(judge, current, first=not round_)
        if not _gains_enough(best, current):
            break
        current = best
    current = _pruned(judge, current)
    gains = {
        part: without.cost - current.cost + PRICE if (without := judge(simpler)) else np.inf
        for part, simpler in current.explanation.simpler()
        if not _negligible(current.explanation, part)
    }
    # A sine, which no band's level describes, can lend a false fault much likelihood but no fit.
    fits = _settled(current) or current.fit.misfit < _REMAINING * plain.fit.misfit
    # A poor model fits a little better with some false lag or gain, but stays far from the record.
    if not current.fit.adequate and any(name not in ("frequency", "hold") for name, _ in gains):
        before, after = (
            np.mean(np.abs(judge.innovations(each.explanation)[0]) ** 2)
            for each in (plain, current)
        )
        decisive = bool(before > _QUIETER * after)
    else:
        decisive = _gains_enough(current, plain, _TOGETHER)
    if not (fits and decisive):
        gains = {part: gain for part, gain in gains.items() if part[0] == "hold"}
    # Real loads are smooth. A cruder hold can mimic other spectra of the loads, so it must explain
    # all of a record that those cannot.
    crude = current.explanation.hold != "band-limited"
    if crude and (plain.fit.adequate or not current.fit.adequate):
        gains.pop(("hold", 0), None)
    return plain, current, gains
