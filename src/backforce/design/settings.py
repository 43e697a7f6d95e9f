"""How long a search runs, and who proposes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from backforce.errors import InputError

USUAL_TRIALS, MOST_TRIALS = 48, 100_000


@dataclass(frozen=True)
class Search:
    """Stop after `trials`, after `seconds`, or after `stagnation` trials without a gain.

    There are 48 trials by default, but `place` goes on to any other limit that is given.
    `sampler` is "tpe", "random", "qmc", "nsga2", or a function from a seed to an Optuna sampler.
    `batch` trials run at once, so it should be at least the number of ranks; it changes the result,
    and the number of ranks does not. `refine` turns the local search on.
    """

    seed: int = 0
    trials: int | None = None
    seconds: float | None = None
    stagnation: int | None = None
    sampler: str | Callable[[int], Any] = "tpe"
    batch: int = 16
    refine: bool = True

    def __post_init__(self) -> None:
        for name in ("trials", "seconds", "stagnation", "batch"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise InputError(f"{name} must be positive, not {value}")
