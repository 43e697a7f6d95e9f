"""What a search for the cause of a misfit found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from backforce.arrays import Array
from backforce.checks import readings
from backforce.display import Displayed, Overview
from backforce.errors import InputError
from backforce.records.resampling import advanced

Fault = Literal["exchanged", "reversed", "late", "gain", "dead", "clipped", "frequencies"]

UNSEEN = "a sign, lag or gain that all channels share cannot be seen"


@dataclass(frozen=True)
class Suspect:
    """One likely fault.

    Attributes
    ----------
    fault
        "exchanged", "reversed", "late", "gain", "dead", "clipped" or "frequencies".
    sensors
        The names of the sensors or known forces that have it; none for "frequencies".
    size
        How late the channel is in s, by what factor it reads too much, the levels at which it is
        clipped, or the real natural frequencies over the model's: one for all, or one a mode.
    evidence
        What it gains in the natural logarithm of the likelihood, given the other suspects. It is
        infinite where the readings show the fault by themselves.
    text
        The same in words.
    """

    fault: Fault
    sensors: list[str]
    size: list[float]
    evidence: float
    text: str


@dataclass(frozen=True)
class Mend:
    """A channel should hold the column of channel `source`, `lag` s later, times `scale`."""

    source: int
    scale: float = 1.0
    lag: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class Suspects(Displayed):
    """The likely causes of a misfit between a record and its model, from `find_suspects`.

    Attributes
    ----------
    faults
        Each `Suspect`, the best supported first. A sound record has none.
    hold
        Another hold, if that explains the record better than the problem's own.
    levels
        Where the misfit is one of size alone: the RMS that the record shows over the one assumed,
        by names such as "sensor a1" or "ambient". Those near 1 are left out.
    mends
        For each channel of the data: the `source` column, `scale` and `lag` that undo the faults.
    sample_rate
        In Hz.
    """

    faults: list[Suspect] = field(default_factory=list)
    hold: str | None = None
    levels: Mapping[str, float] = field(default_factory=dict)
    mends: list[Mend] = field(default_factory=list)
    sample_rate: float = 1.0

    def mended(self, data: ArrayLike) -> Array:
        """A record with the exchanges, reversals, gains and lags undone.

        Parameters
        ----------
        data
            As (sample, channel), in the order of `problem.data`.

        Returns
        -------
        ndarray
            The same shape.
        """
        rows = readings(data)
        if not self.mends:
            return rows.copy()
        if rows.shape[1:] != (len(self.mends),):
            raise InputError(f"the data need {len(self.mends)} columns, not the shape {rows.shape}")
        return np.hstack(
            [
                mend.scale * advanced(rows[:, [mend.source]], mend.lag * self.sample_rate)[:]
                for mend in self.mends
            ]
        )

    def _overview(self) -> Overview:
        caption = f"Suspects; {UNSEEN}" if self.faults else "No channel is suspect"
        caption += f". The {self.hold} hold explains the record better" if self.hold else ""
        rows = [(each.fault, each.text, each.evidence) for each in self.faults]
        return Overview(caption, ["fault", "what is likely", "gain in log-likelihood"], rows)
