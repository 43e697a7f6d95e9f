"""What `check` finds."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from backforce.analysis.steady_errors import ErrorAnalysis
from backforce.arrays import ComplexArray
from backforce.display import Displayed, Overview
from backforce.errors import HopelessLayout
from backforce.estimators.steady import LinearEstimator

Code = Literal[
    "aliasing",
    "detectable",
    "drift",
    "feedthrough",
    "guessed-size",
    "hidden-motion",
    "hold",
    "idle-force",
    "idle-sensor",
    "moving",
    "no-filter",
    "no-sensors",
    "no-signal",
    "oversampled",
    "slow-settling",
    "undriven-motion",
    "unstable-zero",
    "zero-estimate",
]


@dataclass(frozen=True)
class Finding:
    """One thing that `check` found.

    Attributes
    ----------
    severity
        "fail", "warning" or "note".
    text
        The finding and its mend, in words that may change between versions.
    code
        Its kind, such as "drift" or "feedthrough", for programs to branch on.
    """

    severity: Literal["fail", "warning", "note"]
    text: str
    code: Code


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Displayed):
    """Whether some sensors can recover some forces, from `check`.

    Attributes
    ----------
    findings
        The failures, warnings and notes, each with a `severity`, a `text` and a `code`.
    feedthrough_rank
        How many independent combinations of the unknown forces the sensors feel at once.
    zeros
        The transmission zeros and unobservable modes, in the z plane.
    estimator
        The steady filter, or None if there is no usable one.
    """

    findings: list[Finding]
    feedthrough_rank: int = 0
    zeros: ComplexArray = field(default_factory=lambda: np.zeros(0, complex))
    estimator: LinearEstimator | None = None
    # The analysis that the findings came from, kept for those who want more of it.
    _errors: ErrorAnalysis | None = None

    @property
    def passed(self) -> bool:
        """Whether no finding is a failure."""
        return not self.texts("fail")

    def texts(self, severity: str, ignore: Collection[Code] = ()) -> list[str]:
        """The texts of the findings of one severity.

        Parameters
        ----------
        severity
            "fail", "warning" or "note".
        ignore
            The codes of findings to leave out.

        Returns
        -------
        list of str
            Each finding with its mend.
        """
        return [f.text for f in self.findings if f.severity == severity and f.code not in ignore]

    def usable_estimator(self) -> LinearEstimator:
        """The steady filter. Without one, an `InputError` gives the reasons."""
        if self.estimator is None:
            raise HopelessLayout("\n".join(self.texts("fail")))
        return self.estimator

    def _overview(self) -> Overview:
        rows = [[f.severity, f.code, f.text] for f in self.findings]
        verdict = "pass" if self.passed else "fail"
        return Overview(f"Verdict: {verdict}", ["severity", "code", "finding"], rows)
