"""An explanation of a misfit, and how likely it makes the record."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from backforce.arrays import Array, ComplexArray
from backforce.errors import BackforceError
from backforce.models.discretise import Hold
from backforce.models.retuning import retuned
from backforce.records.innovation_model import InnovationModel
from backforce.records.levels import Fit

# What a fault must gain in the natural logarithm of the likelihood, and a fitted frequency.
PRICE, _MODE_PRICE = 14.0, 3.0
_DIFFERENCE = 1e-5
_MOST_STEPS, _MOST_MODELS = 6, 4

# A field of Explanation, and the channel or mode that is meant.
Part = tuple[str, int]


@dataclass(frozen=True)
class Explanation:
    """Channel i is what column `source[i]` holds `lag[i]` samples later, times `gain[i]`.

    `frequency` has a factor for all modes or one for each, and a `dead` sensor holds only noise.
    """

    source: tuple[int, ...]
    gain: tuple[float, ...]
    lag: tuple[float, ...]
    frequency: tuple[float, ...] = ()
    hold: Hold | None = None
    dead: tuple[int, ...] = ()

    @classmethod
    def none(cls, channels: int) -> "Explanation":
        return cls(tuple(range(channels)), (1.0,) * channels, (0.0,) * channels)

    def changed(self, name: str, index: int, value: Any) -> "Explanation":
        values = list(getattr(self, name))
        values[index] = value
        return replace(self, **{name: tuple(values)})  # type: ignore[arg-type]

    def exchanged(self, i: int, j: int) -> "Explanation":
        return self.changed("source", i, self.source[j]).changed("source", j, self.source[i])

    @property
    def cycles(self) -> list[list[int]]:
        """The groups of channels that hold each other's columns."""
        found: list[list[int]] = []
        for first in range(len(self.source)):
            cycle = [first]
            while (following := self.source[cycle[-1]]) != first:
                cycle.append(following)
            if len(cycle) > 1 and first == min(cycle):
                found.append(cycle)
        return found

    @property
    def numbers(self) -> list[Part]:
        """What can be fitted."""
        return [
            *(("gain", i) for i, gain in enumerate(self.gain) if abs(gain) != 1),
            *(("lag", i) for i, lag in enumerate(self.lag) if lag),
            *(("frequency", i) for i in range(len(self.frequency))),
        ]

    @property
    def price(self) -> float:
        return PRICE * len(list(self.simpler())) + _MODE_PRICE * len(self.frequency[1:])

    def simpler(self) -> Iterator[tuple[Part, "Explanation"]]:
        """Each fault, with the explanation that lacks it."""
        for cycle in self.cycles:
            source = tuple(i if i in cycle else old for i, old in enumerate(self.source))
            yield ("source", cycle[0]), replace(self, source=source)
        for i, (gain, lag) in enumerate(zip(self.gain, self.lag, strict=True)):
            if gain < 0:
                yield ("sign", i), self.changed("gain", i, -gain)
            if abs(gain) != 1:
                yield ("gain", i), self.changed("gain", i, float(np.sign(gain)))
            if lag:
                yield ("lag", i), self.changed("lag", i, 0.0)
        for i in self.dead:
            yield ("dead", i), replace(self, dead=tuple(j for j in self.dead if j != i))
        if self.frequency:
            yield ("frequency", 0), replace(self, frequency=())
        if self.hold:
            yield ("hold", 0), replace(self, hold=None)

    def moved(self, parts: list[Part], steps: Array) -> "Explanation":
        """Lags change by `steps`, and the logarithms of gains and frequencies."""
        for (name, i), step in zip(parts, steps.tolist(), strict=True):
            old = getattr(self, name)[i]
            self = self.changed(name, i, old + step if name == "lag" else old * np.exp(step))
        return self


@dataclass(frozen=True, eq=False)
class Judged:
    """`cost` is minus the log-likelihood, with the prices of all that was fitted."""

    explanation: Explanation
    cost: float
    fit: Fit
    model: InnovationModel


