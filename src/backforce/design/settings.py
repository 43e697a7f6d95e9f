"""How long a search runs, and who proposes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from backforce.errors import InputError


@dataclass(frozen=True)
class Search:
    """Stop after `trials`, after `seconds`, or after `stagnation` trials without a gain.

    `sampler` is "tpe", "random", "qmc", "nsga2", or a function from a seed to an Optuna sampler.
    `batch` trials run at once, so it should be at least the number of ranks; it changes the result,
    and the number of ranks does not. `refine` turns the local search on.
    """

    seed: int = 0
    trials: int = 48
    seconds: float | None = None
    stagnation: int | None = None
    sampler: str | Callable[[int], Any] = "tpe"
    batch: int = 16
    refine: bool = True

    def __post_init__(self) -> None:
        if min(self.trials, self.batch) < 1:
            raise InputError(f"trials ({self.trials}) and batch ({self.batch}) must be at least 1")
