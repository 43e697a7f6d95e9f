"""How long a search runs, and who proposes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from backforce.checks import convert, whole
from backforce.errors import InputError

USUAL_TRIALS, MOST_TRIALS, USUAL_BATCH = 48, 100_000, 16
SAMPLERS = ("tpe", "random", "qmc", "nsga2")


@dataclass(frozen=True)
class Search:
    """How long the search of `place` or `tune` runs, and what proposes its trials.

    It stops at the first limit that it reaches.

    Parameters
    ----------
    seed
        Decides every random choice.
    trials
        The most trials. There are 48 by default. `place` takes fewer where one layout is slow to
        score, and goes on to any other limit that is given.
    seconds
        The most wall time, in s.
    stagnation
        The most trials in a row without a gain.
    sampler
        "tpe", "random", "qmc", "nsga2", or a function from a seed to an Optuna sampler.
    batch
        How many trials are proposed before the sampler hears of them. It changes the result, and
        the number of ranks does not. By default it is 16 for the first 48 trials, and then
        hundreds.
    refine
        Whether a local search improves on the trials.
    """

    seed: int = 0
    trials: int | None = None
    seconds: float | None = None
    stagnation: int | None = None
    sampler: str | Callable[[int], Any] = "tpe"
    batch: int | None = None
    refine: bool = True

    def __post_init__(self) -> None:
        convert(self, whole, "seed")
        convert(self, partial(whole, least=1), "trials", "stagnation", "batch")
        if self.seconds is not None and not self.seconds > 0:
            raise InputError(f"seconds must be positive, not {self.seconds}")
        if not (callable(self.sampler) or self.sampler in SAMPLERS):
            raise InputError(
                f"sampler must be one of {', '.join(SAMPLERS)}, or a function from a seed to an "
                f"Optuna sampler, not {self.sampler!r}"
            )
