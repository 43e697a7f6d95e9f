"""The fatigue of estimated targets, beside that of their references."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from backforce.arrays import Array
from backforce.models.components import Target
from backforce.records.rainflow import CycleCounter, Cycles


@dataclass(frozen=True, eq=False)
class Counted:
    """The cycles of one target's estimate and reference. Those of several records add."""

    estimate: Cycles
    reference: Cycles

    def __add__(self, other: "Counted") -> "Counted":
        return Counted(self.estimate + other.estimate, self.reference + other.reference)

    @property
    def figures(self) -> dict[str, float]:
        """Those that exist: damage needs an S-N curve's strength, and some need a reference."""
        ours, theirs = self.estimate, self.reference
        found = {"equivalent_range": ours.equivalent_range, "damage": ours.damage}
        if theirs.seconds:
            found |= {"reference_range": theirs.equivalent_range, "reference_damage": theirs.damage}
        found |= {"cycles": ours.count, "seconds": ours.seconds}
        return {key: value for key, value in found.items() if value is not None}


class DamageAccumulator:
    """Counts blocks of [sample, quantity], for those of the `names` that are fatigue targets."""

    def __init__(self, names: Sequence[str], targets: Sequence[Target]) -> None:
        curves = {t.name: t.fatigue for t in targets if t.fatigue}
        self._columns = {name: i for i, name in enumerate(names) if name in curves}
        self._counters = {
            name: (CycleCounter(curves[name]), CycleCounter(curves[name])) for name in self._columns
        }
        self._samples = np.zeros((2, len(names)), int)

    def add(self, values: Array, references: Array) -> None:
        for name, column in self._columns.items():
            for side, block in enumerate((values, references)):
                self._counters[name][side].add(block[:, column])
                self._samples[side, column] += np.count_nonzero(~np.isnan(block[:, column]))

    def result(self, sample_rate: float) -> Mapping[str, Counted]:
        seconds = (self._samples / sample_rate).T.tolist()
        return {
            name: Counted(*map(CycleCounter.result, self._counters[name], seconds[column]))
            for name, column in self._columns.items()
        }