@dataclass(eq=False)
class Judge:
    """Scores explanations on one stretch without gaps, whose ends are spent on lags."""

    nominal: InnovationModel
    data: Array
    _models: dict[Any, InnovationModel] = field(default_factory=dict)
    _judged: dict[Explanation, Judged] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count = len(self.data)
        self.margin = int(np.clip(count // 16, 16, 256))
        self.reach = self.margin - 8
        self.nominal = replace(self.nominal, samples=count - 2 * self.margin)
        self.data = self.data - self.data.mean(axis=0)
        ramp = np.sin(np.pi / 2 * np.minimum(np.arange(count) / 8, 1)) ** 2
        self._transform = np.fft.rfft(self.data.T * ramp * ramp[::-1])
        self._turn = 2j * np.pi * np.fft.rfftfreq(count)

    def mended(self, explanation: Explanation) -> Array:
        """The lag is an all-pass filter, since one that took away noise would gain by that."""
        rows = self.data[:, explanation.source]
        for i in np.flatnonzero(explanation.lag):
            shifted = self._transform[explanation.source[i]] * np.exp(
                self._turn * explanation.lag[i]
            )
            rows[:, i] = np.fft.irfft(shifted, len(rows))
        return rows[self.margin : -self.margin] * explanation.gain

    def model(self, explanation: Explanation) -> InnovationModel:
        key = explanation.frequency, explanation.hold, explanation.dead
        if not any(key):
            return self.nominal
        if key not in self._models:
            problem: Any = self.nominal.problem
            structure = problem.structure
            if explanation.frequency:
                factors = np.broadcast_to(explanation.frequency, structure.frequencies.shape)
                structure = retuned(structure, factors)
            live = [s for i, s in enumerate(problem.sensors) if i not in explanation.dead]
            hold = explanation.hold or problem.hold
            changed = replace(problem, structure=structure, sensors=live, hold=hold)
            self._models = dict(list(self._models.items())[-_MOST_MODELS:])
            self._models[key] = replace(self.nominal, problem=changed)
        return self._models[key]

    def innovations(self, explanation: Explanation) -> tuple[ComplexArray, float]:
        """Their lines, and what the transform from the record to them adds to the cost."""
        model, rows = self.model(explanation), self.mended(explanation)
        sensors, dead = len(self.nominal.problem.sensors), list(explanation.dead)
        lines = model.lines(np.delete(rows, dead, axis=1))
        stretch = model.log_gain + np.log(np.abs(explanation.gain[:sensors])).sum()
        noise = (np.log(rows[:, dead].var(axis=0)) + 1).sum()
        return lines, len(lines) * float(noise - 2 * stretch)

    def __call__(self, explanation: Explanation) -> Judged | None:
        """None if it allows no stable filter."""
        if explanation not in self._judged:
            try:
                lines, added = self.innovations(explanation)
                fit = (model := self.model(explanation)).fit(lines)
            except (BackforceError, np.linalg.LinAlgError):
                return None
            cost = fit.cost + added + explanation.price
            # Without the filter and its start, which are large.
            self._judged[explanation] = Judged(explanation, cost, fit, replace(model))
        return self._judged[explanation]

    def refined(self, explanation: Explanation) -> Judged | None:
        """With its numbers fitted, by Gauss-Newton steps between which the levels are fitted."""
        best, parts = self(explanation), explanation.numbers
        for _ in range(_MOST_STEPS * bool(parts)):
            if best is None or (step := self._step(best, parts)) is None:
                break
            for share in (1.0, 0.3):
                moved = best.explanation.moved(parts, share * step)
                tried = self(moved) if np.abs(moved.lag).max() <= self.reach else None
                if tried and tried.cost < best.cost:
                    break
            else:
                break
            gain, best = best.cost - tried.cost, tried
            if gain < 0.5 + 0.03 * best.fit.misfit:
                break
        return best

    def _step(self, start: Judged, parts: list[Part]) -> Array | None:
        explanation = start.explanation
        cuts = self.model(explanation).bands.edges[1:-1] - 1

        def residual(step: Array) -> tuple[ComplexArray, float]:
            lines, added = self.innovations(explanation.moved(parts, step))
            by_band = zip(np.split(lines, cuts), whiten, strict=True)
            return np.concatenate([part @ root.T for part, root in by_band]).ravel(), added

        try:
            whiten = np.linalg.inv(np.linalg.cholesky(start.fit.covariance))
            here, added = residual(np.zeros(len(parts)))
            nearby = [residual(step) for step in _DIFFERENCE * np.eye(len(parts))]
        except (BackforceError, np.linalg.LinAlgError):
            return None
        slopes = np.array([lines - here for lines, _ in nearby]) / _DIFFERENCE
        gradient = (slopes @ here.conj()).real
        gradient += np.array([other - added for _, other in nearby]) / (2 * _DIFFERENCE)
        step = -np.linalg.lstsq((slopes @ slopes.conj().T).real, gradient)[0]
        longest = np.array([0.05 if name == "frequency" else 1.0 for name, _ in parts])
        return step.clip(-longest, longest)
